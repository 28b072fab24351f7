/** The gateway with interfaces on real drachtio servers. */
import t, { type Test } from 'tap';
import { DrachtioServer, NO_DRACHTIO, NO_DRACHTIO_REFER } from '../support/drachtio-server.js';
import { runMainFlow } from '../support/main-flow.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

async function startOn(t: Test, servers: Record<string, DrachtioServer>) {
  for (const server of Object.values(servers)) t.teardown(() => server.stop());
  const entries = Object.entries(servers).map(([name, { config }]) => [
    name,
    { listen: undefined, drachtio: config },
  ]);
  const rig = await startRig(t, { config: { interfaces: Object.fromEntries(entries) } });
  if (Object.values(servers).every(({ running }) => running)) await rig.ready();
  const readiness = async () => (await fetch(rig.url('/readyz'))).status;
  return { rig, readiness };
}

t.test('the main flow, with a leg on each engine', { skip: NO_DRACHTIO }, async (t) => {
  const { rig } = await startOn(t, { boundary: await DrachtioServer.start() });
  await runMainFlow(t, rig);
});

t.test('the main flow on demand, with drachtio on both interfaces', { skip: NO_DRACHTIO }, async (t) => {
  const { rig } = await startOn(t, {
    access: await DrachtioServer.start(),
    boundary: await DrachtioServer.start(),
  });
  await runMainFlow(t, rig, { preEstablished: false });
});

t.test(
  'on a stock server sessions are refused, and the remedy is logged once',
  { skip: NO_DRACHTIO },
  async (t) => {
    const { rig } = await startOn(t, { access: await DrachtioServer.start() });
    for (const client of [rig.alice, rig.bob]) {
      t.match(await refusal(client.preEstablish()), { status: 403, warning: 100 });
    }
    const notices = rig.eventsOf('notice').filter(({ message }) => /^interface access.*REFER/.test(message));
    t.equal(notices.length, 1);
    t.match(notices[0].message, /^interface access: .*drops a REFER.*use the embedded engine/);
    await rig.assertClean();
  },
);

t.test(
  'on a server that passes REFER, sessions work',
  { skip: NO_DRACHTIO || NO_DRACHTIO_REFER },
  async (t) => {
    const access = await DrachtioServer.start({ refer: true });
    const { rig } = await startOn(t, { access, boundary: await DrachtioServer.start() });
    await runMainFlow(t, rig);
  },
);

t.test('the gateway may start before the server', { skip: NO_DRACHTIO }, async (t) => {
  const boundary = await DrachtioServer.prepare();
  const { rig, readiness } = await startOn(t, { boundary });
  t.equal(await readiness(), 503);
  t.equal((await refusal(rig.alice.call(GROUPS.mutualAid))).status, 503);
  await boundary.start();
  await rig.ready();
  await runMainFlow(t, rig);
});

t.test(
  "losing the boundary's server ends its calls, and service resumes",
  { skip: NO_DRACHTIO },
  async (t) => {
    const boundary = await DrachtioServer.start();
    const { rig, readiness } = await startOn(t, { boundary });
    const session = await rig.alice.preEstablish();
    const sessionPorts = rig.gateway.stats().portsInUse;
    const overSession = await session.call(GROUPS.mutualAid);
    const onDemand = await rig.bob.call(GROUPS.chat, { type: 'chat' });
    // Joining a chat group affiliates Bob to it, which the gateway then watches at the server.
    await rig.server.sent('200 SUBSCRIBE');
    const unanswered = rig.server.intercept('INVITE');
    const refused = refusal(rig.dave.call(GROUPS.mutualAid));
    await unanswered;

    await boundary.stop();
    t.equal((await overSession.ended()).disconnect?.type, 'Disconnect');
    t.equal((await onDemand.ended()).cause, 'bye');
    t.ok((await refused).status >= 500);
    t.equal(await readiness(), 503);
    await until(() => rig.gateway.stats().portsInUse === sessionPorts);
    t.match(rig.gateway.stats(), { calls: 0, sessions: 1 });

    await boundary.start();
    await rig.ready();
    const again = await session.call('sip:another@county.example.org');
    t.ok(await again.takeFloor(), 'the session has outlived the outage');
    await again.leave();
    session.end();
    await until(() => rig.server.allReceived('SUBSCRIBE').length > 1, 'the subscription to be made again');
    await rig.assertClean({ dialogs: 1 });
  },
);

t.test(
  "losing the access side's server ends its calls at the controlling server",
  { skip: NO_DRACHTIO },
  async (t) => {
    const access = await DrachtioServer.start();
    const { rig, readiness } = await startOn(t, { access });
    await rig.alice.call(GROUPS.mutualAid);
    const leg = await rig.server.nextLeg();
    await access.stop();
    t.equal((await leg.ended()).cause, 'bye');
    t.equal(await readiness(), 503);
    await rig.assertClean();
    await access.start();
    await rig.ready();
    t.ok(await (await rig.bob.call(GROUPS.mutualAid)).takeFloor());
  },
);

t.test('shutting down sends BYE through the server', { skip: NO_DRACHTIO }, async (t) => {
  const { rig } = await startOn(t, { boundary: await DrachtioServer.start() });
  const call = await rig.alice.call(GROUPS.mutualAid);
  const leg = await rig.server.nextLeg();
  await rig.gateway.close();
  t.same([(await leg.ended()).cause, (await call.ended()).cause], ['bye', 'bye']);
});
