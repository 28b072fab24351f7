/** A call made by REFER over a pre-established session. */
import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, SERVER_ID, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const received = (media, type) =>
  media.floor.items.filter((each) => each.direction === 'in' && each.type === type);

t.test('the INVITE is built from the binding and the entry, and hides the client’s side', async (t) => {
  const rig = await startRig(t);
  const session = await rig.alice.preEstablish();
  const call = await session.call(GROUPS.mutualAid, {
    implicitFloor: true,
    grantInAnswer: true,
    answerMode: 'Auto',
    info: {
      callingUserId: rig.bob.id,
      requestUri: GROUPS.tactical,
      callingGroupId: GROUPS.tactical,
      accessToken: 'secret',
    },
    entryHeaders: {
      'P-Asserted-Identity': `<${rig.bob.sipId}>`,
      Route: '<sip:127.0.0.9;lr>',
      'X-Mine': 'yes',
    },
  });
  t.equal(call.response.header('Refer-Sub'), 'false');
  t.match(call.response.bodies.sdp.remote.floorParameters, { implicitRequest: true, granted: false });

  const { first: invite, media } = await rig.server.nextLeg();
  t.equal(invite.uri, SERVER_ID);
  t.equal(invite.header('P-Asserted-Identity'), `<${rig.alice.sipId}>`);
  t.equal(invite.header('P-Asserted-Service'), 'urn:urn-7:3gpp-service.ims.icsi.mcptt');
  t.equal(invite.header('Answer-Mode'), 'Auto');
  t.equal(invite.headers('Accept-Contact').length, 2);
  t.match(invite.info, {
    sessionType: 'prearranged',
    requestUri: GROUPS.mutualAid,
    callingUserId: rig.alice.id,
  });
  t.notMatch(invite.text, /bob|0102|tactical|secret|X-Mine|127\.0\.0\.9|isfocus/);
  t.match(media.remote.floorParameters, { implicitRequest: true, granted: false });
  for (const hidden of [
    session.response.callId,
    call.response.callId,
    ` ${session.media.port('floor')} `,
    session.uri,
    call.identity,
  ]) {
    t.notOk(invite.text.includes(hidden), `the server does not see ${hidden}`);
  }
  t.match(call.connect.message, { ackRequired: true });
  t.same(
    ['groupIdentity', 'mediaStreams', 'answerState'].map((name) => call.connect.field(name)),
    [GROUPS.mutualAid, { audio: 1, control: 2 }, 1],
  );
  t.match(call.connect.field('sessionIdentity'), { sessionType: 3, uri: /^sip:call-[0-9a-f]{32}@/ });
  t.same(rig.alice.allReceived('NOTIFY'), []);
});

t.test('a refusal has its warning, and nothing reaches the other side', async (t) => {
  const rig = await startRig(t);
  const [alice, carol] = [await rig.alice.preEstablish(), await rig.carol.preEstablish()];
  const cases = [
    [carol, GROUPS.mutualAid, {}, 403, 109],
    [carol, GROUPS.chat, { type: 'chat' }, 403, 108],
    [carol, rig.bob.id, { type: 'private' }, 403, 107],
    [carol, GROUPS.mutualAid, { info: { callingUserId: rig.alice.id } }, 403, 109],
    [alice, GROUPS.tactical, {}, 403, 109],
    [alice, GROUPS.tactical, { type: 'private' }, 403, 109],
    [alice, 'sip:%74actical@COUNTY.example.org.:5060;transport=udp', {}, 403, 109],
    [alice, GROUPS.mutualAid, { info: { associatedGroupId: GROUPS.tactical } }, 403, 109],
    [alice, 'sip:fire@elsewhere.example.org', {}, 404, 142],
    [alice, GROUPS.mutualAid, { info: { sessionType: 'conference' } }, 403, 100],
    [
      alice,
      GROUPS.mutualAid,
      { headers: { 'P-Asserted-Identity': '<sip:x@ims.metro.example.org>' } },
      404,
      141,
    ],
    [alice, GROUPS.mutualAid, { editBody: (text) => text.replace(/<entry[^>]*>/, '') }, 403, 145],
    [
      alice,
      GROUPS.mutualAid,
      { editBody: (text) => text.replace('<list>', `<list><entry uri="${GROUPS.tactical}"/>`) },
      403,
      145,
    ],
    [alice, GROUPS.mutualAid, { editBody: (text) => text.slice(0, -9) }, 400, undefined],
    [alice, GROUPS.mutualAid, { headers: { 'Refer-To': null } }, 400, undefined],
    [
      alice,
      GROUPS.mutualAid,
      { headers: { 'Target-Dialog': 'other;local-tag=a;remote-tag=b' } },
      481,
      undefined,
    ],
  ];
  for (const [session, target, options, status, warning] of cases) {
    const response = await session.refer(target, options);
    t.same([response.status, response.warning], [status, warning], response.header('Warning'));
  }
  t.same(
    rig
      .eventsOf('sip')
      .filter((event) => event.interface === 'boundary' && event.traffic.bytes.includes('INVITE sip')),
    [],
  );
  t.match(rig.gateway.stats(), { calls: 0, legs: 2 });
  t.ok(await alice.call(GROUPS.mutualAid), 'the session is still good');
  t.equal(rig.server.allReceived('INVITE').length, 1);
});

