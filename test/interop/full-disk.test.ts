import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t, { type Test } from 'tap';
import { readHead } from '../../src/telemetry/audit/chain.js';
import { verifyChain } from '../../src/telemetry/audit/verify.js';
import { inOwnNamespaces } from '../support/own-namespaces.js';
import { GROUPS, startRig, type Rig } from '../support/rig.js';
import { until } from '../support/until.js';

function smallDisk(t: Test) {
  const disk = mkdtempSync(join(tmpdir(), 'mcptt-disk-'));
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=2m', 'tmpfs', disk]);
  t.teardown(() => {
    execFileSync('umount', ['--lazy', disk]);
    rmdirSync(disk);
  });
  const fill = () =>
    t.throws(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(3e6)), { code: 'ENOSPC' });
  return { directory: join(disk, 'state'), fill, free: () => rmSync(join(disk, 'filler')) };
}

async function readiness(rig: Rig) {
  const response = await fetch(rig.url('/readyz'));
  return { status: response.status, ...(await response.json()) };
}

async function carriesCall(t: Test, { server }: Rig, client: Rig['alice']) {
  const call = await (await client.preEstablish()).call(GROUPS.mutualAid, { implicitFloor: true });
  const spoken = call.speak(2);
  t.same(await (await server.nextLeg(client.id)).hear(2), spoken, 'a call is carried');
  await client.hangUp();
}

await inOwnNamespaces(t, import.meta.url, () => {
  t.test('on a full disk the gateway restarts, carries calls, says so, and recovers by itself', async (t) => {
    const { directory, fill, free } = smallDisk(t);
    const rig = await startRig(t, { protect: 'both', config: { state: { directory } } });
    await rig.erin.authorise();
    await carriesCall(t, rig, rig.erin);
    t.match(await readiness(rig), { status: 200, degraded: { length: 0 } });

    fill();
    // The last page of a file still has some room.
    await until(async () => (await rig.bob.authorise()).status === 503, 'a log-on to be refused');
    t.match(await readiness(rig), {
      status: 200,
      ready: true,
      degraded: [/cannot write to the store.*No space/],
    });

    await rig.restart();
    t.match(await readiness(rig), { status: 200, degraded: [/cannot write to the store/] });
    await carriesCall(t, rig, rig.erin);
    t.equal((await rig.dave.authorise()).status, 503);

    free();
    await until(async () => (await readiness(rig)).degraded.length === 0, 'recovery');
    t.equal((await rig.dave.authorise()).status, 200);
    await rig.restart();
    await carriesCall(t, rig, rig.erin);
  });

  t.test('a first start on a full disk carries calls too, and writes its audit log later', async (t) => {
    const { directory, fill, free } = smallDisk(t);
    fill();
    const rig = await startRig(t, { protect: 'both', config: { state: { directory } } });
    await carriesCall(t, rig, rig.alice);
    await until(async () => (await readiness(rig)).degraded.length === 2);
    t.match((await readiness(rig)).degraded, [/the store/, /the audit log/]);
    free();
    await until(async () => (await readiness(rig)).degraded.length === 0, 'recovery');
    const path = join(directory, 'audit.jsonl');
    t.match(readFileSync(path, 'utf8'), /"action":"group-call"/);
    t.same((await verifyChain([path], await readHead(path), new Set())).faults, []);
  });
});
