/** Peers found through DNS (RFC 3263), against a DNS server on loopback. */
import t, { type Test } from 'tap';
import { peerAddress } from '../../src/config/values.js';
import { formatHop } from '../../src/runtime/address.js';
import { locate } from '../../src/sip/addresses/locate.js';
import { openNameService } from '../../src/sip/addresses/name-service.js';
import { NextHop, type NextHopOptions } from '../../src/sip/next-hop.js';
import { makeCertificates } from '../support/certificates.js';
import { a, naptr, srv, startDns, type DnsRecord } from '../support/dns-server.js';
import { until } from '../support/until.js';
import { Peer } from './contract/peer.js';
import { take } from './contract/stand.js';
import { embedded, type Embedded } from './embedded/stands.js';

const REFRESH_MS = 60_000;

async function nameService(t: Test, records: DnsRecord[]) {
  const dns = await startDns(t, records);
  const names = openNameService({ servers: [{ address: '127.0.0.1', port: dns.port }] });
  t.teardown(() => names.close());
  return { dns, names };
}

async function nextHop(
  t: Test,
  s: Embedded,
  address: string,
  records: DnsRecord[],
  more: Partial<NextHopOptions> = {},
) {
  const { dns, names } = await nameService(t, records);
  const faults: (string | undefined)[] = [];
  const { from, to } = s.outgoing();
  const next = new NextHop({
    ...{ engine: s.engine, clock: s.clock, hops: [peerAddress.parse(address)], failoverMs: 2000, from, to },
    dns: { names, refreshMs: REFRESH_MS, onFault: (_, fault) => faults.push(fault) },
    onHealth: () => undefined,
    ...more,
  });
  t.teardown(() => next.close());
  next.start();
  return { dns, next, faults };
}

t.test('an address is looked up only as far as it leaves things open', async (t) => {
  const { names } = await nameService(t, [
    naptr('ims.test', 'SIP+D2U', '_sip._udp.ims.test', 30),
    naptr('ims.test', 'SIP+D2S', '_sip._sctp.ims.test', 10),
    naptr('ims.test', 'SIPS+D2T', '_sips._tcp.ims.test', 15),
    naptr('ims.test', 'SIP+D2T', 'elsewhere.test', 20),
    srv('elsewhere.test', 'two.test', 5002, 20),
    srv('elsewhere.test', 'one.test', 5001, 10),
    srv('_sip._udp.ims.test', 'one.test', 5003),
    srv('_sip._tcp.ims.test', 'two.test', 5004),
    srv('_sips._tcp.ims.test', 'one.test', 5005),
    srv('_sip._tcp.srv.test', 'gone.test', 5006),
    srv('_sip._tcp.srv.test', 'one.test', 5007, 1),
    srv('_sip._udp.closed.test', '.', 0),
    a('closed.test'),
    a('one.test', '127.0.0.11'),
    a('two.test', '127.0.0.12'),
  ]);
  const table = {
    'sip:ims.test': ['tcp://127.0.0.11:5001', 'tcp://127.0.0.12:5002', 'udp://127.0.0.11:5003'],
    'sip:ims.test;transport=tcp': ['tcp://127.0.0.12:5004'],
    'sips:ims.test': ['tls://127.0.0.11:5005'],
    'sip:srv.test': ['tcp://127.0.0.11:5007'],
    'sips:srv.test': [],
    'sip:one.test': ['udp://127.0.0.11:5060'],
    'sips:one.test': ['tls://127.0.0.11:5061'],
    'sip:closed.test': [],
    'sip:unknown.test': [],
  };
  for (const [address, expected] of Object.entries(table)) {
    const found = await locate(peerAddress.parse(address), names, {
      transports: ['udp', 'tcp'],
      families: [4],
    });
    t.same(
      found.map(({ hop }) => formatHop(hop)),
      expected,
      address,
    );
  }
  for (const fixed of ['sip:ims.test:5070', 'sip:127.0.0.1', 'udp://ims.test'])
    t.notOk(peerAddress.parse(fixed).lookup, fixed);
  for (const bad of ['sips:ims.test;transport=udp', 'sip:user@ims.test', 'ims.test'])
    t.notOk(peerAddress.safeParse(bad).success, bad);
});

