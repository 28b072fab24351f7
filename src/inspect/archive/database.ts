/** The history on disk, in SQLite. Every call here blocks, so it runs on a thread of its own. */
import { rmSync } from 'node:fs';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import sqlite, { type Database } from 'node-sqlite3-wasm';
import type { Step } from '../overview/steps.js';
import type { ActivityRecord } from '../record.js';
import { MOST_COUNTED, type Filter, type Found } from '../search.js';
import { redactActivity, type KeptActivity, type Messages } from './kept-activity.js';
import { queryOf, termsOf } from './terms.js';

export interface Bounds {
  readonly ageMs: number;
  readonly bytes: number;
}

export const VERSION = 1;

/** A row's key is when the activity began, in ms, times this, plus a count. So a range of times is a range of keys. */
const KEYS_A_MS = 1000;
const SCHEMA = `
  CREATE TABLE records (key INTEGER PRIMARY KEY, json TEXT NOT NULL);
  CREATE TABLE messages (key INTEGER PRIMARY KEY, deflated BLOB NOT NULL);
  CREATE TABLE steps (at INTEGER NOT NULL, json TEXT NOT NULL);
  CREATE INDEX steps_by_time ON steps (at);
  CREATE TABLE totals (message_bytes INTEGER NOT NULL);
  INSERT INTO totals VALUES (0);
  CREATE TRIGGER added AFTER INSERT ON messages
    BEGIN UPDATE totals SET message_bytes = message_bytes + length(new.deflated); END;
  CREATE TRIGGER removed AFTER DELETE ON messages
    BEGIN UPDATE totals SET message_bytes = message_bytes - length(old.deflated); END;
  CREATE VIRTUAL TABLE terms USING fts5 (
    text, content = '', contentless_delete = 1, detail = none, tokenize = "ascii tokenchars '._'"
  );
  PRAGMA user_version = ${VERSION};`;
/** When room is short, the oldest lose their messages until those take no more than this share of it. */
const MESSAGE_SHARE = 0.4;
/** Room is made for the write-ahead log as well. */
const LOG_SHARE = 0.05;
const MOST_LOG_BYTES = 16 * 2 ** 20;
/** Rows that are removed at once, and how often in one pruning, so that searches do not wait long. */
const MOST_REMOVED = 2000;
const MOST_ROUNDS = 10;

export class NewerDatabase extends Error {
  override readonly name = 'NewerDatabase';
}

export class HistoryDatabase {
  readonly #db: Database;
  readonly #bounds: Bounds;

  /** The caller must be the only one to have the file open. */
  constructor(path: string, bounds: Bounds) {
    // The library's lock is a folder, which a process that was killed leaves behind.
    rmSync(`${path}.lock`, { recursive: true, force: true });
    this.#db = new sqlite.Database(path);
    this.#bounds = bounds;
    try {
      this.#prepare();
    } catch (error) {
      this.#db.close();
      throw error;
    }
  }

