import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { isUnicast } from '../../src/floor-relay/ports/addresses.js';
import { whyUnreachable } from '../../src/floor-relay/ports/network.js';
import { PortsExhausted } from '../../src/floor-relay/relay.js';
import { UsageError } from '../../src/runtime/errors.js';
import { tempFolder } from '../support/gateway-process.js';
import { LEG, RECEIVER_REPORT, endpoint, freeRange, packet, relayFor, rtp } from './harness.js';

const portsOf = ({ local }) => [local.speechPort, local.speechPort + 1, local.floorPort];
const TAKEN = packet('FloorTaken');
const REQUEST = packet('FloorRequest');

/** An SDP that names ports where nobody listens, as one from behind NAT does. */
async function wrongSdp(t, address = '127.0.0.1') {
  const [speech, floor] = await Promise.all([endpoint(t), endpoint(t)]);
  return {
    speech: { address, port: speech.at.port },
    speechControl: undefined,
    floor: { address, port: floor.at.port },
  };
}

t.test(
  'every port of the range is used, speech is even, and then the relay says that none is left',
  async (t) => {
    const { first, ports } = await freeRange(t, 6);
    const { relay } = await relayFor(t, { ports });
    const legs = await Promise.all([relay.openLeg(LEG), relay.openLeg(LEG)]);
    t.same(
      legs.flatMap(portsOf).map((port) => port - first),
      [0, 1, 2, 4, 5, 3],
    );
    await t.rejects(relay.openLeg(LEG), PortsExhausted);
    legs[1].close();
    t.same(portsOf(await relay.openLeg(LEG)), portsOf(legs[1]));
  },
);

t.test('freed ports go to the back of the line', async (t) => {
  const { relay } = await relayFor(t);
  const seen = new Set();
  for (let n = 0; n < 20; n++) {
    const leg = await relay.openLeg(LEG);
    seen.add(leg.local.speechPort);
    leg.close();
  }
  t.equal(seen.size, 20);
});

t.test(
  'a restart begins with ports that the last process had neither just used nor been about to',
  async (t) => {
    const [media, directory] = [{ ports: '14000-14179' }, tempFolder(t)];
    const runs = [];
    for (let run = 0; run < 3; run++) {
      const { relay } = await relayFor(t, media, { directory });
      const legs = await Promise.all(Array.from({ length: 10 }, () => relay.openLeg(LEG)));
      runs.push(legs.map(({ local }) => local.speechPort));
      await relay.close();
    }
    for (const n of [1, 2]) t.equal(new Set([...runs[n - 1], ...runs[n]]).size, 20);
    t.ok(Math.min(...runs[0]) >= 14060, 'with no record, it avoids the start of the range');

    writeFileSync(join(directory, 'state', 'media-ports.json'), '{"version":1,"queues":');
    await t.resolves(
      (await relayFor(t, media, { directory })).relay.openLeg(LEG),
      'a damaged record is ignored',
    );
  },
);

t.test('further addresses each add the whole range', async (t) => {
  if (!(await endpoint(t, '127.0.0.2').catch(() => undefined)))
    return t.pass('two addresses', { skip: 'this host has no 127.0.0.2' });
  const { ports } = await freeRange(t, 3);
  const rig = await relayFor(t, { ports, 'more-addresses': [{ address: '127.0.0.2' }] });
  const { client, server } = await rig.call();
  t.same([client.leg.local.address, server.leg.local.address], ['127.0.0.1', '127.0.0.2']);
  await client.talk(rtp(1));
  t.match((await server.speech.take()).from, { address: '127.0.0.2' });
  t.match(rig.relay.stats(), { portsInUse: 6, portsTotal: 6 });
  await t.rejects(rig.relay.openLeg(LEG), { message: /no media ports are free on 127.0.0.1, 127.0.0.2/ });
  await t.rejects(relayFor(t, { 'more-addresses': [{ address: '::1' }] }), { message: /the same family/ });
});

t.test('a port that the party has no use for is closed, until its SDP asks for it again', async (t) => {
  const { client, server } = await (await relayFor(t)).call();
  client.locate({ speechControl: client.speech.at, floor: undefined });
  for (const port of portsOf(client.leg).slice(1)) (await endpoint(t, '127.0.0.1', port)).close();
  client.locate();
  await new Promise(setImmediate);
  await Promise.all([client.report(RECEIVER_REPORT), client.signal(REQUEST)]);
  t.same([await server.control.next(), await server.floor.next()], [RECEIVER_REPORT, REQUEST]);
});

