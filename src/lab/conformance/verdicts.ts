/** Runs the steps of a test case and keeps a verdict for each step and each row of its message tables. */
import { describeError } from '../../runtime/errors.js';

export type Verdict = 'pass' | 'fail' | 'not-applicable' | 'not-run';

export interface RowResult {
  readonly table: string;
  readonly row: string;
  readonly verdict: Exclude<Verdict, 'not-run'>;
  /** What was found, or why the row does not apply. */
  readonly detail: string;
}

export interface StepResult {
  readonly id: string;
  readonly title: string;
  readonly verdict: Verdict;
  /** Why it stopped, does not apply or was not run. */
  readonly detail?: string;
  readonly rows: readonly RowResult[];
  readonly seconds: number;
}

export interface CaseResult {
  readonly id: string;
  readonly title: string;
  readonly passed: boolean;
  readonly steps: readonly StepResult[];
}

/** The exact text, a pattern, or `undefined` for "not present". */
export type Expected = string | RegExp | undefined;

const LONGEST_SHOWN = 200;

function show(value: Expected): string {
  if (typeof value !== 'string') return value === undefined ? 'not present' : String(value);
  return JSON.stringify(value.length > LONGEST_SHOWN ? `${value.slice(0, LONGEST_SHOWN)}…` : value);
}

/** The rows of one message table, or of one clause. */
export class Table {
  readonly #name: string;
  readonly #rows: RowResult[];

  constructor(name: string, rows: RowResult[]) {
    this.#name = name;
    this.#rows = rows;
  }

  row(row: string, found: string | undefined, expected: Expected): this {
    const holds =
      expected instanceof RegExp ? found !== undefined && expected.test(found) : found === expected;
    return this.#add(
      row,
      holds ? 'pass' : 'fail',
      holds ? show(found) : `expected ${show(expected)}, found ${show(found)}`,
    );
  }

  oneOf(row: string, found: string | undefined, allowed: readonly string[]): this {
    if (found !== undefined && allowed.includes(found)) return this.row(row, found, found);
    return this.#add(row, 'fail', `expected ${allowed.map(show).join(' or ')}, found ${show(found)}`);
  }

  notApplicable(row: string, reason: string): this {
    return this.#add(row, 'not-applicable', reason);
  }

  #add(row: string, verdict: RowResult['verdict'], detail: string): this {
    this.#rows.push({ table: this.#name, row, verdict, detail });
    return this;
  }
}

/** Gives the table of this name, whose rows count toward the step's verdict. */
export type Tables = (name: string) => Table;

/** The steps of a case, in order: an id and a title. */
export type StepList = readonly (readonly [string, string])[];

/** A step could not finish, so the ones that build on it cannot run. */
class Stopped extends Error {}

export class Run {
  readonly #titles: ReadonlyMap<string, string>;
  readonly #results = new Map<string, StepResult>();

  constructor(steps: StepList) {
    this.#titles = new Map(steps);
  }

  /** A wrong row fails the step and the case goes on. If `work` throws, the case stops. */
  async step<T>(id: string, work: (table: Tables) => Promise<T> | T): Promise<T> {
    const rows: RowResult[] = [];
    const startedAt = performance.now();
    const note = (verdict: Verdict, detail?: string): void =>
      this.#note(id, { verdict, detail, rows, seconds: (performance.now() - startedAt) / 1000 });
    try {
      const value = await work((name) => new Table(name, rows));
      note(rows.some(({ verdict }) => verdict === 'fail') ? 'fail' : 'pass');
      return value;
    } catch (error) {
      note('fail', describeError(error));
      throw new Stopped();
    }
  }

  notApplicable(id: string, reason: string): void {
    this.#note(id, { verdict: 'not-applicable', detail: reason, rows: [], seconds: 0 });
  }

  /** Runs steps until one of them stops the case. */
  async attempt(steps: () => Promise<unknown>): Promise<void> {
    try {
      await steps();
    } catch (error) {
      if (!(error instanceof Stopped)) throw error;
    }
  }

  /** A step that was never reached does not pass. */
  result(id: string, title: string): CaseResult {
    const unreached = {
      verdict: 'not-run',
      detail: 'an earlier step stopped the case',
      rows: [],
      seconds: 0,
    } as const;
    const steps = [...this.#titles].map(
      ([step, name]) => this.#results.get(step) ?? { id: step, title: name, ...unreached },
    );
    return {
      id,
      title,
      steps,
      passed: steps.every(({ verdict }) => verdict === 'pass' || verdict === 'not-applicable'),
    };
  }

  #note(id: string, result: Omit<StepResult, 'id' | 'title'>): void {
    const title = this.#titles.get(id);
    if (title === undefined) throw new TypeError(`the case has no step ${id}`);
    this.#results.set(id, { id, title, ...result });
  }
}
