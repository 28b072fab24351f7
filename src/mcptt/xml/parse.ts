import { isUtf8 } from 'node:buffer';
import { SaxesParser, type SaxesTagNS } from 'saxes';
import { LimitExceeded, MalformedInput } from '../../runtime/errors.js';
import type { NamespaceScope, XmlAttribute, XmlElement, XmlNode } from './element.js';

const XMLNS = 'http://www.w3.org/2000/xmlns/';
const DECLARED_ENCODING = /^\s{0,64}<\?xml[^>]{0,80}?\sencoding\s*=\s*["']([\w.:-]{1,40})["']/;
const OPTIONS = { xmlns: true, position: false, defaultXMLVersion: '1.0', forceXMLVersion: true } as const;

/** Scopes are copied where they grow, so their size bounds that work. No MCPTT document comes near it. */
const MOST_DECLARATIONS = 64;
/** A namespace is declared again on each element that is moved, so its length bounds how much a document can grow. */
const LONGEST_NAMESPACE = 256;

/** RFC 7303 3.2: a byte-order mark outranks the MIME charset, which outranks the XML declaration. */
function encodingOf(bytes: Buffer, charset: string | undefined): string {
  const [first, second] = [bytes[0], bytes[1]];
  if ((first === 0xff && second === 0xfe) || (first === 0x3c && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second === 0x3c)) return 'utf-16be';
  if (first === 0xef && second === 0xbb) return 'utf-8';
  const label = charset ?? DECLARED_ENCODING.exec(bytes.toString('latin1', 0, 200))?.[1] ?? 'utf-8';
  // Some serialisers declare UTF-16 for text that is then sent as UTF-8.
  return /^utf-?(8|16)/i.test(label) ? 'utf-8' : label;
}

export function decodeXml(bytes: Buffer, charset?: string): string {
  const encoding = encodingOf(bytes, charset);
  if (encoding === 'utf-8' && isUtf8(bytes)) return bytes.toString();
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new MalformedInput('the XML is not in the encoding that it declares, or that encoding is unknown');
  }
}

/** C clients count a string's terminator into the body. */
function withoutPadding(text: string): string {
  let end = text.length;
  while (end > 0 && text.charCodeAt(end - 1) <= 0x20) end--;
  return text.slice(0, end).trimStart();
}

function toElement(tag: SaxesTagNS, children: XmlNode[]): XmlElement {
  const attributes: XmlAttribute[] = [];
  let declared: Map<string, string> | undefined;
  for (const { uri, prefix, local, value } of Object.values(tag.attributes)) {
    if (uri !== XMLNS) attributes.push({ namespace: uri, prefix, name: local, value });
    else if (value.length <= LONGEST_NAMESPACE) (declared ??= new Map()).set(prefix && local, value.trim());
    else throw new MalformedInput(`an XML namespace name is over ${LONGEST_NAMESPACE} characters`);
  }
  return { namespace: tag.uri, prefix: tag.prefix, name: tag.local, attributes, children, declared };
}

function parseNodes(text: string, maxDepth: number, depth: number, scope?: NamespaceScope): XmlNode[] {
  const parser = new SaxesParser(
    scope === undefined
      ? OPTIONS
      : { ...OPTIONS, fragment: true, resolvePrefix: (prefix: string) => scope.get(prefix) },
  );
  const top: XmlNode[] = [];
  const outer: XmlNode[][] = [];
  let siblings = top;
  let prefixes = scope?.size ?? 0;
  const counts: number[] = [];
  const addText = (piece: string): void => {
    const last = siblings.at(-1);
    if (typeof last === 'string') siblings[siblings.length - 1] = last + piece;
    else siblings.push(piece);
  };
  parser.on('doctype', () => {
    throw new MalformedInput('XML with a DTD is not accepted');
  });
  parser.on('opentag', (tag) => {
    if (depth + outer.length >= maxDepth) throw new LimitExceeded('xml-depth', maxDepth);
    const children: XmlNode[] = [];
    const opened = toElement(tag, children);
    counts.push(prefixes);
    prefixes += opened.declared?.size ?? 0;
    if (prefixes > MOST_DECLARATIONS) {
      throw new MalformedInput(`the XML has over ${MOST_DECLARATIONS} namespace declarations in force`);
    }
    siblings.push(opened);
    outer.push(siblings);
    siblings = children;
  });
  parser.on('closetag', () => {
    siblings = outer.pop() ?? top;
    prefixes = counts.pop() ?? 0;
  });
  parser.on('text', addText);
  parser.on('cdata', addText);
  try {
    parser.write(text).close();
  } catch (error) {
    if (error instanceof MalformedInput || error instanceof LimitExceeded) throw error;
    // The parser's message may quote the input after a colon.
    const [cause = ''] = error instanceof Error ? error.message.split(':') : [];
    throw new MalformedInput(`the XML is not well formed: ${cause.replace(/[^ -~]|\.$/g, '').slice(0, 80)}`);
  }
  return top;
}

/** Reads a whole document. `charset` is its MIME parameter. */
export function parseXml(bytes: Buffer, maxDepth: number, charset?: string): XmlElement {
  const text = withoutPadding(decodeXml(bytes, charset));
  const root = parseNodes(text, maxDepth, 0).find((node) => typeof node !== 'string');
  if (root === undefined) throw new MalformedInput('the XML has no root element');
  return root;
}

/** Reads the content of an element that stands `depth` deep, with `scope` in force. */
export function parseXmlContent(
  bytes: Buffer,
  scope: NamespaceScope,
  depth: number,
  maxDepth: number,
): XmlNode[] {
  const text = decodeXml(bytes).replace(/^\s*<\?xml\s[^>]*>/, '');
  return parseNodes(text, maxDepth, depth, scope);
}
