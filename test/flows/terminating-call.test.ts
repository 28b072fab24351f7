/** A controlling server's INVITE for one of the gateway's users. */
import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';

const group = GROUPS.mutualAid;
const FAR = 'sip:dispatch@county.example.org';

t.test('automatic, on demand: an unconfirmed 183, then a confirmed 200', async (t) => {
  const rig = await startRig(t, { clock: new FakeClock() });
  const leg = await rig.server.invite(rig.bob.id, { group });
  const call = await rig.bob.nextCall();
  const progress = await rig.server.received(183);
  t.match(
    [progress.header('P-Answer-State'), progress.header('Require'), progress.bodies.sdp],
    ['Unconfirmed', '100rel', undefined],
  );
  t.equal(leg.first.header('P-Answer-State'), 'Confirmed');
  t.equal(leg.first.info.calledPartyId, rig.bob.id);
  t.equal(call.invite.uri, rig.bob.sipId);
  t.match(call.invite.header('Contact'), /^<sip:call-.*;isfocus$/);
  t.match(call.invite.info, { requestUri: rig.bob.id, callingUserId: FAR, callingGroupId: group });
  t.equal(call.invite.header('Referred-By'), `<${FAR}>`);
  t.notOk(call.invite.text.includes(leg.first.callId) || call.invite.text.includes(leg.call.identity));
  t.ok(await call.takeFloor());
  leg.hangUp();
  t.equal((await call.ended()).cause, 'bye');
  await rig.assertClean();
});

for (const overSession of [false, true]) {
  t.test(
    `manual, ${overSession ? 'over a session' : 'on demand'}: answered, declined and cancelled`,
    async (t) => {
      const rig = await startRig(t, { clock: new FakeClock() });
      const { bob, server } = rig;
      const session = overSession && (await bob.preEstablish());
      const ring = async (options = {}) => {
        const leg = await server.dial(bob.id, { answerMode: 'Manual', ...options });
        const call = await bob.incoming.next();
        await server.received(180);
        t.equal(call.invite.callId === session?.response?.callId, overSession);
        return [leg, call];
      };
      for (const options of [{ group }, {}, { floorControl: false }]) {
        const [leg, call] = await ring(options);
        await call.answer();
        await leg.established();
        t.equal(leg.first.header('P-Answer-State'), undefined);
        const spoken = leg.speak(2);
        t.same(await call.hear(2), spoken);
        await call.leave();
        await leg.ended();
      }

      let [leg, call] = await ring();
      call.decline();
      t.match(await refusal(leg.established()), { status: 480, warning: 110 });
      [leg, call] = await ring();
      leg.hangUp();
      t.equal((await call.ended()).cause, 'cancelled');
      t.same(server.allReceived(183), []);
      if (session) t.ok(await session.call(group), 'the session is still good');
      await rig.hangUp();
      await rig.assertClean();
    },
  );
}

t.test('automatic, over a session: the server is answered at once, and the client gets no SIP', async (t) => {
  const rig = await startRig(t);
  const session = await rig.bob.preEstablish();
  await rig.bob.sent('ACK');
  const before = rig.bob.sip.items.length;
  const leg = await rig.server.invite(rig.bob.id, { group });
  const call = await rig.bob.nextCall();
  t.match(
    [leg.first.header('P-Answer-State'), leg.first.header('P-Asserted-Identity')],
    ['Unconfirmed', rig.bob.sipId],
  );
  t.same([call.connect.field('groupIdentity'), call.connect.field('invitingUser')], [group, FAR]);
  t.ok(await call.takeFloor());
  t.equal(rig.bob.sip.items.length, before);

  await rig.server.invite(rig.bob.id, { group: 'sip:other@county.example.org' });
  t.ok((await rig.bob.nextCall()).invite, 'while it is busy, the next call comes on demand');
  await call.leave();
  await rig.server.invite(rig.bob.id, { payloadType: 110 });
  t.ok((await rig.bob.nextCall()).invite, 'so does one whose speech the session cannot carry');

  rig.bob.behaviour.acknowledge = 2;
  const refused = await rig.server.invite(rig.bob.id);
  t.equal((await refused.ended()).cause, 'bye');
  session.end();
});

t.test('a private call’s key message reaches the client in Connect', async (t) => {
  const rig = await startRig(t);
  await rig.bob.preEstablish();
  await rig.server.invite(rig.bob.id, {
    sdp: (text) => text.replace('t=0 0\r\n', '$&a=key-mgmt:mikey AQIDBA==\r\n'),
  });
  t.equal((await rig.bob.nextCall()).connect.field('pckIMessage'), '01020304');
});

