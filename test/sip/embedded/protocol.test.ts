/** What the embedded engine does beyond the contract that both engines share. */
import t, { type Test } from 'tap';
import { ExpiringMap } from '../../../src/sip/embedded/expiring-map.js';
import { NatDetector } from '../../../src/sip/embedded/nat-detector.js';
import { SipHeaders } from '../../../src/sip/headers.js';
import { FakeClock } from '../../support/fake-clock.js';
import { until } from '../../support/until.js';
import { Leg, Peer, Raw } from '../contract/peer.js';
import { sdp, take, TRANSACTION_MS } from '../contract/stand.js';
import { connect, embedded, towards, type Embedded } from './stands.js';

async function otherPeer(t: Test, s: Embedded) {
  const peer = await Peer.udp(s.port);
  t.teardown(peer.close);
  return peer;
}

t.test('a request that cannot be served is told why, and leaves no state', async (t) => {
  const s = await embedded(t, [], {}, { headers: 20, 'message-bytes': 2000 });
  const table: [string, Parameters<Peer['request']>[1], number, RegExp][] = [
    ['MESSAGE', { headers: { From: undefined } }, 400, /From is missing/],
    ['MESSAGE', { headers: { To: '<sip:a@b' } }, 400, /in To, .* angle bracket/],
    ['MESSAGE', { headers: { 'Bad Name': 'x' } }, 400, /invalid name/],
    ['MESSAGE', { headers: { Via: 'nonsense' } }, 400, /Via/],
    ['MESSAGE', { headers: { 'Max-Forwards': 'many' } }, 400, /Max-Forwards/],
    ['MESSAGE', { uri: 'sip:a@' }, 400, /Request-URI, a URI has no host/],
    ['INVITE', { headers: { Contact: undefined } }, 400, /Contact is missing/],
    ['SUBSCRIBE', { headers: { 'Record-Route': '<sip:>' } }, 400, /in Record-Route/],
    ['MESSAGE', { uri: 'mailto:a@example.org' }, 416, /scheme/],
    ['INVITE', { headers: { Require: 'timer, sec-agree' } }, 420, /extension/],
    ['BYE', {}, 481, /no such dialog/],
    ['CANCEL', {}, 481, /no such dialog/],
    ['REFER', { headers: { 'Max-Forwards': '0' } }, 483, /Max-Forwards/],
    ['MESSAGE', { headers: { Subject: Array(20).fill('x') } }, 513, /headers \(20\)/],
    ['MESSAGE', { body: 'x'.repeat(2000) }, 513, /message-bytes \(2000\)/],
  ];
  for (const [method, extras, status, why] of table) {
    s.peer.request(method, extras);
    const response = await s.peer.next(`${status} ${method}`);
    t.match(response.get('warning'), why);
    if (status === 420) t.equal(response.get('unsupported'), 'sec-agree');
  }
  for (const junk of ['\r\n\r\n', '\0', 'hello', 'SIP/2.0 200 OK\r\n\r\n'])
    s.peer.send(new Raw(Buffer.from(junk)));
  s.peer.request('ACK', { headers: { From: undefined } });
  await until(() => s.details.length === table.length + 3);
  t.equal(s.clock.pending, 0);
  await s.flush();
  t.equal(s.peer.received.length, table.length + 1, 'neither junk nor an ACK is answered');
});

t.test('a response goes to the port in Via, unless rport or NAT says otherwise', async (t) => {
  const s = await embedded(t);
  const other = await otherPeer(t, s);
  const ask = (via: string) => s.peer.request('OPTIONS', { headers: { Via: `SIP/2.0/UDP ${via}` } });
  const place = `127.0.0.1:${other.hop.port};branch=z9hG4bK1`;
  ask(place);
  t.equal((await other.next('200 OPTIONS')).get('via'), `SIP/2.0/UDP ${place}`);
  ask(`${place};rport;received=127.0.0.9, SIP/2.0/TCP a.invalid`);
  t.equal(
    (await s.peer.next('200 OPTIONS')).get('via'),
    `SIP/2.0/UDP ${place};received=127.0.0.1;rport=${s.peer.hop.port}, SIP/2.0/TCP a.invalid`,
  );
  ask('127.0.0.9:9;branch=z9hG4bK2');
  t.match((await s.peer.next('200 OPTIONS')).get('via'), /;received=127.0.0.1$/);
});

t.test('a finished transaction answers a retransmission with the same bytes', async (t) => {
  const s = await embedded(t);
  const request = s.peer.request('MESSAGE');
  const payload = {
    reason: 'Très bien',
    headers: SipHeaders.of({ Subject: 'Zoë' }),
    body: Buffer.from([255, 0, 10]),
  };
  (await take(s.requests)).respond(202, payload);
  const first = await s.peer.next('202 MESSAGE');
  s.clock.advance(TRANSACTION_MS - 1);
  s.peer.send(request);
  await until(() => s.peer.count('202 MESSAGE') === 2);
  t.same(s.peer.received.at(-1)!.bytes, first.bytes);
  s.clock.advance(1);
  t.equal(s.clock.pending, 0);
});

