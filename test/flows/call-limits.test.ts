/** The limits that a policy puts on an allow, and what a new policy does to calls under way. */
import t from 'tap';
import { SipHeaders } from '../../src/sip/headers.js';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const group = GROUPS.mutualAid;
const limited = (limits, more = {}) => ({ rules: [{ name: 'limited', effect: 'allow', limits, ...more }] });
const LOCATION = {
  type: 'application/vnd.3gpp.mcptt-location-info+xml',
  headers: new SipHeaders(),
  body: Buffer.from(
    '<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report>here</Report></location-info>',
  ),
};

t.test('max-floor-priority caps the offer, the answer and each request', async (t) => {
  const rig = await startRig(t, { policy: limited({ 'max-floor-priority': 3 }) });
  const call = await rig.alice.call(group, { priority: 12 });
  const leg = await rig.server.nextLeg();
  t.same([leg.media.remote.floorParameters.priority, call.media.remote.floorParameters.priority], [3, 3]);
  call.requestFloor({ priority: 12 });
  t.equal((await leg.next('FloorRequest')).field('floorPriority'), 3);
});

t.test('listen-only: no implicit request, no floor request and no speech crosses', async (t) => {
  const rig = await startRig(t, { policy: limited({ 'listen-only': true }) });
  for (const from of [rig.alice, await rig.bob.preEstablish()]) {
    const call = await from.call(group, { implicitFloor: true, grantInAnswer: true });
    const leg = await rig.server.nextLeg();
    t.notMatch(leg.first.text, /mc_implicit_request|mc_granted/);
    t.notMatch(call.response.text, /mc_implicit_request|mc_granted/);
    call.speak(2);
    call.requestFloor();
    t.equal((await call.next('FloorDeny')).field('rejectCause').cause, 5);
    const spoken = leg.speak(2);
    t.same(await call.hear(2), spoken);
    t.same([leg.floorReceived, leg.speech.items], [[], []]);
    await call.leave();
    await leg.ended();
  }
});

t.test(
  'hide-talker keeps the caller out of the INVITE, Connect, Floor Taken and conference events',
  async (t) => {
    const rig = await startRig(t, { policy: limited({ 'hide-talker': true }) });
    await rig.bob.preEstablish();
    for (const user of [rig.alice, rig.bob]) {
      const leg = await rig.server.invite(user.id, { group, bodies: { others: [LOCATION] } });
      const call = await user.nextCall();
      leg.call.far('sip:dispatch@county.example.org').requestFloor();
      await call.next('FloorTaken');
      const seen = [...user.sip.items, ...call.media.floor.items].map(({ bytes }) => String(bytes)).join();
      t.notMatch(seen, /dispatch@|<Report>/);
      t.match(await refusal(call.subscribeToConference()), { warning: 138 });
    }
  },
);

t.test('strip-location removes the location part, which otherwise crosses', async (t) => {
  const rig = await startRig(t);
  const locationCrosses = async () => {
    const call = await rig.alice.call(group, { bodies: { others: [LOCATION] } });
    const leg = await rig.server.nextLeg();
    await call.leave();
    return leg.first.text.includes('<Report>here');
  };
  t.ok(await locationCrosses());
  await rig.setPolicy(limited({ 'strip-location': true }));
  t.notOk(await locationCrosses());
});

t.test('calls-at-once counts each user’s calls, and never stops an emergency', async (t) => {
  const rig = await startRig(t, { policy: limited({ 'calls-at-once': 1 }) });
  const first = await rig.alice.call(group);
  t.match(await refusal(rig.alice.call(GROUPS.tactical)), { status: 486, warning: 103 });
  t.match(await refusal(rig.alice.call('sip:chief@county.example.org', { type: 'private' })), {
    status: 486,
    warning: 124,
  });
  t.match(await refusal(rig.server.invite(rig.alice.id, { group: GROUPS.tactical })), { status: 486 });
  t.match(await rig.event('policy-decision', ({ allowed }) => !allowed), {
    basis: 'limit',
    limit: 'calls-at-once',
    rules: ['limited'],
  });
  await rig.bob.call('sip:other@county.example.org');
  await (await rig.alice.call(GROUPS.chat, { type: 'chat', urgency: 'emergency' })).leave();
  await first.leave();
  t.ok(await rig.alice.call(group));
});

t.test('requests-a-minute is a sliding window, in which a request counts once', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock, policy: limited({ 'requests-a-minute': 2 }) });
  const call = async () => (await rig.alice.call(group, { answerMode: 'forced' })).leave();
  await call();
  clock.advance(30_000);
  await call();
  t.match((await refusal(call())).response.header('Warning'), 'requests-a-minute');
  clock.advance(30_001);
  await call();
  t.match(await refusal(call()), { status: 403, warning: 100 });
});

t.test('an emergency override is marked, yields to a deny, and ends with the emergency', async (t) => {
  const rig = await startRig(t);
  t.match(
    await refusal(rig.carol.call(group, { urgency: 'emergency' })),
    { status: 403 },
    'it is off by default',
  );
  await rig.setPolicy({ settings: { 'emergency-override': true } });
  t.match(await refusal(rig.carol.call(GROUPS.tactical, { urgency: 'emergency' })), { status: 403 });
  t.match(await refusal(rig.carol.call(group)), { status: 403 });

  const call = await rig.carol.call(group, { urgency: 'emergency' });
  t.match(await rig.event('policy-decision', ({ allowed }) => allowed), {
    basis: 'emergency-override',
    user: rig.carol.id,
  });
  call.requestFloor();
  t.ok((await (await rig.server.nextLeg()).next('FloorRequest')).field('floorIndicator') & 0x1000);
  await call.setUrgency('normal');
  t.equal((await call.ended()).cause, 'bye');

  const second = await rig.carol.call(GROUPS.chat, { type: 'chat', urgency: 'emergency' });
  await second.request('INFO', { info: { emergency: false } });
  t.equal((await second.ended()).cause, 'bye', 'also when INFO cancels it');
});

t.test(
  'a new policy changes the limits of calls under way, and ends them only where it says so',
  async (t) => {
    const rig = await startRig(t);
    const call = await (await rig.alice.preEstablish()).call(group);
    const leg = await rig.server.nextLeg();
    await rig.setPolicy(limited({ 'listen-only': true }));
    call.requestFloor();
    t.ok(await call.next('FloorDeny'));

    await rig.setPolicy({ rules: [] });
    await rig.event('policy-decision', ({ allowed }) => !allowed);
    t.equal(rig.gateway.stats().calls, 1);
    await rig.setPolicy({ rules: [], settings: { 'end-forbidden-calls': true } });
    t.same([(await call.ended()).cause, (await leg.ended()).cause], ['disconnect', 'bye']);
  },
);

t.test('a call ends when the agreement that allowed it lapses', async (t) => {
  const clock = new FakeClock(Date.parse('2031-03-01T11:59:00Z'));
  const policy = {
    ...limited(undefined, { time: { until: '2031-03-01T12:00:00Z' } }),
    settings: { 'end-forbidden-calls': true },
  };
  const rig = await startRig(t, { clock, policy });
  const call = await rig.alice.call(group);
  await call.request('UPDATE');
  clock.advance(59_000);
  t.ok(await call.takeFloor());
  clock.advance(2000);
  t.equal((await call.ended()).cause, 'bye');
  await until(() => rig.gateway.stats().calls === 0);
  t.match(await refusal(rig.alice.call(group)), { warning: 109 });
});