t.test("another port of a server's address is another call's, unless the server is behind NAT", async (t) => {
  const rig = await relayFor(t);
  const oldCall = await endpoint(t);
  const { client, server } = await rig.call({ server: { located: false, signallingAddress: '127.0.0.1' } });
  await oldCall.send(rtp(1), server.leg.local.speechPort);
  server.locate();
  await oldCall.send(rtp(2), server.leg.local.speechPort);
  await oldCall.send(TAKEN, server.leg.local.floorPort);
  await rig.untilDropped('unexpected-source', 2);
  await server.talk(rtp(3));
  t.same([await client.speech.next(), client.floor.inbox], [rtp(3), []]);

  const natted = await rig.call({ server: { behindNat: true } });
  await oldCall.send(rtp(4), natted.server.leg.local.speechPort);
  t.same(await natted.client.speech.next(), rtp(4));
});

// sipwise/rtpengine issues 2164, 887 and 1654
t.test('a busy port is skipped with no half-bound leg left, and is used again once free', async (t) => {
  const { first, ports } = await freeRange(t, 6);
  const squatter = await endpoint(t, '127.0.0.1', first + 2);
  const { relay } = await relayFor(t, { ports });
  t.equal((await relay.openLeg(LEG)).local.speechPort, first + 4);
  await t.rejects(relay.openLeg(LEG), PortsExhausted);
  for (const port of [first, first + 1]) (await endpoint(t, '127.0.0.1', port)).close();
  t.equal(relay.stats().portsInUse, 3);
  squatter.close();
  t.equal((await relay.openLeg(LEG)).local.speechPort, first);
});

t.test('closing the relay frees its ports, and those of a leg still being opened', async (t) => {
  const { first, ports } = await freeRange(t, 6);
  const { relay } = await relayFor(t, { ports });
  await relay.openLeg(LEG);
  await Promise.all([t.rejects(relay.openLeg(LEG), PortsExhausted), relay.close()]);
  for (let n = 0; n < 6; n++) await endpoint(t, '127.0.0.1', first + n);
  t.match(relay.stats(), { legs: 0, portsInUse: 0 });
});

t.test('the bound and advertised addresses are separate, and checked at start', async (t) => {
  const foreign = await relayFor(t, { address: '192.0.2.1' }).catch((error) => error);
  t.type(foreign, UsageError);
  t.match(foreign.message, /^media\.address: 192\.0\.2\.1 is not an address of this host/);
  await t.rejects(relayFor(t, { address: '0.0.0.0' }), { message: /^media\.advertise/ });
  const interfaces = { boundary: { media: { address: '127.0.0.1', advertise: '127.0.0.8' } } };
  const { relay } = await relayFor(t, { advertise: '127.0.0.7' }, { interfaces });
  t.equal((await relay.openLeg(LEG)).local.address, '127.0.0.7');
  t.equal((await relay.openLeg({ ...LEG, interface: 'boundary' })).local.address, '127.0.0.8');
});

// sipwise/rtpengine issue 2057
t.test('the floor port latches on its own: a listener who never sent speech gets Floor Taken', async (t) => {
  const rig = await relayFor(t);
  const { client, server } = await rig.call({ client: { located: false, signallingAddress: '127.0.0.1' } });
  client.locate(await wrongSdp(t, '127.0.0.9'));
  await client.signal(RECEIVER_REPORT);
  await rig.untilDropped('not-app');
  await server.signal(TAKEN);
  t.same(await client.floor.next(), TAKEN);
  await client.talk(rtp(1)).then(server.speech.next);
  await server.talk(rtp(2));
  t.same(await client.speech.next(), rtp(2), 'and speech latches apart from it');
});

// sipwise/rtpengine issue 397, sippy/rtpproxy issue 70
t.test('latching', async (t) => {
  async function behindNat(t, media = {}, address = undefined) {
    const rig = await relayFor(t, media);
    const call = await rig.call({ client: { located: false } });
    const sdp = await wrongSdp(t, address);
    call.client.locate(sdp);
    const other = await endpoint(t);
    const fromOther = (bytes) => other.send(bytes, call.client.leg.local.floorPort);
    const destination = async () => {
      const arrived = rig.ofType('floor').filter(({ direction }) => direction === 'in').length;
      await call.server.signal(TAKEN);
      await rig.untilArrived(arrived + 1);
      return rig.ofType('floor').at(-1).remote;
    };
    return { ...rig, ...call, sdp, other, fromOther, destination };
  }

  t.test('needs an expected address', async (t) => {
    const { client, relay, untilDropped } = await behindNat(t, {}, '127.0.0.9');
    await client.signal(REQUEST);
    await client.talk(rtp(1));
    await untilDropped('unexpected-source', 2);
    t.match(relay.stats(), { speechPackets: 0, floorMessages: 0 });
  });

  t.test('which the configuration can add to', async (t) => {
    const { client, server, destination } = await behindNat(t, { 'latch-from': '127.0.0.0/30' }, '127.0.0.9');
    await client.signal(REQUEST).then(server.floor.next);
    t.same(await destination(), client.floor.at);
  });

  t.test('needs a valid packet, happens once, and again after signalling', async (t) => {
    const { client, server, sdp, other, fromOther, untilDropped, destination } = await behindNat(t);
    await fromOther(Buffer.from('not floor control'));
    await client.signal(REQUEST).then(server.floor.next);
    await fromOther(REQUEST);
    await untilDropped('unexpected-source');
    t.same(await destination(), client.floor.at);
    client.locate(sdp);
    t.same(await destination(), client.floor.at, 'a session refresh forgets nothing');
    await fromOther(REQUEST).then(server.floor.next);
    t.same(await destination(), other.at);
  });

  t.test('yields to the very endpoint that SDP named', async (t) => {
    const { client, server, fromOther, untilDropped, destination } = await behindNat(t);
    client.locate();
    await fromOther(REQUEST).then(server.floor.next);
    await client.signal(REQUEST).then(server.floor.next);
    await fromOther(REQUEST);
    await untilDropped('unexpected-source');
    t.same(await destination(), client.floor.at);
  });

  t.test('is not drawn back by a straggler from before a move', async (t) => {
    const { client, server, other, destination } = await behindNat(t);
    await client.signal(REQUEST).then(server.floor.next);
    client.locate({ floor: other.at });
    await client.signal(REQUEST).then(server.floor.next);
    t.same(await destination(), other.at);
  });

  t.test('can be turned off for a peer that sends from one port and listens on another', async (t) => {
    const { client, server, sdp, destination } = await behindNat(t, { latching: false });
    await client.signal(REQUEST).then(server.floor.next);
    t.same(await destination(), sdp.floor);
  });
});

