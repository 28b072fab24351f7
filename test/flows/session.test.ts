/** A pre-established session's own life (TS 24.379 8). */
import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';

t.test('the 200 names the session and answers on the gateway’s ports', async (t) => {
  const rig = await startRig(t);
  const [first, second] = [await rig.alice.preEstablish({ priority: 7 }), await rig.alice.preEstablish()];
  t.match(first.uri, /^sip:session-[0-9a-f]{32}@127\.0\.0\.1:\d+/, 'with 128 random bits');
  t.not(first.uri, second.uri);
  t.match(
    first.response.header('Resource-Share'),
    /^media-sharing;origin=session-initiator;rules=".+";timestamp=\d+$/,
  );
  t.equal(first.response.header('P-Asserted-Identity'), '<sip:mcptt@metro.example.org>');
  t.match(first.response.header('Supported'), 'norefersub');
  t.match(first.response.header('Session-Expires'), /^1800;refresher=uac$/);
  t.match(first.media.remote.floorParameters, { queueing: true, priority: 7, granted: false });
  t.not(first.media.remote.floor.port, second.media.remote.floor.port);
  t.same(rig.server.sip.items, [], 'the controlling server hears nothing of it');
  t.match(rig.gateway.operations.sessions(), [{ user: rig.alice.id, peer: 'metro-ims' }, {}]);
  await rig.hangUp();
  await rig.assertClean();
});

t.test('a refresh or a modification keeps the ports, and later calls use what it changed', async (t) => {
  const rig = await startRig(t);
  const session = await rig.alice.preEstablish();
  const { speech, floor } = session.media.remote;
  for (const method of ['INVITE', 'UPDATE'] as const) {
    t.equal((await session.modify(method, { priority: 3, queueing: false })).status, 200);
    t.match(session.media.remote, { speech, floor, floorParameters: { priority: 3, queueing: false } });
  }
  t.equal((await session.leg.request('UPDATE', {}, {})).status, 200, 'with no body');
  t.match(
    (await session.leg.request('INVITE', {}, {})).bodies.sdp.remote,
    { floor },
    'with no offer, it gets ours',
  );

  const refused = await session.modify('INVITE', {
    sdp: (text) => text.replace('AMR-WB/16000', 'PCMU/8000'),
  });
  t.equal(refused.status, 488);
  await session.call(GROUPS.mutualAid);
  t.match((await rig.server.nextLeg()).media.remote.floorParameters, { priority: 3, queueing: false });
});

t.test('an INVITE that cannot make a session says why, and takes no port', async (t) => {
  const rig = await startRig(t);
  const cases = [
    [{ headers: { 'P-Asserted-Identity': '<sip:stranger@ims.metro.example.org>' } }, 404, '141 user unknown'],
    [
      { sdp: (text) => text.replace('AMR-WB/16000', 'PCMU/8000') },
      488,
      'none of the speech codecs AMR-WB, EVS',
    ],
    [{ sdp: (text) => text.replace(/m=application[^]*/, '') }, 488, 'needs an m=application'],
    [{ sdp: (text) => text.replace(/m=audio \d+/, 'm=audio 0') }, 488, 'no usable audio'],
    [{ sdp: 'this is not SDP' }, 400, 'SDP'],
  ];
  for (const [tweaks, status, why] of cases) {
    const { response } = await refusal(rig.alice.preEstablish(tweaks));
    t.match([response.status, response.header('Warning')], [status, why]);
  }
  await rig.assertClean();
});

t.test('a peer can be let off the speech codec', async (t) => {
  const rig = await startRig(t, { config: { peers: { 'metro-ims': { codecs: '*' } } } });
  const session = await rig.alice.preEstablish({
    sdp: (text) => text.replace('AMR-WB/16000', 'PCMU/8000/1'),
  });
  t.match(session.response.text, 'PCMU/8000');
});

t.test('a dialect without pre-established sessions sends its clients to on-demand calls', async (t) => {
  const rig = await startRig(t, {
    config: { peers: { 'metro-ims': { clients: [{ 'user-agent': 'IM-client/*', dialect: 'mcop' }] } } },
  });
  const { response } = await refusal(
    rig.alice.preEstablish({ headers: { 'User-Agent': 'im-client/OMA1.0' } }),
  );
  t.match(
    response.header('Warning'),
    '100 function not allowed due to pre-established session not supported',
  );
  t.equal(response.status, 403);
  t.ok(await rig.alice.preEstablish(), 'another make of client on the same peer has one');
});

t.test('BYE ends the session and the call on it', async (t) => {
  const rig = await startRig(t, { clock: new FakeClock() });
  const session = await rig.alice.preEstablish();
  await session.call(GROUPS.mutualAid);
  const leg = await rig.server.nextLeg();
  const { targetDialog } = session;
  session.end();
  t.equal((await leg.ended()).cause, 'bye');
  t.equal(
    (await session.refer(GROUPS.mutualAid, { headers: { 'Target-Dialog': targetDialog } })).status,
    481,
  );
  await rig.assertClean();
});

t.test('a client that stops refreshing loses its session', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const session = await rig.alice.preEstablish();
  await session.modify('UPDATE');
  clock.advance(1700_000);
  t.equal(rig.gateway.stats().sessions, 1);
  clock.advance(100_000);
  t.equal((await session.ended()).cause, 'bye');
  t.match(await rig.event('activity-ended'), { outcome: 'failed', cause: /session timer/ });
  await rig.assertClean();
});

t.test('logging off ends sessions and ordinary calls, but not an emergency', async (t) => {
  const rig = await startRig(t);
  const { erin } = rig;
  await erin.authorise();
  const [idle, busy] = [await erin.preEstablish(), await erin.preEstablish()];
  const ordinary = await erin.call(GROUPS.chat, { type: 'chat' });
  const emergency = await busy.call(GROUPS.mutualAid, { urgency: 'emergency' });
  await erin.logOff();
  await Promise.all([idle.ended(), ordinary.ended()]);
  t.ok(await emergency.takeFloor());
  rig.server.hangUp();
  t.equal((await busy.ended()).cause, 'bye');
});

t.test('other methods in the dialog get a clear error', async (t) => {
  const rig = await startRig(t);
  const { leg } = await rig.alice.preEstablish();
  const message = await leg.request('MESSAGE', {}, {});
  t.match([message.status, message.header('Allow')], [405, 'REFER']);
  t.equal((await leg.request('INFO', {}, {})).status, 403);
  t.equal((await leg.request('INVITE', { info: { emergency: true } }, {})).status, 403);
  t.equal(rig.gateway.stats().sessions, 1);
});

t.test('an ICE restart is answered with new credentials that work, between calls and in one', async (t) => {
  const rig = await startRig(t);
  const session = await rig.alice.preEstablish({ ice: true });
  const { media } = session;
  const passwords = new Set([media.remote.ice.floor.password]);
  let call;
  const restarts = [
    () => session.modify(),
    async () => (call = await session.call(GROUPS.mutualAid, { offer: true })),
    () => call.reinvite(),
    () => call.setUrgency('emergency'),
  ];
  for (const [index, restart] of restarts.entries()) {
    media.newIceCredentials();
    await restart();
    media.setPeer(rig.alice.allReceived((record) => record.ok && record.bodies.sdp).at(-1).bodies.sdp);
    await media.checkIce();
    t.equal(passwords.add(media.remote.ice.floor.password).size, index + 2);
  }
});
