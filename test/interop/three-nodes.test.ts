/**
 * Three hosts, each a network namespace with a gateway, a Redis and a Sentinel, behind Kamailio as deploy/ sets it up.
 * A fourth has a standby. Needs Debian's kamailio, redis-server and iproute2.
 */
import { execFileSync, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t, { type Test } from 'tap';
import { stringify } from 'yaml';
import { labPolicy, SERVER_ID, SERVICE_ID, userNamed } from '../../src/lab/cast.js';
import { LabClient } from '../../src/lab/client/client.js';
import { Station } from '../../src/lab/peer/station.js';
import { LabServer } from '../../src/lab/server/server.js';
import { Conversation } from '../support/conversation.js';
import { composeServices, DEPLOY, deployed, SECRETS } from '../support/deploy.js';
import { own, spawnCli, tempFolder } from '../support/gateway-process.js';
import { inOwnNamespaces } from '../support/own-namespaces.js';
import { editConfig } from '../support/reconfigure.js';
import { RedisServer } from '../support/redis.js';
import { affiliationsIn, GROUPS } from '../support/rig.js';
import { until } from '../support/until.js';

const PATIENCE_MS = 90_000;
const [LAB, BALANCER] = ['192.0.2.1', '192.0.2.2'];
const NUMBERS = [1, 2, 3];
const STANDBY = 4;
/** A host's own address, and that of its gateway, which can move. */
const hostAddress = (n: number) => `192.0.2.2${n}`;
const nodeAddress = (n: number) => `192.0.2.1${n}`;
const on = (n: number) => ['ip', 'netns', 'exec', `host${n}`];
const ip = (line: string) => execFileSync('ip', line.split(' '));
/** Each look costs a process or a request, so they are spaced out. */
const wait = <T>(condition: () => T, what?: string) =>
  until(async () => (await condition()) || sleep(250), what, PATIENCE_MS);
const seconds = (since: number) => ((performance.now() - since) / 1000).toFixed(1);

function makeNetwork() {
  execFileSync('mount', ['-t', 'tmpfs', 'tmpfs', '/run']);
  ip('link add switch up type bridge');
  for (const address of [LAB, BALANCER]) ip(`address add ${address}/24 dev switch`);
  for (const n of [...NUMBERS, STANDBY]) {
    ip(`netns add host${n}`);
    ip(`link add port${n} master switch up type veth peer name eth0 netns host${n}`);
    for (const link of ['lo', 'eth0']) ip(`-n host${n} link set ${link} up`);
    // The first address is the one that connections come from.
    if (n !== STANDBY) ip(`-n host${n} address add ${nodeAddress(n)}/32 dev eth0`);
    ip(`-n host${n} address add ${hostAddress(n)}/24 dev eth0`);
  }
}

async function startRedis(t: Test) {
  const start = (n: number, port: number) => {
    const server = new RedisServer({ host: hostAddress(n), port, wrapper: on(n) });
    t.teardown(() => server.close());
    return server;
  };
  const servers = [];
  for (const n of NUMBERS) {
    const role = n === 1 ? [] : ['--replicaof', hostAddress(1), '6379', '--replica-priority', String(n)];
    servers.push(
      await start(n, 6379).start('--protected-mode', 'no', '--repl-diskless-sync-delay', '0', ...role),
    );
  }
  const cli = (n: number, port: number, words: string) =>
    execFileSync('redis-cli', ['-h', hostAddress(n), '-p', String(port), ...words.split(' ')], {
      encoding: 'utf8',
    });
  await wait(() => cli(1, 6379, 'info replication').match(/state=online/g)?.length === 2, 'the replicas');
  for (const n of NUMBERS) {
    await start(n, 26379).startSentinel(
      'protected-mode no',
      `sentinel monitor main ${hostAddress(1)} 6379 2`,
      'sentinel down-after-milliseconds main 2000',
      'sentinel failover-timeout main 4000',
    );
  }
  await wait(
    () => NUMBERS.every((n) => /slaves=2,sentinels=3/.test(cli(n, 26379, 'info sentinel'))),
    'the Sentinels',
  );
  return { primary: servers[0], cli };
}

async function startLab(t: Test) {
  const station = async (port: number) => {
    const made = await new Station({
      listen: { transport: 'udp', host: LAB, port: 0 },
      patienceMs: PATIENCE_MS,
    }).start();
    made.gateway = { transport: 'udp', host: BALANCER, port };
    return made;
  };
  const [core, boundary] = [await station(5060), await station(5070)];
  const server = new LabServer(boundary, { id: SERVER_ID, serviceId: SERVICE_ID });
  const names = Array.from({ length: 18 }, (_, n) => `officer${n}`);
  const clients = names.map((name) => new LabClient(core, { ...userNamed(name), serviceId: SERVICE_ID }));
  t.teardown(async () => {
    for (const party of [server, ...clients]) party.close();
    await Promise.all([core.close(), boundary.close()]);
  });
  const entry = ({ id, sipId }) => [id, { sip: sipId, agency: 'metro-police', 'answer-mode': 'automatic' }];
  return {
    core,
    server,
    clients,
    policy: { ...labPolicy(), users: Object.fromEntries(names.map(userNamed).map(entry)) },
  };
}

function startKamailio(t: Test, folder: string, { core, server }) {
  const { kamailio } = composeServices();
  const list = NUMBERS.map((n) => `1 sip:${nodeAddress(n)}:5060\n2 sip:${nodeAddress(n)}:5070\n`);
  writeFileSync(join(folder, 'dispatcher.list'), list.join(''));
  const env = {
    ...kamailio.environment,
    PATH: `${process.env.PATH}:/usr/sbin`,
    BALANCER_ADDRESS: BALANCER,
    CORE_SOURCES: `${LAB}/32`,
    CORE_URI: `sip:${LAB}:${core.address.port}`,
    SERVER_SOURCES: `${LAB}/32`,
    SERVER_URI: `sip:${LAB}:${server.station.address.port}`,
    DISPATCHER_LIST: join(folder, 'dispatcher.list'),
  };
  const words = kamailio.command.map((word) => word.replace('/etc/mcptt-kamailio', join(DEPLOY, 'kamailio')));
  void own(t, spawn('kamailio', [...words, '-Y', folder], { env, stdio: 'ignore' }), 'SIGTERM');
}

function startNode(t: Test, folder: string, n: number, host = n) {
  const env = {
    ...SECRETS,
    NODE_ADDRESS: nodeAddress(n),
    NODE_NUMBER: String(host),
    BALANCER_ADDRESS: BALANCER,
    REDIS_URL: 'redis://main',
    POLICY: join(folder, 'policy.yaml'),
    STATE_DIRECTORY: join(folder, `state-${host}`),
  };
  const run = spawnCli(
    t,
    ['serve', '--config', join(folder, 'gateway.yaml'), ...(host === n ? [] : ['--standby'])],
    { env, wrapper: on(host) },
  );
  const get = (path: string) =>
    fetch(`http://${nodeAddress(n)}:8080${path}`, {
      headers: { Authorization: `Bearer ${SECRETS.HTTP_TOKEN}` },
      signal: AbortSignal.timeout(3000),
    }).then(
      (response) => response.text(),
      () => '',
    );
  const shows = (metric: string, value: number) =>
    wait(
      async () => (await get('/metrics')).includes(`\nmcptt_${metric} ${value}\n`),
      `${metric} ${value} on node ${n}`,
    );
  const usersIn = async (list: string) =>
    JSON.parse((await get(`/api/${list}`)) || '{}').items?.map(({ user }) => user);
  return Object.assign(run, { n, shows, usersIn });
}

async function scenes(t: Test) {
  const folder = tempFolder(t);
  // Each of the many child processes has one, which kills it.
  process.setMaxListeners(30);
  makeNetwork();
  const redis = await startRedis(t);
  const lab = await startLab(t);
  const { server } = lab;
  writeFileSync(join(folder, 'policy.yaml'), stringify(lab.policy, { aliasDuplicateObjects: false }));
  const configFile = join(folder, 'gateway.yaml');
  writeFileSync(configFile, deployed('gateway.yaml'));
  const sentinel = { primary: 'main', addresses: NUMBERS.map(hostAddress) };
  editConfig({ configFile }, { state: { redis: { sentinel } }, limits: { 'event-loop-lag': '0s' } });
  const nodes = NUMBERS.map((n) => startNode(t, folder, n));
  const [first, second, third] = nodes;
  const standby = startNode(t, folder, 3, STANDBY);
  t.teardown(
    () => t.passing() || [...nodes, standby].forEach(({ stdout, stderr }) => console.error(stdout, stderr)),
  );
  await Promise.all(nodes.map((node) => node.shows('cluster_nodes', 3)));
  startKamailio(t, folder, lab);
  await wait(async () => (await server.request('OPTIONS')).ok, 'Kamailio to answer');

  const conversations: Conversation[] = [];
  t.teardown(() => conversations.forEach((each) => each.stop()));
  const converse = (call, leg) => conversations[conversations.push(new Conversation(call, leg)) - 1];
  let groups = 0;
  const callFrom = async ({ session }) => {
    const group = `sip:group-${++groups}@county.example.org`;
    const call = await session.call(group);
    return converse(call, await server.legs.next((leg) => leg.call.group === group));
  };
  const nodeIn = (uri: string) => NUMBERS.find((n) => uri.includes(`@${nodeAddress(n)}:`));
  /** Where a server's call lands depends on its Call-ID, so this calls until one has come in by node `entry`. */
  const callThrough = async (entry: number, { client }) => {
    for (;;) {
      const leg = await server.invite(client.id);
      const call = await client.nextCall();
      if (nodeIn(leg.first.uriIn('Contact')) === entry && call.connect) return converse(call, leg);
      leg.hangUp();
      await call.ended();
    }
  };
  const served = { 1: [], 2: [], 3: [] };
  for (const client of lab.clients) {
    const session = await client.preEstablish();
    served[nodeIn(session.uri)].push({ client, session });
  }
  const allFlow = async (some: Conversation[]) =>
    !(await Promise.all(some.map((each) => each.flows()))).includes(false);
  const stayer = await callFrom(served[2][0]);

  await t.test('a node and the Redis primary are killed at once', async (t) => {
    const [talker, callee, watcher] = served[1];
    await watcher.client.affiliate(GROUPS.chat);
    const subscription = await watcher.client.subscribeToAffiliation();
    await subscription.next((notify) => affiliationsIn(notify)[GROUPS.chat] === 'affiliated');
    const doomed = [await callFrom(talker), await callThrough(2, callee)];
    const passedOn = await callThrough(1, served[2][1]);
    await sleep(1000);
    const killed = performance.now();
    first.child.kill('SIGKILL');
    await redis.primary.kill();
    server.affiliations.forget();

    const ends = await Promise.all(
      [...served[1].map(({ session }) => session), ...doomed.map(({ leg }) => leg)].map((each) =>
        each.ended(),
      ),
    );
    t.same(
      new Set(ends.map(({ cause }) => cause)),
      new Set(['bye']),
      'a survivor ends its sessions and calls, on both sides',
    );
    t.comment(`they were ended ${seconds(killed)} s after the kill`);
    await subscription.next(
      (notify) => notify.header('Subscription-State') === 'terminated;reason=deactivated',
    );
    const enders = () => nodes.filter(({ stdout }) => /nothing has taken over/.test(stdout)).length;
    await wait(enders, 'the log to say so');
    t.equal(enders(), 1, 'one survivor did so');
    t.ok(await allFlow([stayer, passedOn]), 'other calls go on, even one that came in through the dead node');
    passedOn.leg.hangUp();
    t.equal((await passedOn.call.ended()).cause, 'disconnect', "and the server's BYE finds it");

    await Promise.all([second, third].map((node) => node.shows('store_up', 1)));
    await wait(() => server.affiliations.usersOf(GROUPS.chat).includes(watcher.client.id), 'the affiliation');
    t.ok(
      await allFlow([await callFrom({ session: await talker.client.preEstablish() })]),
      'its users set up again',
    );
  });

  await t.test('a node is cut off, and comes back', async (t) => {
    const stranded = await callFrom(served[3][0]);
    const passedOn = await callThrough(3, served[2][1]);
    await sleep(1000);
    const cut = performance.now();
    ip('link set port3 nomaster');
    t.same(
      (await Promise.all([served[3][0].session.ended(), stranded.leg.ended()])).map(({ cause }) => cause),
      ['bye', 'bye'],
    );
    t.comment(`its call was ended ${seconds(cut)} s after the cut`);

    ip('link set port3 master switch');
    await Promise.all([
      third.shows('store_up', 1),
      third.shows('cluster_nodes', 2),
      second.shows('cluster_nodes', 2),
    ]);
    await Promise.all([third.shows('calls_active', 0), third.shows('sessions_active', 0)]);
    await wait(
      () => /another node took this one for dead/.test(third.stdout),
      'it to give up what the other ended',
    );
    t.ok(await allFlow([stayer, passedOn]), "and ends none of the other's calls");
    t.equal((await passedOn.call.leave()).status, 200);
    await passedOn.leg.ended();
  });

  await t.test("a standby that is given a dead node's address resumes its calls", async (t) => {
    t.match(standby.stdout, `standing by until this host has ${nodeAddress(3)}`);
    const back = [];
    await wait(async () => {
      const { client } = served[3][back.length];
      const session = await client.preEstablish();
      if (nodeIn(session.uri) === 3) back.push({ client, session });
      else session.end();
      return back.length === 2;
    }, 'Kamailio to use the node again');
    const held = [await callFrom(back[0]), await callThrough(2, back[1])];
    await sleep(1000);
    for (const each of held) each.takeGap();

    // The host dies, so its connections are not closed. keepalived takes about three seconds to move an address.
    ip('link set port3 nomaster');
    await sleep(3000);
    ip(`-n host${STANDBY} address add ${nodeAddress(3)}/32 dev eth0`);
    for (const prefix of ['', '-n host2 ']) ip(`${prefix}neighbour flush to ${nodeAddress(3)}`);
    t.ok(await allFlow(held));
    t.comment(
      `the gap in speech was ${Math.round(held[0].takeGap())} ms, 3000 of them before the address moved`,
    );
    // The first request may use a connection to the old host.
    const users = await wait(() => standby.usersIn('calls'));
    t.same(users.sort(), back.map(({ client }) => client.id).sort());

    // It had only been cut off after all.
    ip(`-n host3 address del ${nodeAddress(3)}/32 dev eth0`);
    ip('link set port3 master switch');
    t.equal(await third.exited, 1, 'the old owner stops');
    t.match(third.stdout, /have passed to another/);
    await sleep(8000);
    t.ok(await allFlow([stayer, ...held]), 'neither it nor the survivor ends them');
    t.equal((await held[0].call.leave()).status, 200);
    await held[0].leg.ended();
    held[1].leg.hangUp();
    await held[1].call.ended();
  });

  t.same(
    conversations.filter(({ strays }) => strays > 0),
    [],
    'no speech crossed between calls',
  );
  t.same(
    [...nodes, standby].flatMap(
      ({ stdout, stderr }) =>
        `${stdout}${stderr}`.match(/.*"level":"error"(?!.*its node was taken for dead).*/g) ?? [],
    ),
    [],
  );
}

t.setTimeout(600_000);
await inOwnNamespaces(t, import.meta.url, () => t.test('three nodes', { timeout: 500_000 }, scenes));
