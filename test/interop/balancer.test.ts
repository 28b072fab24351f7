/** deploy/kamailio/kamailio.cfg on Debian's Kamailio, before one gateway, with each mix of UDP and TCP. */
import t, { type Test } from 'tap';
import { formatHop, type Hop } from '../../src/runtime/address.js';
import { relocate, sipUriOf, startBalancer } from '../support/deploy.js';
import { accepts } from '../support/free-port.js';
import { runMainFlow } from '../support/main-flow.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

type Transport = 'udp' | 'tcp';

const [BALANCER, NODE, DEAD_NODE] = ['127.0.10.1', '127.0.10.11', '127.0.10.12'].map(relocate);
const sides = (transport: Transport, host: string): Hop[] =>
  [5060, 5070].map((port) => ({ transport, host, port }));

async function start(t: Test, outside: Transport, inside: Transport, { nodes = [NODE], county = {} } = {}) {
  const [access, boundary] = sides(inside, NODE).map((hop) => ({
    listen: [`udp://${NODE}:${hop.port}`, `tcp://${NODE}:${hop.port}`],
  }));
  const [toCore, toServer] = sides(inside, BALANCER).map((hop) => ({
    sources: BALANCER,
    address: formatHop(hop),
  }));
  const rig = await startRig(t, {
    transport: outside,
    config: {
      interfaces: { access, boundary },
      peers: { 'metro-ims': toCore, county: { ...toServer, ...county } },
    },
  });
  [rig.core.gateway, rig.server.station.gateway] = sides(outside, BALANCER);
  const listOf = (hosts: string[]) =>
    hosts
      .flatMap((host) => sides(inside, host).map((hop, index) => `${index + 1} ${sipUriOf(hop)}\n`))
      .join('');
  const kamailio = startBalancer(t, {
    list: listOf(nodes),
    core: rig.core.address,
    server: rig.server.station.address,
  });
  await until(() => accepts(5070, BALANCER), 'Kamailio to listen');
  return { rig, kamailio, listOf };
}

for (const [outside, inside] of [
  ['udp', 'udp'],
  ['tcp', 'udp'],
  ['udp', 'tcp'],
  ['tcp', 'tcp'],
] as const) {
  t.test(`peers on ${outside}, the node on ${inside}`, async (t) => {
    const { rig, kamailio } = await start(t, outside, inside, { county: { orig: true } });
    const probe = await rig.event('sip', ({ traffic }) => traffic.bytes.includes('OPTIONS sip:'));
    t.equal(probe.traffic.remote.address, BALANCER, "probes come from the balancer's address");
    await runMainFlow(t, rig);
    const call = await rig.alice.call(GROUPS.mutualAid);
    const leg = await rig.server.nextLeg(rig.alice.id);
    t.match(leg.first.header('Route'), /;orig>/, "the node's Route reaches the peer");
    leg.hangUp();
    t.ok(await call.ended(), 'the server hangs up, on the connection that Kamailio opened if there is one');

    const groups = Array.from(
      { length: 200 },
      (_, index) => `sip:fire-and-rescue-station-${index}@county.example.org`,
    );
    await rig.alice.publishAffiliation(groups);
    t.ok(
      rig
        .eventsOf('sip')
        .some(({ traffic }) => traffic.bytes.length > 17_000 && traffic.bytes.includes('PUBLISH sip:')),
      'a PUBLISH of 200 groups reaches the node',
    );
    t.notMatch(kamailio.log(), /ERROR|CRITICAL/);
  });
}

t.test('a dead server on TCP is down, and the caller never sees 477', async (t) => {
  const { rig } = await start(t, 'tcp', 'udp');
  await rig.server.station.close();
  t.not((await refusal(rig.alice.call(GROUPS.mutualAid))).status, 477);
  t.match(await rig.event('peer-health'), { peer: 'county', up: false });
});

t.test('a node that refuses connections is passed over', async (t) => {
  const { rig } = await start(t, 'udp', 'tcp', { nodes: [DEAD_NODE, NODE] });
  const clients = ['alice', 'bob', 'carol', 'dave', 'erin'].map((name) => rig.client(name));
  const answers = await Promise.all(clients.map((client) => client.request('OPTIONS')));
  t.same(
    answers.map(({ status }) => status),
    [200, 200, 200, 200, 200],
  );
});

t.test('the list of nodes is reloaded, and a call in progress goes on', async (t) => {
  const { rig, kamailio, listOf } = await start(t, 'udp', 'udp', { nodes: [DEAD_NODE] });
  t.match(await kamailio.reload(listOf([NODE])), /successfully reloaded|^$/);
  const call = await rig.alice.call(GROUPS.mutualAid);
  await kamailio.reload(listOf([NODE, DEAD_NODE]));
  t.ok((await call.leave()).ok);
});
