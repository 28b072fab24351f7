/** Requests outside a dialog, bodies and transport. */
import { until } from '../../support/until.js';
import { Peer } from './peer.js';
import { sdp, take, Watcher, type Cases } from './stand.js';

const TEXT = { 'Content-Type': 'text/plain' };
const OCTETS = { 'Content-Type': 'application/octet-stream' };
const BINARY = {
  'bytes that are not UTF-8': Buffer.from([0x41, 0xff, 0xfe, 0x80, 0x42]),
  // Decoded with a replacement character, these keep their length.
  'a cut-off character': Buffer.from([0x41, 0xf0, 0x9f, 0x9a, 0x42]),
  'a NUL': Buffer.from([0x41, 0x00, 0x42]),
};
const padded = (bytes: number, fill = 'x') => `${sdp('big')}a=pad:${fill.repeat(bytes)}\r\n`;

export const requests: Cases = {
  async 'a request goes to its hop whatever its URI says, with its headers intact'(t, s) {
    const contacts = ['*;+g.3gpp.mcptt;require;explicit', '*;+g.3gpp.icsi-ref="urn%3Aurn-7%3Aa";require'];
    const headers = { ...TEXT, 'Accept-Contact': contacts, 'Answer-Mode': 'Auto', 'X-Twice': ['a', 'b'] };
    const pending = s.engine.request('MESSAGE', { ...s.outgoing('hello', headers), callId: 'chosen' });
    const request = await s.peer.next('MESSAGE');
    t.equal(request.uri, 'sip:controlling@county.example.org');
    t.match(request.get('from'), /^<sip:mcptt@metro.example.org>;tag=./);
    t.equal(request.get('call-id'), 'chosen');
    t.equal(request.get('accept-contact'), contacts.join(', '));
    t.same(request.all('x-twice'), ['a', 'b']);
    t.match(request.bytes.toString(), '\r\nAnswer-Mode: Auto\r\n');
    t.equal(request.body.toString(), 'hello');
    s.peer.respond(request, 202, { headers: TEXT, body: 'thanks' });
    const { status, local, body } = await pending;
    t.same([status, local, body.toString()], [202, undefined, 'thanks']);
  },

  async 'a request is delivered with its source and answered once'(t, s) {
    s.peer.request('PUBLISH', { headers: { Event: 'presence', Expires: '4294967295' } });
    const request = await take(s.requests);
    t.same(request.source, s.peer.hop);
    t.equal(request.message.headers.get('expires'), '4294967295');
    t.notOk(request.answered);
    request.respond(200, { ...s.payload('', { Expires: '4294967295' }), reason: 'Published' });
    request.respond(500);
    t.ok(request.answered);
    const response = await s.peer.next('200 PUBLISH');
    t.equal(response.line, 'SIP/2.0 200 Published');
    t.equal(response.get('expires'), '4294967295');
    await s.flush();
    t.equal(s.peer.count('500 PUBLISH'), 0);
  },

  async 'a status that no registry lists is sent as it is'(t, s) {
    s.peer.request('MESSAGE');
    (await take(s.requests)).respond(499);
    t.equal((await s.peer.next(/MESSAGE/)).status, 499);
  },

  async 'a retransmitted request is delivered once and answered again'(t, s) {
    const request = s.peer.request('MESSAGE');
    s.peer.send(request);
    (await take(s.requests)).respond(200);
    await s.peer.next('200 MESSAGE');
    s.peer.send(request);
    await until(() => s.peer.count('200 MESSAGE') >= 2);
    t.same(s.requests, []);
  },

  async 'an unanswered request is sent again'(t, s) {
    const pending = s.engine.request('MESSAGE', s.outgoing());
    const request = await s.peer.next('MESSAGE');
    s.clock.advance(500);
    await until(() => s.peer.count('MESSAGE') >= 2);
    s.peer.respond(request, 200);
    t.equal((await pending).status, 200);
  },

  async 'accents, CJK and emoji cross both ways, and Content-Length counts bytes'(t, s) {
    const text = 'Zoë 消防 🚒';
    const From = `"${text}" <sip:peer@county.example.org>;tag=1`;
    s.peer.request('MESSAGE', { headers: { ...TEXT, From }, body: `<a>${text}</a>` });
    const request = await take(s.requests);
    t.equal(request.message.headers.get('from'), From);
    t.equal(request.message.body.toString(), `<a>${text}</a>`);
    request.respond(200, s.payload(text, { ...TEXT, Subject: text }));
    const response = await s.peer.next('200 MESSAGE');
    t.same([response.body.toString(), response.get('subject')], [text, text]);
    t.equal(Number(response.get('content-length')), Buffer.byteLength(text));
  },

  async 'a multipart body keeps its preamble, part headers and blank lines'(t, s) {
    const body =
      'preamble\r\n--b\r\nContent-ID: <1@a>\r\nContent-Type: text/plain\r\n\r\nx\r\n\r\ny\r\n--b--\r\n';
    const headers = { 'Content-Type': 'multipart/mixed;boundary=b' };
    s.peer.request('MESSAGE', { headers, body });
    const request = await take(s.requests);
    t.equal(request.message.body.toString(), body);
    request.respond(200, s.payload(body, headers));
    t.equal((await s.peer.next('200 MESSAGE')).body.toString(), body);
  },

  async 'a binary body is received byte for byte or refused, and the next request works'(t, s) {
    for (const [what, body] of Object.entries(BINARY)) {
      s.onRequest = (request) => request.respond(request.message.body.equals(body) ? 200 : 500);
      s.peer.request('MESSAGE', { headers: OCTETS, body });
      t.ok([200, 400, 415].includes((await s.peer.next(/MESSAGE/)).status), what);
    }
    s.onRequest = (request) => request.respond(200);
    await s.flush();
  },

  async 'a binary body is sent byte for byte or not at all'(t, s) {
    for (const [what, body] of Object.entries(BINARY)) {
      const pending = s.engine.request('MESSAGE', s.outgoing(body, OCTETS));
      await s.flush();
      if (s.peer.count('MESSAGE') === 0) t.match(await pending, { status: 415, local: 'unsendable' }, what);
      else t.same((await s.peer.next('MESSAGE')).body, body, what);
    }
  },

  async 'a binary body in a response is never altered'(t, s) {
    const body = BINARY['bytes that are not UTF-8'];
    const pending = s.engine.request('MESSAGE', s.outgoing());
    s.peer.respond(await s.peer.next('MESSAGE'), 200, { headers: OCTETS, body });
    const received = await pending;
    if (received.local) t.match(received, { status: 415, local: 'unsendable' });
    else t.same(received.body, body);

    s.peer.request('INFO');
    (await take(s.requests)).respond(200, s.payload(body, OCTETS));
    const sent = await s.peer.next(/INFO/);
    t.same(sent.body, sent.status === 200 ? body : Buffer.alloc(0));
  },

  async 'a 3 kB INVITE and then a small request both reach a peer that has only UDP'(t, s) {
    const { invite, attempt } = await s.dial({ body: Buffer.from(padded(3000)) });
    t.equal(invite.body.toString(), padded(3000));
    s.peer.respond(invite, 486);
    t.equal((await attempt.outcome).response.status, 486);
    void s.engine.request('MESSAGE', s.outgoing());
    t.match((await s.peer.next('MESSAGE')).get('via'), /^SIP\/2.0\/UDP /);
  },

  async 'a long message is sent whole or refused with 513'(t, s) {
    for (const bytes of [7000, 9000, 11_000, 13_000, 40_000]) {
      const before = s.peer.count('MESSAGE');
      let refusal;
      void s.engine.request('MESSAGE', s.outgoing(padded(bytes))).then((response) => (refusal = response));
      await until(() => refusal ?? s.peer.count('MESSAGE') > before);
      if (refusal) t.match(refusal, { status: 513, local: 'unsendable' }, `${bytes} bytes`);
      else {
        const request = await s.peer.next('MESSAGE');
        t.ok(request.body.toString() === padded(bytes), `${bytes} bytes`);
        s.peer.respond(request, 200);
      }
    }
  },

  async 'a long message is received whole'(t, s) {
    const body = 'a=one of many lines\r\n'.repeat(1000);
    s.peer.request('MESSAGE', { body });
    t.ok((await take(s.requests)).message.body.toString() === body);
  },

  async 'a burst of long messages arrives intact'(t, s) {
    const bodies = [...'abcdefghijkl'].map((fill) => padded(7000, fill));
    for (const body of bodies) void s.engine.request('MESSAGE', s.outgoing(body));
    const arrived = new Set();
    while (arrived.size < bodies.length) arrived.add((await s.peer.next('MESSAGE')).body.toString());
    t.ok(bodies.every((body) => arrived.has(body)));
  },

  async 'a request from an address that is no peer gets 403 and is not delivered'(t, s) {
    s.isPeer = () => false;
    s.peer.request('MESSAGE');
    s.peer.request('INVITE');
    await s.peer.next('403 MESSAGE');
    await s.peer.next('403 INVITE');
    t.same([s.requests, s.invites, s.drops.length], [[], [], 2]);
    t.match(s.engine.stats(), { dialogs: 0, transactions: 0 });
  },

  async 'a handler that throws is reported and its request gets 500'(t, s) {
    const fault = new Error('a fault');
    s.onRequest = () => {
      throw fault;
    };
    s.peer.request('MESSAGE');
    await s.peer.next('500 MESSAGE');
    t.same(s.errors.splice(0), [fault]);
  },

  async 'silence gives a local 408'(t, s) {
    const pending = s.engine.request('MESSAGE', { ...s.outgoing(), silenceMs: 2000 });
    await s.peer.next('MESSAGE');
    s.clock.advance(2000);
    t.match(await pending, { status: 408, local: 'timeout' });
  },

  async "a peer's own 408, 410 and 503 are not taken for local ones"(t, s) {
    for (const status of [408, 410, 503]) {
      const pending = s.engine.request('MESSAGE', s.outgoing());
      s.peer.respond(await s.peer.next('MESSAGE'), status);
      const response = await pending;
      t.same([response.status, response.local], [status, undefined]);
    }
  },

  async 'a refused connection gives a local 503'(t, s) {
    const gone = await Peer.tcp();
    gone.close();
    t.match(await s.engine.request('MESSAGE', s.outgoing('', {}, gone)), { status: 503, local: 'transport' });
    const attempt = s.engine.invite(s.outgoing(sdp('offer'), {}, gone), new Watcher());
    t.match((await attempt.outcome).response, { status: 503, local: 'transport' });
  },

  async 'traffic is reported in both directions'(t, s) {
    const pending = s.engine.request('MESSAGE', { ...s.outgoing(), callId: 'watched' });
    const request = await s.peer.next('MESSAGE');
    s.peer.respond(request, 200);
    await pending;
    const ends = {
      transport: 'udp',
      callId: 'watched',
      local: { address: '127.0.0.1', port: s.port },
      remote: { address: '127.0.0.1', port: s.peer.hop.port },
    };
    t.equal(s.traffic.length, 2);
    t.has(s.traffic, [
      { ...ends, direction: 'out' },
      { ...ends, direction: 'in' },
    ]);
    t.equal(s.traffic[0].bytes.toString(), request.bytes.toString());
    t.match(s.traffic[1].bytes.toString(), /^SIP\/2.0 200 /);
  },

  async 'closing settles what is pending, and is safe to repeat'(t, s) {
    const pending = s.engine.request('MESSAGE', s.outgoing());
    const { attempt } = await s.dial();
    await Promise.all([s.engine.close(), s.engine.close()]);
    t.notOk(s.engine.ready);
    t.ok((await pending).local);
    t.ok((await attempt.outcome).response.local);
    t.match(await s.engine.request('MESSAGE', s.outgoing()), { status: 503, local: 'transport' });
  },
};
