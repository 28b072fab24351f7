/**
 * Two gateway processes behind Kamailio, on Redis, run from the files in deploy/ with the environment that
 * compose.yaml gives them. With DRACHTIO_BIN the second has its boundary on drachtio, as it has there.
 * cluster-tcp.test.ts runs the same with every SIP hop on TCP. Needs Debian's kamailio and redis-server.
 */
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import t from 'tap';
import { userNamed } from '../../src/lab/cast.js';
import { Station } from '../../src/lab/peer/station.js';
import { Testbed } from '../../src/lab/testbed.js';
import { composeServices, DEPLOY, deployed, relocate, SECRETS, startBalancer } from '../support/deploy.js';
import { own, serve, tempFolder } from '../support/gateway-process.js';
import { RedisServer } from '../support/redis.js';
import { affiliationsIn, GROUPS, refusal } from '../support/rig.js';
import { until } from '../support/until.js';

t.setTimeout(600_000);
const PATIENCE_MS = 60_000;
const wait = <T>(condition: () => T, what?: string) => until(condition, what, PATIENCE_MS);

const transport = process.env.CLUSTER_TRANSPORT === 'tcp' ? 'tcp' : 'udp';
const services = composeServices(relocate);
const balancer = services.kamailio.environment.BALANCER_ADDRESS;
const folder = tempFolder(t);
const redis = await new RedisServer().start();
t.teardown(() => redis.close());

const OFFICERS = Array.from({ length: 12 }, (_, index) => `officer${index}`);
const CALLERS = Array.from({ length: 4 }, (_, index) => `caller${index}`);
const users = Object.fromEntries(
  [...OFFICERS, ...CALLERS].map(userNamed).map(({ id, sipId }) => {
    return [id, { sip: sipId, agency: 'metro-police', roles: ['dispatcher'], 'answer-mode': 'automatic' }];
  }),
);
/** To the lab's clients and server, Kamailio is the gateway. */
const throughKamailio = async () => ({
  httpAddress: { address: balancer, port: 0 },
  addresses: (name: string) => [{ transport, host: balancer, port: name === 'access' ? 5060 : 5070 }],
  close: async () => undefined,
});
const lab = await new Testbed(throughKamailio, {
  transport,
  policy: { users },
  patienceMs: PATIENCE_MS,
}).start();
t.teardown(() => lab.close());
const { server } = lab;

async function startNode(number: number) {
  const { environment } = services[`gateway-${number}`];
  const onDrachtio = 'DRACHTIO_SECRET' in environment && process.env.DRACHTIO_BIN;
  const env = {
    ...environment,
    OTEL_SDK_DISABLED: 'true',
    SIP_TRANSPORT: transport,
    REDIS_URL: redis.url,
    POLICY: join(lab.directory, 'policy.yaml'),
    STATE_DIRECTORY: join(folder, `state-${number}`),
    DRACHTIO_PORT: String(10_000 + (process.pid % 5000)),
    // So that a busy machine does not look like a dead node.
    SIP_T1: '1500ms',
  };
  if (onDrachtio) {
    const file = join(folder, 'drachtio.conf.xml');
    writeFileSync(file, deployed('drachtio/drachtio.conf.xml').replace('9022', env.DRACHTIO_PORT));
    const words = services.drachtio.command.map((word) => word.replace('/etc/drachtio.conf.xml', file));
    void own(t, spawn(onDrachtio, words, { env: services.drachtio.environment, stdio: 'ignore' }));
  }
  const node = await serve(t, join(DEPLOY, onDrachtio ? 'gateway-drachtio.yaml' : 'gateway.yaml'), { env });
  const get = (path: string) =>
    fetch(node.http + path, { headers: { Authorization: `Bearer ${SECRETS.HTTP_TOKEN}` } });
  await wait(async () => (await get('/readyz')).ok);
  return Object.assign(node, {
    address: environment.NODE_ADDRESS,
    get,
    list: async (path: string) => (await (await get(`/api/${path}`)).json()).items,
    /** The sum of the series that start with this text. */
    metric: async (start: string) =>
      (await (await get('/metrics')).text())
        .split('\n')
        .filter((line) => line.startsWith(start))
        .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0),
  });
}

