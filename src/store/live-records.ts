/** Writes live records behind the call's path. A record is `<version> <json>` under the path `<kind>/<key>`. */
import { describeError } from '../runtime/errors.js';
import { Listeners } from './listeners.js';
import type { Live, LiveCollection } from './live.js';
import type { Report } from './report.js';

/** By path. */
export type Rows = ReadonlyMap<string, string>;

/** Where one node's live records are kept. Both reject while the store is away. */
export interface LiveStorage {
  /** All or nothing. `undefined` deletes. */
  write(changes: ReadonlyMap<string, string | undefined>): Promise<void>;
  paths(): Promise<string[]>;
}

/** Output is paced in real time, so these do not use the clock. */
const GATHER_MS = 50;
const RETRY_MS = 1000;
/** Bounds one write, and the time that its snapshots take from the event loop. */
const BATCH = 1000;

interface Kind {
  readonly version: number;
  readonly orphans: Listeners<[ReadonlyMap<string, unknown>]>;
  readonly ended: Listeners<[string]>;
}

export function splitPath(path: string): [kind: string, key: string] {
  const slash = path.indexOf('/');
  return slash < 0 ? [path, ''] : [path.slice(0, slash), path.slice(slash + 1)];
}

export class LiveRecords implements Live {
  readonly replaced: Promise<void>;
  readonly #storage: LiveStorage;
  readonly #report: Report;
  readonly #kinds = new Map<string, Kind>();
  /** What the store should hold. */
  readonly #rows = new Map<string, string>();
  readonly #inherited = new Map<string, string>();
  /** Changes whose snapshots have yet to be taken. */
  readonly #changed = new Map<string, () => string | undefined>();
  readonly #unwritten = new Set<string>();
  /** Set after an outage, when the store may hold anything. */
  #inDoubt = false;
  #frozen = false;
  #isReplaced = false;
  #announceReplaced: () => void = () => undefined;
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<boolean> | undefined;

