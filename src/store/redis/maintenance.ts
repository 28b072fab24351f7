import type { RedisConfig } from '../../config/sections/state.js';
import { systemClock } from '../../runtime/clock.js';
import { UsageError } from '../../runtime/errors.js';
import { randomHex } from '../../runtime/random.js';
import { checkFormat } from '../format.js';
import { checkJson, type Maintenance, type StoredRecord } from '../maintenance.js';
import { DURABLE_COLLECTIONS, FORMAT_VERSION } from '../records.js';
import { RedisCollection, scanHash, type RedisLink } from './collection.js';
import { explainFault } from './faults.js';
import { hangUp, RedisServer } from './server.js';
import { tryRedis } from './trial.js';

const WRITES_AT_ONCE = 200;

export async function maintainRedis(config: RedisConfig, directory: string): Promise<Maintenance> {
  const server = new RedisServer(config, directory);
  const explain = (error: unknown): never => {
    throw error instanceof UsageError
      ? error
      : new UsageError(`cannot use ${server.name}: ${explainFault(error)}`);
  };
  const redis = await server
    .locate()
    .then(() => server.connect())
    .catch(explain);
  const { prefix } = config;
  const { channel } = server;

  const read: Maintenance['read'] = async () => {
    const format = await redis.get(`${prefix}:format`);
    if (format !== null) checkFormat(format, server.name);
    const records: StoredRecord[] = [];
    for (const collection of DURABLE_COLLECTIONS) {
      // A scan may give a field twice.
      const fields = new Map<string, string>();
      for await (const [key, stored] of scanHash(redis, `${prefix}:${collection}`)) fields.set(key, stored);
      for (const [key, stored] of fields) {
        const json = stored.slice(stored.indexOf(' ') + 1);
        if (json !== 'null') records.push({ collection, key, json });
      }
    }
    return checkJson({ exists: format !== null || records.length > 0, records, faults: [] });
  };

  const tryOut = async (): Promise<string | undefined> => {
    const own = randomHex(8);
    return tryRedis(redis, `${prefix}:trial:${own}`, `${channel}:${own}`);
  };

  /** Each record is written as a node would write it, so nodes that are running follow, and cannot undo it. */
  const replace: Maintenance['replace'] = async (records) => {
    await tryOut();
    checkFormat((await redis.get(`${prefix}:format`)) ?? String(FORMAT_VERSION), server.name);
    await redis.set(`${prefix}:format`, FORMAT_VERSION);
    const link: RedisLink = {
      redis,
      prefix,
      channel,
      clock: systemClock,
      report: () => undefined,
      run: (command) => command(),
    };
    for (const name of DURABLE_COLLECTIONS) {
      const collection = new RedisCollection<unknown>(name, link);
      const wanted = new Map<string, unknown>();
      // `null` is how a deletion is stored. Unlike `undefined`, it also replaces a record that cannot be read.
      for await (const [key] of scanHash(redis, `${prefix}:${name}`)) wanted.set(key, null);
      for (const { collection: each, key, json } of records)
        if (each === name) wanted.set(key, JSON.parse(json));
      const changes = [...wanted];
      for (let at = 0; at < changes.length; at += WRITES_AT_ONCE) {
        const some = changes.slice(at, at + WRITES_AT_ONCE);
        await Promise.all(some.map(([key, value]) => collection.update(key, () => value)));
      }
    }
    return undefined;
  };

  return {
    place: server.name,
    tryOut: () => tryOut().catch(explain),
    read: () => read().catch(explain),
    replace: (records) => replace(records).catch(explain),
    close: () => hangUp(redis),
  };
}
