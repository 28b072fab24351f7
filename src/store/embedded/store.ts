/** The store of a gateway that runs alone: LevelDB, with each write flushed to the disk before it counts. */
import { randomBytes } from 'node:crypto';
import type { Clock } from '../../runtime/clock.js';
import { describeError, isDiskFull } from '../../runtime/errors.js';
import { randomHex } from '../../runtime/random.js';
import { Claims } from '../claims.js';
import { damageReport } from '../damage.js';
import { Listeners } from '../listeners.js';
import { LiveRecords, splitPath } from '../live-records.js';
import { isDurable, makeCollections, type CollectionName } from '../records.js';
import { Replica, type Change } from '../replica.js';
import type { Report } from '../report.js';
import { StoreUnavailable, type Collections, type NodeCard, type Store } from '../store.js';
import { causeOf, explainFolderFault, StoreFolder, type Changes } from './folder.js';

/** Stores one record's JSON, or deletes the record. */
type Write = (key: string, json: string | undefined) => Promise<void>;

const LIVE = 'live';
/** How often a store that cannot be written is tried again when no request does so. In real time, like all output. */
const RETRY_MS = 1000;

class LevelCollection extends Replica<unknown> {
  readonly #write: Write;

  constructor(write: Write, report: Report) {
    super(report);
    this.#write = write;
  }

  /** Holds a copy, since a string cut from a SIP message keeps the whole message in memory. */
  load(key: string, json: string | undefined): void {
    this.hold(key, json === undefined ? undefined : JSON.parse(json));
  }

  protected async commit(key: string, change: Change<unknown>): Promise<unknown> {
    const current = this.get(key);
    const next = change(current);
    if (next === current) return current;
    const json = next === undefined ? undefined : JSON.stringify(next);
    await this.#write(key, json);
    this.load(key, json);
    return next;
  }
}

class EmbeddedStore implements Omit<Store, CollectionName> {
  readonly kind = 'embedded';
  readonly node = randomHex(8);
  readonly nodes = new Map<string, NodeCard>([[this.node, {}]]);
  /** Not stored: claims are not either, so what was signed before a restart must not be honoured after it. */
  readonly secret = randomBytes(32);
  readonly collections: Record<CollectionName, LevelCollection>;
  readonly live: LiveRecords;
  trouble: string | undefined;

  readonly #folder: StoreFolder;
  readonly #report: Report;
  readonly #claims: Claims;
  readonly #nodeListeners: Listeners;
  readonly #resyncListeners: Listeners;
  /** The live records that the folder may hold. */
  readonly #livePaths = new Set<string>();
  /** Writes that arrive during a flush share the next one. */
  #batch: { readonly changes: Map<string, string | undefined>; readonly flushed: Promise<void> } | undefined;
  #lastFlush: Promise<unknown> = Promise.resolve();
  #retry: NodeJS.Timeout | undefined;
  #closing: Promise<void> | undefined;
  #closed = false;

  constructor(folder: StoreFolder, clock: Clock, report: Report) {
    this.#folder = folder;
    this.#report = report;
    this.#claims = new Claims(clock);
    this.#nodeListeners = new Listeners(report);
    this.#resyncListeners = new Listeners(report);
    this.collections = makeCollections((name) => {
      const write: Write = (key, json) => this.#write([[`${name}/${key}`, json]]);
      return new LevelCollection(isDurable(name) ? write : () => Promise.resolve(), report);
    });
    const paths = (): Promise<string[]> =>
      this.available ? Promise.resolve([...this.#livePaths]) : Promise.reject(new StoreUnavailable());
    this.live = new LiveRecords({ write: (changes) => this.#writeLive(changes), paths }, report);
  }

  get available(): boolean {
    return this.trouble === undefined && !this.#closed;
  }

  /** A full disk is no reason not to start: calls need only what is in memory. */
  async open(): Promise<void> {
    const live = new Map<string, string>();
    for (const [path, value] of await this.#folder.read()) {
      const [name, key] = splitPath(path);
      if (name === LIVE) live.set(key, value);
      else if (isDurable(name)) this.#load(name, key, value);
    }
    for (const path of live.keys()) this.#livePaths.add(path);
    this.live.inherit(live);
    await this.#folder.write([]).catch((error: unknown) => {
      if (!isDiskFull(causeOf(error))) throw error;
      this.#fail(error);
    });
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
      const updates = Object.values(this.collections).map((collection) => collection.settled());
      await Promise.all([this.live.freeze(), ...updates]);
      this.#closed = true;
      await this.#lastFlush;
      clearTimeout(this.#retry);
      await this.#folder.close();
    })());
  }

  #load(name: CollectionName, key: string, json: string): void {
    try {
      this.collections[name].load(key, json);
    } catch {
      throw damageReport(`the store in ${this.#folder.path}`, [`the record ${name}/${key} is not JSON`]);
    }
  }

  async #writeLive(changes: ReadonlyMap<string, string | undefined>): Promise<void> {
    for (const path of changes.keys()) this.#livePaths.add(path);
    await this.#write([...changes].map(([path, row]) => [`${LIVE}/${path}`, row]));
    for (const [path, row] of changes) if (row === undefined) this.#livePaths.delete(path);
  }

  #write(changes: Changes): Promise<void> {
    if (this.#closed) return Promise.reject(new StoreUnavailable('the store is closed'));
    if (this.#batch === undefined) {
      const gathered = new Map<string, string | undefined>();
      const flushed = this.#lastFlush.then(() => this.#flush(gathered));
      this.#batch = { changes: gathered, flushed };
      this.#lastFlush = Promise.allSettled([flushed]);
    }
    for (const [key, value] of changes) this.#batch.changes.set(key, value);
    return this.#batch.flushed;
  }

  async #flush(changes: Changes): Promise<void> {
    this.#batch = undefined;
    try {
      await this.#folder.write(changes);
    } catch (error) {
      this.#fail(error);
      throw new StoreUnavailable('the store cannot be written to', { cause: error });
    }
    if (this.trouble === undefined) return;
    this.trouble = undefined;
    this.#report({ type: 'notice', level: 'info', message: 'the store can be written to again' });
    this.live.rewrite();
    this.#resyncListeners.call();
  }

  #fail(error: unknown): void {
    const isNews = this.trouble === undefined;
    this.trouble = `cannot write to the store in ${this.#folder.path}: ${describeError(causeOf(error))}`;
    const message = `${this.trouble}. Calls go on from the last known state, and log-ons get 503`;
    if (isNews) this.#report({ type: 'notice', level: 'error', message });
    clearTimeout(this.#retry);
    this.#retry = setTimeout(() => void this.#write([]).catch(() => undefined), RETRY_MS).unref();
  }
}

export async function openEmbeddedStore(path: string, clock: Clock, report: Report): Promise<Store> {
  const folder = new StoreFolder(path);
  const store = new EmbeddedStore(folder, clock, report);
  try {
    await store.open();
  } catch (error) {
    await folder.close();
    throw explainFolderFault(error, path);
  }
  return Object.assign(store, store.collections as unknown as Collections);
}
