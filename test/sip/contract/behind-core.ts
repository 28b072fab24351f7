/** What a proxy or an IMS core asks of either engine: credentials, a preloaded route, and charging identifiers. */
import { createHash } from 'node:crypto';
import type { Raw } from './peer.js';
import { sdp, take, Watcher, type Cases } from './stand.js';

const CREDENTIALS = [{ username: 'gateway', password: 'secret' }];
const challenge = (more = '', realm = 'core') => `Digest realm="${realm}", nonce="n1", qop="auth"${more}`;

/** Checks a header as RFC 7616 3.4.1 has a server do. */
function proves(request: Raw, header: string, algorithm = 'md5') {
  const field = (name: string) => new RegExp(`\\b${name}="?([^",]+)`).exec(request.get(header))?.[1];
  const hash = (text: string) => createHash(algorithm).update(text).digest('hex');
  const [ha1, ha2] = [hash(`gateway:${field('realm')}:secret`), hash(`${request.method}:${request.uri}`)];
  return (
    field('response') === hash([ha1, field('nonce'), field('nc'), field('cnonce'), 'auth', ha2].join(':'))
  );
}

export const behindCore: Cases = {
  async 'digest: a request is repeated for a proxy and then for a server, each with its own proof'(t, s) {
    s.credentials = CREDENTIALS;
    const pending = s.engine.request('MESSAGE', s.outgoing());
    const first = await s.peer.next('MESSAGE');
    s.peer.respond(first, 407, { headers: { 'Proxy-Authenticate': challenge(', opaque="x"') } });
    const offered = [', algorithm=AKAv1-MD5', ', algorithm=SHA-256', ''].map((more) =>
      challenge(more, 'server'),
    );
    s.peer.respond(await s.peer.next('MESSAGE'), 401, { headers: { 'WWW-Authenticate': offered } });
    const last = await s.peer.next('MESSAGE');
    t.same(
      [last.get('call-id'), last.get('from'), last.sequence],
      [first.get('call-id'), first.get('from'), first.sequence + 2],
    );
    t.same([proves(last, 'proxy-authorization'), proves(last, 'authorization', 'sha256')], [true, true]);
    t.match(last.get('proxy-authorization'), /(?=.*nc=00000002)(?=.*opaque="x")/);
    s.peer.respond(last, 200);
    t.equal((await pending).status, 200);
  },

  async 'digest: a wrong password, another realm and an endlessly stale nonce each end with the challenge'(
    t,
    s,
  ) {
    const table = [
      [CREDENTIALS, challenge(), 2],
      [[{ ...CREDENTIALS[0], realm: 'other' }], challenge(), 1],
      [CREDENTIALS, challenge(', stale=true'), 5],
    ] as const;
    for (const [credentials, value, attempts] of table) {
      s.credentials = [...credentials];
      const pending = s.engine.request('MESSAGE', s.outgoing());
      for (let count = 0; count < attempts; count++)
        s.peer.respond(await s.peer.next('MESSAGE'), 401, { headers: { 'WWW-Authenticate': value } });
      t.equal((await pending).status, 401);
    }
  },

  async 'digest: a call, its re-INVITE and its BYE each answer a challenge'(t, s) {
    s.credentials = CREDENTIALS;
    const challenged = async (method: string, first?: Raw) => {
      first ??= await s.peer.next(method);
      s.peer.respond(first, 407, { headers: { 'Proxy-Authenticate': challenge() } });
      if (method === 'INVITE') await s.peer.next('ACK');
      const second = await s.peer.next(method);
      t.ok(second.sequence > first.sequence && proves(second, 'proxy-authorization'), method);
      t.same(second.body, first.body);
      s.peer.respond(second, 200, { body: method === 'INVITE' ? sdp('answer') : '' });
      return second;
    };
    const { attempt, invite } = await s.dial();
    const second = await challenged('INVITE', invite);
    const dialog = (await attempt.outcome).dialog!;
    t.ok((await s.peer.next('ACK')).get('proxy-authorization').includes('username="gateway"'));
    t.equal(second.all('session-expires').length, 1);
    const changed = dialog.reinvite(s.payload(sdp('again')));
    await challenged('INVITE');
    t.equal((await changed).status, 200);
    dialog.bye();
    await challenged('BYE');
  },

  async 'digest: a subscription goes on above the CSeq that its challenge used'(t, s) {
    s.credentials = CREDENTIALS;
    const pending = s.engine.subscribe(s.outgoing('', { Event: 'reg' }), new Watcher());
    s.peer.respond(await s.peer.next('SUBSCRIBE'), 401, { headers: { 'WWW-Authenticate': challenge() } });
    const second = await s.peer.next('SUBSCRIBE');
    s.peer.respond(second, 200, { headers: { Expires: '60' } });
    void (await pending).dialog?.request('SUBSCRIBE', s.payload('', { Event: 'reg' }));
    t.ok((await s.peer.next('SUBSCRIBE')).sequence > second.sequence);
  },

  async 'a peer that is named by host is reached, and its traffic shows its IP address'(t, s) {
    const pending = s.engine.request('MESSAGE', {
      ...s.outgoing(),
      hop: { ...s.peer.hop, host: 'localhost' },
    });
    s.peer.respond(await s.peer.next('MESSAGE'), 200);
    await pending;
    const remote = { address: '127.0.0.1', port: s.peer.hop.port };
    t.same(
      s.traffic.map((each) => each.remote),
      [remote, remote],
    );
  },

  async 'a preloaded route is sent, and its name is not followed'(t, s) {
    const Route = '<sip:scscf.invalid;lr;orig>';
    void s.engine.request('MESSAGE', s.outgoing('', { Route }));
    const message = await s.peer.next('MESSAGE');
    t.same([message.uri, message.get('route')], [s.outgoing().uri, Route]);
  },

  async "a response echoes the request's icid and orig-ioi, and adds our term-ioi"(t, s) {
    const vector = 'icid-value="a b";icid-generated-at=127.0.0.1;orig-ioi=home.example.org';
    s.peer.request('MESSAGE', { headers: { 'P-Charging-Vector': vector } });
    (await take(s.requests)).respond(403);
    t.equal(
      (await s.peer.next('403 MESSAGE')).get('p-charging-vector'),
      'icid-value="a b";orig-ioi=home.example.org;term-ioi=metro.example.org',
    );
  },

  async "a proxy's 477 in a dialog is a transport failure"(t, s) {
    const { dialog } = await s.callOut();
    const pending = dialog.request('INFO');
    s.peer.respond(await s.peer.next('INFO'), 477);
    t.match(await pending, { status: 503, local: 'transport' });
  },
};