/** A loaded machine can make a node shed load, or count Redis as away for a moment. A client then tries again. */
async function insist<T>(attempt: () => Promise<T>) {
  const { value } = await wait(() =>
    attempt().then(
      (value) => ({ value }),
      (error) => (error.status === 503 ? undefined : Promise.reject(error)),
    ),
  );
  return value;
}

const nodes = await Promise.all([1, 2].map(startNode));
const list = relocate(deployed('kamailio/dispatcher.list')).replace(
  /:50\d0$/gm,
  transport === 'tcp' ? '$&;transport=tcp' : '$&',
);
const kamailio = startBalancer(t, { list, core: lab.core.address, server: server.station.address });
const allShow = (metric: string, value: number) =>
  wait(
    async () => (await Promise.all(nodes.map((node) => node.metric(metric)))).every((each) => each === value),
    `${metric} to be ${value}`,
  );
await allShow('mcptt_cluster_nodes', 2);
await wait(async () => (await server.request('OPTIONS')).ok, 'Kamailio to answer');

/** Calls that go on from here to the end, on both nodes. */
const traffic = { completed: 0, failed: 0, running: true };
t.teardown(() => void (traffic.running = false));
for (const name of CALLERS) {
  void (async () => {
    for (let turn = 0; traffic.running; turn++) {
      try {
        const call = await lab.client(name).call(`sip:${name}-${turn}@county.example.org`);
        await call.takeFloor();
        await call.leave();
        traffic.completed++;
      } catch {
        traffic.failed++;
      }
      await new Promise((resolve) => lab.core.clock.after(200, resolve));
    }
  })();
}
function trafficGoesOn() {
  const enough = traffic.completed + 5;
  return wait(() => traffic.completed >= enough, 'five more calls');
}

/** The clients on each node, with their sessions. */
const served = [[], []];
const floorWorks = async (call, leg) => {
  await call.takeFloor();
  const spoken = call.speak(3);
  const heard = await leg.hear(3);
  call.releaseFloor();
  await call.next('FloorIdle');
  return heard.every((packet, index) => packet.equals(spoken[index]));
};
const callFrom = async ({ client, session }, group = `sip:${client.name}@county.example.org`) => {
  server.legs.skip();
  const call = await insist(() => (session ?? client).call(group));
  return [call, await server.nextLeg(client.id)];
};

t.test('Kamailio spreads clients over the nodes', async (t) => {
  for (const client of OFFICERS.map((name) => lab.client(name))) {
    const session = await insist(() => client.preEstablish());
    served[nodes.findIndex(({ address }) => session.uri.includes(`@${address}:`))].push({ client, session });
  }
  for (const [index, node] of nodes.entries()) {
    t.ok(served[index].length >= 3, `node ${index + 1} has ${served[index].length} of ${OFFICERS.length}`);
    t.equal(await node.metric('mcptt_sessions_active'), served[index].length);
  }
  await trafficGoesOn();
});

t.test('Kamailio lets no one else in', async (t) => {
  const stranger = await new Station({ listen: { transport, host: '127.0.0.9', port: 0 } }).start();
  t.teardown(() => stranger.close());
  stranger.gateway = lab.core.gateway;
  t.match(await refusal(lab.addClient('alice', { station: stranger }).preEstablish()), { status: 403 });
});

t.test('a terminating call arrives over the session, whichever node it lands on', async (t) => {
  const store = new Redis(redis.url);
  await wait(async () => (await store.hlen('mcptt:sessions')) === OFFICERS.length);
  store.disconnect();
  for (const [index, [{ client, session }]] of served.entries()) {
    const other = nodes[1 - index];
    // Where a call lands depends on its Call-ID, so this goes on until one has landed on the other node.
    await wait(async () => {
      const leg = await insist(() => server.invite(client.id));
      const call = await client.nextCall();
      t.equal(call, session.current, 'over the session');
      t.ok(await floorWorks(call, leg));
      leg.hangUp();
      await call.ended();
      return leg.first.uriIn('Contact').includes(`@${other.address}:`);
    });
    await wait(() => other.metric('mcptt_requests_total{procedure="hand-over",outcome="completed"}'));
  }
});

t.test('a subscriber hears of a change made on another node', async (t) => {
  const [[{ client: changer }], [{ client: watcher }]] = served;
  const subscription = await insist(() => watcher.subscribeToAffiliation({ user: changer.id }));
  t.match(subscription.response.uriIn('Contact'), `@${nodes[1].address}:`);
  await wait(async () => (await changer.publishAffiliation([GROUPS.mutualAid])).ok);
  await subscription.next((notify) => affiliationsIn(notify)[GROUPS.mutualAid] === 'affiliated');
  t.ok(await nodes[0].metric('mcptt_requests_total{procedure="affiliation-publish"'));
  await subscription.end();
});

