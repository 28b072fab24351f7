import { resolve } from 'node:path';
import type { Config } from '../config/schema.js';
import type { Clock } from '../runtime/clock.js';
import type { Maintenance } from './maintenance.js';
import type { OtherNodes } from './other-nodes.js';
import type { Report } from './report.js';
import type { Store } from './store.js';

export interface StoreOptions {
  readonly config: Pick<Config, 'directory' | 'state'>;
  /** Where this node is reached. On Redis it takes over the live records of a dead node that had any of them. */
  readonly addresses?: readonly string[];
  readonly clock: Clock;
  readonly emit: Report;
}

function folderOf({ directory, state }: StoreOptions['config']): string {
  return resolve(directory, state.directory, 'store');
}

/** Rejects with a `UsageError` if the store cannot be used. Only the chosen store's library is loaded. */
export async function openStore({ config, addresses = [], clock, emit }: StoreOptions): Promise<Store> {
  const { redis } = config.state;
  if (redis !== undefined) {
    const { openRedisStore } = await import('./redis/store.js');
    return openRedisStore({ config: redis, directory: config.directory, addresses, clock, report: emit });
  }
  const { openEmbeddedStore } = await import('./embedded/store.js');
  return openEmbeddedStore(folderOf(config), clock, emit);
}

export async function openForMaintenance(config: StoreOptions['config']): Promise<Maintenance> {
  const { redis } = config.state;
  if (redis !== undefined)
    return (await import('./redis/maintenance.js')).maintainRedis(redis, config.directory);
  return (await import('./embedded/maintenance.js')).maintainFolder(folderOf(config));
}

/** Nothing for a node that stands alone. */
export async function openOtherNodes(
  config: StoreOptions['config'],
  store: Pick<Store, 'node' | 'onResync'>,
): Promise<OtherNodes | undefined> {
  if (config.state.redis === undefined) return undefined;
  const { RedisQuestions } = await import('./redis/questions.js');
  const questions = new RedisQuestions(config.state.redis, config.directory, store.node);
  store.onResync(() => questions.reconnect());
  return questions;
}
