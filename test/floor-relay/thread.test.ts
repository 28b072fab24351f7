/** The relay with a thread for each plane. What it does with packets is the same code as in the other files here. */
import t from 'tap';
import { SharedCounter } from '../../src/floor-relay/plane/shared-counter.js';
import { PortsExhausted } from '../../src/floor-relay/relay.js';
import { MOST_UNREAD, Reporter } from '../../src/floor-relay/thread/reporter.js';
import { UsageError } from '../../src/runtime/errors.js';
import { GROUPS, startRig } from '../support/rig.js';
import { until } from '../support/until.js';
import {
  LEG,
  RECEIVER_REPORT,
  ALL_RIGHTS,
  NORMAL_CALL,
  endpoint,
  freeRange,
  read,
  relayFor,
  rtp,
} from './harness.js';

const THREAD = { media: { thread: true } };
const start = (t, media) => relayFor(t, media, { threads: true });

t.test('a protected call has Connect, floor control, speech and events, and leaves nothing', async (t) => {
  const rig = await startRig(t, { config: THREAD, protect: 'both' });
  const session = await rig.alice.preEstablish();
  const call = await session.call(GROUPS.mutualAid, { implicitFloor: true });
  const leg = await rig.server.nextLeg();
  await call.next('FloorGranted');
  const spoken = call.speak(3);
  t.same(await leg.hear(3), spoken);
  const granted = await rig.event('floor', ({ messages }) => messages[0] === 'FloorGranted');
  t.equal(read(granted.bytes).type, 'FloorGranted');
  await until(() => rig.gateway.stats().speechPackets === 3);
  t.match(rig.gateway.stats(), { legs: 2, bridges: 1, portsInUse: 6 });

  rig.server.hangUp();
  t.equal((await call.ended()).cause, 'disconnect');
  session.end();
  await rig.assertClean();
});

t.test('after an ICE restart, checks are answered under the credentials in the new answer', async (t) => {
  const rig = await startRig(t, { config: THREAD });
  const session = await rig.alice.preEstablish({ ice: true });
  const before = session.media.remote.ice.speech;
  session.media.newIceCredentials();
  await session.modify('UPDATE');
  t.notSame(session.media.remote.ice.speech, before);
  await t.resolves(session.media.checkIce());
});

t.test('refusals cross from the thread as themselves', async (t) => {
  await t.rejects(start(t, { ports: '21000-21002', advertise: '0.0.0.0' }), UsageError);
  const { first, ports } = await freeRange(t, 3);
  const { relay } = await start(t, { ports });
  await relay.openLeg(LEG);
  await t.rejects(relay.openLeg(LEG), PortsExhausted);
  t.match(relay.stats(), { legs: 1, portsInUse: 3, portsTotal: 3 });

  await relay.close();
  await t.rejects(relay.openLeg(LEG), PortsExhausted);
  for (const n of [0, 1, 2]) await t.resolves(endpoint(t, '127.0.0.1', first + n), 'its ports are free');
});

for (const media of [{ 'speech-threads': 2 }, { 'portable-sockets': true }]) {
  t.test(`with ${JSON.stringify(media)}, a session behind NAT carries call after call`, async (t) => {
    const { relay, party, ofType } = await start(t, media);
    if (process.platform === 'linux') t.same(ofType('notice'), [], 'it got the sockets that it asked for');
    const client = await party('client', { located: false });
    client.locate({ speech: (await endpoint(t)).at });
    // Neighbouring legs are on different threads, and from the tenth on their ports are bound ahead.
    for (let n = 0; n < 14; n++) {
      const server = await party('server');
      const options = { activity: 'call', callType: NORMAL_CALL, rights: ALL_RIGHTS, hold: false };
      relay.bridge(client.leg, server.leg, options);
      await new Promise(setImmediate);
      if (n === 0) await client.talk(rtp(0)).then(() => until(() => client.leg.save().latches.speech));
      const speech = await server.talk(rtp(n)).then(client.speech.next);
      const report = await client.report(RECEIVER_REPORT).then(server.control.next);
      t.same([speech, report], [rtp(n), RECEIVER_REPORT]);
      server.leg.close();
    }
    await relay.close();
    await t.resolves(endpoint(t, '127.0.0.1', client.leg.local.speechPort), 'no thread still holds its port');
  });
}

t.test('past a bound, events give way to a count, and outcomes still go', async (t) => {
  const [sent, read] = [[], new SharedCounter()];
  const { emit, report } = new Reporter((item) => sent.push(item), read);
  const drop = { type: 'drop', plane: 'floor', reason: 'no-call', activity: 'a' } as const;
  for (let n = 0; n < MOST_UNREAD + 7; n++) emit(drop);
  report(['not-bound', 1, 'no ports']);
  t.same(sent.slice(MOST_UNREAD), [['not-bound', 1, 'no ports']]);

  read.add(sent.splice(0).length);
  emit(drop);
  t.match(sent, [
    ['event', { level: 'warn', message: /^7 media events were not recorded/ }],
    ['event', drop],
  ]);
});
