/** Reads each row of a roster. Whatever it cannot understand might restrict someone, and so is a fault. */
import { z } from 'zod';
import type { Fault, Position } from '../../config/faults.js';
import { nearest } from '../../config/nearest.js';
import { check, describeFound } from '../../config/schema-issues.js';
import { identity } from '../identities.js';
import { ACTIONS } from '../question.js';
import { userSchema } from '../schema.js';
import * as cells from './cells.js';
import { columnOf, FIELDS, isDescriptive, plain, rightNamed } from './columns.js';
import type { Column, Field, Right } from './columns.js';
import { MEMBER_ACTIONS } from './imported.js';
import type { Row } from './sheet.js';

/** What the operator has looked at, and says restricts nobody. */
export interface Ignored {
  /** Headings, or the numbers of columns that have none. */
  readonly ignoreColumn?: readonly string[];
  /** Words under Rights or Status. */
  readonly ignoreValue?: readonly string[];
  /** Hidden and struck-through rows of a workbook are read like any other. */
  readonly ignoreFormatting?: boolean;
}

const valuesSchema = z.object({ id: identity, ...userSchema.shape, groups: z.array(identity).default([]) });

export interface RosterRow {
  readonly id: string;
  readonly entry: z.output<typeof userSchema>;
  readonly groups: readonly string[];
  readonly rights: ReadonlySet<Right>;
  /** The row does not list its rights, and so has a member's. */
  readonly byDefault: boolean;
  readonly enabled: boolean;
  readonly position: Position;
}

const READERS: Readonly<Partial<Record<Field, (cell: string) => unknown>>> = {
  id: cells.withScheme,
  name: String,
  sip: cells.urisIn,
  agency: String,
  roles: cells.listIn,
  'answer-mode': (cell) => cell.toLowerCase().replace(/^auto$/, 'automatic'),
  'max-affiliations': cells.numberIn,
  'implicit-affiliations': cells.urisIn,
  groups: cells.urisIn,
};

const keyOf = (column: Column | undefined): string | undefined =>
  typeof column === 'object' ? column.right : column;

function guess(word: string, known: readonly string[]): string {
  const likely = nearest(word, known);
  return likely === undefined ? '' : ` (did you mean "${likely}"?)`;
}

/** Whether a column only counts the rows, as 1, 2, 3 or 0, 1, 2. */
function countsRows(rows: readonly Row[], index: number): boolean {
  const first = Number(rows[0]?.cells[index]);
  return rows.every((row, at) => row.cells[index] === String(first + at));
}

export class RowReader {
  readonly notes: Fault[] = [];
  readonly faults: Fault[] = [];
  readonly #file: string;
  readonly #header: Row;
  readonly #ignored: Ignored;
  readonly #columns: readonly (Column | undefined)[];