t.test(
  'requests fail over by priority, follow a change of records, and outlast an outage of DNS',
  async (t) => {
    const s = await embedded(t);
    const [first, third] = [await Peer.udp(s.port), await Peer.udp(s.port)];
    t.teardown(() => [first, third].forEach((peer) => peer.close()));
    const at = (peer: Peer, priority: number) =>
      srv('_sip._udp.ims.test', 'host.test', peer.hop.port, priority);
    const { dns, next, faults } = await nextHop(t, s, 'sip:ims.test', [
      at(s.peer, 2),
      at(first, 1),
      a('host.test'),
    ]);
    const deliveredTo = async (peer: Peer, pending = next.request('MESSAGE', s.outgoing())) => {
      peer.respond(await peer.next('MESSAGE'), 200);
      return (await pending).status;
    };
    const early = next.request('MESSAGE', s.outgoing());
    await first.next('MESSAGE');
    s.clock.advance(2000);
    t.equal(await deliveredTo(s.peer, early), 200, 'a request made before the first answer waits for it');

    dns.failing = true;
    s.clock.advance(REFRESH_MS);
    t.match(await take(faults), /DNS did not answer/);
    t.equal(await deliveredTo(s.peer), 200);

    Object.assign(dns, { failing: false, records: [at(first, 1), at(third, 2), a('host.test')] });
    s.clock.advance(5000);
    await until(() => faults.length === 1);
    t.same(
      next.health().map(({ hop, state }) => [hop.port, state]),
      [
        [first.hop.port, 'down'],
        [third.hop.port, 'unknown'],
      ],
    );
    t.equal(await deliveredTo(third), 200);
    t.same(
      dns.asked.filter((question) => !question.endsWith('.test')),
      [],
      'no name in a request was looked up',
    );
  },
);

t.test('servers of equal priority share requests by weight', async (t) => {
  const s = await embedded(t);
  const at = (port: number, priority: number, weight: number) =>
    srv('_sip._udp.ims.test', 'host.test', port, priority, weight);
  const counts = { 1: 0, 2: 0, 3: 0 };
  const request = async (_, { hop }) => (counts[hop.port]++, { status: 200 });
  const engine = { ready: true, addresses: s.engine.addresses, request } as never;
  const { next } = await nextHop(
    t,
    s,
    'sip:ims.test',
    [at(1, 0, 75), at(2, 0, 25), at(3, 1, 100), a('host.test')],
    { engine },
  );
  for (let count = 0; count < 1000; count++) await next.request('MESSAGE', s.outgoing());
  // Seven standard deviations either way.
  t.ok(counts[1] > 650 && counts[1] < 850 && counts[3] === 0, JSON.stringify(counts));
});

t.test('a domain with no server is down, says why, and fails requests at once', async (t) => {
  const s = await embedded(t);
  const { next } = await nextHop(t, s, 'sip:ims.test', []);
  t.match(await next.request('MESSAGE', s.outgoing()), { status: 503, local: 'transport', reason: /DNS/ });
  t.match(next.health(), [{ hop: { host: 'ims.test' }, state: 'down', detail: /DNS has no server/ }]);
});

t.test('a TLS server must have a certificate for the configured domain, whatever SRV names', async (t) => {
  const made = await makeCertificates(t);
  const [ca, tls] = [made.ca.files.certificate, made.loopback.files];
  const server = await embedded(t, ['tls'], { tls });
  const client = await embedded(t, [], { tls: { ca } });
  const { port } = server.hop('tls');
  const records = [
    srv('_sips._tcp.localhost', 'host.test', port),
    srv('_sips._tcp.ims.test', 'localhost', port),
    a('host.test'),
    a('localhost'),
  ];
  const wrong = await nextHop(t, client, 'sips:ims.test', records);
  t.match(await wrong.next.request('OPTIONS', client.outgoing()), {
    local: 'transport',
    reason: /ims\.test/,
  });
  const right = await nextHop(t, client, 'sips:localhost', records);
  t.equal((await right.next.request('OPTIONS', client.outgoing())).status, 200);
});

t.test('orig goes on the first configured route, or on one that names the address', async (t) => {
  const s = await embedded(t);
  const address = formatHop(s.peer.hop);
  const table: [Partial<NextHopOptions>, string[]][] = [
    [{}, []],
    [{ orig: true }, [`<sip:127.0.0.1:${s.peer.hop.port};lr;orig>`]],
    [
      { orig: true, route: ['sip:scscf.ims.test;lr', 'sip:ibcf.ims.test'] },
      ['<sip:scscf.ims.test;lr;orig>', '<sip:ibcf.ims.test;lr>'],
    ],
  ];
  for (const [options, routes] of table) {
    void (await nextHop(t, s, address, [], options)).next.request('MESSAGE', s.outgoing());
    t.same((await s.peer.next('MESSAGE')).all('route'), routes);
  }
});
