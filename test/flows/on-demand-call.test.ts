/** A client's INVITE for a call. */
import t from 'tap';
import { listOf } from '../../src/mcptt/resource-list.js';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, SERVER_ID, refusal, startRig } from '../support/rig.js';

const FAR = 'sip:dispatch@county.example.org';

t.test('each type of call crosses, with speech both ways', async (t) => {
  const rig = await startRig(t);
  const kinds = [
    [GROUPS.mutualAid, {}, { sessionType: 'prearranged', requestUri: GROUPS.mutualAid }],
    [GROUPS.chat, { type: 'chat' }, { sessionType: 'chat' }],
    [GROUPS.mutualAid, { broadcast: true }, { broadcast: true }],
    [GROUPS.mutualAid, { urgency: 'emergency', alert: true }, { emergency: true, alert: true }],
    [GROUPS.mutualAid, { urgency: 'imminent-peril' }, { imminentPeril: true }],
    [FAR, { type: 'private' }, { sessionType: 'private' }],
    [FAR, { type: 'private', floorControl: false, answerMode: 'forced' }, { sessionType: 'private' }],
  ];
  for (const [target, options, info] of kinds) {
    const call = await rig.alice.call(target, options);
    const leg = await rig.server.nextLeg(rig.alice.id);
    t.match(leg.first.info, { ...info, callingUserId: rig.alice.id });
    t.equal(leg.first.header('Priv-Answer-Mode'), options.answerMode && 'Auto');
    t.equal(call.media.remote.floor !== undefined, options.floorControl ?? true);
    const [up, down] = [call.speak(2), leg.speak(2)];
    t.same([await leg.hear(2), await call.hear(2)], [up, down]);
    t.equal((await call.leave()).status, 200);
    t.equal((await leg.ended()).bye.header('P-Asserted-Identity'), '<sip:mcptt@metro.example.org>');
  }
});

t.test('the 200 has a mapped identity and the server’s warnings, and none of its addresses', async (t) => {
  const rig = await startRig(t);
  const held = rig.server.intercept('INVITE');
  const dialled = await rig.alice.dial(GROUPS.mutualAid, {
    implicitFloor: true,
    grantInAnswer: true,
    ice: true,
  });
  const invite = await held;
  t.notMatch(invite.request.text, /ice-|candidate/, 'ICE stays on the client’s leg');
  invite.respond(183, { headers: { 'P-Answer-State': 'unconfirmed' } });
  t.equal((await rig.alice.received(183)).header('P-Answer-State'), 'Unconfirmed');
  invite.proceed({
    headers: { Warning: '399 127.0.0.77 "111 group call proceeded without all required group members"' },
  });
  const { response, media } = await dialled.established();
  const leg = await rig.server.nextLeg();
  t.match(response.header('Contact'), /^<sip:call-[0-9a-f]{32}@.*;isfocus$/);
  t.equal(response.header('P-Asserted-Identity'), `<${SERVER_ID}>`);
  t.match(response.header('Warning'), /^399 metro.example.org "111 /);
  t.match([response.header('Require'), response.header('Session-Expires')], ['timer', 'refresher=uac']);
  t.match(media.remote.floorParameters, { granted: true, implicitRequest: true });
  for (const hidden of [leg.first.callId, leg.call.identity, ` ${leg.media.port('floor')} `, '127.0.0.77']) {
    t.notOk(response.text.includes(hidden), `the client does not see ${hidden}`);
  }
  t.match(response.text, 'a=ice-lite');
  await t.resolves(media.checkIce());
});

t.test('a refusal by the server is relayed, but for what concerns only its own hop', async (t) => {
  const rig = await startRig(t, { clock: new FakeClock() });
  for (const [sent, warning, relayed] of [
    [403, 120, 403],
    [486, 122, 486],
    [404, 113, 404],
    [407, undefined, 403],
    [305, undefined, 480],
  ]) {
    const stop = rig.server.on('INVITE', (invite) =>
      invite.respond(sent, { warning: warning && `${warning} text` }),
    );
    const { status, response } = await refusal(rig.alice.call(GROUPS.mutualAid));
    t.same([status, response.warning], [relayed, warning]);
    stop();
  }
  await rig.assertClean();
});

t.test('the gateway’s own refusals', async (t) => {
  const rig = await startRig(t, {
    policy: (policy) => ({
      rules: [
        ...policy.rules,
        { name: 'not-dave', effect: 'deny', actions: 'private-call', other: 'sip:dave@metro.example.org' },
        {
          name: 'bob-keeps-calm',
          effect: 'deny',
          actions: ['emergency', 'force-auto-answer'],
          user: 'sip:bob@metro.example.org',
        },
      ],
    }),
    config: { 'resource-priority': { emergency: 'mcpttp.15', 'imminent-peril': 'mcpttp.9' } },
  });
  const { alice, bob, carol, dave } = rig;
  const cases = [
    [carol, GROUPS.mutualAid, {}, 403, 109],
    [alice, dave.id, { type: 'private' }, 403, 144],
    [bob, alice.id, { type: 'private', answerMode: 'forced' }, 403, 143],
    [bob, GROUPS.mutualAid, { urgency: 'emergency' }, 403, 100],
    [bob, GROUPS.mutualAid, { headers: { 'Resource-Priority': 'MCPTTP.15' } }, 403, 100],

    [alice, GROUPS.mutualAid, { info: { requestUri: undefined } }, 403, 145],
    [alice, bob.id, { type: 'private', bodies: { list: listOf(bob.id, dave.id) } }, 403, 145],
    [alice, GROUPS.mutualAid, { bodies: { list: listOf(GROUPS.tactical) } }, 403, 109],
    [alice, GROUPS.mutualAid, { sdp: (text) => text.replace('AMR-WB/16000', 'PCMA/8000') }, 488, undefined],
  ];
  for (const [client, target, options, status, warning] of cases) {
    const { response } = await refusal(client.call(target, options));
    t.same([response.status, response.warning], [status, warning], response.header('Warning'));
    if (options.urgency) t.equal(response.info.emergency, false);
  }
  t.same(rig.server.allReceived('INVITE'), []);

  await bob.call(GROUPS.mutualAid, { answerMode: 'forced', alert: true });
  const { first } = await rig.server.nextLeg();
  t.same(
    [first.header('Priv-Answer-Mode'), first.info.alert],
    [undefined, false],
    'a group call goes on without what is not allowed',
  );
  await alice.call(GROUPS.chat, {
    type: 'chat',
    urgency: 'imminent-peril',
    headers: { 'Resource-Priority': 'high' },
  });
  t.equal(
    (await rig.server.nextLeg(alice.id)).first.header('Resource-Priority'),
    'mcpttp.9',
    'an unusable priority is replaced',
  );
});

t.test('CANCEL, silence and endless ringing each free both legs', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const dial = async () => {
    const held = rig.server.intercept('INVITE');
    return [await rig.alice.dial(FAR, { type: 'private' }), await held];
  };
  let [call, invite] = await dial();
  t.equal((await call.leave()).status, 487);
  await invite.cancelled;

  [call, invite] = await dial();
  clock.advance(30_000);
  t.match(await refusal(call.established()), { status: 408 });
  await invite.cancelled;

  [call, invite] = await dial();
  invite.respond(180);
  await rig.alice.received(180);
  clock.advance(119_000);
  t.equal(rig.gateway.stats().calls, 1);
  clock.advance(1000);
  t.match((await refusal(call.established())).response.header('Warning'), 'timers.ringing');
  await invite.cancelled;
  await rig.assertClean();
});

