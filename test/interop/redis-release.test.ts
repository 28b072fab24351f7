import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { loadConfig } from '../../src/config/load.js';
import { systemClock } from '../../src/runtime/clock.js';
import { openStore } from '../../src/store/open.js';
import { copyRelease, readByTheRelease, recordsIn } from '../store/release.js';
import { runCommand } from '../support/command.js';
import { RedisServer } from '../support/redis.js';
import { until } from '../support/until.js';

t.test("release 0.1.0's Redis dump opens whole, and state moves both ways between the stores", async (t) => {
  const { folder, configFile: embedded } = copyRelease(t);
  const redis = await new RedisServer().start('--dir', join(folder, 'redis'));
  const stores = [];
  t.teardown(async () => {
    for (const part of [...stores, redis]) await part.close();
  });
  const onRedis = join(folder, 'on-redis.yaml');
  writeFileSync(
    onRedis,
    readFileSync(embedded, 'utf8').replace('state: {}', `state: { redis: { url: '${redis.url}' } }`),
  );
  const open = async (file: string) =>
    stores[
      stores.push(await openStore({ config: await loadConfig(file), clock: systemClock, emit() {} })) - 1
    ];
  const store = (file: string, ...words: string[]) => runCommand(['store', ...words, '--config', file]);
  const [fromRedis, fromEmbedded] = [join(folder, 'redis.jsonl'), join(folder, 'embedded.jsonl')];

  const node = await open(onRedis);
  t.same(recordsIn(node), readByTheRelease('redis').records);
  t.match(await store(onRedis, 'backup', fromRedis), { code: 0, stdout: /wrote 11 records/ });
  t.match(await store(embedded, 'backup', fromEmbedded), { code: 0 });
  t.match(await store(embedded, 'restore', '--replace', fromRedis), { code: 0 });
  t.same(recordsIn(await open(embedded)), readByTheRelease('redis').records);

  t.match(await store(onRedis, 'restore', fromEmbedded), { code: 1, stderr: /already holds 11 records/ });
  await node.users.update('sip:later@metro.example.org', () => ({
    bindings: [],
    groups: [],
    publications: [],
  }));
  execFileSync('redis-cli', ['-p', String(redis.port), 'hset', 'mcptt:users', 'broken', '7 {']);
  t.match(await store(onRedis, 'check'), { code: 1, stderr: /the record users\/broken is not JSON/ });
  t.match(await store(onRedis, 'restore', '--replace', fromEmbedded), { code: 0 });
  t.match(await store(onRedis, 'check'), { code: 0, stdout: /is whole: 11 records/ });
  await until(() => !node.users.get('sip:later@metro.example.org'));
  t.same(recordsIn(node), readByTheRelease('embedded').records, 'a running node follows');
});
