/**
 * One collection as a Redis hash. A field holds `revision json`, and a deleted record keeps its revision with `null`.
 * Revisions only rise, so any two copies can be merged: that is how a node catches up after an outage, and how it
 * puts back what a Redis that restarted has lost.
 */
import type { Redis } from 'ioredis';
import type { Clock } from '../../runtime/clock.js';
import { describeError } from '../../runtime/errors.js';
import type { CollectionName } from '../records.js';
import { Replica, type Change } from '../replica.js';
import type { Report } from '../report.js';
import { StoreUnavailable } from '../store.js';
import { pairs } from './server.js';

/** Stores and announces ARGV[3], unless the stored revision is above ARGV[2]. Gives what stood in the way, if any. */
const WRITE_UNLESS_NEWER = `
local stored = redis.call('HGET', KEYS[1], ARGV[1])
if stored and (tonumber(string.match(stored, '^%d+')) or 0) > tonumber(ARGV[2]) then return stored end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[3])
redis.call('PUBLISH', ARGV[4], ARGV[5])
return false`;

const SCAN_BATCH = 500;

export interface RedisLink {
  /** The connection of the moment. */
  readonly redis: Redis;
  readonly prefix: string;
  readonly channel: string;
  readonly clock: Clock;
  readonly report: Report;
  /** Runs a command for a write. Throws `StoreUnavailable` while Redis is away. */
  run<T>(command: () => Promise<T>): Promise<T>;
}

/** A change, as it is announced to the other nodes. */
export interface RecordNews {
  readonly type: 'record';
  readonly collection: CollectionName;
  readonly key: string;
  readonly stored: string;
}

function revisionOf(stored: string): number {
  return Number.parseInt(stored, 10) || 0;
}

export async function* scanHash(redis: Redis, hash: string): AsyncGenerator<[field: string, value: string]> {
  let cursor = '0';
  do {
    const [next, fields] = await redis.hscan(hash, cursor, 'COUNT', SCAN_BATCH);
    yield* pairs(fields);
    cursor = next;
  } while (cursor !== '0');
}

export class RedisCollection<T> extends Replica<T> {
  readonly #name: CollectionName;
  readonly #hash: string;
  readonly #link: RedisLink;
  readonly #revisions = new Map<string, number>();

  constructor(name: CollectionName, link: RedisLink) {
    super(link.report);
    this.#name = name;
    this.#hash = `${link.prefix}:${name}`;
    this.#link = link;
  }

  /** Takes a stored value, unless a later one is already held. */
  absorb(key: string, stored: string): void {
    const revision = revisionOf(stored);
    if (revision <= this.#revision(key)) return;
    this.#revisions.set(key, revision);
    let value: T | null = null;
    try {
      value = JSON.parse(stored.slice(stored.indexOf(' ') + 1)) as T | null;
    } catch (error) {
      const message = `ignoring the damaged record ${JSON.stringify(key)} in ${this.#hash}: ${describeError(error)}`;
      this.#link.report({ type: 'notice', level: 'warn', message });
    }
    this.hold(key, value ?? undefined);
  }

  /** Merges with Redis in both directions. Gives the number of records that Redis had lost. */
  async synchronise(): Promise<number> {
    const lost = new Map(this.#revisions);
    for await (const [key, stored] of scanHash(this.#link.redis, this.#hash)) {
      if (revisionOf(stored) >= (lost.get(key) ?? 0)) lost.delete(key);
      this.absorb(key, stored);
    }

    const keys = [...lost.keys()];
    for (let at = 0; at < keys.length; at += SCAN_BATCH) {
      const restore = (key: string): Promise<boolean> =>
        this.#write(key, this.#revision(key) - 1, this.#revision(key), this.get(key));
      await Promise.all(keys.slice(at, at + SCAN_BATCH).map(restore));
    }
    return keys.length;
  }

  protected async commit(key: string, change: Change<T>): Promise<T | undefined> {
    const link = this.#link;
    // Memory may lag by a message in flight, and `change` must not refuse, or do nothing, on the strength of that.
    const stored = await link.run(() => link.redis.hget(this.#hash, key));
    if (stored !== null) this.absorb(key, stored);
    for (;;) {
      const current = this.get(key);
      const next = change(current);
      if (next === current) return current;
      const seen = this.#revision(key);
      // The time keeps revisions rising across a Redis that has lost them.
      const revision = Math.max(seen + 1, Math.floor(link.clock.now()));
      if (await link.run(() => this.#write(key, seen, revision, next))) return next;
      if (this.#revision(key) === seen) throw new StoreUnavailable('a stored revision cannot be read');
    }
  }

  #revision(key: string): number {
    return this.#revisions.get(key) ?? 0;
  }

  async #write(key: string, seen: number, revision: number, value: T | undefined): Promise<boolean> {
    const { redis, channel } = this.#link;
    const stored = `${revision} ${JSON.stringify(value ?? null)}`;
    const news = JSON.stringify({ type: 'record', collection: this.#name, key, stored } satisfies RecordNews);
    const newer = await redis.eval(WRITE_UNLESS_NEWER, 1, this.#hash, key, seen, stored, channel, news);
    this.absorb(key, typeof newer === 'string' ? newer : stored);
    return typeof newer !== 'string';
  }
}
