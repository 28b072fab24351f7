import { execFileSync } from 'node:child_process';
import t, { type Test } from 'tap';
import { stateSection } from '../../src/config/sections/state.js';
import { systemClock, type Clock } from '../../src/runtime/clock.js';
import { openStore } from '../../src/store/open.js';
import { StoreUnavailable } from '../../src/store/store.js';
import { addGroup, affiliatedTo, ALICE, storeContract } from '../store/contract.js';
import { FakeClock } from '../support/fake-clock.js';
import { RedisServer } from '../support/redis.js';
import { until } from '../support/until.js';

const BOB = 'sip:bob@metro.example.org';

function cluster(t: Test, ...options: string[]) {
  const server = new RedisServer();
  const started = server.start(...options);
  const stores = [];
  const notices: string[] = [];
  t.teardown(async () => {
    for (const store of stores) await store.close();
    await server.close();
  });
  const open = async (redis = {}, clock: Clock = systemClock, addresses: string[] = []) => {
    await started;
    const state = stateSection.parse({
      redis: { url: server.url, heartbeat: '100ms', timeout: '3s', ...redis },
    });
    const emit = ({ message }) => notices.push(message);
    stores.push(await openStore({ config: { directory: '.', state }, addresses, clock, emit }));
    return stores.at(-1);
  };
  const cli = (...words: string[]) =>
    execFileSync('redis-cli', ['-p', String(server.port), ...words], { encoding: 'utf8' }).trim();
  return { server, open, cli, notices };
}

storeContract(t, (t) => {
  const { open } = cluster(t);
  return () => open({}, systemClock, ['a']);
});

t.test('two nodes update one record at once, and both end with every change', async (t) => {
  const { open } = cluster(t);
  const nodes = [await open(), await open()];
  await Promise.all(
    Array.from({ length: 60 }, (_, n) => nodes[n % 2].users.update(ALICE, addGroup(`g${n}`))),
  );
  await until(() => nodes.every((node) => node.users.get(ALICE).groups.length === 60));
  t.same(nodes[0].users.get(ALICE), nodes[1].users.get(ALICE));
});

t.test('nodes share a secret, claims and news; another prefix or database shares nothing', async (t) => {
  const { open, server } = cluster(t);
  const [a, b] = [await open(), await open()];
  const strangers = [await open({ prefix: 'other' }), await open({ url: `${server.url}/3` })];
  const heard = [];
  b.users.onChange((key) => heard.push(key));
  await a.users.update(ALICE, addGroup('fire'));
  await until(() => heard.length > 0);
  t.same(heard, [ALICE]);
  t.same(a.secret, b.secret);
  t.same([await a.claim('k', 60_000), await b.claim('k', 60_000)], [true, false]);
  for (const stranger of strangers) {
    t.equal(await stranger.claim('k', 60_000), true);
    t.same([stranger.users.get(ALICE), stranger.nodes.size], [undefined, 1]);
  }
});

t.test('nodes see each other join, leave and fall silent', async (t) => {
  const { open } = cluster(t);
  const [a, b] = [await open(), await open()];
  t.ok(b.nodes.has(a.node), 'a new node knows the others at once');
  b.describeNode({ at: 'b' });
  await until(() => a.nodes.get(b.node)?.at === 'b');
  await b.close();
  await until(() => !a.nodes.has(b.node));

  const stopped = new FakeClock();
  const seen = [];
  a.onNodesChange(() => seen.push(a.nodes.size));
  const silent = await open({}, stopped);
  await until(() => seen.length === 2);
  stopped.advance(100);
  await until(() => seen.length >= 3);
  t.same(seen.slice(0, 3), [2, 1, 2], `${silent.node} joined, was taken for dead, and came back`);
});

t.test('while Redis is down reads go on and writes fail; back empty, it is filled again', async (t) => {
  const { open, server, notices } = cluster(t);
  const [a, b] = [await open(), await open()];
  await a.users.update(ALICE, addGroup('fire'));
  await until(() => b.users.get(ALICE));
  let resyncs = 0;
  for (const node of [a, b]) node.onResync(() => resyncs++);

  await server.kill();
  await t.rejects(b.users.update(BOB, addGroup('fire')), StoreUnavailable);
  t.same([b.available, b.users.get(ALICE), b.nodes.size], [false, affiliatedTo('fire'), 2]);
  t.same([await b.claim('k', 60_000), await b.claim('k', 60_000)], [true, false]);

  await server.start();
  await until(() => resyncs === 2);
  const late = await open();
  t.same([...late.users.entries()], [[ALICE, affiliatedTo('fire')]]);
  t.same(late.secret, a.secret);
  t.match(notices.join('\n'), /is away[^]*1 lost records were put back/);
});

t.test('an old snapshot neither undoes a change nor revives a deleted record', async (t) => {
  const { open, server, cli } = cluster(t);
  const a = await open();
  for (const user of [ALICE, BOB]) await a.users.update(user, addGroup('fire'));
  cli('save');
  await a.users.update(ALICE, addGroup('ems'));
  await a.users.update(BOB, () => undefined);
  const back = new Promise((resolve) => a.onResync(resolve));
  await server.kill();
  await server.start();
  await back;
  t.same([...(await open()).users.entries()], [[ALICE, affiliatedTo('fire', 'ems')]]);
});

