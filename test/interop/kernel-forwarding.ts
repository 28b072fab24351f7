/**
 * Speech forwarded by nftables, between network namespaces. The gateway's own has no IP forwarding.
 *
 *     handset 192.168.7.2 -- NAT 10.1.0.2 -- 10.1.0.1 gateway 10.2.0.1 -- 10.2.0.2 server
 */
import { createSocket } from 'node:dgram';
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import t from 'tap';
import { LIFETIME_MS } from '../../src/floor-relay/kernel/stream-table.js';
import {
  ALL_RIGHTS,
  LEG,
  NORMAL_CALL,
  RECEIVER_REPORT,
  packet,
  relayFor,
  rtp,
} from '../floor-relay/harness.js';
import { serve, tempFolder } from '../support/gateway-process.js';
import { namespace, shell } from '../support/namespaces.js';
import { GROUPS, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const [handset, nat, far] = await Promise.all([1, 2, 3].map(() => namespace(t)));

/** With offload off, each receiver checks the checksums that the gateway's kernel rewrote. */
const up = (device, ...addresses) =>
  [
    ...addresses.map(
      (address) => `ip address add ${address} dev ${device} ${address.includes(':') ? 'nodad' : ''}`,
    ),
    `ethtool -K ${device} tx off rx off >/dev/null`,
    `ip link set ${device} up\n`,
  ].join('\n');

shell(`ip link add access type veth peer name outside netns ${nat.pid}
    ip link add boundary type veth peer name eth0 netns ${far.pid}
    ip link add inside netns ${nat.pid} type veth peer name eth0 netns ${handset.pid}
    echo 0 > /proc/sys/net/ipv4/ip_forward
    ${up('access', '10.1.0.1/24', 'fd01::1/64')} ${up('boundary', '10.2.0.1/24', 'fd02::1/64')}`);
nat.shell(`${up('outside', '10.1.0.2/24', 'fd01::2/64')} ${up('inside', '192.168.7.1/24', 'fd07::1/64')}
    echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding
    nft 'table inet nat { chain out { type nat hook postrouting priority 100; oifname outside masquerade random; }; }'`);
handset.shell(`${up('eth0', '192.168.7.2/24', 'fd07::2/64')}
    ip route add default via 192.168.7.1; ip route add default via fd07::1`);
// The server hears only what is marked for expedited forwarding.
far.shell(`${up('eth0', '10.2.0.2/24', 'fd02::2/64')}
    nft 'table inet marks { chain in { type filter hook input priority 0;
      meta l4proto udp ip dscp != 46 drop; meta l4proto udp ip6 dscp != 46 drop; }; }'`);

const HOSTS = {
  4: {
    handset: '192.168.7.2',
    nat: '10.1.0.2',
    access: '10.1.0.1',
    boundary: '10.2.0.1',
    server: '10.2.0.2',
  },
  6: { handset: 'fd07::2', nat: 'fd01::2', access: 'fd01::1', boundary: 'fd02::1', server: 'fd02::2' },
};

const streams = () => shell('nft list ruleset').match(/counter packets \d+ .*? timeout/g)?.length ?? 0;

/** Datagrams that any socket of the gateway's namespace has been given. */
const reachedProcess = () =>
  Number(/^Udp: (\d+)/m.exec(readFileSync('/proc/net/snmp', 'latin1'))[1]) +
  Number(/^Udp6InDatagrams\s+(\d+)/m.exec(readFileSync('/proc/net/snmp6', 'latin1'))[1]);

/** One socket for all of a party's media, so that the order of arrival shows. */
async function partyIn(t, space, address, leg) {
  const inbox = [];
  const type = address.includes(':') ? 'udp6' : 'udp4';
  const lookup = (literal, _options, callback) => callback(null, literal, 0);
  const socket = space.within(() => createSocket({ type, lookup }).bind(0, address));
  socket.on('message', (bytes, from) => inbox.push({ bytes, from }));
  t.teardown(() => socket.close());
  const at = { address, port: socket.address().port };
  const remote = { speech: at, speechControl: at, floor: at };
  const send = (bytes, port) => new Promise((done) => socket.send(bytes, port, leg.local.address, done));
  leg.setRemote(remote);
  return {
    leg,
    remote,
    inbox,
    talk: (bytes) => send(bytes, leg.local.speechPort),
    signal: (bytes) => send(bytes, leg.local.floorPort),
    take: () => until(() => inbox.shift(), 'a datagram'),
    next: async () => (await until(() => inbox.shift(), 'a datagram')).bytes,
  };
}

/** A call in which both directions have been given to the kernel. */
async function established(t, { family = 4, threads = true } = {}) {
  t.teardown(() => shell('nft flush ruleset'));
  const hosts = HOSTS[family];
  const interfaces = { access: { media: { address: hosts.access } } };
  const options = { threads, interfaces, directory: tempFolder(t) };
  const start = () => relayFor(t, { address: hosts.boundary, ports: '21000-21299', kernel: true }, options);
  const rig = await start();
  const legOptions = [
    { ...LEG, signallingAddress: hosts.nat },
    { ...LEG, side: 'server', interface: 'boundary' },
  ];
  const client = await partyIn(t, handset, hosts.handset, await rig.relay.openLeg(legOptions[0]));
  const server = await partyIn(t, far, hosts.server, await rig.relay.openLeg(legOptions[1]));
  const join = (relay, legs, rights = {}) =>
    relay.bridge(...legs, {
      activity: 'call',
      callType: NORMAL_CALL,
      hold: false,
      rights: { ...ALL_RIGHTS, ...rights },
    });
  const bridge = join(rig.relay, [client.leg, server.leg]);
  await new Promise(setImmediate);
  await client.talk(rtp(0)).then(server.next);
  await server.talk(rtp(0, 2)).then(client.next);
  await until(() => streams() === 2, 'both directions to be in the kernel');

  /** Starts another relay, and has it take the call over with these rights. */
  async function restart(saved, rights) {
    const next = await start();
    const legs = await Promise.all(saved.map((leg, n) => next.relay.reopenLeg(leg, legOptions[n])));
    join(next.relay, legs, rights);
    return next;
  }
  return { ...rig, hosts, client, server, bridge, start, restart };
}

/** Shows that one packet crosses each way with no help from the process. */
async function crossesInKernel(t, { client, server }, sequence) {
  const before = reachedProcess();
  await Promise.all([client.talk(rtp(sequence)), server.talk(rtp(sequence, 2))]);
  const arrived = [await server.next(), await client.next()];
  t.same([...arrived, reachedProcess() - before], [rtp(sequence), rtp(sequence, 2), 0]);
}

for (const family of [4, 6]) {
  t.test(`IPv${family} speech crosses a NAT in the kernel, marked and counted`, async (t) => {
    const call = await established(t, { family });
    const { client, server, bridge, relay, ofType, hosts, untilDropped } = call;
    for (const n of [1, 2, 3]) await crossesInKernel(t, call, n);
    await client.talk(rtp(4));
    t.match((await server.take()).from, { address: hosts.boundary, port: server.leg.local.speechPort });
    await client.talk(RECEIVER_REPORT);
    t.same(await server.next(), RECEIVER_REPORT, 'RTCP still goes by the process');

    const neighbour = await partyIn(t, handset, hosts.handset, { local: client.leg.local, setRemote() {} });
    await neighbour.talk(rtp(9));
    await untilDropped('unexpected-source');

    await client.signal(packet('FloorRelease')).then(server.next);
    const { burst } = await until(() => ofType('speech-burst')[0]);
    t.match(burst, { packets: 5, relayed: 5, lost: undefined, source: { address: hosts.nat } });
    bridge.close();
    t.equal(streams(), 0, 'the end of the call is in force at once');
    const final = await until(() => ofType('speech-report').find((report) => report.final));
    t.match(final, { client: { received: 5, sent: 4 }, server: { received: 4, sent: 5 } });
    t.equal(relay.stats().speechPackets, 10);
    await relay.close();
    t.equal(shell('nft list tables'), '', 'and nothing is left behind');
  });
}

t.test('listen-only and hold are in force before signalling could acknowledge them', async (t) => {
  const call = await established(t);
  const { client, server, bridge, untilDropped } = call;
  bridge.setRights({ ...ALL_RIGHTS, listenOnly: true });
  await client.talk(rtp(1));
  await untilDropped('listen-only');
  await server.talk(rtp(1, 2)).then(client.next);
  await until(() => streams() === 1, 'listening to be in the kernel again');

  client.leg.setRemote({ ...client.remote, refusesSpeech: true });
  await server.talk(rtp(2, 2));
  await untilDropped('not-receiving');
  t.same([server.inbox, client.inbox, streams()], [[], [], 0]);
});

t.test('speech goes on through a restart, and is then judged again', async (t) => {
  const call = await established(t);
  const { client, server, relay } = call;
  const saved = [client, server].map(({ leg }) => leg.save());
  await relay.close();
  await crossesInKernel(t, call, 1);
  t.match(shell('nft list ruleset'), `timeout ${LIFETIME_MS / 1000}s expires`, 'but not for ever');

  const { untilDropped } = await call.restart(saved, { listenOnly: true });
  await Promise.all([client.talk(rtp(2)), server.talk(rtp(2, 2))]);
  await untilDropped('listen-only');
  t.same([await client.next(), server.inbox], [rtp(2, 2), []]);
});

t.test('entries that no restored call claims are removed', async (t) => {
  const call = await established(t, { threads: false });
  await call.relay.close();
  const { clock } = await call.start();
  await crossesInKernel(t, call, 1);
  clock.advance(5000);
  t.equal(streams(), 0);
});

t.test('entries are renewed without losing count, and silence ends a burst', async (t) => {
  const call = await established(t, { threads: false });
  for (let n = 1; n <= 7; n++) {
    await crossesInKernel(t, call, n);
    call.clock.advance(2000);
  }
  t.match(shell('nft list ruleset'), /counter packets 2 /, 'it was renewed after the fifth');
  t.same(call.ofType('speech-burst'), []);
  call.clock.advance(2000);
  t.match(call.ofType('speech-burst'), [{ burst: { packets: 8 } }, { burst: { packets: 8 } }]);
});

t.test("a firewall's flush costs no speech, and the table comes back", async (t) => {
  const call = await established(t, { threads: false });
  const { client, server, clock, ofType } = call;
  shell('nft flush ruleset');
  await client.talk(rtp(1)).then(server.next);
  clock.advance(5000);
  t.match(ofType('notice'), [{ level: 'warn', message: /loaded again/ }]);
  await until(() => shell('nft list tables') !== '');
  await client.talk(rtp(2)).then(server.next);
  await server.talk(rtp(2, 2)).then(client.next);
  await crossesInKernel(t, call, 3);
});

/** A packet that was held does not put its stream in the kernel, but a later one does. */
const speakUntilInKernel = (call, leg) =>
  until(async () => (call.speak(1), await leg.hear(1), streams() === 1), 'the stream to be in the kernel');

t.test('a whole gateway gives its speech to the kernel, and takes it out at BYE', async (t) => {
  const rig = await startRig(t, { config: { media: { thread: true, kernel: true } } });
  const session = await rig.alice.preEstablish();
  const call = await session.call(GROUPS.mutualAid, { implicitFloor: true });
  const leg = await rig.server.nextLeg();
  await call.next('FloorGranted');
  await speakUntilInKernel(call, leg);
  const rest = call.speak(5);
  t.same(await leg.hear(5), rest);
  t.match(shell('nft list ruleset'), /counter packets [5-9] /);
  rig.server.hangUp();
  await call.ended();
  t.equal(streams(), 0);
});

t.test('speech goes on while a killed gateway is away, and its successor can end it', async (t) => {
  const interfaces = {
    access: { listen: 'udp://127.0.0.1:5060' },
    boundary: { listen: 'udp://127.0.0.1:5061' },
  };
  const rig = await startRig(t, { config: { interfaces, media: { thread: true, kernel: true } } });
  await rig.gateway.close();
  await rig.writeFile('gateway.yaml', readFileSync(rig.configFile, 'utf8').replace('silent', 'info'));
  const first = await serve(t, rig.configFile);
  const call = await rig.alice.call(GROUPS.mutualAid, { implicitFloor: true });
  const leg = await rig.server.nextLeg();
  await speakUntilInKernel(call, leg);
  // A call is stored within a second.
  await setTimeout(2000);
  first.child.kill('SIGKILL');
  await first.exited;
  const spoken = call.speak(3);
  t.same(await leg.hear(3), spoken);

  await serve(t, rig.configFile);
  await until(() => streams() === 0, 'the call to be taken over');
  await speakUntilInKernel(call, leg);
  rig.server.hangUp();
  await call.ended();
  t.equal(streams(), 0);
});

t.test('a host that cannot forward says why at start', async (t) => {
  const everywhere = relayFor(t, { address: '0.0.0.0', advertise: '10.2.0.1', kernel: true });
  await t.rejects(everywhere, {
    name: 'UsageError',
    message: /^media\.kernel: .*media\.address must be one/,
  });
  const folder = tempFolder(t);
  const command = `${process.execPath} --import ./test/support/typescript.js src/cli/main.ts serve`;
  const output =
    shell(`cp example/*.yaml ${folder}; sed -i 's/^media:$/&\\n  kernel: true/' ${folder}/gateway.yaml
    setpriv --bounding-set=-net_admin timeout 100 ${command} --config ${folder}/gateway.yaml 2>&1 || true`);
  t.match(output, /media\.kernel: .*lacks CAP_NET_ADMIN/);
});
