/** The drachtio server's own timers, which no fake clock reaches, running beside the engine's. It takes 90 s. */
import { setTimeout } from 'node:timers/promises';
import t, { type Test } from 'tap';
import { systemClock } from '../../src/runtime/clock.js';
import { DrachtioEngine } from '../../src/sip/drachtio/engine.js';
import { engineOptions, sdp, Stand } from '../sip/contract/stand.js';
import { DrachtioServer, NO_DRACHTIO } from '../support/drachtio-server.js';
import { until } from '../support/until.js';

const LONGEST_WAIT_MS = 120_000;
/** Past the server's 32 s time-outs. */
const LINGER_MS = 8000;

function onRealTime(name: string, run: (t: Test, s: Stand) => Promise<void>) {
  t.test(name, { skip: NO_DRACHTIO, timeout: 2 * LONGEST_WAIT_MS }, async (t) => {
    const server = await DrachtioServer.start();
    t.teardown(() => server.stop());
    const options = engineOptions({ drachtio: server.config });
    const s = new Stand(new DrachtioEngine({ ...options, clock: systemClock }), options.clock);
    t.teardown(() => s.close());
    await run(t, await s.start());
    await setTimeout(LINGER_MS);
    t.ok(server.running, 'the server has survived', { log: server.log });
    t.same([s.errors, s.engine.stats().dialogs], [[], 0]);
  });
}

const comes = (s: Stand, name: string, count = 1) =>
  until(() => s.peer.count(name) >= count, name, LONGEST_WAIT_MS);

t.jobs = 4;

onRealTime("every refresh is the engine's, with the current offer", async (t, s) => {
  const headers = { Require: 'timer', 'Session-Expires': '90;refresher=uac' };
  const { dialog } = await s.callOut(headers);
  for (let round = 0; round < 2; round++) {
    await comes(s, 'INVITE', s.peer.count('INVITE') + 1);
    const refresh = await s.peer.next('INVITE');
    t.equal(refresh.body.toString(), sdp('refresh'));
    s.peer.respond(refresh, 200, { headers, body: sdp('answer') });
    await s.peer.next('ACK');
  }
  dialog.bye();
  s.peer.respond(await s.peer.next('BYE'), 200);
});

onRealTime('a peer that vanishes is given up once', async (t, s) => {
  const { watcher } = await s.callIn({ Supported: 'timer', 'Session-Expires': '90;refresher=uac' });
  await comes(s, 'BYE');
  t.same(watcher.ends, [{ cause: 'session-expired' }]);
});

onRealTime('a 200 that is never acknowledged ends the call once', async (t, s) => {
  const { watcher } = await s.callIn({}, { ack: false });
  await comes(s, 'BYE');
  s.peer.respond(await s.peer.next('BYE'), 200);
  await until(() => watcher.ends.length > 0);
  t.same(watcher.ends, [{ cause: 'no-ack' }]);
});

onRealTime('a PRACK that never comes ends the call before the server times out', async (t, s) => {
  const { incoming } = await s.ring({ Require: '100rel' });
  incoming.progress(183, s.payload());
  await comes(s, '504 INVITE');
  t.ok(s.peer.count('183 INVITE') > 1, 'the 183 was repeated');
});
