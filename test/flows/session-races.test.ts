/** What could lose an urgent call, or spoil a pre-established session for the calls that follow. */
import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, NEEDS_EMBEDDED, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const group = GROUPS.mutualAid;
const CHIEF = 'sip:chief@county.example.org';
const BUSY = 1;
const urgencies = (rig) => rig.gateway.operations.calls().map(({ callType }) => callType.urgency);

for (const [options, status, sessionsLeft] of [
  [{ urgency: 'emergency' }, 481, 0],
  [{ urgency: 'emergency' }, 420, 1],
  [{ answerMode: 'Manual' }, 481, 0],
]) {
  t.test(
    `${JSON.stringify(options)}: a client that answers ${status} for its session is invited afresh`,
    async (t) => {
      const rig = await startRig(t, { clock: new FakeClock() });
      const { bob, server } = rig;
      await bob.preEstablish();
      const stop = bob.on('INVITE', (invite) => {
        stop();
        invite.respond(status);
      });
      const leg = await server.dial(bob.id, { group, ...options });
      const call = await bob.incoming.next();
      t.equal(call.invite.header('Replaces'), undefined);
      if (options.answerMode) await call.answer();
      await leg.established();
      const spoken = leg.speak(2);
      t.same(await call.hear(2), spoken);
      t.equal(rig.gateway.stats().sessions, sessionsLeft);
      await rig.hangUp();
      await rig.assertClean();
    },
  );
}

t.test('a call whose Connect goes unanswered comes by INVITE, and so do the next', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock, config: { timers: { 'connect-attempts': 1 } } });
  const { bob, server } = rig;
  const session = await bob.preEstablish();
  bob.behaviour.acknowledge = 'never';
  const leg = await server.invite(bob.id, { group });
  await session.media.next('Connect');
  session.current.finish({ cause: 'local' });
  bob.incoming.skip();
  clock.advance(2000);
  const second = await bob.nextCall();
  t.ok(second.invite);
  const spoken = leg.speak(2);
  t.same(await second.hear(2), spoken);
  await second.leave();
  await leg.ended();

  bob.behaviour.acknowledge = 0;
  await server.invite(bob.id, { group });
  const onDemand = await bob.nextCall();
  t.ok(onDemand.invite);
  await onDemand.leave();

  const own = await session.call(GROUPS.chat, { type: 'chat' });
  await own.takeFloor();
  await own.leave();
  await server.invite(bob.id, { group: 'sip:other@county.example.org' });
  t.ok((await bob.nextCall()).connect);
});

t.test('a user who declines an urgent call is not rung twice, and keeps the session', async (t) => {
  const rig = await startRig(t);
  const session = await rig.bob.preEstablish();
  const stop = rig.bob.on('INVITE', (invite) => invite.respond(603));
  t.match(await refusal(rig.server.invite(rig.bob.id, { group, urgency: 'emergency' })), { status: 603 });
  stop();
  t.equal(rig.bob.allReceived('INVITE').length, 1);
  t.ok(await session.call(group));
});

t.test('an urgent REFER takes the session from a call whose Connect it crossed', async (t) => {
  const rig = await startRig(t, { clock: new FakeClock() });
  const { bob, server } = rig;
  const session = await bob.preEstablish();
  bob.behaviour.acknowledge = 'never';
  const crossed = await server.invite(bob.id, { group });
  await session.media.next('Connect');

  t.equal((await session.refer(GROUPS.tactical, { urgency: 'emergency' })).status, 403);
  t.same(urgencies(rig), ['normal'], 'one that the policy refuses takes nothing');
  t.equal((await session.refer(GROUPS.chat, { type: 'chat', urgency: 'emergency' })).status, 200);
  t.equal((await crossed.ended()).cause, 'bye');
  const connect = await session.media.next('Connect');

  session.media.send('Acknowledge', { reasonCode: BUSY });
  t.same((await session.media.next('Connect')).bytes, connect.bytes, 'the late refusal is not believed');
  session.acknowledge();
  await rig.bob.received('INVITE');
  t.match(rig.gateway.operations.calls(), [{ state: 'established', group: GROUPS.chat }]);
  t.equal((await session.refer(group, { urgency: 'imminent-peril' })).status, 486);
  t.same(urgencies(rig), ['emergency']);
  await rig.hangUp();
  await rig.assertClean({ dialogs: 1, timers: 2 });
});

t.test('a session that is being released is kept for an urgent call that has begun on it', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const other = await rig.alice.call('sip:other@county.example.org');
  const session = await rig.bob.preEstablish();
  const first = await session.call(group);
  const drained = rig.gateway.drain();
  await first.leave();
  const urgent = await session.call(group, { urgency: 'emergency' });
  clock.advance(4000);
  t.same(urgencies(rig), ['normal', 'emergency']);
  await urgent.leave();
  clock.advance(4000);
  t.equal((await session.ended()).cause, 'bye');
  await other.leave();
  await drained;
});

t.test('an upgrade that is accepted with no SDP keeps its call', async (t) => {
  const rig = await startRig(t);
  const call = await (await rig.bob.preEstablish()).call(group);
  const leg = await rig.server.nextLeg();
  rig.server.on('INVITE', (invite) => invite.respond(200));
  await call.setUrgency('emergency');
  t.same(urgencies(rig), ['emergency']);
  const spoken = leg.speak(2);
  t.same(await call.hear(2), spoken);
});

