/** Late packets, second devices, dead peers and reloads, in literal messages. */
import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { EMERGENCY, plainMedia, startPlain, wrapped } from '../support/plain-sip.js';
import { GROUPS, NEEDS_EMBEDDED, refusal, startRig, userNamed } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid: group, chat: other, tactical: denied } = GROUPS;
const bob = userNamed('bob');
const options = { skip: NEEDS_EMBEDDED };
const police = (more = {}) => ({
  name: 'police',
  effect: 'allow',
  user: { agency: 'metro-police' },
  ...more,
});
const ONE_CALL = { rules: [police({ limits: { 'calls-at-once': 1 } })] };
const groupsOf = (rig) => rig.gateway.operations.calls().map((call) => call.group);
const verdicts = (rig) =>
  rig.eventsOf('policy-decision').map(({ action, allowed }) => `${action} ${allowed}`);

async function start(t, more = {}) {
  const clock = new FakeClock();
  return { clock, ...(await startPlain(t, { clock, ...more })) };
}

t.test('the late leave for a replaced call does not end the emergency', options, async (t) => {
  for (const [urgent, name] of [
    [other, group],
    [group, group],
    [other, 'session'],
  ]) {
    const { core, server, rig, session } = await start(t);
    const { call, leave, dialog } = await session();
    call(group);
    server.reply(await server.next('INVITE'), 100);
    call(urgent, EMERGENCY);
    server.reply(await server.next('INVITE'), 100);
    await server.next('CANCEL');
    leave(name === 'session' ? dialog.uri : name);
    for (let answered = 0; answered < 3; answered++) await core.next('200 REFER');
    t.same(groupsOf(rig), [urgent], `a leave that names ${name}`);
    leave(urgent);
    await server.next('CANCEL');
    t.same(groupsOf(rig), []);
  }
});

t.test('an emergency REFER that is refused for N2 changes nothing, and is audited as refused', async (t) => {
  const rig = await startRig(t, { policy: { users: { [bob.id]: { 'max-affiliations': 1 } } } });
  await rig.bob.affiliate(group);
  const session = await rig.bob.preEstablish();
  const call = await session.call(group);
  const leg = await rig.server.nextLeg();
  const before = verdicts(rig).length;
  t.match(await session.refer(other, { urgency: 'emergency' }), { status: 486, warning: 102 });
  t.same(verdicts(rig).slice(before), ['group-call false', 'emergency false', 'affiliate false']);
  t.match(rig.eventsOf('policy-decision').at(-1), { basis: 'gateway', cause: 'max-affiliations' });
  const spoken = leg.speak(2);
  t.same(await call.hear(2), spoken);
});

t.test(
  'a silent server is reported within 5 s with its cause, and each new press is tried',
  options,
  async (t) => {
    const { clock, core, server, radio, session, dial } = await start(t);
    const { call } = await session();
    call(group, EMERGENCY);
    const first = await server.next('INVITE');
    call(group, EMERGENCY);
    t.not((await server.next('INVITE')).header('Call-ID'), first.header('Call-ID'));
    const onDemand = dial(other);
    await server.next('INVITE');
    clock.advance(4500);
    t.match(await radio.control('Disconnect'), 'the server did not answer');
    t.match((await core.answered(onDemand, 408)).header('Warning'), 'the server did not answer');
    t.notOk(core.waiting().includes('486 REFER'));
  },
);

t.test('an incoming call belongs to the device that answered it', async (t) => {
  for (const secondIdentity of ['sip:+15550199@ims.metro.example.org', userNamed('erin').sipId]) {
    const rig = await startRig(t);
    const busy = rig.erin;
    const idle = rig.addClient('erin', {
      sipId: secondIdentity,
      clientId: 'urn:uuid:00000000-0000-4000-8000-000000000002',
    });
    await busy.authorise();
    await busy.publishAnswerMode('automatic');
    await busy.preEstablish();
    await idle.authorise();
    await idle.publishAnswerMode('automatic');
    const leg = await rig.server.invite(busy.id, { group });
    const call = await busy.nextCall();
    await idle.logOff();
    const spoken = leg.speak(2);
    t.same(await call.hear(2), spoken, "the other device's log-off changes nothing");
    await idle.authorise();
    await busy.logOff();
    t.equal((await leg.ended()).cause, 'bye');
  }
});

t.test("an emergency outlasts its user's log-off, but not the next user's log-on", async (t) => {
  const rig = await startRig(t);
  const { erin } = rig;
  await erin.authorise();
  const call = await erin.call(group, { urgency: 'emergency' });
  const leg = await rig.server.nextLeg();
  await erin.logOff();
  const spoken = leg.speak(2);
  t.same(await call.hear(2), spoken);
  await rig.addClient('carol', { sipId: erin.sipId }).authorise();
  t.same([(await call.ended()).cause, (await leg.ended()).cause], ['bye', 'bye']);
});

t.test('a new session has the old one tested, and a dead one ended', options, async (t) => {
  const { core, rig, session } = await start(t);
  const old = await session();
  await session((await plainMedia(t)).sdp());
  core.reply(await core.next('OPTIONS', old.dialog.callId), 481);
  await until(() => rig.gateway.stats().sessions === 1);
  t.match(await rig.event('activity-ended'), { cause: 'no longer answers' });
});

