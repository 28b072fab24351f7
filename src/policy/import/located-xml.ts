/** Reads an operator's XML file so that a fault can name its line. Bodies in SIP are read without that cost. */
import { SaxesParser } from 'saxes';
import { FileFaults, type Position } from '../../config/faults.js';
import { decodeText } from '../../config/text-file.js';
import { descendants, type XmlElement } from '../../mcptt/xml/element.js';
import { decodeXml, parseXml } from '../../mcptt/xml/parse.js';
import { describeError } from '../../runtime/errors.js';

export interface LocatedXml {
  readonly root: XmlElement;
  readonly positionOf: (element: XmlElement) => Position;
}

const DEEPEST_XML = 64;

/** The offset of each element's `<`, in document order, up to the first fault. */
function scan(text: string): { starts: number[]; faultAt: number } {
  const padding = text.length - text.trimStart().length;
  const parser = new SaxesParser({ xmlns: true });
  const here = (): number => padding + parser.position;
  const starts: number[] = [];
  let depth = 0;
  parser.on('opentagstart', () => {
    starts.push(text.lastIndexOf('<', here() - 1));
    if (++depth > DEEPEST_XML) parser.fail('too deep');
  });
  parser.on('closetag', () => depth--);
  parser.on('doctype', () => parser.fail('a DTD'));
  try {
    parser.write(text.slice(padding)).close();
    return { starts, faultAt: 0 };
  } catch {
    return { starts, faultAt: Math.min(here(), text.length) - 1 };
  }
}

function positionAt(text: string, offset: number, file: string): Position {
  const lines = text.slice(0, Math.max(offset, 0)).split(/\r\n?|\n/);
  return { file, line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
}

/** Throws FileFaults. */
export function readXmlFile(bytes: Buffer, file: string): LocatedXml {
  let text: string;
  try {
    text = decodeXml(bytes).replace(/^\uFEFF/, '');
  } catch {
    // This names the first character that is not Unicode. If all are, the declared encoding is at fault.
    text = decodeText(bytes, file, { otherRemedy: 'name its encoding in the XML declaration' });
  }
  const { starts, faultAt } = scan(text);
  try {
    const root = parseXml(bytes, DEEPEST_XML);
    const elements = [root, ...descendants(root)];
    return { root, positionOf: (element) => positionAt(text, starts[elements.indexOf(element)] ?? 0, file) };
  } catch (error) {
    throw new FileFaults([{ ...positionAt(text, faultAt, file), message: describeError(error) }]);
  }
}