t.test('calls keep their floor control while Redis is away, and new ones are made', async (t) => {
  const calls = [await callFrom(served[0][1]), await callFrom(served[1][1])];
  await redis.kill();
  await allShow('mcptt_store_up', 0);
  for (const [call, leg] of calls) t.ok(await floorWorks(call, leg));
  await trafficGoesOn();
  const { client } = served[0][2];
  const leg = await insist(() => server.invite(client.id));
  const call = await client.nextCall();
  t.ok(call.connect, 'a terminating call still finds its session');
  t.equal((await client.publishAffiliation([GROUPS.chat])).status, 503);

  await redis.start();
  await allShow('mcptt_store_up', 1);
  for (const [each, itsLeg] of [...calls, [call, leg]]) {
    t.ok(await floorWorks(each, itsLeg));
    await each.leave();
  }
  const store = new Redis(redis.url);
  t.equal(await store.hlen('mcptt:sessions'), OFFICERS.length, 'the nodes have filled the empty Redis again');
  store.disconnect();
});

t.test(
  'a killed node loses its calls but no affiliation, and its users call through the other',
  async (t) => {
    const [[affiliated, talker, callee], [, bystander]] = served;
    const [lost] = await callFrom(talker);
    const kept = await callFrom(bystander);
    nodes[0].child.kill('SIGKILL');
    await nodes[0].exited;
    server.affiliations.forget();

    // Nothing has had time to notice the death.
    const [again, leg] = await Promise.all([
      callFrom({ client: talker.client }, GROUPS.chat),
      server.invite(callee.client.id),
    ]);
    t.ok(await floorWorks(...again));
    const incoming = await callee.client.nextCall();
    t.ok(incoming.invite, 'a user whose session died is called on demand');
    t.ok(await floorWorks(incoming, leg));
    t.ok(await floorWorks(...kept), "the other node's calls are untouched");
    await wait(() => kamailio.seesDown(nodes[0]).every(Boolean));
    t.equal((await lost.leave()).status, 481, 'the call and its session are gone');
    const session = await insist(() => talker.client.preEstablish());
    t.match(session.uri, `@${nodes[1].address}:`);

    const { id } = affiliated.client;
    const expected = [{ user: id, group: GROUPS.mutualAid, status: 'affiliated' }];
    await wait(() => server.affiliations.usersOf(GROUPS.mutualAid).includes(id), 'it to be published again');
    t.match(await nodes[1].list(`affiliations?user=${id}`), expected);
    await trafficGoesOn();
    for (const call of [again[0], incoming, kept[0]]) await call.leave();

    nodes[0] = await startNode(1);
    t.match(
      await nodes[0].list(`affiliations?user=${id}`),
      expected,
      'a new node finds it in the restarted Redis',
    );
    await wait(() => !kamailio.seesDown(nodes[0]).some(Boolean));
  },
);

t.test('SIGTERM drains: not ready, no new session, and calls finish', async (t) => {
  const [, [busy, idle]] = served;
  const [call, leg] = await callFrom(busy);
  const [staying, leaving] = nodes;
  leaving.child.kill('SIGTERM');
  await wait(async () => (await leaving.get('/readyz')).status === 503);
  t.equal((await idle.session.ended()).cause, 'bye');
  const session = await insist(() => idle.client.preEstablish());
  t.match(session.uri, `@${staying.address}:`, 'its client moves to the other node');
  t.ok(await floorWorks(call, leg));
  await trafficGoesOn();
  t.equal(leaving.child.exitCode, null);
  await call.leave();
  t.equal(await leaving.exited, 0);
  await trafficGoesOn();

  traffic.running = false;
  t.comment(`in the background ${traffic.completed} calls completed and ${traffic.failed} failed`);
  for (const node of nodes) t.notMatch(node.stdout, /"level":"?(50|error)/);
  // Over TCP it reports each connection that a stopped node refuses.
  t.notMatch(kamailio.log(), transport === 'udp' ? /ERROR|CRITICAL/ : /CRITICAL/);
  t.same([...lab.errors, ...lab.violations], []);
});
