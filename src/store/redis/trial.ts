/** Tries everything that the gateway will ask of Redis, so that what is forbidden shows on connecting. */
import type { Redis } from 'ioredis';
import { explainFault, RedisFault } from './faults.js';

const SCRIPT = `
redis.call('TIME')
redis.call('HSET', KEYS[1], 'field', '')
return redis.call('DEL', KEYS[1])`;

/** `key` and `channel` are this node's own. Throws a `RedisFault`. Gives a warning if Redis works but may lose data. */
export async function tryRedis(redis: Redis, key: string, channel: string): Promise<string | undefined> {
  // INFO is often withheld from a restricted user, and the gateway can do without.
  const info = await redis.call('INFO').then(String, () => '');
  const field = (name: string): string | undefined => new RegExp(`^${name}:(\\S*)`, 'm').exec(info)?.[1];
  if (field('redis_mode') === 'sentinel') {
    throw new RedisFault('it is a Sentinel. List it under state.redis.sentinel.addresses');
  }
  if (field('redis_mode') === 'cluster') throw new RedisFault(explainFault('it runs in cluster mode'));

  const trials: readonly (readonly [string, ...(string | number)[]])[] = [
    ['SET', key, '', 'PX', 60_000],
    ['GET', key],
    ['DEL', key],
    ['HGET', key, 'field'],
    ['HGETALL', key],
    ['HKEYS', key],
    ['HSCAN', key, 0],
    ['HSET', key, 'field', ''],
    ['HDEL', key, 'field'],
    ['TIME'],
    ['PUBLISH', channel, 'hello'],
    ['EVAL', SCRIPT, 1, key],
  ];
  const results = await Promise.allSettled(
    trials.map(([command, ...values]) => redis.call(command, ...values)),
  );
  const failed = results.flatMap((result, at) =>
    result.status === 'rejected' ? [{ command: trials[at]?.[0], error: result.reason as unknown }] : [],
  );
  if (failed[0]) {
    const commands = failed.map(({ command }) => command).join(', ');
    throw new RedisFault(`it refuses ${commands}: ${explainFault(failed[0].error)}`);
  }

  const policy = field('maxmemory_policy') ?? 'noeviction';
  if (policy === 'noeviction' || field('maxmemory') === '0') return undefined;
  return `its maxmemory-policy is ${policy}, so it may throw the gateway's state away. Set it to noeviction`;
}
