/** What the lab's endpoints can do, shown through a real gateway. */
import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, affiliationsIn, refusal, startRig } from '../support/rig.js';

const FAR_USER = 'sip:dispatch@county.example.org';

for (const transport of ['udp', 'tcp'] as const) {
  t.test(`a call over a pre-established session, by ${transport}`, async (t) => {
    const rig = await startRig(t, { transport, clock: new FakeClock() });
    const session = await rig.alice.preEstablish({ ice: true });
    await session.media.checkIce();
    for (const inDialog of [false, true]) {
      const call = await session.call(GROUPS.mutualAid, { implicitFloor: true, inDialog });
      const leg = await rig.server.nextLeg(rig.alice.id);
      await call.next('FloorGranted');
      const spoken = call.speak(3);
      t.same(await leg.hear(3), spoken);
      t.equal((await call.leave({ inDialog })).status, 200);
      t.equal((await leg.ended()).cause, 'bye');
    }
    session.end();
    await rig.assertClean();
  });
}

t.test('a test can refuse, answer late and withhold the Acknowledge', async (t) => {
  const rig = await startRig(t);
  const { alice, server } = rig;
  t.match(await refusal(rig.carol.call(GROUPS.mutualAid)), { status: 403 });

  const stop = server.on('INVITE', (invite) => invite.respond(403, { warning: '115 group is disabled' }));
  t.match(await refusal(alice.call(GROUPS.mutualAid)), { status: 403, warning: 115 });
  const session = await alice.preEstablish();
  t.equal((await refusal(session.call(GROUPS.mutualAid))).disconnect?.type, 'Disconnect');
  stop();

  alice.behaviour.acknowledge = 'never';
  const held = server.intercept('INVITE');
  const call = await session.dial(GROUPS.mutualAid, { implicitFloor: true });
  (await held).proceed({ headers: { 'P-Answer-State': 'Unconfirmed' } });
  t.equal((await session.media.next('Connect')).field('answerState'), 0);
  session.acknowledge();
  await call.next('FloorGranted');

  const ignored = server.intercept('INVITE');
  const abandoned = await rig.bob.dial(GROUPS.chat, { type: 'chat' });
  const { cancelled } = await ignored;
  t.equal((await abandoned.leave()).status, 487);
  await cancelled;
  await rig.hangUp();
  await rig.assertClean();
});

t.test('the server invites affiliated members and arbitrates between them', async (t) => {
  const rig = await startRig(t);
  const { alice, bob, server } = rig;
  await bob.affiliate(GROUPS.mutualAid);
  t.same(server.affiliations.clientsOf(GROUPS.mutualAid, bob.id), [bob.clientId]);
  const calling = await alice.call(GROUPS.mutualAid, { implicitFloor: true });
  const called = await bob.nextCall();
  t.equal((await called.next('FloorTaken')).field('grantedPartyId'), alice.id);
  const spoken = calling.speak(2);
  t.same(await called.hear(2), spoken);

  const participants = await called.subscribeToConference();
  t.match((await participants.next()).text, alice.id);

  called.requestFloor();
  t.equal((await called.next('FloorQueuePositionInfo')).field('queueInfo')?.position, 1);
  await called.setUrgency('emergency');
  t.equal((await alice.received('INVITE')).info.emergency, true);
  await called.takeFloor();
  t.equal((await calling.next('FloorRevoke')).field('rejectCause')?.cause, 4);
  await called.setUrgency('normal');
  t.equal((await alice.received('INVITE')).info.emergency, false);
  await calling.leave();
  t.equal((await called.ended()).cause, 'bye');
});

t.test('incoming calls: automatic, manual, declined and replacing a session', async (t) => {
  const rig = await startRig(t);
  const { alice, server } = rig;
  const session = await alice.preEstablish();
  const group = GROUPS.mutualAid;

  const automatic = await server.invite(alice.id, { group });
  const first = await alice.nextCall();
  t.equal(first.connect?.field('invitingUser'), FAR_USER);
  automatic.hangUp();
  t.equal((await first.ended()).cause, 'disconnect');

  const declined = await server.dial(alice.id, { answerMode: 'Manual' });
  (await alice.incoming.next()).decline();
  t.match(await refusal(declined.established()), { status: 480, warning: 110 });

  const manual = await server.dial(alice.id, { answerMode: 'Manual' });
  const second = await (await alice.incoming.next()).answer();
  await manual.established();
  await second.leave();
  await manual.ended();

  const urgent = await server.invite(alice.id, { group, urgency: 'emergency' });
  t.match((await alice.nextCall()).invite?.header('Replaces'), session.response?.callId);
  await session.ended();
  urgent.hangUp();
  await rig.assertClean();
});

