/** Reads a CSV roster as spreadsheets save it: any usual separator, a title above the header, empty rows. */
import { CsvError, parse } from 'csv-parse/sync';
import { z } from 'zod';
import { faultInFile, FileFaults, type Fault, type Position } from '../../config/faults.js';
import { didYouMean } from '../../config/nearest.js';
import { check, describeFound } from '../../config/schema-issues.js';
import { identity } from '../identities.js';
import { ACTIONS, type Action } from '../question.js';
import { userSchema } from '../schema.js';
import { allow, MEMBER_ACTIONS, type Grant, type Imported, type ImportedUser } from './imported.js';

const rowSchema = z.object({
  id: identity,
  ...userSchema.shape,
  groups: z.array(identity).optional(),
  rights: z.array(z.enum(ACTIONS)).optional(),
});
type Column = keyof z.output<typeof rowSchema>;

/** Headings are compared without case, spaces or punctuation. */
const HEADINGS: Readonly<Record<Column, readonly string[]>> = {
  id: ['mcpttid', 'mcpttuserid', 'id', 'userid', 'user', 'uri'],
  name: ['name', 'displayname', 'fullname'],
  sip: ['sip', 'sipuri', 'publicidentity', 'publicuseridentity', 'impu'],
  agency: ['agency', 'organisation', 'organization'],
  roles: ['roles', 'role'],
  'answer-mode': ['answermode'],
  'max-affiliations': ['maxaffiliations', 'n2'],
  'implicit-affiliations': ['implicitaffiliations'],
  groups: ['groups', 'group', 'talkgroups'],
  rights: ['rights', 'actions'],
};
const COLUMNS = Object.keys(HEADINGS) as Column[];
const SEPARATORS = [',', ';', '\t', '|'];
const MOST_TITLE_LINES = 50;
const NO_VALUE = /^(|-|–|—|n\/a|#n\/a|null|\\N)$/i;
const NEED_NO_GROUP: readonly Action[] = [
  'private-call',
  'force-auto-answer',
  'remote-private-call',
  'query-affiliation',
];
const ALSO_IN_PRIVATE: readonly Action[] = [
  'receive-call',
  'receive-remote-call',
  'emergency',
  'imminent-peril',
];

interface Row {
  readonly cells: readonly string[];
  readonly line: number;
}

const plain = (heading: string): string => heading.toLowerCase().replace(/[^\p{L}\d]/gu, '');
const tidy = (cell: string): string =>
  cell
    .replace(/[\u200B\uFEFF]/g, '')
    .replaceAll('\u00A0', ' ')
    .trim()
    .normalize();
const columnOf = (heading: string): Column | undefined =>
  COLUMNS.find((key) => HEADINGS[key].includes(plain(heading)));

/** The line and separator that give the most known headings, an ID among them. */
function findHeader(lines: readonly string[], file: string): { index: number; separator: string } {
  let best = { index: -1, separator: '', known: 0 };
  for (const [index, line] of lines.slice(0, MOST_TITLE_LINES).entries()) {
    for (const separator of SEPARATORS) {
      const known = line.split(separator).map(columnOf).filter(Boolean);
      if (known.includes('id') && known.length > best.known) best = { index, separator, known: known.length };
    }
  }
  if (best.index >= 0) return best;
  throw faultInFile(
    file,
    'expected a header row with a column named "MCPTT ID", and commas, semicolons or tabs between columns',
  );
}

function readRows(text: string, file: string): Row[] {
  const lines = text.split('\n');
  const { index, separator } = findHeader(lines, file);
  const rows: Row[] = [];
  let line = index + 1;
  try {
    parse(lines.slice(index).join('\n'), {
      delimiter: separator,
      relax_column_count: true,
      relax_quotes: true,
      trim: true,
      on_record: (cells: string[], info) => {
        rows.push({ cells: cells.map(tidy), line });
        line = index + info.lines + 1;
        return null;
      },
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw faultInFile(
      file,
      'a quoted cell in this row is not closed, or has text after its closing quote',
      line,
    );
  }
  return rows.filter(({ cells }) => cells.some((cell) => cell !== ''));
}

function readCell(column: Column, cell: string): unknown {
  const words = (): string[] =>
    cell
      .split(/[,;|\n]/)
      .map((word) => word.trim())
      .filter(Boolean);
  switch (column) {
    case 'sip':
    case 'groups':
    case 'implicit-affiliations':
      // A semicolon also starts a URI's parameters, so it separates only where a scheme follows.
      return cell.split(/[\s|,]+|;(?=\s|$|sips?:|tel:)/i).filter(Boolean);
    case 'roles':
      return words();
    case 'rights':
      return words().map((word) => word.toLowerCase());
    case 'answer-mode':
      return cell.toLowerCase().replace(/^auto$/, 'automatic');
    case 'max-affiliations':
      // 1.000 and 1,000 are left to be refused: each is one in some countries and a thousand in others.
      return /^\d+([.,]00?|([.,]\d+)?e\+?\d+)?$/i.test(cell) ? Number(cell.replace(',', '.')) : cell;
    default:
      return cell;
  }
}

/** Gives the grants, and the rights that come to nothing for want of a group. */
function grantsOf(groups: readonly string[], rights: readonly Action[]): [Grant[], Action[]] {
  const inGroups = rights.filter((right) => !NEED_NO_GROUP.includes(right));
  const inPrivate = rights.includes('private-call')
    ? rights.filter((right) => ALSO_IN_PRIVATE.includes(right))
    : [];
  const grants = [
    ...allow(inGroups, { group: groups }),
    ...allow(rights.filter((right) => NEED_NO_GROUP.includes(right))),
    ...allow(inPrivate, { call: { type: 'private' } }),
  ];
  return [grants, groups.length > 0 ? [] : inGroups.filter((right) => !inPrivate.includes(right))];
}

class RosterReader implements Imported {
  readonly users: ImportedUser[] = [];
  readonly notes: Fault[] = [];
  readonly faults: Fault[] = [];
  readonly #file: string;
  readonly #headings: readonly string[];
  readonly #columns: readonly (Column | undefined)[];

  constructor(file: string, { cells, line }: Row) {
    this.#file = file;
    this.#headings = cells;
    this.#columns = cells.map(columnOf);
    for (const [index, heading] of cells.entries()) {
      const column = this.#columns[index];
      const first = this.#columns.indexOf(column);
      if (column === undefined && heading !== '') {
        const message = `the column "${heading}" is not imported${didYouMean(heading, COLUMNS)}`;
        this.notes.push({ ...this.#at(line, index), message });
      } else if (column !== undefined && first < index) {
        const message = `the columns "${cells[first] ?? ''}" and "${heading}" mean the same; rename or remove one`;
        this.faults.push({ ...this.#at(line, index), message });
      }
    }
  }

  read({ cells, line }: Row): void {
    if (cells.every((cell, index) => cell === (this.#headings[index] ?? ''))) return;
    const stray = cells.findIndex(
      (cell, index) => cell !== '' && index > this.#headings.findLastIndex(Boolean),
    );
    if (stray >= 0) {
      const message =
        'the row has more cells than the header; put quotes around a cell that holds the separator';
      this.faults.push({ ...this.#at(line, stray), message });
      return;
    }
    const values: Partial<Record<Column, unknown>> = {};
    for (const [index, column] of this.#columns.entries()) {
      const cell = cells[index] ?? '';
      if (column && !NO_VALUE.test(cell)) values[column] = readCell(column, cell);
    }
    const checked = check(rowSchema, values);
    if (!checked.issues) {
      this.#add(checked.value, this.#at(line, 0));
      return;
    }
    for (const { path, message, mismatch } of checked.issues) {
      const [column, item] = path as [Column, number?];
      const index = this.#columns.indexOf(column);
      const value = item === undefined ? values[column] : (values[column] as unknown[])[item];
      const found = mismatch ? describeFound(value ?? null, message) : '';
      this.faults.push({
        ...this.#at(line, index),
        message: `${this.#headings[index] ?? column}: ${message}${found}`,
      });
    }
  }

  #add({ id, groups = [], rights, ...entry }: z.output<typeof rowSchema>, position: Position): void {
    const [grants, idle] = grantsOf(groups, rights ?? MEMBER_ACTIONS);
    if (rights && idle.length > 0)
      this.notes.push({ ...position, message: `${id} has no groups, so is not given ${idle.join(', ')}` });
    this.users.push({ id, entry, grants, position });
  }

  /** The column is the cell's number. */
  #at(line: number, index: number): Position {
    return { file: this.#file, line, column: index + 1 };
  }
}

/** Throws FileFaults. */
export function readRoster(text: string, file: string): Imported {
  const [header = { cells: [], line: 1 }, ...rows] = readRows(text, file);
  const reader = new RosterReader(file, header);
  if (reader.faults.length === 0) for (const row of rows) reader.read(row);
  if (reader.faults.length > 0) throw new FileFaults(reader.faults);
  if (reader.users.length === 0)
    throw faultInFile(file, 'expected a row for each user below the header', header.line);
  return reader;
}
