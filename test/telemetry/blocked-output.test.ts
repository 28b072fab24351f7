import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT, serve, tempFolder } from '../support/gateway-process.js';
import { until } from '../support/until.js';

t.test('a gateway whose standard output is not read keeps answering, and still stops', async (t) => {
  const folder = tempFolder(t);
  const example = readFileSync(join(ROOT, 'example/gateway.yaml'), 'utf8');
  writeFileSync(join(folder, 'gateway.yaml'), example.replace(/127\.0\.0\.1:\d+/g, '127.0.0.1:0'));
  writeFileSync(join(folder, 'policy.yaml'), 'version: 1');
  const { child, http } = await serve(t, join(folder, 'gateway.yaml'));
  child.stdout.pause();

  // Each refused reload logs a hundred faults that quote this key: about 300 kB.
  const keys = Array.from({ length: 100 }, (_, n) => `k${n}: 1`).join(', ');
  writeFileSync(join(folder, 'policy.yaml'), `version: 1\nusers:\n  ? ${'x'.repeat(3000)}\n  : { ${keys} }`);
  const lost = await until(
    async () => {
      child.kill('SIGHUP');
      return /^mcptt_telemetry_lost_total{output="log"} \d+/m.exec(
        await (await fetch(`${http}/metrics`)).text(),
      );
    },
    'the log to overflow',
    200_000,
  );
  t.ok(lost, 'the pipe and the queue behind it are both full');
  t.equal((await fetch(`${http}/readyz`)).status, 200);
  child.kill('SIGTERM');
  t.same(await once(child, 'exit'), [0, null]);
  child.stdout.resume();
});
