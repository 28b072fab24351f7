/** Sessions and calls across a stop that ends nothing. */
import { createSocket } from 'node:dgram';
import t from 'tap';
import { Station } from '../../src/lab/peer/station.js';
import { pinPorts } from '../support/reconfigure.js';
import { GROUPS, NEEDS_EMBEDDED, ON_DRACHTIO, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const group = GROUPS.mutualAid;
const options = { skip: NEEDS_EMBEDDED };

async function restart(rig, meanwhile = async () => {}) {
  pinPorts(rig);
  await rig.gateway.close('keep');
  await meanwhile();
  await rig.restart();
}

t.test('calls of every kind go on, twice over, and end as usual', options, async (t) => {
  const rig = await startRig(t);
  const { alice, bob, server } = rig;
  const session = await alice.preEstablish();
  const idle = await alice.preEstablish();
  const overSession = await session.call(group);
  const first = await server.nextLeg();
  const onDemand = await bob.call(GROUPS.chat, { type: 'chat', urgency: 'emergency' });
  const second = await server.nextLeg();
  const third = await server.invite(bob.id, { group: 'sip:other@county.example.org' });
  const incoming = await bob.nextCall();
  const pairs = [
    [overSession, first],
    [onDemand, second],
    [incoming, third],
  ];
  const held = () => rig.gateway.operations.calls().toSorted((a, b) => a.activity.localeCompare(b.activity));
  await until(() => held().every(({ state }) => state === 'established'));
  const before = held();

  for (let round = 0; round < 2; round++) {
    await restart(rig);
    t.same(held(), before);
    for (const [call, leg] of pairs) {
      const spoken = leg.speak(2);
      t.same(await call.hear(2), spoken);
    }
  }
  t.ok(await overSession.takeFloor());
  t.equal((await overSession.setUrgency('emergency')).status, 200);
  first.hangUp();
  t.ok((await overSession.ended()).disconnect);
  await onDemand.leave();
  t.equal((await second.ended()).cause, 'bye');
  t.ok(await idle.call(group, { urgency: 'emergency' }), 'the next emergency press is served');
  await rig.hangUp();
  await until(() => rig.gateway.stats().calls + rig.gateway.stats().sessions === 0);
  await restart(rig);
  t.match(rig.gateway.stats(), { calls: 0, sessions: 0 }, 'what has ended is not stored');
});

t.test('a call is judged by the policy that is in force at the start', options, async (t) => {
  const rig = await startRig(t);
  const call = await (await rig.alice.preEstablish()).call(group);
  const leg = await rig.server.nextLeg();
  await until(() => rig.gateway.operations.calls()[0].state === 'established');
  const rule = { name: 'listen', effect: 'allow', actions: ['group-call'], limits: { 'listen-only': true } };
  await restart(rig, () => rig.writePolicy({ rules: [rule] }));
  call.requestFloor();
  t.ok(await call.next('FloorDeny'));
  await restart(rig, () => rig.writePolicy({ rules: [], settings: { 'end-forbidden-calls': true } }));
  t.same([(await call.ended()).cause, (await leg.ended()).cause], ['disconnect', 'bye']);
  t.match(rig.gateway.stats(), { calls: 0, sessions: 1 });
});

t.test('a call that was still being set up is ended, and its session goes on', options, async (t) => {
  const rig = await startRig(t);
  const session = await rig.alice.preEstablish();
  const held = rig.server.intercept('INVITE');
  const call = await session.dial(group);
  await held;
  await restart(rig);
  t.ok((await call.ended()).disconnect);
  t.ok(await session.call(GROUPS.chat, { type: 'chat' }));
});

t.test('a call whose ports cannot be had again gets BYE on both sides', options, async (t) => {
  const rig = await startRig(t);
  const call = await rig.alice.call(group);
  const leg = await rig.server.nextLeg();
  const port = Number(/m=audio (\d+)/.exec(leg.first.text)[1]);
  const squatter = createSocket('udp4');
  t.teardown(() => void squatter.close());
  await restart(rig, () => new Promise((resolve) => squatter.bind(port, '127.0.0.1', resolve)));
  t.same([(await call.ended()).cause, (await leg.ended()).cause], ['bye', 'bye']);
  t.match(await rig.event('activity-ended', ({ cause }) => cause.includes('restarted')), {
    outcome: 'failed',
  });
  await rig.assertClean();
});

const onDrachtio = { skip: !ON_DRACHTIO && 'needs drachtio on the boundary' };
t.test('a call whose engine cannot restore it is ended toward both sides', onDrachtio, async (t) => {
  const rig = await startRig(t);
  const call = await rig.alice.call(GROUPS.mutualAid);
  const leg = await rig.server.nextLeg(rig.alice.id);
  await leg.established();
  pinPorts(rig);
  await rig.gateway.close('keep');
  await rig.restart();
  t.same([(await call.ended()).cause, (await leg.ended()).cause], ['bye', 'bye']);
});

t.test('a call that the server forgot while no gateway ran is ended for its client', options, async (t) => {
  const rig = await startRig(t);
  const call = await (await rig.alice.preEstablish()).call(group);
  const leg = await rig.server.nextLeg();
  const { station } = rig.server;
  await restart(rig, async () => {
    // Its BYE is lost, and not repeated.
    leg.hangUp();
    const { port } = station.address;
    await station.close();
    const amnesiac = await new Station({ listen: { transport: 'udp', host: '127.0.0.1', port } }).start();
    amnesiac.gateway = station.gateway;
    t.teardown(() => amnesiac.close());
  });
  t.equal((await call.ended()).cause, 'disconnect');
  t.match(rig.gateway.stats(), { calls: 0, sessions: 1 });
});
