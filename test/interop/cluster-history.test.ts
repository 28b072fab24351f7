/** Two nodes on one Redis, each with its own history. Needs Debian's redis-server. */
import t from 'tap';
import { RedisServer } from '../support/redis.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

t.test("any node shows every node's calls, and names the node that it cannot ask", async (t) => {
  const redis = await new RedisServer().start();
  t.teardown(() => redis.close());
  const config = { state: { redis: { url: redis.url } }, http: { history: { days: 1 } } };
  const [here, there] = [await startRig(t, { config }), await startRig(t, { config })];
  const ask = (path, options) => fetch(here.url(`/api/${path}`), options);
  const get = async (path) => (await ask(path)).json();
  const together = () => until(async () => (await get('overview')).nodes.length === 2, 'both nodes');
  await together();

  await refusal(there.bob.call(GROUPS.tactical));
  const token = await there.issuer.token(there.erin.id, { exp: 1000 });
  await there.erin.authorise({ token });
  await there.restart();
  await together();
  await here.alice.call(GROUPS.mutualAid);
  const far = await there.dave.call(GROUPS.chat, { type: 'chat' });

  const { items, total } = await get('activities?kind=call');
  t.match(
    [total, items],
    [3, [{ user: there.dave.id }, { user: here.alice.id }, { problem: { code: 'not-allowed' } }]],
  );
  t.not(items[0].node, items[1].node);
  t.match(
    await get(`activities/${items[2].id}`),
    { rungs: [{ label: 'INVITE' }] },
    "from the other node's disk",
  );
  t.match(await get(`activities/${items[0].id}`), { state: 'established' }, 'from its memory');
  t.equal((await ask(`activities/${items[0].id}/capture`)).status, 200);
  t.equal((await (await ask('activities.csv')).text()).trim().split('\n').length, 4);
  t.same([(await get('calls')).total, (await get('calls?scope=cluster')).total], [1, 2]);
  t.same(
    [...new Set((await get('decisions')).items.map(({ user }) => user))],
    [there.dave.id, here.alice.id],
  );
  const { problems, series } = await get('overview');
  t.same([problems.length, series.activeCalls.at(-1), series.calls.reduce((a, b) => a + b)], [2, 2, 3]);

  t.equal((await ask(`calls/${items[0].id}`, { method: 'DELETE' })).status, 204);
  await far.ended();

  await redis.kill();
  t.match(await get('activities?kind=call'), { total: 1, missingNodes: [String] }, 'with Redis away');
  await redis.start();
  await together();
  await there.gateway.close();
  t.ok(
    (await get('overview')).alarms.some(
      ({ code, party }) => code === 'node-missing' && party === items[0].node,
    ),
  );
});