t.test('an urgent call replaces the session, which ends even if the client leaves it be', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  for (const options of [{ urgency: 'emergency' }, { answerMode: 'forced' }]) {
    const session = await rig.bob.preEstablish();
    const { callId, localTag, remoteTag } = session.leg.dialog.id;
    const held = rig.bob.intercept('INVITE');
    const leg = await rig.server.dial(rig.bob.id, { group, ...options });
    const invite = await held;
    t.equal(invite.request.header('Replaces'), `${callId};to-tag=${localTag};from-tag=${remoteTag}`);
    t.equal(invite.request.header('Resource-Priority'), options.urgency && 'mcpttp.15');
    invite.request.message.headers.delete('Replaces');
    invite.proceed();
    await leg.established();
    clock.advance(4000);
    t.equal((await session.ended()).cause, 'bye');
    await (await rig.bob.nextCall()).leave();
    await leg.ended();
  }
  await rig.assertClean();
});

t.test('refusals, with nothing sent to the client', async (t) => {
  const rig = await startRig(t, {
    policy: (policy) => ({
      users: { 'sip:dave@metro.example.org': { 'answer-mode': undefined } },
      rules: [...policy.rules, { name: 'no-pests', effect: 'deny', other: 'sip:pest@county.example.org' }],
    }),
  });
  const { bob, carol, dave, erin } = rig;
  const cases = [
    [bob, { group, headers: { Contact: '<sip:session@county.example.org>' } }, 403, 104],
    [erin, { group }, 404, undefined],
    [dave, { group }, 480, 146],
    [carol, { group }, 403, 100],
    [bob, { group: GROUPS.tactical }, 403, 100],
    [bob, { group: GROUPS.tactical, type: 'private' }, 403, 100],
    [bob, { group: 'sip:fire@elsewhere.example.org' }, 403, 100],
    [bob, { from: 'sip:chief@elsewhere.example.org', info: { sessionType: 'chat' } }, 400, undefined],
    [carol, {}, 403, 127],
    [bob, { from: 'sip:pest@county.example.org' }, 403, 159],
    [bob, { group, info: { requestUri: undefined } }, 400, undefined],
    [bob, { group, sdp: (text) => text.replace('AMR-WB/16000', 'PCMU/8000') }, 488, undefined],
  ];
  for (const [user, options, status, warning] of cases) {
    const { response } = await refusal(rig.server.invite(user.id, options));
    t.same([response.status, response.warning], [status, warning], response.header('Warning'));
    rig.server.hangUp();
  }
  t.same(
    rig.eventsOf('sip').filter((event) => event.interface === 'access'),
    [],
  );
  await rig.assertClean();
  await rig.server.dial(dave.id, { group, urgency: 'emergency' });
  t.ok(await dave.incoming.next(), 'an emergency is not lost for want of an answer mode');
});

t.test('a second controlling peer cannot speak for the first’s groups or callers', async (t) => {
  let state;
  const rig = await startRig(t, {
    config: async (config, rig) => {
      state = await rig.addServer('sip:controlling@state.example.org', 'state');
      const { host, port } = state.station.address;
      const peer = { ...config.peers.county, interface: 'state', identity: state.id, 'private-calls': false };
      return {
        interfaces: { state: { listen: ['udp://127.0.0.1:0'] } },
        peers: { state: { ...peer, address: `udp://${host}:${port}`, serves: ['sip:*@state.example.org'] } },
      };
    },
  });
  for (const options of [{ group }, { from: FAR }, { from: rig.alice.id }]) {
    t.match(await refusal(state.invite(rig.bob.id, options)), { status: 403 });
    state.hangUp();
  }
  t.ok(await state.invite(rig.bob.id, { group: 'sip:highway@state.example.org' }));
  await rig.alice.call('sip:highway@state.example.org');
  t.same(rig.server.allReceived('INVITE'), [], 'and each group is called at its own server');
});

t.test('all of a user’s clients ring, and the first to answer takes the call', async (t) => {
  const rig = await startRig(t);
  const [radio, tablet] = [
    rig.erin,
    rig.addClient('erin', { sipId: 'sip:erin-tablet@ims.metro.example.org' }),
  ];
  for (const client of [radio, tablet]) await client.authorise();
  let leg = await rig.server.dial(radio.id, { answerMode: 'Manual' });
  const [loser, winner] = [await radio.incoming.next(), await tablet.incoming.next()];
  await winner.answer();
  await leg.established();
  const spoken = leg.speak();
  t.same(await winner.hear(), spoken);
  t.equal((await loser.ended()).cause, 'cancelled');
  await winner.leave();

  leg = await rig.server.dial(radio.id, { answerMode: 'Manual' });
  const [useless, useful] = [await radio.incoming.next(), await tablet.incoming.next()];
  await useless.answer({ sdp: (text) => text.replace('AMR-WB/16000', 'EVS/16000') });
  await useless.leave();
  await useful.answer();
  t.ok(await leg.established(), 'an answer that is no use, and its BYE, leave the call to the other');
  await useful.leave();

  leg = await rig.server.dial(radio.id, { answerMode: 'Manual' });
  for (const client of [radio, tablet]) (await client.incoming.next()).decline(486, {});
  t.match(await refusal(leg.established()), { status: 486 });
  await rig.assertClean();

  await radio.affiliate(group);
  await rig.server.invite(radio.id, { group });
  await radio.nextCall();
  t.equal(tablet.allReceived('INVITE').length, 3, 'a group call goes to the affiliated client alone');
});