t.test('a chat join affiliates implicitly, unless the server refuses it', async (t) => {
  const rig = await startRig(t);
  const stop = rig.server.on('INVITE', (invite) => invite.respond(403));
  await refusal(rig.alice.call(GROUPS.chat, { type: 'chat' }));
  t.same(await rig.gateway.operations.affiliations(), []);
  stop();
  await rig.alice.call(GROUPS.chat, { type: 'chat' });
  t.match(await rig.event('affiliation', ({ status }) => status === 'affiliated'), {
    user: rig.alice.id,
    group: GROUPS.chat,
  });
});

t.test('a phone that dials a group with plain SDP gets a group call', async (t) => {
  const rig = await startRig(t);
  const plain = (text) => /v=0[^]*?(?=\r\n--)/.exec(text)[0];
  await rig.alice.call(GROUPS.mutualAid, {
    uri: GROUPS.mutualAid,
    editBody: plain,
    headers: { 'Content-Type': 'application/sdp' },
  });
  t.match((await rig.server.nextLeg()).first.info, {
    sessionType: 'prearranged',
    requestUri: GROUPS.mutualAid,
  });
});

t.test('traceparent crosses only between peers that are set to trust it', async (t) => {
  const traceId = '4bf92f3577b34da6a3ce929d0e0e4736';
  const headers = { traceparent: `00-${traceId}-00f067aa0ba902b7-01` };
  for (const [client, server] of [
    [true, true],
    [false, true],
    [true, false],
  ]) {
    const peers = { 'metro-ims': { 'trust-trace': client }, county: { 'trust-trace': server } };
    const rig = await startRig(t, { config: { peers } });
    await rig.alice.call(GROUPS.mutualAid, { headers });
    const { trace } = await rig.event('activity-started');
    t.equal(trace.traceId === traceId, client);
    const sent = (await rig.server.nextLeg()).first.header('traceparent');
    t.equal(sent, server ? `00-${trace.traceId}-${trace.spanId}-01` : undefined);
  }
});