// sipwise/rtpengine issue 1354
t.test('after new SDP, packets still leave from the ports that were advertised', async (t) => {
  const { client, server } = await (await relayFor(t)).call();
  const advertised = structuredClone(client.leg.local);
  const [speech, floor] = await Promise.all([endpoint(t), endpoint(t)]);
  client.locate({ speech: speech.at, floor: floor.at });
  await Promise.all([server.talk(rtp(1)), server.report(RECEIVER_REPORT), server.signal(TAKEN)]);
  const sources = await Promise.all(
    [speech, client.control, floor].map(async (to) => (await to.take()).from.port),
  );
  t.same(sources, portsOf({ local: advertised }));
  t.same(client.leg.local, advertised);
});

t.test("nothing is relayed to the gateway's own ports", async (t) => {
  const sip = await endpoint(t);
  const interfaces = { access: { listen: [{ transport: 'udp', host: '127.0.0.1', port: sip.at.port }] } };
  const rig = await relayFor(t, {}, { interfaces });
  const { client, server } = await rig.call();
  server.locate({
    speech: { address: '::ffff:127.0.0.1', port: client.leg.local.speechPort },
    floor: sip.at,
  });
  await client.talk(rtp(1));
  await client.signal(REQUEST);
  await rig.untilDropped('loop', 2);
  t.match(rig.relay.stats(), { speechPackets: 0, floorMessages: 0 });
});

t.test('an unspecified address, or one of the other family, is no destination', async (t) => {
  const rig = await relayFor(t);
  const { client, server } = await rig.call();
  for (const [n, address] of ['0.0.0.0', '::1'].entries()) {
    server.locate({ floor: { address, port: server.floor.at.port } });
    await client.signal(REQUEST);
    await rig.untilDropped('no-destination', n + 1);
  }
  t.equal(rig.relay.stats().floorMessages, 0);
  t.match(rig.ofType('notice').at(-1).message, /not sent to \[::1\]:\d+: this interface's media is IPv4/);
});

t.test('an IPv6 client talks to an IPv4 server', async (t) => {
  if (!(await endpoint(t, '::1').catch(() => undefined)))
    return t.pass('IPv6', { skip: 'this host has no ::1' });
  const rig = await relayFor(t, {}, { interfaces: { client: { media: { address: '::1' } } } });
  const { client, server } = await rig.call();
  client.locate({ floor: { address: '0:0:0:0:0:0:0:0001', port: client.floor.at.port } });
  await client.signal(REQUEST);
  await server.talk(rtp(1));
  t.same([await server.floor.next(), await client.speech.next()], [REQUEST, rtp(1)]);
});

t.test('multicast, broadcast and unspecified addresses name no single host', async (t) => {
  t.same(['0.0.0.0', '::', '224.0.0.1', '239.1.2.3', '255.255.255.255', 'ff02::1'].filter(isUnicast), []);
  t.ok(['223.255.255.1', '127.0.0.1', '::1', 'ff::1'].every(isUnicast));
});

t.test('only a party on this host may have media sent to a loopback address', async (t) => {
  const home = { address: '192.0.2.1', advertise: '192.0.2.1' };
  const loopback = { address: '127.0.0.1', port: 4000 };
  t.match(whyUnreachable(loopback, home, '192.0.2.9'), /not on this host/);
  t.equal(whyUnreachable(loopback, home, '127.0.0.1'), undefined);
  t.match(whyUnreachable({ address: '224.0.0.1', port: 4000 }, home), /not a unicast/);
});