  constructor(file: string, header: Row, ignored: Ignored) {
    this.#file = file;
    this.#header = header;
    this.#ignored = ignored;
    this.#columns = header.cells.map((heading, index) =>
      this.#isIgnored(index) ? undefined : columnOf(heading),
    );
  }

  has(field: Field): boolean {
    return this.#columns.includes(field);
  }

  /** Finds the columns that cannot be left out safely, and those that are given twice. */
  checkColumns(rows: readonly Row[]): void {
    const { cells: headings, line } = this.#header;
    const keys = this.#columns.map(keyOf);
    for (let index = 0; index <= headings.findLastIndex(Boolean); index++) {
      const first = keys.indexOf(keys[index]);
      if (keys[index] === undefined) this.#checkUnknownColumn(index, rows);
      else if (first < index) {
        const both = `"${headings[first] ?? ''}" and "${headings[index] ?? ''}"`;
        this.#fault(line, index, `the columns ${both} mean the same; rename or remove one`);
      }
    }
  }

  read(row: Row): RosterRow | undefined {
    const faultsBefore = this.faults.length;
    this.#checkShape(row);
    if (this.faults.length > faultsBefore) return undefined;
    const values = this.#values(row);
    const [rights, enabled] = [this.#rights(row), this.#isEnabled(row)];
    if (!values || this.faults.length > faultsBefore) return undefined;
    const { id, groups, ...entry } = values;
    const byDefault = this.#cell(row, 'rights') === '';
    return { id, entry, groups, rights, byDefault, enabled, position: this.#at(row.line, 0) };
  }

  #checkUnknownColumn(index: number, rows: readonly Row[]): void {
    if (this.#isIgnored(index)) return;
    const heading = this.#header.cells[index] ?? '';
    const filled = rows.filter((row) => (row.cells[index] ?? '') !== '');
    const name = heading === '' ? `column ${index + 1}, which has no heading,` : `the column "${heading}"`;
    const remedy = `--ignore-column ${heading === '' ? index + 1 : `"${heading}"`}`;
    const numbersRows = heading === '' && countsRows(rows, index);
    if (filled.length > 0 && !numbersRows && !isDescriptive(heading)) {
      const message = `${name} is unknown, and might restrict someone${guess(heading, FIELDS)}`;
      this.#fault(this.#header.line, index, `${message}; rename it, or leave it out with ${remedy}`);
      return;
    }
    for (const { line, cells: texts } of filled) {
      const text = texts[index] ?? '';
      if (!cells.soundsRestrictive(text)) continue;
      const message = `${heading}: "${text.slice(0, 80)}" might restrict this user`;
      this.#fault(line, index, `${message}; say it under Rights or Status, or leave it out with ${remedy}`);
    }
    if (heading !== '')
      this.notes.push({ ...this.#at(this.#header.line, index), message: `${name} is not imported` });
  }

  #checkShape({ cells: texts, line, formatting }: Row): void {
    if (formatting && !this.#ignored.ignoreFormatting) {
      const remedy = 'delete it, make it an ordinary row, or import it with --ignore-formatting';
      this.#fault(line, 0, `the row is ${formatting}, so it may not be meant to count; ${remedy}`);
    }
    const width = this.#header.cells.findLastIndex(Boolean) + 1;
    const stray = texts.findIndex((text, index) => text !== '' && index >= width && !this.#isIgnored(index));
    if (stray >= 0) {
      const remedy = 'give the column a heading, or put quotes around a cell that holds the separator';
      this.#fault(line, stray, `the row has more cells than the header; ${remedy}`);
    }
    for (const [index, text] of texts.entries()) {
      if (!this.#columns[index] || !cells.isFormulaError(text)) continue;
      this.#faultInCell(line, index, `the cell's formula gave ${text}; correct it and save the sheet again`);
    }
  }

  #values(row: Row): z.output<typeof valuesSchema> | undefined {
    const values: Partial<Record<Field, unknown>> = {};
    for (const field of FIELDS) {
      const cell = this.#cell(row, field);
      if (!cells.isNothing(cell)) values[field] = READERS[field]?.(cell);
    }
    const checked = check(valuesSchema, values);
    if (!checked.issues) return checked.value;
    for (const { path, message, mismatch } of checked.issues) {
      const [field, item] = path as [Field, number?];
      const value = item === undefined ? values[field] : (values[field] as unknown[])[item];
      const found = mismatch ? describeFound(value ?? null, message) : '';
      this.#faultInCell(row.line, this.#columns.indexOf(field), message + found);
    }
    return undefined;
  }

  /** Those listed under Rights, with each column for a single right adding it or taking it away. */
  #rights(row: Row): Set<Right> {
    const listed = this.#cell(row, 'rights');
    const rights = new Set<Right>(listed === '' ? MEMBER_ACTIONS : []);
    for (const word of cells.listIn(listed)) {
      const named = rightsNamed(word);
      for (const right of named ?? []) rights.add(right);
      if (!named)
        this.#unknownValue(row, this.#columns.indexOf('rights'), word, `a right${guess(word, ACTIONS)}`);
    }
    for (const [index, column] of this.#columns.entries()) {
      if (typeof column !== 'object') continue;
      const cell = row.cells[index] ?? '';
      const given = cells.readYesOrNo(cell);
      if (given === undefined) this.#unknownValue(row, index, cell, 'yes or no');
      else if (given) rights.add(column.right);
      else if (column.right !== 'listen-only') rights.delete(column.right);
    }
    return rights;
  }

  #isEnabled(row: Row): boolean {
    const verdicts = (['status', 'disabled'] as const)
      .filter((field) => this.has(field))
      .map((field) => {
        const cell = this.#cell(row, field);
        const yes = cells.readYesOrNo(cell);
        const enabled = yes === undefined ? cells.readStatus(cell) : yes === (field === 'status');
        if (enabled === undefined)
          this.#unknownValue(row, this.#columns.indexOf(field), cell, 'active, disabled, yes or no');
        return enabled;
      });
    return !verdicts.includes(false);
  }

  #unknownValue({ line }: Row, index: number, value: string, expected: string): void {
    if (this.#ignored.ignoreValue?.some((each) => each.toLowerCase() === value.toLowerCase())) return;
    const shown = JSON.stringify(value.slice(0, 80));
    const remedy = `if it restricts nobody, pass it over with --ignore-value ${shown}`;
    this.#faultInCell(line, index, `found ${shown}, but expected ${expected}; ${remedy}`);
  }

  #isIgnored(index: number): boolean {
    const heading = this.#header.cells[index] ?? '';
    const name = heading === '' ? String(index + 1) : heading.toLowerCase();
    return this.#ignored.ignoreColumn?.some((each) => each.trim().toLowerCase() === name) ?? false;
  }

  #cell(row: Row, field: Field): string {
    return row.cells[this.#columns.indexOf(field)] ?? '';
  }

  #faultInCell(line: number, index: number, message: string): void {
    this.#fault(line, Math.max(index, 0), `${this.#header.cells[index] ?? 'MCPTT ID'}: ${message}`);
  }

  #fault(line: number, index: number, message: string): void {
    this.faults.push({ ...this.#at(line, index), message });
  }

  /** The column is the cell's number. */
  #at(line: number, index: number): Position {
    return { file: this.#file, line, column: index + 1 };
  }
}

/** The rights that one item under Rights stands for, or undefined if it is not understood. */
function rightsNamed(item: string): readonly Right[] | undefined {
  if (cells.isNothing(item) || /^(no|norights|noaccess)$/.test(plain(item))) return [];
  if (/^(member|talk|talkandlisten)$/.test(plain(item))) return MEMBER_ACTIONS;
  // A minus or the like in front of a right would mean its opposite.
  const right = /^\p{L}[\p{L} _-]*$/u.test(item) ? rightNamed(item) : undefined;
  if (right === 'listen-only') return ['affiliate', 'receive-call', right];
  return right && [right];
}