t.test('a request that the application never answers is ended', async (t) => {
  const s = await embedded(t);
  s.peer.request('MESSAGE');
  const request = await take(s.requests);
  s.clock.advance(TRANSACTION_MS + 500);
  await s.peer.next('504 MESSAGE');
  t.same([request.answered, s.engine.stats().transactions], [true, 0]);
});

t.test('retransmission follows timers A, E and G', async (t) => {
  const s = await embedded(t);
  const { attempt } = await s.dial();
  const message = s.engine.request('MESSAGE', s.outgoing());
  (await s.ring()).incoming.respond(486);
  s.clock.advance(TRANSACTION_MS);
  t.same([(await attempt.outcome).response.local, (await message).local], ['timeout', 'timeout']);
  await s.flush();
  t.same(
    ['INVITE', 'MESSAGE', '486 INVITE'].map((name) => s.peer.count(name)),
    [7, 11, 11],
  );
});

t.test('a refusal stops at its ACK, and each copy of a refusal is acknowledged', async (t) => {
  const s = await embedded(t);
  const { invite, incoming } = await s.ring();
  incoming.respond(486);
  s.peer.follow(invite, 'ACK', { To: (await s.peer.next('486 INVITE')).get('to') });
  const out = await s.dial({ headers: SipHeaders.of({ Route: '<sip:proxy.invalid;lr>', Via: 'forged' }) });
  s.peer.send(s.peer.respond(out.invite, 603));
  await s.flush();
  s.clock.advance(TRANSACTION_MS);
  await s.flush();
  t.same([s.peer.count('486 INVITE'), s.peer.count('ACK')], [1, 2]);
  const ack = await s.peer.next('ACK');
  t.same([ack.get('via'), ack.get('route')], [out.invite.all('via')[0], '<sip:proxy.invalid;lr>']);
  t.equal(out.invite.all('via').length, 1);
});

t.test('a CANCEL whose Via has changed ends the call only where nothing else could be meant', async (t) => {
  const s = await embedded(t);
  const Via = (branch: string) => `SIP/2.0/UDP 127.0.0.9:9;branch=z9hG4bK${branch};rport`;
  const moved = await s.ring();
  const rebound = await otherPeer(t, s);
  rebound.follow(moved.invite, 'CANCEL', { Via: Via('a') });
  await rebound.next('200 CANCEL');
  await rebound.next('487 INVITE');

  const forked = await s.ring();
  const copy = new Raw(
    Buffer.from(forked.invite.bytes.toString().replace(forked.invite.get('via'), Via('b'))),
  );
  s.peer.send(copy);
  await s.peer.next('482 INVITE');
  s.peer.follow(copy, 'CANCEL');
  await s.peer.next('481 CANCEL');
  t.same([moved.incoming.answered, forked.incoming.answered, s.invites.length], [true, false, 0]);
});

t.test('an INVITE ends at its Expires, or at a BYE in its early dialog', async (t) => {
  const s = await embedded(t);
  let cancels = 0;
  const early = await s.ring();
  early.incoming.onCancel(() => cancels++);
  early.incoming.progress(180, s.payload());
  new Leg(s.peer, 'caller', early.invite, await s.peer.next('180 INVITE')).request('BYE');
  await s.peer.next('200 BYE');
  await s.peer.next('487 INVITE');
  const timed = await s.ring({ Expires: '5' });
  s.clock.advance(5000);
  await s.peer.next('487 INVITE');
  timed.incoming.onCancel(() => cancels++);
  await s.flush();
  t.equal(cancels, 2, 'a listener that comes late still runs');
});

t.test('a second fork that answers gets ACK and BYE, after the CSeq of its PRACK', async (t) => {
  const s = await embedded(t);
  const { attempt, invite, watcher } = await s.dial();
  const To = `${invite.get('to')};tag=second`;
  s.peer.respond(invite, 183, { headers: { To, Require: '100rel', RSeq: '7' } });
  s.peer.respond(invite, 183, { headers: { To, Require: '100rel', RSeq: '9' } });
  const prack = await s.peer.next('PRACK');
  s.peer.respond(invite, 200);
  const { dialog } = await attempt.outcome;
  s.peer.send(s.peer.respond(invite, 200, { headers: { To } }));
  await s.flush();
  const bye = await s.peer.next('BYE');
  t.same([bye.get('to'), bye.sequence, prack.get('rack')], [To, prack.sequence + 1, '7 1 INVITE']);
  t.same(
    ['ACK', 'BYE', 'PRACK'].map((name) => s.peer.count(name)),
    [3, 1, 1],
  );
  t.same([dialog!.id.remoteTag, watcher.ends, s.engine.stats().dialogs], ['peer', [], 1]);
});

