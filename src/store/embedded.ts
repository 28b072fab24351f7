/** The store of a gateway that runs alone: LevelDB, with each write flushed to the disk before it counts. */
import { randomBytes } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { ClassicLevel } from 'classic-level';
import type { Clock } from '../runtime/clock.js';
import { describeError, UsageError } from '../runtime/errors.js';
import { randomHex } from '../runtime/random.js';
import { Claims } from './claims.js';
import { checkFormat } from './format.js';
import { Listeners } from './listeners.js';
import { LiveRecords } from './live-records.js';
import { FORMAT_VERSION, type CollectionName, type Records } from './records.js';
import { Replica, type Change } from './replica.js';
import type { Report } from './report.js';
import { StoreUnavailable, type NodeCard, type Store } from './store.js';

type Operation = { type: 'put'; key: string; value: string } | { type: 'del'; key: string };
type Write = (operation: Operation) => Promise<void>;

function operation(key: string, value: string | undefined): Operation {
  return value === undefined ? { type: 'del', key } : { type: 'put', key, value };
}

const FORMAT_KEY = 'format';
const LIVE = 'live';
const LOAD_BATCH = 1000;

/** The rows under `name/`, by the rest of their keys. */
async function* rowsUnder(level: ClassicLevel, name: string): AsyncGenerator<[string, string]> {
  // "0" is the character after "/".
  const iterator = level.iterator({ gt: `${name}/`, lt: `${name}0` });
  try {
    for (let rows; (rows = await iterator.nextv(LOAD_BATCH)).length > 0;) {
      for (const [key, value] of rows) yield [key.slice(name.length + 1), value];
    }
  } finally {
    await iterator.close();
  }
}

class LevelCollection<T> extends Replica<T> {
  readonly #name: CollectionName;
  readonly #write: Write;

  constructor(name: CollectionName, write: Write, report: Report) {
    super(report);
    this.#name = name;
    this.#write = write;
  }

