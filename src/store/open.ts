import { resolve } from 'node:path';
import type { Config } from '../config/schema.js';
import type { Clock } from '../runtime/clock.js';
import type { Report } from './report.js';
import type { Store } from './store.js';

export interface StoreOptions {
  readonly config: Pick<Config, 'directory' | 'state'>;
  readonly clock: Clock;
  readonly emit: Report;
}

/** Rejects with a `UsageError` if the store cannot be used. Only the chosen store's library is loaded. */
export async function openStore({ config, clock, emit }: StoreOptions): Promise<Store> {
  const { directory, redis } = config.state;
  if (redis !== undefined) {
    const { openRedisStore } = await import('./redis.js');
    return openRedisStore(redis, config.directory, clock, emit);
  }
  const { openEmbeddedStore } = await import('./embedded.js');
  return openEmbeddedStore(resolve(config.directory, directory, 'store'), clock, emit);
}