t.test(
  'a call that the latest device does not take goes to the other, with what was said',
  options,
  async (t) => {
    const second = 'sip:+15550199@ims.metro.example.org';
    const policy = { users: { [bob.id]: { sip: [bob.sipId, second] } } };
    const { clock, core, server, radio, far, invite, session } = await start(t, { policy });
    const spare = await plainMedia(t);
    const spareSession = await session(spare.sdp(), second);
    await session();
    core.reply(await core.next('OPTIONS', spareSession.dialog.callId), 200);
    const accepted = await server.answered(invite(group));
    await radio.control('Connect', { silently: true });
    clock.advance(2000);
    await spare.control('Connect');
    t.ok(await spare.hear(far.speak(accepted)));
    t.ok(await radio.control('Disconnect'));
    t.same(radio.speech.inbox, []);
  },
);

t.test('under calls-at-once, a radio that has restarted is not locked out', options, async (t) => {
  for (const [probed, status] of [
    [481, 200],
    ['silence', 200],
    [200, 486],
  ] as const) {
    const { clock, core, server, far, dial } = await start(t, { policy: ONE_CALL });
    const first = dial(group);
    server.reply(await server.next('INVITE'), 200, { sdp: far.sdp() });
    await core.answered(first);
    const second = dial(other);
    const probe = await core.next('OPTIONS', first.callId);
    if (probed === 'silence') clock.advance(2500);
    else core.reply(probe, probed);
    if (status === 200) {
      await server.next('BYE');
      server.reply(await server.next('INVITE'), 200, { sdp: far.sdp() });
    }
    t.ok(await core.answered(second, status), `${probed} to the probe`);
  }
});

t.test('an urgent REFER is not counted against the call that it replaces', async (t) => {
  const rig = await startRig(t, { policy: ONE_CALL });
  const session = await rig.bob.preEstablish();
  await session.call(group);
  t.equal((await session.refer(other, { urgency: 'imminent-peril' })).status, 200);
  t.same(groupsOf(rig), [other]);
});

t.test('after a reload that denies him, a user can neither set the emergency bit nor cancel', async (t) => {
  const rig = await startRig(t);
  const call = await rig.bob.call(group, { urgency: 'emergency' });
  await rig.setPolicy({ rules: [{ name: 'nothing', effect: 'deny' }] });
  t.match(await refusal(call.setUrgency('normal')), { status: 403 });
  t.equal(rig.server.allReceived('INVITE').length, 1);
});

t.test('the 200 to an upgrade gives back no right that a reload has taken', async (t) => {
  const rig = await startRig(t);
  const call = await rig.bob.call(group);
  const held = rig.server.intercept('INVITE');
  const upgraded = call.setUrgency('emergency');
  const upgrade = await held;
  await rig.setPolicy({ rules: [police({ limits: { 'listen-only': true } })] });
  upgrade.respond(200);
  await upgraded;
  call.requestFloor();
  t.ok(await call.next('FloorDeny'));
});

t.test('end-forbidden-calls follows a rule on affiliated', async (t) => {
  const calls = police({ name: 'calls', actions: ['group-call'], affiliated: true });
  const settings = { 'end-forbidden-calls': true };
  const rig = await startRig(t, {
    policy: { settings, rules: [police({ actions: ['affiliate', 'query-affiliation'] }), calls] },
  });
  await rig.bob.affiliate(group);
  const call = await rig.bob.call(group);
  await rig.setPolicy({ settings, rules: [calls] });
  t.equal((await call.ended()).cause, 'bye');
});

t.test("a server's 200 or 302 cannot lead into a denied group", options, async (t) => {
  const { core, server, far, rig, dial } = await start(t);
  for (const element of ['mcptt-calling-group-id', 'mcptt-request-uri']) {
    const near = dial(group);
    server.reply(await server.next('INVITE'), 200, { sdp: far.sdp(), info: wrapped(element, denied) });
    t.ok(await core.answered(near, 403), element);
    t.match((await server.next('BYE')).header('Reason'), 'cause=403');
  }
  const near = dial(group);
  server.reply(await server.next('INVITE'), 302, { headers: [`Contact: <${denied}>`] });
  await core.answered(near, 403);
  t.notOk(server.waiting().includes('INVITE'));
  t.match(rig.eventsOf('policy-decision').at(-1), { group: denied, allowed: false });
});

t.test('each refusal is audited, and none as an allow', async (t) => {
  const rig = await startRig(t, { policy: { rules: [police({ limits: { 'hide-talker': true } })] } });
  const call = await rig.bob.call(group);
  const before = verdicts(rig).length;
  await refusal(call.subscribeToConference());
  await refusal(rig.server.invite(rig.bob.id, { group: 'sip:group@elsewhere.example.org' }));
  await refusal(rig.erin.call(group));
  await refusal(rig.bob.call(group, { sdp: (text) => text.replace('AMR-WB/16000', 'PCMU/8000') }));
  t.same(verdicts(rig).slice(before), [
    'see-participants false',
    'terminating-call false',
    'on-demand-call false',
    'group-call false',
  ]);
  t.match(rig.eventsOf('policy-decision').slice(before), [
    { cause: 'hide-talker' },
    { user: bob.id, group: 'sip:group@elsewhere.example.org', cause: 'county does not serve' },
    { user: rig.erin.sipId, cause: 'bound to no user' },
    { cause: 'speech codecs' },
  ]);
});

t.test('setting the time of day back does not jam requests-a-minute', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, {
    clock,
    policy: { rules: [police({ limits: { 'requests-a-minute': 1 } })] },
  });
  await (await rig.bob.call(group)).leave();
  clock.setTimeBy(-3_600_000);
  t.match(await refusal(rig.bob.call(group)), { status: 403 });
  clock.advance(60_000);
  t.ok(await rig.bob.call(group));
});