t.test('only its owner can use a session, or end the call on it', async (t) => {
  const rig = await startRig(t);
  const session = await rig.alice.preEstablish();
  const asBob = { headers: { 'P-Asserted-Identity': `<${rig.bob.sipId}>` } };
  for (const inDialog of [false, true])
    t.equal((await session.refer(GROUPS.mutualAid, { ...asBob, inDialog })).status, 403);
  const call = await session.call(GROUPS.mutualAid);
  for (const inDialog of [false, true]) t.equal((await call.leave({ ...asBob, inDialog })).status, 403);
  const stranger = await call.leave({ headers: { 'P-Asserted-Identity': '<sip:x@ims.metro.example.org>' } });
  t.same([stranger.status, stranger.warning], [403, 141]);
  t.equal((await session.refer(GROUPS.chat, { type: 'chat' })).status, 486, 'one call at a time');
  const another = { headers: { 'Refer-To': `<sip:call-${'0'.repeat(32)}@127.0.0.1;method=BYE>` } };
  t.equal((await call.leave(another)).status, 404, 'a REFER that names another call leaves this one be');
  t.ok(await call.takeFloor());
  t.match(rig.gateway.operations.calls(), [{ user: rig.alice.id, state: 'established' }]);
});

t.test('Connect is repeated, and what comes sooner is held and delivered in order', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  rig.server.behaviour.arbitrates = false;
  rig.alice.behaviour.acknowledge = 'never';
  const session = await rig.alice.preEstablish();
  const call = await session.dial(GROUPS.mutualAid);
  const leg = await rig.server.nextLeg();
  await session.media.next('Connect');
  leg.send('FloorTaken', { grantedPartyId: 'sip:dispatch@county.example.org', sequenceNumber: 1 });
  const spoken = leg.speak(5);
  leg.send('FloorIdle', { sequenceNumber: 2 });
  await rig.event('floor', ({ messages }) => messages[0] === 'FloorIdle');
  clock.advance(2000);
  await session.media.next('Connect');
  t.same(
    session.media.floor.items.map(({ type }) => type),
    ['Connect', 'Connect'],
  );
  t.same(session.media.speech.items, []);

  session.acknowledge();
  await call.next('FloorIdle');
  t.same(call.floorReceived, ['FloorTaken', 'FloorIdle']);
  t.same(await call.hear(5), spoken);
  clock.advance(10_000);
  await call.leave();
  t.equal(received(session.media, 'Connect').length, 2);
  t.same(received(session.media, 'Disconnect'), []);
});

for (const how of ['message', 'sdp']) {
  t.test(`an implicit floor request that is granted by ${how} ends in one Floor Granted`, async (t) => {
    const clock = new FakeClock();
    const rig = await startRig(t, { clock });
    rig.server.behaviour.implicitFloor = how;
    const session = await rig.alice.preEstablish({ implicitFloor: true });
    const call = await session.call(GROUPS.mutualAid);
    await until(() => (clock.advance(10), call.floorReceived.length > 0));
    call.releaseFloor();
    await call.next('FloorIdle');
    t.same(call.floorReceived, ['FloorGranted', 'FloorIdle']);
    await call.leave();

    await session.call(GROUPS.chat, { type: 'chat' });
    const invite = rig.server.allReceived('INVITE').at(-1);
    t.notMatch(invite.text, 'mc_implicit_request', 'joining a chat group does not ask for the floor');
  });
}