  add(activities: readonly KeptActivity[], steps: readonly Step[]): void {
    this.#transaction((prepare) => {
      const lastKey = prepare('SELECT max(key) AS key FROM records WHERE key >= ? AND key < ?');
      const addRecord = prepare('INSERT INTO records VALUES (?, ?)');
      const addTerms = prepare('INSERT INTO terms (rowid, text) VALUES (?, ?)');
      const addMessages = prepare('INSERT INTO messages VALUES (?, ?)');
      // The index writes out what it holds each time that a key is lower than the one before.
      for (const activity of activities.toSorted((a, b) => a.record.startedAt - b.record.startedAt)) {
        const { record, messages } = redactActivity(activity);
        const first = Math.floor(record.startedAt) * KEYS_A_MS;
        const key = BigInt(Number(lastKey.all([first, first + KEYS_A_MS])[0]?.key ?? first - 1) + 1);
        addRecord.run([key, JSON.stringify(record)]);
        addTerms.run([key, termsOf(record)]);
        if (messages) addMessages.run([key, deflateRawSync(JSON.stringify(messages))]);
      }
      for (const step of steps)
        this.#db.run('INSERT INTO steps VALUES (?, ?)', [step.at, JSON.stringify(step)]);
    });
  }

  search(filter: Filter, count: number): Found {
    const keys = this.#keys(filter, Math.max(count, MOST_COUNTED + 1));
    const rows = this.#db.all(
      'SELECT records.json FROM json_each(?) AS wanted JOIN records ON records.key = wanted.value ORDER BY wanted.key',
      JSON.stringify(keys.slice(0, count)),
    );
    return {
      total: Math.min(keys.length, MOST_COUNTED),
      more: keys.length > MOST_COUNTED,
      items: rows.map(({ json }) => JSON.parse(json as string) as ActivityRecord),
    };
  }

  get(id: string): KeptActivity | undefined {
    const [key] = this.#keys({ fields: { id }, words: '' }, 1);
    if (key === undefined) return undefined;
    const row = this.#db.get(
      'SELECT json, deflated FROM records LEFT JOIN messages USING (key) WHERE key = ?',
      BigInt(key),
    );
    if (!row) return undefined;
    const { json, deflated } = row as { json: string; deflated: Uint8Array | null };
    return {
      record: JSON.parse(json) as ActivityRecord,
      messages: deflated ? (JSON.parse(inflateRawSync(deflated).toString()) as Messages) : undefined,
    };
  }

  steps(from: number): Step[] {
    const rows = this.#db.all('SELECT json FROM steps WHERE at >= ? ORDER BY at', from);
    return rows.map(({ json }) => JSON.parse(json as string) as Step);
  }

  /** Removes some of what is too old or has no room. `stepsFrom` is the oldest step to keep. */
  prune(now: number, stepsFrom: number): void {
    const { ageMs, bytes } = this.#bounds;
    const room = bytes - this.#logBytes;
    this.#transaction(() => {
      this.#db.run('DELETE FROM steps WHERE at < ?', stepsFrom);
      const oldest = Math.floor(now - ageMs) * KEYS_A_MS;
      for (let round = 0; round < MOST_ROUNDS; round++) {
        const surplus =
          this.#number(
            'SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size',
          ) - room;
        const count = Math.min(MOST_REMOVED, Math.ceil(surplus / 2000));
        let removed: number;
        if (surplus <= 0) removed = this.#removeOldest(MOST_REMOVED, oldest);
        else if (this.#number('SELECT message_bytes FROM totals') <= room * MESSAGE_SHARE)
          removed = this.#removeOldest(count);
        else
          removed = this.#db.run(
            'DELETE FROM messages WHERE key IN (SELECT key FROM messages ORDER BY key LIMIT ?)',
            count,
          ).changes;
        if (removed === 0) break;
      }
    });
    if (this.#number('SELECT page_count * page_size FROM pragma_page_count, pragma_page_size') > room)
      this.#db.exec('PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)');
  }

  close(): void {
    this.#db.close();
  }

  get #logBytes(): number {
    return Math.floor(Math.min(MOST_LOG_BYTES, this.#bounds.bytes * LOG_SHARE));
  }

  #prepare(): void {
    // The library has no shared memory, so a write-ahead log needs exclusive locking.
    this.#db.exec('PRAGMA locking_mode = EXCLUSIVE');
    const version = this.#number('PRAGMA user_version');
    if (version > VERSION)
      throw new NewerDatabase(`it has format ${version}, and this release reads up to ${VERSION}`);
    if (version === 0) this.#db.exec('PRAGMA auto_vacuum = INCREMENTAL');
    this.#db.exec(`
      PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = FAST; PRAGMA cache_size = -8000;
      PRAGMA journal_size_limit = ${this.#logBytes}; PRAGMA wal_autocheckpoint = ${Math.ceil(this.#logBytes / 8192)};`);
    if (version === 0) this.#transaction(() => this.#db.exec(SCHEMA));
  }

  #keys(filter: Filter, most: number): number[] {
    const { from = 0, until = Number.MAX_SAFE_INTEGER / KEYS_A_MS - 1 } = filter;
    const range = [
      BigInt(Math.floor(from)) * BigInt(KEYS_A_MS),
      BigInt(Math.floor(until) + 1) * BigInt(KEYS_A_MS),
    ];
    const query = queryOf(
      filter,
      (term) => this.#db.get('SELECT rowid FROM terms WHERE terms MATCH ? LIMIT 1', term) !== null,
    );
    const source = query === '' ? 'records WHERE' : 'terms WHERE terms MATCH ? AND';
    const sql = `SELECT json_group_array(key) AS keys FROM
      (SELECT rowid AS key FROM ${source} rowid >= ? AND rowid < ? ORDER BY rowid DESC LIMIT ?)`;
    const row = this.#db.get(sql, [...(query === '' ? [] : [query]), ...range, most]);
    return JSON.parse(row?.keys as string) as number[];
  }

  #removeOldest(count: number, before = Number.MAX_SAFE_INTEGER): number {
    const chosen = 'SELECT key FROM records WHERE key < ? ORDER BY key LIMIT ?';
    const values = [BigInt(before), count];
    this.#db.run(`DELETE FROM terms WHERE rowid IN (${chosen})`, values);
    this.#db.run(`DELETE FROM messages WHERE key IN (${chosen})`, values);
    return this.#db.run(`DELETE FROM records WHERE key IN (${chosen})`, values).changes;
  }

  #number(sql: string): number {
    return Number(Object.values(this.#db.get(sql) ?? {})[0]);
  }

  #transaction(work: (prepare: Database['prepare']) => void): void {
    const statements: sqlite.Statement[] = [];
    this.#db.exec('BEGIN');
    try {
      work((sql) => {
        const statement = this.#db.prepare(sql);
        statements.push(statement);
        return statement;
      });
      this.#db.exec('COMMIT');
    } finally {
      for (const statement of statements) {
        try {
          statement.finalize();
        } catch {
          // It only repeats the error of its last run, which is already on its way up.
        }
      }
      if (this.#db.inTransaction) this.#db.exec('ROLLBACK');
    }
  }
}
