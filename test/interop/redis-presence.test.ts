/** Two gateways that share a real Redis. The lab's clients are moved between them by hand. */
import { readFileSync } from 'node:fs';
import t, { type Test } from 'tap';
import { serve } from '../support/gateway-process.js';
import { RedisServer } from '../support/redis.js';
import { affiliationsIn, GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat } = GROUPS;
const has = (group: string, status?: string) => (notify) => affiliationsIn(notify)[group] === status;

/** One node runs in this process, and the other in one that can be killed. */
async function startPair(t: Test, options = {}) {
  const redis = await new RedisServer().start();
  t.teardown(() => redis.close());
  const state = { redis: { url: redis.url, heartbeat: '500ms', timeout: '5s' } };
  const rig = await startRig(t, { config: { state }, ...options });
  const text = readFileSync(rig.configFile, 'utf8').replace('silent', 'info');
  await rig.writeFile('other.yaml', `${text}audit: { file: other.jsonl }\n`);
  const other = await serve(t, `${rig.directory}/other.yaml`);
  const useOther = () =>
    rig.connect({ addresses: (name) => [{ transport: 'udp', host: '127.0.0.1', port: other.port(name) }] });
  return { rig, redis, other, useOther };
}

t.test('state is shared, outlives a node, and outlives Redis', async (t) => {
  const { rig, redis, other, useOther } = await startPair(t);
  const { alice, bob, erin, server } = rig;
  const watching = await alice.subscribeToAffiliation({ user: erin.id });

  useOther();
  await erin.authorise();
  await erin.publishAffiliation([mutualAid, chat], { pId: 'there' });
  await watching.next((notify) => notify.bodies.pidf.pId === 'there');
  await watching.next((notify) => has(mutualAid, 'affiliated')(notify) && has(chat, 'affiliated')(notify));
  t.pass('a subscriber hears of a change made on another node');

  await alice.requestRemoteCall({ user: bob.id, group: chat });
  const request = await bob.received('MESSAGE');
  rig.connect();
  t.equal(
    (await bob.answerRemoteCall(request)).status,
    200,
    'a response crosses a node that never saw its request',
  );
  useOther();
  t.equal((await bob.answerRemoteCall(request)).status, 403, 'and only once');

  other.child.kill('SIGKILL');
  await other.exited;
  server.affiliations.forget();
  rig.connect();
  const call = await erin.call(mutualAid);
  await until(() => [mutualAid, chat].every((group) => server.affiliations.usersOf(group).includes(erin.id)));
  server.subscriptions.skip();
  server.affiliations.set(chat, erin.id, []);
  watching.notifications.skip();
  await watching.next(has(chat, undefined));
  t.pass("the survivor takes up the dead node's affiliations");

  await redis.kill();
  t.match(await bob.publishAffiliation([chat]), { status: 503 });
  await call.takeFloor();
  t.equal((await bob.alert(chat)).status, 200, 'an alert needs no store');
  t.equal((await bob.received('MESSAGE')).info.alertReceived, true);
  await server.invite(erin.id, { group: 'sip:fire@county.example.org' });
  t.match(await refusal(rig.carol.call(mutualAid)), { status: 403 });

  await redis.start();
  await rig.event('notice', ({ message }) => /is back/.test(message));
  await until(async () => (await rig.gateway.operations.affiliations(bob.id)).length === 1);
  await rig.restart();
  t.match(await rig.gateway.operations.affiliations(erin.id), [{ group: mutualAid, status: 'affiliated' }]);
  t.match(await rig.gateway.operations.affiliations(bob.id), [{ group: chat, status: 'affiliated' }]);
});

t.test("one node takes the answer to another's challenge, and neither takes it twice", async (t) => {
  const { rig, useOther } = await startPair(t, { authentication: 'digest' });
  const { bob } = rig;
  bob.once((record) => record.status === 401, useOther);
  t.equal((await bob.register()).status, 200);
  const Authorization = (await bob.sent((record) => record.header('Authorization') !== undefined)).header(
    'Authorization',
  );

  rig.connect();
  const again = rig.addClient('bob', { digest: undefined });
  const payload = again.write('REGISTER', { headers: { Authorization } });
  const replay = await rig.core.engine.request('REGISTER', { ...again.address(payload, {}), to: bob.sipId });
  t.match(replay.headers.get('Warning'), /already been used/);
  t.equal((await rig.server.message({ requestUri: bob.id, callingGroupId: chat, alert: true })).status, 200);
});
