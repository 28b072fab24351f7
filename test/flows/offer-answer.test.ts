/** The SDP of real handsets and IMS cores, in literal messages. */
import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { plainMedia, startPlain, wrapped } from '../support/plain-sip.js';
import { GROUPS, NEEDS_EMBEDDED, SERVER_ID, userNamed } from '../support/rig.js';
import { until } from '../support/until.js';

const group = GROUPS.mutualAid;
const options = { skip: NEEDS_EMBEDDED };
const start = (t) => startPlain(t, { clock: new FakeClock() });
const SLOW_RATES = { 99: 'mode-set=0,1,2;max-red=0' };
const RESERVING = [
  'a=curr:qos local none',
  'a=curr:qos remote none',
  'a=des:qos mandatory local sendrecv',
  'a=des:qos optional remote sendrecv',
];
const RESERVED = ['a=curr:qos local sendrecv', ...RESERVING.slice(1)];

/** An on-demand call from Bob, with these two descriptions. */
async function connect({ core, server, dial }, offer: string, answer: string) {
  const near = dial(group, { sdp: offer });
  const invite = await server.next('INVITE');
  const distant = server.reply(invite, 200, { sdp: answer });
  return { near, distant, invite, accepted: await core.answered(near) };
}

t.test('speech goes to the fork that accepts, by the answer in its own 183', options, async (t) => {
  const { core, server, radio, far, invite } = await start(t);
  const other = await plainMedia(t);
  const dialog = invite(group);
  const request = await core.next('INVITE');
  const reliably = ['Require: 100rel', 'RSeq: 1'];
  core.reply(request, 183, { tag: 'a', headers: reliably, sdp: radio.sdp() });
  core.reply(request, 183, { tag: 'b', headers: reliably, sdp: other.sdp() });
  core.reply(request, 200, { tag: 'a' });
  t.ok(await radio.hear(far.speak(await server.answered(dialog))));
  t.same(other.speech.inbox, []);
});

t.test('a call that starts inactive is lifted on both legs', options, async (t) => {
  const plain = await start(t);
  const { core, server, radio, far } = plain;
  const { near, invite } = await connect(
    plain,
    radio.sdp(undefined, 'a=inactive'),
    far.sdp(undefined, 'a=inactive'),
  );
  core.send(near, 'INVITE', { sdp: radio.sdp(undefined, 'a=sendrecv') });
  const lifted = await server.next('INVITE');
  t.notMatch(lifted.text, 'a=inactive');
  server.reply(lifted, 200, { sdp: far.sdp() });
  t.notMatch((await core.answered(near)).text, 'a=inactive');
  t.ok(await radio.hear(far.speak(invite)));
});

t.test('a hold crosses, silences the holder, and is ended by our own offer', options, async (t) => {
  const plain = await start(t);
  const { core, server, radio, far, rig } = plain;
  const { near, invite, accepted } = await connect(plain, radio.sdp(), far.sdp());
  core.send(near, 'INVITE', { sdp: radio.sdp(undefined, 'a=sendonly') });
  const hold = await server.next('INVITE');
  t.match(hold.text, 'a=sendonly');
  server.reply(hold, 200, { sdp: far.sdp(undefined, 'a=recvonly') });
  t.match((await core.answered(near)).text, 'a=recvonly');
  far.speak(invite);
  await rig.event('drop', ({ reason }) => reason === 'not-receiving');
  t.ok(await far.hear(radio.speak(accepted)));
  t.same(radio.speech.inbox, []);

  core.send(near, 'INVITE');
  t.notMatch((await core.answered(near, 200, radio.sdp())).text, /a=(recvonly|sendonly|inactive)/);
  const resumed = await server.next('INVITE');
  t.notMatch(resumed.text, /a=(recvonly|sendonly|inactive)/);
  server.reply(resumed, 200, { sdp: far.sdp() });
  await server.next('ACK', `CSeq: ${resumed.header('CSeq').split(' ')[0]} ACK`);
  t.ok(await radio.hear(far.speak(invite)));
});

t.test(
  'a refresh is answered with the mode-set that was agreed, and a new one crosses',
  options,
  async (t) => {
    const plain = await start(t);
    const { core, server, radio, far } = plain;
    const { near, accepted } = await connect(plain, radio.sdp(), far.sdp(SLOW_RATES));
    core.send(near, 'INVITE', { sdp: radio.sdp() });
    t.equal((await core.answered(near)).text.split('\r\n\r\n')[1], accepted.text.split('\r\n\r\n')[1]);
    t.notOk(server.waiting().includes('INVITE'));
    core.send(near, 'INVITE', { sdp: radio.sdp({ 99: 'mode-set=0' }) });
    t.match((await server.next('INVITE')).text, 'a=fmtp:99 mode-set=0\r');
  },
);

