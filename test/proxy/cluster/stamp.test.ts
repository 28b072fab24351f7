import t from 'tap';
import { carried, STAMP_HEADER } from '../../../src/proxy/cluster/link.js';
import { Stamps } from '../../../src/proxy/cluster/stamp.js';
import { SipHeaders } from '../../../src/sip/headers.js';
import { FakeClock } from '../../support/fake-clock.js';

const clock = new FakeClock();
const stampsOf = (node: string, secret = 'shared') =>
  new Stamps({ clock, patienceMs: () => 1500, store: { node, secret: Buffer.from(secret) } });
const STAMP = { entry: 'a', holder: 'b', peer: 'county', source: { host: '127.0.0.3' } };

function sealed(secret?: string) {
  const headers = SipHeaders.of({ 'P-Asserted-Identity': '<sip:a@example.org>', Via: 'one hop' });
  const request = { method: 'INVITE', uri: 'sip:mcptt@example.org', headers, body: Buffer.from('v=0') };
  headers.add(STAMP_HEADER, stampsOf('a', secret).seal(STAMP, request));
  return request;
}

t.test('a stamp holds once, at one node, for a short time', async (t) => {
  const holder = stampsOf('b');
  const [request, late] = [sealed(), sealed()];
  request.headers.set('Via', 'another hop').add('Supported', 'timer, 100rel');
  t.match(stampsOf('c').open(request), /another node/);
  t.match(holder.open(request), STAMP);
  t.match(holder.open(request), /already/);
  clock.advance(1501);
  t.match(holder.open(late), /too late/);
});

t.test('it holds for no other request, peer or cluster', async (t) => {
  const otherPeer = (value: string) => {
    const [text, signature] = value.split('.');
    const changed = Buffer.from(text, 'base64url').toString().replace('county', 'state');
    return `${Buffer.from(changed).toString('base64url')}.${signature}`;
  };
  const changes = {
    body: (request) => (request.body = Buffer.from('v=1')),
    method: (request) => (request.method = 'MESSAGE'),
    uri: (request) => (request.uri = 'sip:other@example.org'),
    identity: ({ headers }) => headers.set('P-Asserted-Identity', '<sip:b@example.org>'),
    'added header': ({ headers }) => headers.add('Priv-Answer-Mode', 'Auto'),
    peer: ({ headers }) => headers.set(STAMP_HEADER, otherPeer(headers.get(STAMP_HEADER))),
    'no stamp': ({ headers }) => headers.delete(STAMP_HEADER),
    nonsense: ({ headers }) => headers.set(STAMP_HEADER, '..%'),
  };
  for (const [name, change] of Object.entries(changes)) {
    const request = sealed();
    change(request);
    t.match(stampsOf('b').open(request), /not signed/, name);
  }
  t.match(stampsOf('b').open(sealed('another secret')), /not signed/);
});

t.test("a peer's message crosses without its hop's headers, or any that look like the link's", async (t) => {
  const headers = SipHeaders.of({
    v: 'SIP/2.0/UDP 127.0.0.3',
    'MCPTT-Link-Ack': 'yes',
    'Session-Expires': '90',
    Require: '100rel, norefersub',
    k: 'Timer',
    'Answer-Mode': 'Auto',
  });
  t.same(
    [...carried({ headers }).headers].map(({ name, value }) => `${name}: ${value}`),
    ['Answer-Mode: Auto', 'Require: norefersub'],
  );
});
