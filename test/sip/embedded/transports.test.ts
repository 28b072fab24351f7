import { once } from 'node:events';
import { connect as connectTcp, createServer, type AddressInfo, type Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { connect as connectTls } from 'node:tls';
import t, { type Test } from 'tap';
import { WebSocket } from 'ws';
import { interfaceSection } from '../../../src/config/sections/interfaces.js';
import type { Hop } from '../../../src/runtime/address.js';
import { addressFinder } from '../../../src/sip/embedded/transport/local-address.js';
import { makeCertificates } from '../../support/certificates.js';
import { until } from '../../support/until.js';
import { Peer } from '../contract/peer.js';
import { take, Watcher } from '../contract/stand.js';
import { connect, embedded, towards, type Embedded } from './stands.js';

const certificates = await makeCertificates(t);
const ca = certificates.ca.files.certificate;
const tls = { ...certificates.loopback.files, ca };
const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some((own) => own?.address === '::1');

let count = 0;
const request = (method: string, more = 'Content-Length: 0\r\n', sentBy = '127.0.0.1:9') =>
  `${method} sip:gateway@example.org SIP/2.0\r\nVia: SIP/2.0/TCP ${sentBy};branch=z9hG4bK${++count}\r\n` +
  `From: <sip:a@example.org>;tag=1\r\nTo: <sip:b@example.org>\r\nCall-ID: ${count}\r\nCSeq: 1 ${method}\r\n${more}\r\n`;

async function rawTcp(t: Test, hop: Hop) {
  const socket = connectTcp(hop.port, hop.host).on('error', () => socket.destroy());
  const client = { socket, text: '' };
  socket.on('data', (chunk) => (client.text += chunk));
  t.teardown(() => void socket.destroy());
  await once(socket, 'connect');
  return client;
}

async function rawWebSocket(t: Test, s: Embedded, options = {}) {
  const socket = new WebSocket(`ws://127.0.0.1:${s.hop('ws').port}/any`, ['chat', 'sip'], options);
  const frames: [string, boolean][] = [];
  socket.on('message', (bytes, binary) => frames.push([String(bytes), binary]));
  t.teardown(() => socket.terminate());
  await once(socket, 'open');
  return { socket, frames };
}

const noConnections = (s: Embedded) => until(() => s.engine.stats().connections === 0);

for (const transport of ['udp', 'tcp', 'tls', 'ws', 'wss']) {
  for (const host of ['127.0.0.1', 'localhost', '::1']) {
    if (host === '::1' && ['tls', 'wss'].includes(transport)) continue;
    const skip = host === '::1' && !hasIpv6 && 'this machine has no ::1';
    t.test(`calls run over ${transport} to ${host}, on one connection`, { skip }, async (t) => {
      const listen = [`${transport}://${host === '::1' ? '[::1]' : '127.0.0.1'}:0`];
      const config = { tls: { ...tls, 'client-certificates': 'required' } };
      const [a, b] = [await embedded(t, listen, config), await embedded(t, listen, config)];
      a.isPeer = b.isPeer = () => true;
      const body = Buffer.alloc(5000, 0xff);
      const first = await connect(a, b, { ...b.hop(transport), host }, body);
      t.same([first.incoming.message.body, first.response.body], [body, body]);
      const back = await connect(b, a, first.incoming.source);
      first.answered.bye();
      back.answered.bye();
      t.match(
        [await take(first.calling.ends), await take(back.calling.ends)],
        [{ cause: 'bye' }, { cause: 'bye' }],
      );
      const expected = transport === 'udp' ? 0 : 1;
      t.same([a.engine.stats().connections, b.engine.stats().connections], [expected, expected]);
    });
  }
}

t.test('what was sent just before closing still leaves, even on a connection not yet made', async (t) => {
  const b = await embedded(t, ['tcp', 'tls', 'ws'], { tls });
  for (const transport of ['udp', 'tcp', 'tls', 'ws']) {
    const a = await embedded(t, [], { tls });
    const response = a.engine.request('MESSAGE', towards(b.hop(transport)));
    await a.engine.close();
    t.same([(await take(b.requests)).source.transport, (await response).local], [transport, 'transport']);
  }
});

t.test('a server must show a trusted certificate for the name or address that we asked for', async (t) => {
  const a = await embedded(t, [], { tls: { ca } });
  for (const transport of ['tls', 'wss']) {
    for (const [name, host, why] of [
      ['misnamed', 'localhost', /does not match/],
      ['misnamed', '127.0.0.1', /does not match/],
      ['rogue', 'localhost', /self-signed/],
    ] as const) {
      const b = await embedded(t, [transport], { tls: certificates[name].files });
      const response = await a.engine.request('MESSAGE', towards({ ...b.hop(transport), host }));
      t.match(response, { status: 503, local: 'transport', reason: why });
      t.equal(b.traffic.length, 0);
    }
  }
});

t.test('client certificates', async (t) => {
  const clients = [{ ca }, tls, { ...certificates.rogue.files, ca }];
  const expected = { none: [200, 200, 200], optional: [200, 200, 503], required: [503, 200, 503] };
  for (const transport of ['tls', 'wss']) {
    for (const [wanted, statuses] of Object.entries(expected)) {
      const b = await embedded(t, [transport], { tls: { ...tls, 'client-certificates': wanted } });
      const found = [];
      for (const client of clients) {
        const a = await embedded(t, [], { tls: client });
        found.push((await a.engine.request('OPTIONS', towards(b.hop(transport)))).status);
      }
      t.same(found, statuses, `${wanted} over ${transport}`);
      const reports = b.details.filter((detail) =>
        /client certificate is (required|not trusted)/.test(detail),
      );
      t.equal(reports.length, statuses.filter((status) => status === 503).length);
    }
  }
});

t.test('resuming a session is no way round a required client certificate', async (t) => {
  const s = await embedded(t, ['tls'], { tls: { ...tls, 'client-certificates': 'required' } });
  const visit = async (pem: object) => {
    let session: Buffer | undefined;
    let text = '';
    for (let attempt = 0; attempt < 2; attempt++) {
      const socket = connectTls({ ...s.hop('tls'), ...pem, ca: certificates.ca.pem.cert, session });
      socket.on('session', (ticket) => (session = ticket)).on('data', (chunk) => (text += chunk));
      socket.on('error', () => socket.destroy()).end(request('OPTIONS'));
      await until(() => socket.destroyed);
    }
    return text.match(/^SIP\/2.0 200/gm)?.length ?? 0;
  };
  t.same(
    [await visit({}), await visit(certificates.rogue.pem), await visit(certificates.loopback.pem)],
    [0, 0, 2],
  );
});

t.test('a mistake in the configuration stops start-up and says what it is', async (t) => {
  const fault = (config: object) => interfaceSection.safeParse(config).error?.issues[0].message;
  t.match(fault({ listen: 'wss://127.0.0.1:0' }), /tls.certificate and tls.key/);
  t.match(fault({ listen: 'udp://127.0.0.1:0', tls: { key: 'k' } }), /together/);
  t.match(fault({ listen: 'udp://127.0.0.1:0', tls: { 'client-certificates': 'required' } }), /ca as well/);
  const usage = (message: RegExp) => ({ name: 'UsageError', message });
  await t.rejects(embedded(t, ['tls'], { tls: { ...tls, key: 'absent.pem' } }), usage(/cannot read tls.key/));
  await t.rejects(
    embedded(t, ['tls'], { tls: { ...tls, ca: tls.key } }),
    usage(/tls.ca: .* no PEM CERTIFICATE/),
  );
  await t.rejects(
    embedded(t, ['tls'], { tls: { ...tls, key: certificates.rogue.files.key } }),
    usage(/together/),
  );
  const s = await embedded(t, ['tcp']);
  for (const transport of ['udp', 'tcp']) {
    const taken = `${transport}://127.0.0.1:${s.hop(transport).port}`;
    await t.rejects(embedded(t, [taken]), usage(new RegExp(`cannot listen on ${taken}: .*EADDRINUSE`)));
  }
});

t.test('the address that we give for ourselves', async (t) => {
  const s = await embedded(t, ['tcp', 'wss'], { tls, advertise: '127.0.0.7' });
  const uri = (stand: Embedded, transport: Hop['transport']) =>
    stand.engine.localUri('x', { ...s.peer.hop, transport });
  t.equal(uri(s, 'udp'), `sip:x@127.0.0.7:${s.port}`);
  t.equal(uri(s, 'tcp'), `sip:x@127.0.0.7:${s.hop('tcp').port};transport=tcp`);
  t.equal(uri(s, 'wss'), `sip:x@127.0.0.7:${s.hop('wss').port};transport=ws`);
  t.equal(uri(await embedded(t, [], { contact: 'pf.example.org' }), 'tcp'), 'sip:x@pf.example.org');
  t.equal(addressFinder('0.0.0.0', undefined)('127.0.0.1'), '127.0.0.1', 'behind a wildcard');
});

t.test('a request that cannot be sent fails at once', async (t) => {
  const s = await embedded(t);
  const huge = await s.engine.request('MESSAGE', towards(s.peer.hop, Buffer.alloc(70_000)));
  t.has(huge, { status: 513, local: 'unsendable' });
  const otherFamily = await s.engine.request('MESSAGE', towards({ ...s.peer.hop, host: '::1' }));
  t.match(otherFamily, { status: 503, local: 'transport', reason: /listens on no address/ });
});

t.test('a stream: pipelining, a malformed message, pings and a half-close', async (t) => {
  const s = await embedded(t, ['tcp']);
  const client = await rawTcp(t, s.hop('tcp'));
  client.socket.write('\r\n\r\n');
  t.equal(await until(() => client.text), '\r\n');
  s.clock.advance(30_000);
  await until(() => client.text === '\r\n\r\n\r\n');
  client.socket.end(request('OPTIONS') + request('OPTIONS', 'stray\r\n') + request('OPTIONS'));
  await once(client.socket, 'close');
  t.same(client.text.match(/^SIP\/2.0 \d+/gm), ['SIP/2.0 200', 'SIP/2.0 400', 'SIP/2.0 200']);
  await noConnections(s);
});

t.test('message-bytes: a stream is refused as soon as its length is known', async (t) => {
  const s = await embedded(t, ['tcp']);
  const client = await rawTcp(t, s.hop('tcp'));
  client.socket.write(request('MESSAGE', 'Content-Length: 70000\r\n'));
  await once(client.socket, 'close');
  t.match(client.text, /^SIP\/2.0 513 .*limit message-bytes \(65535\)/s);
  t.ok(await noConnections(s));
});

t.test('half-sent: a message that trickles is refused on time, and an idle connection is not', async (t) => {
  const s = await embedded(t, ['tcp'], { 'keep-alive': '0s' });
  const [slow, idle] = [await rawTcp(t, s.hop('tcp')), await rawTcp(t, s.hop('tcp'))];
  slow.socket.write(request('MESSAGE', 'Content-Length: 9\r\n'));
  await until(() => s.engine.stats().connections === 2 && s.clock.pending === 1);
  s.clock.advance(9000);
  await new Promise((done) => slow.socket.write('x', done));
  await s.flush();
  s.clock.advance(1000);
  await once(slow.socket, 'close');
  t.match(slow.text, /^SIP\/2.0 408 .*limit half-sent/s);
  idle.socket.write(request('OPTIONS'));
  t.match(await until(() => idle.text), /^SIP\/2.0 200/);
});

t.test('half-sent: a handshake that never ends, in either direction', async (t) => {
  const s = await embedded(t, ['tls', 'ws', 'wss'], { tls });
  for (const transport of ['tls', 'ws', 'wss']) await rawTcp(t, s.hop(transport));
  const mute = await embedded(t, ['tcp']);
  const response = s.engine.request('MESSAGE', towards({ ...mute.hop('tcp'), transport: 'tls' }));
  await until(() => s.engine.stats().connections === 4);
  s.clock.advance(10_000);
  t.match(await response, { local: 'transport', reason: /half-sent/ });
  t.same(
    [s.engine.stats().connections, s.details.filter((detail) => /half-sent/.test(detail)).length],
    [0, 4],
  );
});

t.test(
  'connections: one too many is told so, strangers take no place, and a freed place is used',
  async (t) => {
    const s = await embedded(t, ['tcp'], {}, { connections: 1 });
    const ask = async () => {
      const client = await rawTcp(t, s.hop('tcp'));
      client.socket.write(request('OPTIONS'));
      await until(() => client.text);
      return client;
    };
    s.isPeer = () => false;
    t.match((await ask()).text, /^SIP\/2.0 403/);
    await noConnections(s);
    const strangers = [];
    for (let index = 0; index < 65; index++) strangers.push(await rawTcp(t, s.hop('tcp')));
    await until(() => strangers[64].socket.destroyed);
    s.isPeer = () => true;
    const first = await ask();
    t.match(first.text, /^SIP\/2.0 200/);
    s.clock.advance(10_000);
    t.match((await ask()).text, /^SIP\/2.0 503 .*Retry-After.*limit connections \(1\)/s);
    first.socket.destroy();
    await noConnections(s);
    t.match((await ask()).text, /^SIP\/2.0 200/);
  },
);

t.test('a peer that stops reading is cut off', async (t) => {
  const s = await embedded(t);
  s.onTraffic = () => undefined;
  const sockets: Socket[] = [];
  const server = createServer({ pauseOnConnect: true }, (socket) => sockets.push(socket)).listen(
    0,
    '127.0.0.1',
  );
  t.teardown(() => void (server.close(), sockets.map((socket) => socket.destroy())));
  await once(server, 'listening');
  const hop: Hop = { transport: 'tcp', host: '127.0.0.1', port: (server.address() as AddressInfo).port };
  const send = () => s.engine.request('MESSAGE', towards(hop, Buffer.alloc(60_000)));
  const first = send();
  await until(() => sockets.length);
  await until(() => (send(), s.details.length));
  t.match(await first, { local: 'transport', reason: /unread/ });
});

t.test('a dialog outlives its connection', async (t) => {
  const s = await embedded(t, ['tcp']);
  const listener = await Peer.tcp();
  t.teardown(listener.close);
  const client = await rawTcp(t, s.hop('tcp'));
  const more = `Contact: <${listener.uri}>\r\nContent-Length: 0\r\n`;
  client.socket.end(request('INVITE', more, `127.0.0.1:${listener.hop.port}`));
  const incoming = await take(s.invites);
  await noConnections(s);
  const dialog = (await incoming.accept({}, new Watcher()))!;
  await listener.next('200 INVITE');
  const response = dialog.request('INFO');
  listener.respond(await listener.next('INFO'), 200);
  t.equal(
    (await response).status,
    200,
    'the response went to the port in Via, and the next request followed it',
  );
});

t.test('WebSocket: the subprotocol is required', async (t) => {
  const s = await embedded(t, ['ws']);
  const [error] = await once(new WebSocket(`ws://127.0.0.1:${s.hop('ws').port}`), 'error');
  t.match(error.message, /400/);
  const browser = await rawTcp(t, s.hop('ws'));
  browser.socket.write('GET / HTTP/1.1\r\nHost: x\r\n\r\n');
  t.match(await until(() => browser.text), /^HTTP\/1.1 426/);
  await noConnections(s);
});

t.test('WebSocket: text and binary frames, no Content-Length, and message-bytes', async (t) => {
  const s = await embedded(t, ['ws'], {}, { 'message-bytes': 1000 });
  const { socket, frames } = await rawWebSocket(t, s);
  t.equal(socket.protocol, 'sip');
  socket.send(`${request('MESSAGE', '', 'abc.invalid')}Zoë`);
  const incoming = await take(s.requests);
  t.equal(incoming.message.body.toString(), 'Zoë');
  incoming.respond(200, { body: Buffer.from([0xff]) });
  t.match(await take(frames), [/^SIP\/2.0 200/, true]);
  socket.send(Buffer.from(request('MESSAGE', '') + 'x'.repeat(1000)));
  t.match(await take(frames), [/^SIP\/2.0 513/, false]);
  socket.send('\r\n\r\n');
  t.same(await take(frames), ['\r\n', false]);
  socket.send('x'.repeat(3000));
  t.equal((await once(socket, 'close'))[0], 1009);
  await until(() => s.details.length === 2);
  t.match(s.details, [/message-bytes/, /message-bytes/]);
});

t.test('WebSocket: a client that ignores pings, or leaves a message unfinished, is dropped', async (t) => {
  const s = await embedded(t, ['ws']);
  const { socket: deaf } = await rawWebSocket(t, s, { autoPong: false });
  const { socket: alive, frames } = await rawWebSocket(t, s);
  const roundTrip = () => (alive.send('\r\n\r\n'), take(frames));
  s.clock.advance(30_000);
  await once(alive, 'ping');
  await roundTrip();
  s.clock.advance(30_000);
  await Promise.all([once(deaf, 'close'), once(alive, 'ping')]);
  await roundTrip();
  alive.send('MESSAGE', { fin: false });
  await until(() => s.clock.pending === 2);
  s.clock.advance(10_000);
  await once(alive, 'close');
  t.match(s.details, [/keep-alive went unanswered/, /half-sent/]);
});