  constructor(storage: LiveStorage, report: Report) {
    this.#storage = storage;
    this.#report = report;
    this.replaced = new Promise((resolve) => (this.#announceReplaced = resolve));
  }

  get size(): number {
    return this.#rows.size;
  }

  collection<T>(name: string, version: number): LiveCollection<T> {
    const kind: Kind = { version, orphans: new Listeners(this.#report), ended: new Listeners(this.#report) };
    this.#kinds.set(name, kind);
    const put: LiveCollection<T>['put'] = (key, snapshot) =>
      this.#note(`${name}/${key}`, () => {
        const value = snapshot();
        return value === undefined ? undefined : `${version} ${JSON.stringify(value)}`;
      });
    return {
      put,
      delete: (key) => put(key, () => undefined),
      inherited: () => {
        const { records, unreadable } = this.#read(name, version, this.#inherited);
        for (const key of [...records.keys(), ...unreadable]) this.#inherited.delete(`${name}/${key}`);
        for (const key of unreadable) put(key, () => undefined);
        return records as Map<string, T>;
      },
      onOrphans: (listener) => void kind.orphans.add((records) => listener(records as Map<string, T>)),
      onEndedElsewhere: (listener) => void kind.ended.add(listener),
    };
  }

  flush(): Promise<boolean> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const pass = (this.#writing ?? Promise.resolve(true)).then(async () => {
      const written = await this.#writeWaiting();
      if (this.#writing === pass) this.#writing = undefined;
      if (this.#isBehind) this.#schedule(written ? GATHER_MS : RETRY_MS);
      return written;
    });
    this.#writing = pass;
    return pass;
  }

  freeze(): Promise<boolean> {
    this.#frozen = true;
    this.#takeSnapshots(Infinity);
    return this.flush();
  }

  /** Takes records that the store already holds for this node. */
  inherit(rows: Rows): void {
    for (const [path, row] of rows) {
      this.#rows.set(path, row);
      this.#inherited.set(path, row);
    }
  }

  /** The store is back, and may have lost writes that it had taken. */
  rewrite(): void {
    this.#inDoubt = true;
    void this.flush();
  }

  announceOrphans(rows: Rows): void {
    for (const [name, { version, orphans }] of this.#kinds) {
      const { records } = this.#read(name, version, rows);
      if (records.size > 0) orphans.call(records);
    }
  }

  announceEnded(paths: readonly string[]): void {
    for (const path of paths) {
      if (!this.#rows.delete(path)) continue;
      const [name, key] = splitPath(path);
      this.#kinds.get(name)?.ended.call(key);
    }
  }

  announceReplaced(): void {
    this.#frozen = this.#isReplaced = true;
    clearTimeout(this.#timer);
    this.#announceReplaced();
  }

  get #isBehind(): boolean {
    return this.#changed.size > 0 || this.#unwritten.size > 0 || this.#inDoubt;
  }

  #note(path: string, snapshot: () => string | undefined): void {
    if (this.#frozen) return;
    this.#changed.set(path, snapshot);
    this.#schedule(GATHER_MS);
  }

  #schedule(delayMs: number): void {
    if (this.#timer || this.#writing || this.#frozen) return;
    this.#timer = setTimeout(() => void this.flush(), delayMs).unref();
  }

  #takeSnapshots(most: number): void {
    let taken = 0;
    for (const [path, snapshot] of this.#changed) {
      if (taken++ >= most) return;
      this.#changed.delete(path);
      let row: string | undefined;
      try {
        row = snapshot();
      } catch (error) {
        // The earlier record is deleted, since it would bring back a state that has passed.
        this.#report({ type: 'notice', level: 'error', message: `cannot store ${path}`, error });
      }
      if (row === this.#rows.get(path)) continue;
      if (row === undefined) this.#rows.delete(path);
      else this.#rows.set(path, row);
      this.#unwritten.add(path);
    }
  }

  /** The store reports its own failures, so this only says whether there was one. */
  async #writeWaiting(): Promise<boolean> {
    try {
      if (this.#inDoubt && !this.#isReplaced) {
        this.#inDoubt = false;
        for (const path of await this.#storage.paths()) this.#unwritten.add(path);
        for (const path of this.#rows.keys()) this.#unwritten.add(path);
      }
      // What changes during this pass waits for the next, so that a busy node still gathers its writes.
      for (let due = this.#changed.size; (due > 0 || this.#unwritten.size > 0) && !this.#isReplaced;) {
        if (this.#unwritten.size === 0) {
          this.#takeSnapshots(BATCH);
          due -= BATCH;
        }
        const changes = new Map<string, string | undefined>();
        for (const path of this.#unwritten) {
          if (changes.size >= BATCH) break;
          this.#unwritten.delete(path);
          changes.set(path, this.#rows.get(path));
        }
        if (changes.size > 0) await this.#storage.write(changes);
      }
      return !this.#isReplaced;
    } catch {
      // Snapshots go on being taken, so that calls which have ended are not held in memory until the store is back.
      this.#takeSnapshots(Infinity);
      this.#unwritten.clear();
      this.#inDoubt = true;
      return false;
    }
  }

  #read(name: string, version: number, rows: Rows): { records: Map<string, unknown>; unreadable: string[] } {
    const records = new Map<string, unknown>();
    const unreadable: string[] = [];
    let why = '';
    for (const [path, row] of rows) {
      const [kind, key] = splitPath(path);
      if (kind !== name) continue;
      try {
        const found = Number.parseInt(row, 10);
        if (found !== version) throw new Error(`version ${found}, and this gateway reads ${version}`);
        records.set(key, JSON.parse(row.slice(row.indexOf(' ') + 1)));
      } catch (error) {
        unreadable.push(key);
        why = describeError(error);
      }
    }
    if (unreadable.length > 0) {
      const message = `${unreadable.length} stored ${name} cannot be read and are dropped: ${why}`;
      this.#report({ type: 'notice', level: 'warn', message });
    }
    return { records, unreadable };
  }
}
