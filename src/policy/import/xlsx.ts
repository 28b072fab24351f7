/**
 * Reads the cells of an .xlsx workbook (ECMA-376 part 1, clause 18). The small libraries for this give values alone,
 * but merged, hidden and struck-through cells change what a roster says.
 */
import { posix } from 'node:path';
import { unzipSync } from 'fflate';
import { attributeOf, childElements, descendants, type XmlElement } from '../../mcptt/xml/element.js';
import { parseXml } from '../../mcptt/xml/parse.js';
import { MalformedInput } from '../../runtime/errors.js';
import { hasText, tidy, type Row } from './sheet.js';
import { below } from './xml-path.js';

export interface Worksheet {
  readonly name: string;
  /** Only those that hold something. */
  readonly rows: readonly Row[];
}

interface Text {
  readonly text: string;
  readonly struck: boolean;
}

interface OpenRow {
  readonly cells: string[];
  readonly line: number;
  formatting?: Row['formatting'];
}

/** What a cell holds if its formula was saved without a result, as scripts that write workbooks leave it. */
const NOT_CALCULATED = '#NOT-CALCULATED!';

const MOST_UNPACKED_MB = 100;
const MOST_COLUMNS = 256;
const MOST_MERGED_CELLS = 2_000_000;
const DEEPEST_XML = 32;

const isOn = (value: string | undefined): boolean => value === '1' || value === 'true';

const isStruck = (font: XmlElement): boolean =>
  childElements(font, 'strike').some((strike) => isOn(attributeOf(strike, 'val') ?? '1'));

/** Untrimmed, since a run of text may end in the space before the next. */
function ownText({ children }: XmlElement): string {
  const text = children.filter((child) => typeof child === 'string').join('');
  return text.replace(/_x([\da-f]{4})_/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16)));
}

/** A string is one `t`, or runs that each have their own font. */
function stringIn(item: XmlElement): Text {
  return {
    text: [...below(item, 't'), ...below(item, 'r', 't')].map(ownText).join(''),
    struck: below(item, 'r', 'rPr').some(isStruck),
  };
}

/** `B7` is column 1 of row 7. */
function placeOf(reference: string): { column: number; line: number } {
  const [, letters, digits] = /^([A-Z]{1,3})(\d{1,7})$/.exec(reference) ?? [];
  if (letters === undefined) throw new MalformedInput('a cell has an address that cannot be read');
  const column = Buffer.from(letters).reduce((sum, code) => sum * 26 + code - 64, 0) - 1;
  return { column, line: Number(digits) };
}

function setCell({ cells }: OpenRow, column: number, text: string): void {
  if (column >= MOST_COLUMNS) throw new MalformedInput(`a sheet has over ${MOST_COLUMNS} columns`);
  while (cells.length < column) cells.push('');
  cells[column] = text;
}

/** A merged range shows one value for all its cells, but stores it only in the first. */
function fillMergedCells(sheet: XmlElement, rows: ReadonlyMap<number, OpenRow>): void {
  let filled = 0;
  for (const merged of below(sheet, 'mergeCells', 'mergeCell')) {
    const [first, last = first] = (attributeOf(merged, 'ref') ?? '').split(':').map(placeOf);
    const text = first && rows.get(first.line)?.cells[first.column];
    if (!text || !last) continue;
    const lastColumn = Math.min(last.column, MOST_COLUMNS - 1);
    filled += (Math.abs(last.line - first.line) + 1) * (Math.abs(lastColumn - first.column) + 1);
    if (filled > MOST_MERGED_CELLS) throw new MalformedInput(`over ${MOST_MERGED_CELLS} cells are merged`);
    for (let line = first.line; line <= last.line; line++) {
      const row = rows.get(line);
      if (!row || !hasText(row)) continue;
      for (let column = first.column; column <= lastColumn; column++) setCell(row, column, text);
    }
  }
}

class Workbook {
  readonly #parts: Map<string, Uint8Array>;
  readonly #path: string;
  readonly #strings: Text[];
  /** Whether each cell style strikes its text through. */
  readonly #struckStyles: boolean[];