t.test(
  'each way that the server ends a call becomes Disconnect, and the session carries on',

  async (t) => {
    const clock = new FakeClock();
    const rig = await startRig(t, { clock });
    const session = await rig.alice.preEstablish();
    const ways = {
      refusal: [
        (invite) => invite.respond(403, { warning: '120 user is not affiliated to this group' }),
        { outcome: 'rejected', warning: 120 },
      ],
      silence: [() => clock.advance(30_000), { outcome: 'failed', status: 408 }],
      'no SDP': [
        (invite) => invite.proceed({ body: '', headers: { 'Content-Type': null } }),
        { status: 502 },
      ],
      'unreadable SDP': [(invite) => invite.proceed({ sdp: 'nonsense' }), { status: 502 }],
      'another codec': [
        (invite) => invite.proceed({ sdp: (text) => text.replace('AMR-WB/16000', 'EVS/16000') }),
        { status: 488 },
      ],
    };
    for (const [name, [act, ending]] of Object.entries(ways)) {
      const invite = rig.server.intercept('INVITE');
      const call = await session.dial(GROUPS.mutualAid);
      act(await invite);
      t.equal((await call.ended()).cause, 'disconnect', name);
      t.match(await rig.event('activity-ended'), ending);
      await until(() => rig.gateway.stats().dialogs === 1 && rig.server.calls.size === 0);
    }
    const call = await session.call(GROUPS.mutualAid);
    rig.server.hangUp();
    t.equal((await call.ended()).disconnect.field('sessionIdentity').uri, call.identity);
    t.equal((await call.leave()).status, 200, 'a leave that crosses the Disconnect');
    session.end();
    await rig.assertClean();
  },
);

t.test('a client that refuses Connect, or never answers it, is taken out of the call', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const session = await rig.alice.preEstablish();
  rig.alice.behaviour.acknowledge = 1;
  await session.dial(GROUPS.mutualAid);
  t.equal((await (await rig.server.nextLeg()).ended()).cause, 'bye');
  t.equal((await session.media.next('Disconnect')).field('reasonCause'), 0);

  rig.alice.behaviour.acknowledge = 'never';
  const call = await session.dial(GROUPS.mutualAid);
  const leg = await rig.server.nextLeg();
  await until(() => call.connect);
  clock.advance(6000);
  t.equal((await leg.ended()).cause, 'bye');
  await until(() => received(session.media, 'Connect').length === 4);
  t.ok(await rig.event('activity-ended', ({ cause }) => cause.includes('never acknowledged Connect')));
  session.end();
  await rig.assertClean();
});

t.test('a leave that overtakes the Acknowledge ends a call that was up, and can be rejoined', async (t) => {
  const rig = await startRig(t, { clock: new FakeClock() });
  rig.server.behaviour.keepCalls = true;
  await rig.dave.call(GROUPS.mutualAid);
  const session = await rig.alice.preEstablish();
  rig.alice.behaviour.acknowledge = 'never';
  const call = await session.dial(GROUPS.mutualAid);
  await until(() => call.connect);
  await call.leave();
  t.match(await rig.event('activity-ended'), { outcome: 'completed' });
  rig.alice.behaviour.acknowledge = 0;
  t.equal((await session.call(GROUPS.mutualAid, { rejoin: call.identity })).identity, call.identity);
});

t.test('leaving before the server answers cancels the INVITE', async (t) => {
  const rig = await startRig(t, { clock: new FakeClock() });
  const session = await rig.alice.preEstablish();
  const held = rig.server.intercept('INVITE');
  const call = await session.dial(GROUPS.mutualAid);
  const invite = await held;
  t.equal((await call.leave()).status, 200);
  await invite.cancelled;
  t.match(await rig.event('activity-ended'), { outcome: 'abandoned' });
  t.same(session.media.floor.items, []);
  session.end();
  await rig.assertClean();
});