t.test("a call that joins a session is held to the session's mode-set", options, async (t) => {
  const { server, radio, invite, session } = await start(t);
  await session(radio.sdp(SLOW_RATES));
  t.match((await server.answered(invite(group))).text, 'mode-set=0,1,2');
  t.ok(await radio.control('Connect'));
});

t.test("a session's client is told the server's mode-set, in either direction", options, async (t) => {
  for (const origin of ['client', 'server']) {
    const { core, server, radio, far, invite, session } = await start(t);
    const { call } = await session();
    if (origin === 'client') {
      call(group);
      server.reply(await server.next('INVITE'), 200, { sdp: far.sdp(SLOW_RATES) });
    } else t.match((await server.answered(invite(group, far.sdp(SLOW_RATES)))).text, 'mode-set=0,1,2');
    await radio.control('Connect');
    t.match((await core.next('INVITE')).text, 'mode-set=0,1,2', origin);
  }
});

t.test('a call whose rates the session cannot keep to comes by INVITE', options, async (t) => {
  const { core, radio, far, invite, session } = await start(t);
  const { dialog } = await session(radio.sdp(SLOW_RATES));
  invite(group, far.sdp({ 99: 'mode-set=7,8' }));
  t.not((await core.next('INVITE')).header('Call-ID'), dialog.callId);
});

t.test('an answer may give the codec a number of its own', options, async (t) => {
  const plain = await start(t);
  const { radio, far } = plain;
  const { invite, accepted } = await connect(plain, radio.sdp(), far.sdp({ 97: 'max-red=0' }));
  t.match(accepted.text, /m=audio \d+ RTP\/AVP 97\r/);
  t.ok(await far.hear(radio.speak(accepted, 97)));
  t.ok(await radio.hear(far.speak(invite, 99)));
});

t.test('a session that offered both framings takes whichever the server has', options, async (t) => {
  const { core, server, radio, far, rig, session } = await start(t);
  const aligned = { 100: 'octet-align=1' };
  const { call, response } = await session(radio.sdp({ 99: 'max-red=0', ...aligned }));
  t.match(response.text, /RTP\/AVP 99\r/);
  call(group);
  const invite = await server.next('INVITE');
  t.match(invite.text, /RTP\/AVP 99 100\r/);
  const distant = server.reply(invite, 200, { sdp: far.sdp(aligned) });
  const change = await core.next('INVITE');
  t.match(change.text, /RTP\/AVP 100\r[^]*octet-align=1[^]*m=application [1-9]/);
  core.reply(change, 200, { sdp: radio.sdp(aligned) });
  await radio.control('Connect');
  t.ok(await radio.hear(far.speak(invite, 100)));

  server.send(distant, 'BYE');
  await radio.control('Disconnect');
  await until(() => rig.gateway.stats().calls === 0);
  call(group);
  t.match((await server.next('INVITE')).text, /RTP\/AVP 100 99\r/, 'the next call may have either again');
});

t.test('an IPv6 offer to IPv4 ports gets 488 with warning 301, wherever it is made', options, async (t) => {
  const plain = await start(t);
  const { core, server, radio, far, rig, dial, invite } = plain;
  const v6 = (sdp) => sdp.replace('c=IN IP4 127.0.0.1', 'c=IN IP6 ::1');
  const { near } = await connect(plain, radio.sdp(), far.sdp());
  core.send(near, 'INVITE', { sdp: v6(radio.sdp()) });
  const refused = [
    await core.answered(near, 488),
    await core.answered(dial(group, { sdp: v6(radio.sdp()) }), 488),
    await core.answered(core.open('INVITE', userNamed('bob').sipId, { sdp: v6(radio.sdp()) }), 488),
    await server.answered(invite(group, v6(far.sdp())), 488),
  ];
  for (const response of refused) t.match(response.header('Warning'), /^301 .*IPv6/);
  t.match(rig.gateway.stats(), { calls: 1, sessions: 0 });
});

t.test('preconditions are settled on their own leg, and the 200 waits for them', options, async (t) => {
  for (const headers of [
    ['Supported: 100rel, precondition'],
    ['Supported: 100rel', 'Require: precondition'],
  ]) {
    const { core, server, radio, far, dial } = await start(t);
    const near = dial(group, { headers, sdp: radio.sdp(undefined, ...RESERVING) });
    const early = await core.answered(near, 183);
    t.match(early.text, /Require: .*precondition[^]*a=curr:qos remote none[^]*a=conf:qos remote sendrecv/);
    core.send(near, 'PRACK', { headers: [`RAck: ${early.header('RSeq')} 1 INVITE`] });
    await core.next('200 PRACK');
    t.same(server.waiting(), [], 'nobody is alerted yet');
    core.send(near, 'UPDATE', { sdp: radio.sdp(undefined, ...RESERVED) });
    t.match((await core.next('200 UPDATE')).text, /a=curr:qos remote sendrecv/);
    const invite = await server.next('INVITE');
    t.notMatch(invite.text, /a=(curr|des|conf):|precondition/);
    server.reply(invite, 200, { sdp: far.sdp() });
    await core.answered(near);
    t.ok(await radio.hear(far.speak(invite)));
  }
});

