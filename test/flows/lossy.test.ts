/** The main flow with a fifth of the SIP datagrams on each side lost, duplicated or reordered. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import fc from 'fast-check';
import t, { type Test } from 'tap';
import { formatHop, type Hop } from '../../src/runtime/address.js';
import { runMainFlow } from '../support/main-flow.js';
import { ON_DRACHTIO, startRig } from '../support/rig.js';

type Fate = 'passed' | 'lost' | 'duplicated' | 'reordered';

const HOST = '127.0.0.1';
/** A reordered datagram follows the next one, or leaves after this long if there is none. */
const LONGEST_HOLD_MS = 100;

/** One datagram in every five, chosen by the seed, meets the next of these faults. */
function* fates(seed: number, faults: Fate[]): Generator<Fate, never> {
  const places = fc.sample(fc.noBias(fc.nat(4)), { seed, numRuns: 100 });
  for (let group = 0; ; group++) {
    const fault = faults[(Math.abs(seed) + group) % faults.length];
    for (let at = 0; at < 5; at++) yield at === places[group % places.length] ? fault : 'passed';
  }
}

/**
 * Stands between two ports. Each end is shown a port of the link in place of the other's, in every header too, so
 * that requests inside a dialog cannot go round it.
 */
async function lossyLink(t: Test, peerPort: number, draw: () => Fate) {
  const [asGateway, asPeer] = [createSocket('udp4'), createSocket('udp4')];
  for (const socket of [asGateway, asPeer]) await once(socket.bind(0, HOST), 'listening');
  const hopOf = (socket: typeof asPeer): Hop => ({
    transport: 'udp',
    host: HOST,
    port: socket.address().port,
  });
  const link = { asGateway: hopOf(asGateway), asPeer: hopOf(asPeer), gatewayPort: 0 };

  const relay = (
    from: typeof asPeer,
    to: typeof asPeer,
    ports: () => { sender: number; receiver: number },
  ) => {
    let held: { bytes: Buffer; timer: NodeJS.Timeout } | undefined;
    const send = (bytes: Buffer) => to.send(bytes, ports().receiver, HOST);
    const release = () => {
      clearTimeout(held?.timer);
      if (held) send(held.bytes);
      held = undefined;
    };
    from.on('message', (datagram) => {
      const text = datagram
        .toString('latin1')
        .replaceAll(`${HOST}:${ports().sender}`, `${HOST}:${to.address().port}`)
        .replaceAll(`${HOST}:${from.address().port}`, `${HOST}:${ports().receiver}`);
      const bytes = Buffer.from(text, 'latin1');
      const fate = draw();
      if (fate === 'passed' || fate === 'duplicated') send(bytes);
      if (fate === 'duplicated') send(bytes);
      release();
      if (fate === 'reordered') held = { bytes, timer: setTimeout(release, LONGEST_HOLD_MS) };
    });
    t.teardown(() => {
      clearTimeout(held?.timer);
      from.close();
    });
  };
  relay(asGateway, asPeer, () => ({ sender: peerPort, receiver: link.gatewayPort }));
  relay(asPeer, asGateway, () => ({ sender: link.gatewayPort, receiver: peerPort }));
  return link;
}

const MIXES: Fate[][] = [['lost'], ['duplicated'], ['reordered'], ['lost', 'duplicated', 'reordered']];
const SEEDS = Array.from({ length: Number(process.env.LOSSY_SEEDS ?? 2) }, (_, index) => index + 1);

// Each run spends its time waiting for retransmissions.
t.jobs = 8;
for (const faults of MIXES) {
  for (const seed of SEEDS) {
    t.test(`${faults.join(', ')}; seed ${seed}`, async (t) => {
      const met = new Set<Fate>();
      const drawFrom = (stream: Generator<Fate, never>) => () => {
        const fate = stream.next().value;
        met.add(fate);
        return fate;
      };
      let access, boundary;
      const rig = await startRig(t, {
        patienceMs: 60_000,
        async config(_, { core, server }) {
          access = await lossyLink(t, core.address.port, drawFrom(fates(seed, faults)));
          boundary = await lossyLink(t, server.station.address.port, drawFrom(fates(-seed, faults)));
          const via = (link) => ({ address: formatHop(link.asPeer) });
          return { peers: { 'metro-ims': via(access), county: via(boundary) } };
        },
      });
      for (const [station, link] of [
        [rig.core, access],
        [rig.server.station, boundary],
      ]) {
        link.gatewayPort = station.gateway.port;
        station.gateway = link.asGateway;
      }
      // drachtio does not repeat the 200 to a re-INVITE, or its ACK: see docs/reference/engines.md.
      await runMainFlow(t, rig, { upgrade: !(ON_DRACHTIO && faults.includes('lost')) });
      t.same([...met].sort(), [...faults, 'passed'].sort(), 'every fault was met');
    });
  }
}
