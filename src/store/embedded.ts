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
import { FORMAT_VERSION, type CollectionName, type Records } from './records.js';
import { Replica, type Change } from './replica.js';
import type { Report } from './report.js';
import { StoreUnavailable, type NodeCard, type Store } from './store.js';

type Operation = { type: 'put'; key: string; value: string } | { type: 'del'; key: string };
type Write = (operation: Operation) => Promise<void>;

const FORMAT_KEY = 'format';
const LOAD_BATCH = 1000;

class LevelCollection<T> extends Replica<T> {
  readonly #name: CollectionName;
  readonly #write: Write;

  constructor(name: CollectionName, write: Write, report: Report) {
    super(report);
    this.#name = name;
    this.#write = write;
  }

  async load(level: ClassicLevel): Promise<void> {
    // "0" is the character after "/".
    const iterator = level.iterator({ gt: `${this.#name}/`, lt: `${this.#name}0` });
    for (let rows; (rows = await iterator.nextv(LOAD_BATCH)).length > 0;) {
      for (const [key, json] of rows) this.hold(key.slice(this.#name.length + 1), JSON.parse(json) as T);
    }
    await iterator.close();
  }

  protected async commit(key: string, change: Change<T>): Promise<T | undefined> {
    const current = this.get(key);
    const next = change(current);
    if (next === current) return current;
    const path = `${this.#name}/${key}`;
    const json = next === undefined ? undefined : JSON.stringify(next);
    await this.#write(
      json === undefined ? { type: 'del', key: path } : { type: 'put', key: path, value: json },
    );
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
  available = true;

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
    const write: Write = (operation) => this.#write(operation);
    this.users = new LevelCollection('users', write, report);
    this.registrations = new LevelCollection('registrations', write, report);
    this.awaited = new LevelCollection('awaited', write, report);
    // Sessions end with the process, so they are held in memory only.
    this.sessions = new LevelCollection('sessions', () => Promise.resolve(), report);
  }

  async load(): Promise<void> {
    for (const collection of this.#durable) await collection.load(this.#level);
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
      await Promise.all(this.#durable.map((collection) => collection.settled()));
      this.available = false;
      await this.#level.close();
    })());
  }

  get #durable(): Pick<LevelCollection<unknown>, 'load' | 'settled'>[] {
    return [this.users, this.registrations, this.awaited];
  }

  #write(operation: Operation): Promise<void> {
    if (this.#batch === undefined) {
      const operations: Operation[] = [];
      const flushed = this.#lastFlush.then(() => this.#flush(operations));
      this.#batch = { operations, flushed };
      this.#lastFlush = Promise.allSettled([flushed]);
    }
    this.#batch.operations.push(operation);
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
