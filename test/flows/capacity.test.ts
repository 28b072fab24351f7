/** What the gateway does when it is full, overloaded, draining, or sent what it does not know. */
import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const group = GROUPS.mutualAid;
const narrowed = (count) => (config) => {
  const first = Number(config.media.ports.split('-')[0]);
  return { media: { ports: `${first}-${first + count - 1}` } };
};
async function fill(open) {
  const opened = [];
  for (;;) {
    const next = await open().catch((error) => error);
    if (next instanceof Error) return { opened, refused: next };
    opened.push(next);
  }
}

t.test('with no ports left a session, a REFER and an INVITE get 503, and none is leaked', async (t) => {
  const rig = await startRig(t, { config: narrowed(18) });
  const { opened, refused } = await fill(() => rig.alice.preEstablish());
  t.match(
    [refused.status, refused.response.header('Retry-After'), refused.response.header('Warning')],
    [503, '5', 'no media ports'],
  );
  t.equal((await opened[0].refer(group)).status, 503);
  t.match(await refusal(rig.server.invite(rig.bob.id, { group })), { status: 503 });
  rig.server.hangUp();
  opened.pop().end();
  await rig.alice.received('200 BYE');
  t.match(await refusal(rig.bob.call(group)), { status: 503 }, 'one leg’s ports are not enough');
  t.ok(await opened[0].call(group));
  await rig.hangUp();
  await rig.assertClean();
});

t.test('the last of the ports are kept for urgent calls', async (t) => {
  const rig = await startRig(t, {
    config: (config) => ({ ...narrowed(60)(config), limits: { 'emergency-reserve': 50 } }),
  });
  const { opened, refused } = await fill(() => rig.alice.preEstablish());
  t.match(refused.response.header('Warning'), 'emergency-reserve');
  t.equal((await opened[0].refer(group)).status, 503);
  t.ok(await opened[0].call(group, { urgency: 'emergency' }));
  t.ok(await rig.bob.call(GROUPS.chat, { type: 'chat', urgency: 'imminent-peril' }));
});

t.test('each limit on sessions and calls names itself, and leaves room for an emergency', async (t) => {
  const limits = { 'sessions-per-user': 2, 'calls-per-user': 2, calls: 6, 'emergency-reserve': 50 };
  const rig = await startRig(t, { config: { limits } });
  let serial = 0;
  const call = (client, options) => client.call(`sip:group-${serial++}@county.example.org`, options);
  const outcome = ({ opened, refused }) => [
    opened.length,
    refused.status,
    refused.response.header('Warning'),
  ];
  t.match(outcome(await fill(() => rig.alice.preEstablish())), [2, 486, 'sessions-per-user (2)']);
  t.match(outcome(await fill(() => call(rig.alice))), [2, 486, 'calls-per-user (2)']);
  t.match(outcome(await fill(() => call(rig.bob))), [1, 503, 'limit calls (6)']);
  const urgenciesOf = ({ id }) =>
    rig.gateway.operations.calls().flatMap(({ user, callType }) => (user === id ? callType.urgency : []));
  const emergency = (client) => call(client, { urgency: 'emergency' });
  await emergency(rig.alice);
  t.same(urgenciesOf(rig.alice), ['normal', 'normal', 'emergency'], 'one urgent call past the limit');
  await emergency(rig.alice);
  t.same(urgenciesOf(rig.alice), ['normal', 'emergency', 'emergency'], 'then an older call makes way');
  await emergency(rig.dave);
  await emergency(rig.dave);
  t.equal(rig.gateway.stats().calls, 6);
  await emergency(rig.dave);
  t.equal(
    rig.gateway.stats().calls,
    6,
    'at the limit of the gateway too, an older call of the same user makes way',
  );
});

t.test('past a source’s rate, only emergencies and calls in progress are served', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock, config: { limits: { 'requests-per-second': 3 } } });
  const [first, second] = [await rig.alice.preEstablish(), await rig.bob.preEstablish()];
  const call = await first.call(group);
  const { response } = await refusal(
    rig.dave.call(group, { alert: false, info: { emergency: false, broadcast: true } }),
  );
  t.match(
    [response.status, response.header('Retry-After'), response.header('Warning')],
    [503, '5', 'requests-per-second (3)'],
  );
  t.ok(await rig.event('drop', ({ reason }) => reason === 'requests-per-second'));

  t.ok(await second.call(GROUPS.chat, { type: 'chat', urgency: 'emergency' }));
  t.equal((await call.reinvite()).status, 200);
  t.equal((await call.leave()).status, 200);
  clock.advance(1000);
  t.ok(await rig.dave.call(group));
});

t.test(
  'draining: not ready, idle sessions released, calls finish, and an emergency is still taken',
  async (t) => {
    const rig = await startRig(t);
    const [idle, busy] = [await rig.alice.preEstablish(), await rig.bob.preEstablish()];
    const call = await busy.call(group);
    t.equal((await rig.alice.request('OPTIONS')).status, 200);
    let drained = false;
    void rig.gateway.drain().then(() => (drained = true));

    t.equal((await idle.ended()).cause, 'bye');
    t.equal((await fetch(rig.url('/readyz'))).status, 503);
    t.equal((await rig.alice.request('OPTIONS')).status, 503);
    t.match(await refusal(rig.alice.preEstablish()), { status: 503 });
    t.match(await refusal(rig.alice.call(group)), { status: 503 });
    const emergency = await rig.alice.call(GROUPS.chat, { type: 'chat', urgency: 'emergency' });
    t.ok(await call.takeFloor());
    await call.leave();
    t.notOk(drained);
    await emergency.leave();
    await until(() => drained);
  },
);

t.test('at the deadline, closing ends what is left with BYE on both legs', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const call = await rig.alice.call(group);
  const leg = await rig.server.nextLeg();
  await call.request('UPDATE');
  const drained = rig.gateway.drain();
  clock.advance(60_000);
  await drained;
  await rig.gateway.close();
  t.same([(await call.ended()).cause, (await leg.ended()).cause], ['bye', 'bye']);
});

t.test('a request that the gateway does not support gets a clear error', async (t) => {
  const rig = await startRig(t);
  const cases = [
    [rig.alice, 'FLASH', {}, 405, 'Allow', 'REFER'],
    [rig.server, 'REGISTER', {}, 405, 'Warning', 'REGISTER from a server'],
    [rig.alice, 'PUBLISH', { Event: 'dialog' }, 489, 'Allow-Events', 'presence'],
    [rig.alice, 'INFO', {}, 481, 'Warning', 'no dialog'],
  ];
  for (const [party, method, headers, status, name, text] of cases) {
    const response = await party.request(method, { headers });
    t.match([response.status, response.header(name)], [status, text], method);
  }
});

t.test('a source that is no peer’s is refused, whatever it asserts', async (t) => {
  const rig = await startRig(t, { config: { peers: { 'metro-ims': { sources: ['127.0.0.128/25'] } } } });
  t.match(await refusal(rig.alice.preEstablish()), { status: 403 });
  t.same(rig.eventsOf('activity-started'), []);
});