  constructor(bytes: Buffer) {
    let unpacked = 0;
    const parts = unzipSync(bytes, {
      filter: ({ name, originalSize }) => {
        if (!/\.(xml|rels)$/i.test(name)) return false;
        unpacked += originalSize;
        if (unpacked <= MOST_UNPACKED_MB * 1e6) return true;
        throw new MalformedInput(`it unpacks to over ${MOST_UNPACKED_MB} MB`);
      },
    });
    this.#parts = new Map(Object.entries(parts).map(([name, part]) => [name.toLowerCase(), part]));
    this.#path = this.#links('').find(({ type }) => type === 'officeDocument')?.path ?? '';
    const linked = (type: string): XmlElement | undefined =>
      this.#xml(this.#links(this.#path).find((link) => link.type === type)?.path);
    this.#strings = below(linked('sharedStrings'), 'si').map(stringIn);
    const styles = linked('styles');
    const fonts = below(styles, 'fonts', 'font').map(isStruck);
    this.#struckStyles = below(styles, 'cellXfs', 'xf').map(
      (style) => fonts[Number(attributeOf(style, 'fontId'))] ?? false,
    );
  }

  sheets(): Worksheet[] {
    const paths = new Map(this.#links(this.#path).map(({ id, path }) => [id, path]));
    const listed = below(this.#xml(this.#path), 'sheets', 'sheet');
    if (listed.length === 0) throw new MalformedInput('it is another kind of document or archive');
    return listed.map((entry) => {
      const [name = '', id] = [attributeOf(entry, 'name'), attributeOf(entry, 'id')];
      const sheet = this.#xml(paths.get(id));
      if (!sheet) throw new MalformedInput(`its sheet "${name}" is missing`);
      paths.delete(id);
      return { name, rows: this.#rows(sheet) };
    });
  }

  #xml(path = ''): XmlElement | undefined {
    const part = this.#parts.get(path.toLowerCase());
    return part && parseXml(Buffer.from(part.buffer, part.byteOffset, part.length), DEEPEST_XML);
  }

  /** The parts that the part at `path` refers to (ECMA-376 part 2, relationships). */
  #links(path: string): { id?: string; type: string; path: string }[] {
    const { dir, base } = posix.parse(path);
    return below(this.#xml(posix.join(dir, '_rels', `${base}.rels`)), 'Relationship').map((link) => ({
      id: attributeOf(link, 'Id'),
      type: posix.basename(attributeOf(link, 'Type') ?? ''),
      path: posix.resolve('/', dir, attributeOf(link, 'Target') ?? '').slice(1),
    }));
  }

  #rows(sheet: XmlElement): Row[] {
    const rows = new Map<number, OpenRow>();
    let line = 0;
    for (const element of below(sheet, 'sheetData', 'row')) {
      line = Number(attributeOf(element, 'r') ?? line + 1);
      const row: OpenRow = { cells: [], line };
      if (isOn(attributeOf(element, 'hidden'))) row.formatting = 'hidden';
      let column = -1;
      for (const cell of childElements(element, 'c')) {
        const reference = attributeOf(cell, 'r');
        column = reference === undefined ? column + 1 : placeOf(reference).column;
        const { text, struck } = this.#valueOf(cell);
        if (text === '') continue;
        setCell(row, column, tidy(text));
        if (struck || this.#struckStyles[Number(attributeOf(cell, 's') ?? 0)])
          row.formatting = 'struck through';
      }
      rows.set(line, row);
    }
    fillMergedCells(sheet, rows);
    return [...rows.values()].filter(hasText);
  }

  #valueOf(cell: XmlElement): Text {
    const [inline] = childElements(cell, 'is');
    if (inline) return stringIn(inline);
    const type = attributeOf(cell, 't');
    const text = childElements(cell, 'v').map(ownText).join('');
    if (text === '') {
      const hasNoResult = type !== 'str' && descendants(cell).some(({ name }) => name === 'f');
      return { text: hasNoResult ? NOT_CALCULATED : '', struck: false };
    }
    if (type !== 's') return { text: type === 'b' ? String(isOn(text)) : text, struck: false };
    const shared = this.#strings[Number(text)];
    if (!shared) throw new MalformedInput('a cell refers to text that is missing');
    return shared;
  }
}

/** Throws if the bytes are not a workbook, or are past a limit. */
export function readWorksheets(bytes: Buffer): Worksheet[] {
  return new Workbook(bytes).sheets();
}