t.test('a re-INVITE that hangs does not keep an emergency out', { skip: NEEDS_EMBEDDED }, async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const call = await rig.bob.call(group);
  const held = rig.server.intercept('INVITE');
  const peril = refusal(call.setUrgency('imminent-peril'));
  const { request } = await held;
  const isTrying = ({ traffic: { direction, message } }) =>
    direction === 'in' && message?.status === 100 && message.headers.get('CSeq') === request.header('CSeq');
  await rig.event('sip', isTrying);
  clock.advance(30_000);
  t.match(await peril, { status: 504 });
  await call.setUrgency('emergency');
  t.same(urgencies(rig), ['emergency']);
});

t.test('a re-INVITE that its sender cancels, and the server accepts', { skip: NEEDS_EMBEDDED }, async (t) => {
  async function cancelled(t, change: (sdp: string, sparePort: number) => string) {
    const rig = await startRig(t);
    const session = await rig.bob.preEstablish();
    const call = await session.call(group);
    const leg = await rig.server.nextLeg();
    const sdp = change(session.media.sdp, (await rig.rawSocket()).hop.port);
    const held = rig.server.intercept('INVITE');
    const abort = new AbortController();
    const payload = rig.bob.write('INVITE', { info: { emergency: true }, sdp });
    const response = session.leg.dialog.reinvite(payload, { signal: abort.signal });
    const upgrade = await held;
    abort.abort();
    t.equal((await response).status, 487);
    return { rig, call, leg, upgrade };
  }

  t.test('moves no media', async (t) => {
    const moved = (sdp, port) => sdp.replace(/^m=audio \d+/m, `m=audio ${port}`);
    const { rig, call, leg, upgrade } = await cancelled(t, moved);
    upgrade.respond(200);
    await until(() => urgencies(rig)[0] === 'emergency', "the server's word on the urgency to hold");
    const spoken = leg.speak(2);
    t.same(await call.hear(2), spoken);
  });

  t.test('offers the old codec again if the two sides are left with different ones', async (t) => {
    const evs = (sdp) => sdp.replace('AMR-WB/', 'EVS/');
    const { rig, call, leg, upgrade } = await cancelled(t, evs);
    const again = rig.server.intercept('INVITE');
    upgrade.respond(200, { sdp: evs(leg.media.sdp) });
    const aligning = await again;
    t.match(aligning.request.text, 'AMR-WB/16000');
    aligning.respond(200, { sdp: leg.media.sdp });
    const spoken = leg.speak(2);
    t.same(await call.hear(2), spoken);
    t.same(urgencies(rig), ['emergency']);
  });
});

t.test('an INFO that finds the call gone does not cost the client its session', async (t) => {
  const rig = await startRig(t);
  const session = await rig.bob.preEstablish();
  const call = await session.call(group);
  rig.server.on('INFO', (info) => info.respond(408));
  const headers = { 'Info-Package': 'g.3gpp.mcptt-info' };
  t.equal((await call.request('INFO', { headers, info: {} })).status, 487);
  t.ok((await call.ended()).disconnect);
  t.ok(await session.call(GROUPS.chat, { type: 'chat' }));
});

t.test('a change to a call with no floor control leaves the session its floor port', async (t) => {
  const rig = await startRig(t);
  const session = await rig.bob.preEstablish();
  const call = await session.call(CHIEF, { type: 'private', floorControl: false });
  const leg = await rig.server.nextLeg();
  rig.server.sip.skip();
  rig.bob.sip.skip();

  await call.setUrgency('emergency');
  t.notOk((await rig.server.received('INVITE')).bodies.sdp.floor, 'the server is offered none');
  t.ok((await rig.bob.received('200 INVITE')).bodies.sdp.floor);
  t.equal((await leg.reinvite({ info: { emergency: false } })).status, 200);
  t.ok((await rig.bob.received('INVITE')).bodies.sdp.floor);
  leg.hangUp();
  t.ok((await call.ended()).disconnect);
  t.ok(await (await session.call(group)).takeFloor());
});

t.test('a call does not inherit the key message or the floor terms of the one before', async (t) => {
  const rig = await startRig(t);
  const { bob, server } = rig;
  const session = await bob.preEstablish({ priority: 5, queueing: true });
  const nextOffer = async () => {
    server.sip.skip();
    await (await session.call(group)).leave();
    return server.received('INVITE');
  };
  const sdp = (text) => text.replace('t=0 0\r\n', '$&a=key-mgmt:mikey AQIDBA==\r\n');
  await (await session.call(CHIEF, { type: 'private', sdp })).leave();
  t.match((await server.received('INVITE')).text, 'a=key-mgmt');
  t.notMatch((await nextOffer()).text, 'a=key-mgmt');

  const leg = await server.dial(bob.id, {
    answerMode: 'Manual',
    sdp: (text) => text.replace(/a=fmtp:MCPTT.*\r\n/, ''),
  });
  const call = await bob.incoming.next();
  await call.answer();
  await leg.established();
  await call.leave();
  t.match((await nextOffer()).bodies.sdp.remote.floorParameters, { priority: 5, queueing: true });
});