t.test('Connect carries the server’s warning and answer state, and a 302 is followed', async (t) => {
  const rig = await startRig(t);
  const session = await rig.alice.preEstablish();
  const moved = 'sip:other-focus@county.example.org';
  const stop = rig.server.on('INVITE', (invite) => {
    if (invite.request.uri !== moved) invite.respond(302, { headers: { Contact: `<${moved}>` } });
    else
      invite.proceed({
        warning: '123 MCPTT session already exists',
        headers: { 'P-Answer-State': 'unconfirmed' },
      });
  });
  const call = await session.call(GROUPS.mutualAid);
  t.same(
    [call.connect.field('warningText'), call.connect.field('answerState')],
    ['123 MCPTT session already exists', 0],
  );
  await call.leave();
  stop();

  rig.server.sip.skip();
  let redirects = 0;
  rig.server.on('INVITE', (invite) =>
    invite.respond(302, { headers: { Contact: `<sip:loop${++redirects}@county.example.org>` } }),
  );
  t.ok((await refusal(session.call(GROUPS.mutualAid))).disconnect);
  t.equal(redirects, 3, 'but not for ever');
});

t.test('an urgent call raises the session’s priority with a re-INVITE', async (t) => {
  const rig = await startRig(t);
  const session = await rig.alice.preEstablish();
  const call = await session.call(GROUPS.mutualAid, { urgency: 'emergency' });
  const leg = await rig.server.nextLeg();
  t.match([leg.first.header('Resource-Priority'), leg.first.info.emergency], ['mcpttp.15', true]);
  const reinvite = await rig.alice.received('INVITE');
  t.equal(reinvite.header('Resource-Priority'), 'mcpttp.15');
  t.same(reinvite.bodies.sdp.remote.floor, session.response.bodies.sdp.remote.floor);
  await call.leave();
  await leg.ended();

  const held = rig.server.intercept('INVITE');
  const second = session.call(GROUPS.mutualAid, { urgency: 'imminent-peril' });
  (await held).proceed({ warning: '149 SIP INFO request pending' });
  await second;
  t.equal(rig.alice.allReceived('INVITE').length, 1, 'with warning 149 it waits for the INFO');
  const info = {
    headers: { 'Info-Package': 'g.3gpp.mcptt-info' },
    info: { emergency: true, imminentPeril: false },
  };
  t.equal((await (await rig.server.nextLeg()).request('INFO', info)).status, 200);
  t.match((await rig.alice.received('INVITE')).info, { emergency: true, imminentPeril: false });
  t.match(rig.gateway.operations.calls(), [{ callType: { urgency: 'emergency' } }]);
});

t.test('private calls, with and without floor control, and rejoining a group call', async (t) => {
  const rig = await startRig(t);
  const session = await rig.alice.preEstablish();
  for (const floorControl of [true, false]) {
    const call = await session.call(rig.bob.id, { type: 'private', floorControl });
    const { first: invite } = await rig.server.nextLeg(rig.alice.id);
    t.same(
      [invite.bodies.list.entries.map(({ uri }) => uri), invite.info.requestUri],
      [[rig.bob.id], undefined],
    );
    t.equal(call.connect.field('sessionIdentity').sessionType, 1);
    t.equal(call.connect.field('mediaStreams').control, floorControl ? 2 : 0);
    t.equal(invite.bodies.sdp.floor !== undefined, floorControl);
    const called = await rig.bob.nextCall();
    await call.leave();
    await called.ended();
  }

  rig.server.behaviour.keepCalls = true;
  await rig.dave.call(GROUPS.mutualAid);
  const first = await session.call(GROUPS.mutualAid);
  await first.leave();
  const again = await session.call(GROUPS.mutualAid, { rejoin: first.identity });
  t.equal(rig.server.allReceived('INVITE').at(-1).uri, rig.server.callOf(GROUPS.mutualAid).identity);
  t.equal(again.identity, first.identity);
  t.match(
    await refusal(rig.bob.call(GROUPS.mutualAid, { rejoin: first.identity })),
    { status: 404 },
    'the identity is hers alone',
  );
});