t.test('a node that was cut off hears what it missed', async (t) => {
  const { open, cli } = cluster(t);
  const clock = new FakeClock();
  const away = await open({}, clock);
  await away.users.update(BOB, addGroup('fire'));
  cli('client', 'kill', 'type', 'pubsub');
  await until(() => !away.available);
  const other = await open();
  await other.users.update(ALICE, addGroup('fire'));
  await other.users.update(BOB, () => undefined);
  const heard = new Map();
  away.users.onChange((key, value) => heard.set(key, value));
  await until(() => (clock.advance(100), away.available));
  t.same(Object.fromEntries(heard), { [ALICE]: affiliatedTo('fire'), [BOB]: undefined });
});

t.test('a Redis that hangs is given up on, and used again when it wakes', async (t) => {
  const { open, server } = cluster(t);
  const a = await open({ timeout: '1s' });
  server.signal('SIGSTOP');
  await t.rejects(a.users.update(ALICE, addGroup('lost')), StoreUnavailable);
  t.equal(a.available, false);
  server.signal('SIGCONT');
  await until(() => a.available);
  t.same(await a.users.update(ALICE, addGroup('fire')), affiliatedTo('fire'));
});

t.test('a flush, a damaged record and a stray message are survived', async (t) => {
  const { open, cli, notices } = cluster(t);
  const a = await open();
  await a.users.update(ALICE, addGroup('fire'));
  cli('flushall');
  cli('publish', 'mcptt:news:0', 'hello');
  await until(() => cli('hexists', 'mcptt:users', ALICE) === '1' && a.available);
  cli('hset', 'mcptt:users', BOB, '7 {');
  t.same(await a.users.update(BOB, addGroup('ems')), affiliatedTo('ems'));
  t.match(notices.join('\n'), /unreadable message[^]*damaged record/);
});

/** A node with one call, whose heartbeats stop with its clock although it stays connected, as if its host had died. */
async function nodeWithCall(open: ReturnType<typeof cluster>['open'], clock: Clock = new FakeClock()) {
  const store = await open({}, clock, ['a', 'b']);
  const calls = store.live.collection('calls', 1);
  const ended = [];
  calls.onEndedElsewhere((key) => ended.push(key));
  calls.put('1', () => 'established');
  await store.live.flush();
  return { store, calls, ended };
}

t.test(
  "of two processes on a dead node's address one gets its calls, and the old owner is fenced",
  async (t) => {
    const { open, cli } = cluster(t);
    const old = await nodeWithCall(open);
    const rivals = await Promise.allSettled([1, 2].map(() => open({}, systemClock, ['b'])));
    const started = rivals.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
    t.equal(started.length, 1);
    t.strictSame(started[0].live.collection('calls', 1).inherited(), new Map([['1', 'established']]));
    await old.store.live.replaced;
    old.calls.put('2', () => 'late');
    t.equal(await old.store.live.flush(), false);
    t.equal(cli('keys', 'mcptt:live:*'), `mcptt:live:${started[0].node}`);
  },
);

t.test('a living node keeps its calls from a second process on its address', async (t) => {
  const { open, cli } = cluster(t);
  const { store } = await nodeWithCall(open, systemClock);
  await t.rejects(open({ heartbeat: '2s' }, systemClock, ['a']), {
    message: /running on the same address, a/,
  });
  t.equal(cli('hkeys', 'mcptt:owners'), store.node);
  t.equal(cli('hkeys', `mcptt:live:${store.node}`), 'calls/1');
});

t.test("one survivor gets a dead node's calls to end, and the node learns so if it comes back", async (t) => {
  const { open, cli } = cluster(t);
  const dead = await nodeWithCall(open);
  const orphans = [];
  let answersOnLink = true;
  for (const address of ['x', 'y']) {
    const survivor = await open({ 'takeover-wait': '600ms' }, systemClock, [address]);
    survivor.vouchFor((node) => answersOnLink && node === dead.store.node);
    survivor.live.collection('calls', 1).onOrphans((records) => orphans.push(...records));
  }
  const lastHeard = () => Number.parseInt(cli('hget', 'mcptt:owners', dead.store.node));
  const first = lastHeard();
  await until(() => lastHeard() > first + 1000);
  t.same(orphans, [], 'a node that only lost Redis is spared');
  answersOnLink = false;
  await until(() => dead.ended.length > 0 && orphans.length > 0);
  t.same([orphans, dead.ended], [[['1', 'established']], ['1']]);
  await until(() => cli('exists', `mcptt:taken:${dead.store.node}`) === '0');
  dead.calls.put('2', () => 'new');
  t.equal(await dead.store.live.flush(), true);
});

t.test('live records are put right in a Redis that comes back with an old snapshot', async (t) => {
  const { open, cli, server } = cluster(t);
  const { store, calls } = await nodeWithCall(open, systemClock);
  cli('save');
  calls.put('2', () => 'established');
  await store.live.flush();
  await server.kill();
  calls.delete('1');
  t.equal(await store.live.flush(), false);
  await server.start();
  await until(() => cli('hkeys', `mcptt:live:${store.node}`) === 'calls/2');
});