t.test('where requests in a dialog go', async (t) => {
  const s = await embedded(t);
  const other = await otherPeer(t, s);
  const byeAt = async (peer: Peer, headers: Record<string, string>) => {
    (await s.callIn(headers)).dialog.bye();
    return peer.next('BYE');
  };
  t.equal((await byeAt(other, { Contact: `<${other.uri}?Subject=x>` })).uri, other.uri, 'to the Contact');
  const named = `sip:x@localhost:${other.hop.port}`;
  t.equal((await byeAt(s.peer, { Contact: `<${named}>` })).uri, named, 'but never to a name');

  const strict = await byeAt(other, { 'Record-Route': `<${other.uri}>, <sip:far.invalid;lr>` });
  t.same(
    [strict.uri, strict.all('route')],
    [other.uri, ['<sip:far.invalid;lr>', `<${s.peer.uri}>`]],
    'strict route',
  );

  const { leg, dialog } = await s.callIn();
  leg.request('UPDATE', { headers: { Contact: `<${other.uri}>` } });
  await s.peer.next('200 UPDATE');
  dialog.bye();
  t.equal((await other.next('BYE')).uri, other.uri, 'after a target refresh');

  const Via = `SIP/2.0/UDP 127.0.0.1:${other.hop.port};branch=z9hG4bKnat;rport`;
  t.ok(await byeAt(s.peer, { Via, Contact: `<${other.uri}>` }), 'to the source of a party behind NAT');
  t.equal((await s.callOut({ Contact: `<${other.uri}>` })).ack.uri, other.uri, 'also when we call it');
  t.equal(other.count('ACK'), 0);
});

t.test('a private Contact from a public address is taken for NAT', async (t) => {
  const from = (host: string) => ({ transport: 'udp' as const, host, port: 5060 });
  const nat = new NatDetector(2);
  t.same([nat.hides(from('192.0.2.1'), '10.0.0.2'), nat.hides(from('10.0.0.1'), '10.0.0.2')], [true, false]);
});

t.test('requests out of order', async (t) => {
  const s = await embedded(t);
  const { leg, watcher } = await s.callIn({}, { ack: false });
  leg.request('INVITE', { headers: { CSeq: '10 INVITE' }, body: sdp('again') });
  const first = await take(watcher.requests);
  t.equal(first.message.method, 'INVITE', 'a re-INVITE may overtake the ACK');
  leg.request('INVITE', { headers: { CSeq: '11 INVITE' }, body: sdp('too soon') });
  t.match((await s.peer.next('500 INVITE')).get('retry-after'), /^\d+$/);
  leg.request('INFO');
  await s.peer.next('500 INFO');
  leg.request('BYE');
  await s.peer.next('200 BYE');
  await s.peer.next('487 INVITE');
  t.match(watcher.ends, [{ cause: 'bye' }], 'a BYE that was overtaken still counts');
});

t.test(
  'a flood of INVITEs that are refused and never acknowledged holds a bounded number of timers',
  async (t) => {
    const s = await embedded(t);
    let refused = 0;
    s.onInvite = (invite) => void (invite.respond(503), refused++);
    for (let sent = 0; sent < 1200; await until(() => refused === sent)) {
      for (let burst = 0; burst < 50; burst++, sent++) s.peer.request('INVITE');
    }
    t.same([s.engine.stats().transactions, s.clock.pending], [1000, 1001]);
  },
);

t.test('the memory of finished transactions is bounded, and has one timer', async (t) => {
  const clock = new FakeClock();
  const map = new ExpiringMap<number>(clock, () => 32_000);
  for (let index = 0; index < 100; index++, clock.advance(100)) map.set(`k${index}`, index, 1024 * 1024);
  t.same([map.get('k0'), map.get('k50'), map.get('k60'), clock.pending], [undefined, undefined, 60, 1]);
  clock.advance(32_000);
  t.same([map.get('k99'), clock.pending], [undefined, 0]);
});

t.test('after 1,000 calls between two engines nothing is left', async (t) => {
  const [a, b] = [
    await embedded(t, ['tcp'], { 'keep-alive': '0s' }),
    await embedded(t, ['tcp'], { 'keep-alive': '0s' }),
  ];
  a.onTraffic = b.onTraffic = () => undefined;
  for (let index = 0; index < 1000; index++) {
    const hop = b.hop(index % 2 === 0 ? 'udp' : 'tcp');
    if (index % 5 < 3) {
      const { placed, answered } = await connect(a, b, hop);
      if (index % 5 !== 0) placed.bye();
      if (index % 5 !== 1) answered.bye();
      continue;
    }
    const attempt = a.engine.invite(towards(hop), { onRequest() {}, onEnd() {}, refreshOffer: () => ({}) });
    const incoming = await take(b.invites);
    if (index % 5 === 3) attempt.cancel();
    else incoming.respond(486);
    await attempt.outcome;
  }
  for (const s of [a, b]) {
    await until(() => s.engine.stats().transactions === 0 && s.engine.stats().dialogs === 0);
    t.ok(s.clock.pending <= 2, 'finished transactions share their timers');
    s.clock.advance(TRANSACTION_MS);
    t.same([s.engine.stats(), s.clock.pending], [{ dialogs: 0, transactions: 0, connections: 1 }, 0]);
  }
});