t.test('private calls, broadcast and rejoin', async (t) => {
  const rig = await startRig(t);
  const { alice, bob, server } = rig;
  const calling = await alice.call(bob.id, { type: 'private', floorControl: false });
  const called = await bob.nextCall();
  const spoken = called.speak();
  t.same(await calling.hear(), spoken);
  await called.leave();
  await calling.ended();

  server.behaviour.keepCalls = true;
  await server.invite(alice.id, { group: GROUPS.mutualAid, broadcast: true });
  const listening = await alice.nextCall();
  listening.requestFloor();
  t.equal((await listening.next('FloorDeny')).field('rejectCause')?.cause, 5);
  await server.invite(bob.id, { group: GROUPS.mutualAid });
  await listening.leave();
  await alice.call(GROUPS.mutualAid, { rejoin: listening.identity });
  t.equal(server.calls.size, 1);
});

t.test('one session carries a private call, a chat call that is upgraded, and a rejoin', async (t) => {
  const rig = await startRig(t, { protect: 'both' });
  const { alice, server } = rig;
  server.behaviour.keepCalls = true;
  const session = await alice.preEstablish({ ice: true });
  session.media.newIceCredentials();
  t.equal((await session.modify('UPDATE')).status, 200);
  await session.media.checkIce();

  const direct = await session.call(FAR_USER, { type: 'private', floorControl: false });
  const spoken = (await server.nextLeg()).call.far(FAR_USER).speak();
  t.same(await direct.hear(), spoken);
  await direct.leave();

  await rig.bob.call(GROUPS.chat, { type: 'chat' });
  const chat = await session.call(GROUPS.chat, { type: 'chat' });
  await chat.setUrgency('imminent-peril');
  t.equal((await chat.takeFloor()).field('floorIndicator'), 0x0c00);
  await chat.leave();
  const again = await session.call(GROUPS.chat, { type: 'chat', rejoin: chat.identity });
  await again.takeFloor();
  t.equal(server.allReceived('INVITE').at(-1)?.uri, server.callOf(GROUPS.chat)?.identity);
  t.same([...rig.errors, ...rig.violations], []);
});

t.test('authorisation, settings, alerts and remote initiation', async (t) => {
  const rig = await startRig(t);
  const { alice, erin } = rig;
  t.match(await erin.authorise({ token: await rig.issuer.token(erin.id, { exp: 1 }) }), { warning: 101 });
  t.equal((await erin.authorise()).status, 200);
  t.equal((await erin.publishAnswerMode('manual')).status, 200);
  t.equal((await erin.logOff()).status, 200);
  t.match(await refusal(erin.call(GROUPS.mutualAid)), { status: 404, warning: 141 });
  t.equal((await erin.register()).status, 200);
  await erin.affiliate(GROUPS.mutualAid);
  const watching = await alice.subscribeToAffiliation({ user: erin.id });
  t.same(affiliationsIn(await watching.next()), { [GROUPS.mutualAid]: 'affiliated' });

  t.equal((await alice.alert(GROUPS.mutualAid)).status, 200);
  t.match((await erin.received('MESSAGE')).info, { alert: true, callingUserId: alice.id });
  t.match((await alice.received('MESSAGE')).info, { alertReceived: true });

  t.equal((await alice.requestRemoteCall({ user: erin.id, group: GROUPS.mutualAid })).status, 200);
  t.equal((await erin.answerRemoteCall(await erin.received('MESSAGE'), 'fail')).status, 200);
  t.equal((await alice.received('MESSAGE')).info.outcome, 'fail');
});

t.test('a client with no IMS core registers by digest, calls and is called', async (t) => {
  const rig = await startRig(t, { authentication: 'digest' });
  const { alice, server } = rig;
  t.ok((await rig.addClient('alice', { digest: { password: 'wrong' } }).register()).status >= 400);
  t.equal((await alice.register()).status, 200);
  const session = await alice.preEstablish();
  await (await session.call(GROUPS.mutualAid)).leave();
  session.end();
  await alice.received('200 BYE');
  await server.invite(alice.id, { group: GROUPS.chat, type: 'chat', urgency: 'emergency' });
  t.equal((await alice.nextCall()).urgency, 'emergency');
});