t.test("a server's preconditions hold up a call to a session too", options, async (t) => {
  const { server, radio, far, groupCall, session } = await start(t);
  await session();
  const info = groupCall(userNamed('bob').id, wrapped('mcptt-calling-group-id', group));
  const headers = ['Supported: 100rel', 'Require: precondition'];
  const dialog = server.open('INVITE', SERVER_ID, { headers, info, sdp: far.sdp(undefined, ...RESERVING) });
  const early = await server.answered(dialog, 183);
  const ready = far.sdp(undefined, ...RESERVED);
  server.send(dialog, 'PRACK', { headers: [`RAck: ${early.header('RSeq')} 1 INVITE`], sdp: ready });
  await server.answered(dialog);
  await radio.control('Connect');
  t.ok(await radio.hear(far.speak(early)));
});

t.test('a caller whose resources never come gets 580, and the server a BYE', options, async (t) => {
  const clock = new FakeClock();
  const { core, server, radio, far, dial } = await startPlain(t, { clock });
  const near = dial(group, {
    headers: ['Supported: 100rel, precondition'],
    sdp: radio.sdp(undefined, ...RESERVING),
  });
  const early = await core.answered(near, 183);
  core.send(near, 'PRACK', { headers: [`RAck: ${early.header('RSeq')} 1 INVITE`] });
  await core.next('200 PRACK');
  clock.advance(1000);
  server.reply(await server.next('INVITE'), 200, { sdp: far.sdp() });
  await server.next('ACK');
  clock.advance(29_000);
  t.ok(await core.answered(near, 580));
  t.ok(await server.next('BYE'));
});

t.test("a callee's offer in an early UPDATE takes the place of its answer", options, async (t) => {
  const { core, server, radio, far, invite } = await start(t);
  const moved = await plainMedia(t);
  const dialog = invite(group);
  const request = await core.next('INVITE');
  const early = core.reply(request, 183, { headers: ['Require: 100rel', 'RSeq: 1'], sdp: radio.sdp() });
  core.reply(await core.next('PRACK'), 200);
  core.send(early, 'UPDATE', { sdp: moved.sdp() });
  t.equal((await core.next('200 UPDATE')).speechPort, request.speechPort);
  core.reply(request, 200);
  t.ok(await moved.hear(far.speak(await server.answered(dialog))));
});

t.test('an INVITE with no offer gets ours in the 200, for a call or a session', options, async (t) => {
  const { core, server, radio, far, dial, invite } = await start(t);
  const near = dial(group, {});
  const request = await server.next('INVITE');
  t.match(request.text, /RTP\/AVP 96 97\r[^]*AMR-WB[^]*udp MCPTT/);
  server.reply(request, 200, { sdp: far.sdp({ 96: 'max-red=0' }) });
  t.match((await core.answered(near, 200, radio.sdp({ 96: 'max-red=0' }))).text, /RTP\/AVP 96\r/);
  t.ok(await radio.hear(far.speak(request, 96)));

  const second = await plainMedia(t);
  const alice = userNamed('alice');
  const session = core.open('INVITE', alice.sipId);
  await core.answered(session, 200, second.sdp({ 96: 'max-red=0' }));
  core.send(session, 'OPTIONS');
  await core.next('200 OPTIONS');
  invite(group, far.sdp({ 96: 'max-red=0' }), alice.id);
  t.ok(await second.control('Connect'));
});

t.test('an ACK with no answer to our first offer ends the call on both legs', options, async (t) => {
  const { core, server, far, dial } = await start(t);
  const near = dial(group, {});
  server.reply(await server.next('INVITE'), 200, { sdp: far.sdp({ 96: 'max-red=0' }) });
  await core.answered(near);
  t.ok(await core.next('BYE'));
  t.ok(await server.next('BYE'));
});

t.test("a server's 503 reaches the core as 500, with no Retry-After", options, async (t) => {
  const { core, server, dial } = await start(t);
  const near = dial(group);
  server.reply(await server.next('INVITE'), 503, { headers: ['Retry-After: 120'] });
  const refused = await core.answered(near, 500);
  t.same(
    [refused.header('Retry-After'), /server is unavailable/.test(refused.header('Warning'))],
    [undefined, true],
  );
});
