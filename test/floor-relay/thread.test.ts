/** The relay on its own thread. What it does with packets is the same code as in the other files here. */
import t from 'tap';
import { PortsExhausted } from '../../src/floor-relay/relay.js';
import { ThreadedRelay } from '../../src/floor-relay/thread/threaded-relay.js';
import { UsageError } from '../../src/runtime/errors.js';
import { GROUPS, startRig } from '../support/rig.js';
import { until } from '../support/until.js';
import { LEG, endpoint, freeRange, packet, read, relayConfig } from './harness.js';

const THREAD = { media: { thread: true } };
const CALL = { activity: 'a', sessionType: 'prearranged', sessionIdentity: 'sip:call@example.org' };

async function start(t, media) {
  const config = relayConfig(t, media);
  const events = [];
  const relay = await ThreadedRelay.start({ config, emit: (event) => events.push(event) });
  t.teardown(() => relay.close());
  return { relay, events };
}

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

t.test('an Acknowledge that crosses the next Connect is not taken for its answer', async (t) => {
  const { relay, events } = await start(t, { ports: (await freeRange(t, 3)).ports });
  const [leg, client] = [await relay.openLeg(LEG), await endpoint(t)];
  const results = [];
  leg.setRemote({ floor: client.at });
  relay.connector(leg).connect(CALL, (result) => results.push(['first', result]));
  await client.next();
  // The relay's thread reads this, and reports it, while this thread has not yet gone back to its event loop.
  void client.send(packet('Acknowledge', { reasonCode: 0 }), leg.local.floorPort);
  relay.connector(leg).connect(CALL, (result) => results.push(['second', result]));
  await until(() => events.some(({ direction }) => direction === 'in'));
  t.same(
    results.filter(([which]) => which === 'first'),
    [],
  );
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
  await t.resolves(endpoint(t, '127.0.0.1', first), 'its ports are free');
});