  async load(level: ClassicLevel): Promise<void> {
    for await (const [key, json] of rowsUnder(level, this.#name)) this.hold(key, JSON.parse(json) as T);
  }

  protected async commit(key: string, change: Change<T>): Promise<T | undefined> {
    const current = this.get(key);
    const next = change(current);
    if (next === current) return current;
    const path = `${this.#name}/${key}`;
    const json = next === undefined ? undefined : JSON.stringify(next);
    await this.#write(operation(path, json));
    // A copy, since a string cut from a SIP message keeps the whole message in memory.
    this.hold(key, json === undefined ? undefined : (JSON.parse(json) as T));
    return next;
  }
}

class EmbeddedStore implements Store {
  readonly kind = 'embedded';
  readonly node = randomHex(8);
  readonly nodes = new Map<string, NodeCard>([[this.node, {}]]);
  /** Not stored: claims are not either, so what was signed before a restart must not be honoured after it. */
  readonly secret = randomBytes(32);
  readonly users: LevelCollection<Records['users']>;
  readonly registrations: LevelCollection<Records['registrations']>;
  readonly awaited: LevelCollection<Records['awaited']>;
  readonly sessions: LevelCollection<Records['sessions']>;
  readonly live: LiveRecords;
  available = true;
  trouble: string | undefined;

  readonly #level: ClassicLevel;
  readonly #report: Report;
  readonly #claims: Claims;
  readonly #nodeListeners: Listeners;
  readonly #resyncListeners: Listeners;
  /** Writes that arrive during a flush share the next one. */
  #batch: { readonly operations: Operation[]; readonly flushed: Promise<void> } | undefined;
  #lastFlush: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;

  constructor(level: ClassicLevel, clock: Clock, report: Report) {
    this.#level = level;
    this.#report = report;
    this.#claims = new Claims(clock);
    this.#nodeListeners = new Listeners(report);
    this.#resyncListeners = new Listeners(report);
    const write: Write = (change) => this.#write([change]);
    this.users = new LevelCollection('users', write, report);
    this.registrations = new LevelCollection('registrations', write, report);
    this.awaited = new LevelCollection('awaited', write, report);
    // These say which node holds a user's sessions, and there is only this one.
    this.sessions = new LevelCollection('sessions', () => Promise.resolve(), report);
    this.live = new LiveRecords(
      {
        write: (changes) => this.#write([...changes].map(([path, row]) => operation(`${LIVE}/${path}`, row))),
        // An empty write opens the store again after a failure.
        paths: () => this.#write([]).then(async () => [...(await this.#liveRows()).keys()]),
      },
      report,
    );
  }

  async load(): Promise<void> {
    for (const collection of this.#durable) await collection.load(this.#level);
    this.live.inherit(await this.#liveRows());
  }

  vouchFor(): void {
    // There are no other nodes.
  }

  describeNode(card: NodeCard): void {
    this.nodes.set(this.node, card);
    this.#nodeListeners.call();
  }

  onNodesChange(listener: () => void): () => void {
    return this.#nodeListeners.add(listener);
  }

  onResync(listener: () => void): () => void {
    return this.#resyncListeners.add(listener);
  }

  claim(key: string, lifetimeMs: number): Promise<boolean> {
    return Promise.resolve(this.#claims.claim(key, lifetimeMs));
  }

  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      await Promise.all([this.live.freeze(), ...this.#durable.map((collection) => collection.settled())]);
      this.available = false;
      await this.#level.close();
    })());
  }

  get #durable(): Pick<LevelCollection<unknown>, 'load' | 'settled'>[] {
    return [this.users, this.registrations, this.awaited];
  }

  async #liveRows(): Promise<Map<string, string>> {
    const rows = new Map<string, string>();
    for await (const [path, row] of rowsUnder(this.#level, LIVE)) rows.set(path, row);
    return rows;
  }

  #write(changes: readonly Operation[]): Promise<void> {
    if (this.#batch === undefined) {
      const operations: Operation[] = [];
      const flushed = this.#lastFlush.then(() => this.#flush(operations));
      this.#batch = { operations, flushed };
      this.#lastFlush = Promise.allSettled([flushed]);
    }
    this.#batch.operations.push(...changes);
    return this.#batch.flushed;
  }

  async #flush(operations: Operation[]): Promise<void> {
    this.#batch = undefined;
    try {
      // LevelDB refuses every write after one has failed, on a full disk for instance, until it is opened again.
      if (!this.available && this.#closing === undefined) {
        await this.#level.close();
        await this.#level.open();
      }
      // LevelDB would skip an empty batch, which then proves nothing.
      if (operations.length === 0) operations.push(operation(FORMAT_KEY, String(FORMAT_VERSION)));
      await this.#level.batch(operations, { sync: true });
    } catch (error) {
      if (this.available) {
        const message = `cannot write to the store in ${this.#level.location}: ${describeError(error)}`;
        this.#report({ type: 'notice', level: 'error', message });
      }
      this.available = false;
      throw new StoreUnavailable('the store cannot be written to', { cause: error });
    }
    if (this.available) return;
    this.available = true;
    this.#report({ type: 'notice', level: 'info', message: 'the store can be written to again' });
    this.#resyncListeners.call();
  }
}

function explain(error: unknown, folder: string): UsageError {
  if (error instanceof UsageError) return error;
  const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
  const code = cause instanceof Error && 'code' in cause ? cause.code : undefined;
  if (code === 'LEVEL_LOCKED') {
    return new UsageError(
      `the store in ${folder} is in use by another gateway. Give each its own state.directory, or share state.redis`,
    );
  }
  if (code === 'LEVEL_CORRUPTION' || cause instanceof SyntaxError) {
    return new UsageError(`the store in ${folder} is damaged. Restore it, or move it away to start empty`);
  }
  return new UsageError(
    `cannot keep the store in ${folder}: ${describeError(cause)}. Set state.directory to a folder that can be written to`,
  );
}

export async function openEmbeddedStore(folder: string, clock: Clock, report: Report): Promise<Store> {
  let level: ClassicLevel | undefined;
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    level = new ClassicLevel(folder);
    await level.open();
    const format = await level.get(FORMAT_KEY);
    const empty = format === undefined && (await level.keys({ limit: 1 }).all()).length === 0;
    if (empty) await level.put(FORMAT_KEY, String(FORMAT_VERSION), { sync: true });
    else checkFormat(format ?? '', `the store in ${folder}`);
    const store = new EmbeddedStore(level, clock, report);
    await store.load();
    return store;
  } catch (error) {
    await level?.close();
    throw explain(error, folder);
  }
}
