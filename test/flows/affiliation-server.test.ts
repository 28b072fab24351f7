/** Affiliation between the gateway and a controlling server. */
import t, { type Test } from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat } = GROUPS;

async function setUp(t: Test, options = {}) {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock, ...options });
  const statuses = async () =>
    Object.fromEntries(
      (await rig.gateway.operations.affiliations()).map(({ group, status }) => [group, status]),
    );
  const becomes = (expected) =>
    until(
      async () => JSON.stringify(await statuses()) === JSON.stringify(expected),
      JSON.stringify(expected),
    );
  /** Lets time pass in steps, each after what the gateway had sent has been dealt with. */
  const pass = (done: () => unknown, stepMs = 250) =>
    until(async () => {
      await rig.server.request('OPTIONS');
      if (await done()) return true;
      clock.advance(stepMs);
    }, String(done));
  return { rig, clock, bob: rig.bob, server: rig.server, statuses, becomes, pass };
}

t.test('a group that the server refuses is dropped, and the others stand', async (t) => {
  const { rig, bob, server, becomes } = await setUp(t);
  server.members.set(chat, []);
  await bob.publishAffiliation([chat, mutualAid]);
  await becomes({ [mutualAid]: 'affiliated' });
  await rig.assertClean({ dialogs: 1, timers: 2 });
});

t.test("the server's NOTIFY decides", async (t) => {
  const { rig, bob, server, statuses, becomes } = await setUp(t);
  const second = rig.addClient('bob');
  await bob.affiliate(mutualAid);
  const held = server.intercept('PUBLISH');
  await second.publishAffiliation([mutualAid]);
  const publish = await held;
  publish.respond(200);
  const clients = async () => (await rig.gateway.operations.affiliations()).map(({ status }) => status);

  server.sip.skip();
  server.affiliations.set(mutualAid, bob.id, [bob.clientId], 'another');
  await server.received('200 NOTIFY');
  t.same(await clients(), ['affiliated', 'affiliating'], 'silence under another p-id refuses nobody');
  server.affiliations.set(mutualAid, bob.id, [bob.clientId, 'urn:uuid:9'], publish.request.bodies.pidf.pId);
  await until(async () => (await clients()).length === 1);
  t.same(await statuses(), { [mutualAid]: 'affiliated' }, 'and it cannot add a client of its own');

  server.affiliations.set(mutualAid, bob.id, []);
  await becomes({});
  await rig.assertClean({ timers: 1 });
});

t.test('a NOTIFY may overtake the 200, and may be in the per-user form', async (t) => {
  let silent;
  const { rig, bob, becomes } = await setUp(t, {
    config: async (_document, bed) => ({
      peers: { county: { address: (silent = await bed.rawSocket()).address } },
    }),
  });
  const { port } = rig.gateway.addresses('boundary')[0];
  const next = async (start: string) =>
    String(await silent.received.next((bytes) => String(bytes).startsWith(start)));
  const header = (text: string, name: string) => new RegExp(`^${name}: (.*)\r`, 'm').exec(text)[1];
  const send = (lines: string[], body = '') =>
    silent.send(
      [
        ...lines,
        `Contact: <sip:127.0.0.1:${silent.hop.port}>`,
        `Content-Length: ${body.length}`,
        '',
        body,
      ].join('\r\n'),
      port,
    );
  const accept = (request: string) =>
    send([
      'SIP/2.0 200 OK',
      ...['Via', 'From', 'Call-ID', 'CSeq'].map((name) => `${name}: ${header(request, name)}`),
      `To: ${header(request, 'To')};tag=c`,
    ]);

  await bob.publishAffiliation([mutualAid]);
  accept(await next('PUBLISH'));
  const subscribe = await next('SUBSCRIBE');
  send(
    [
      `NOTIFY ${header(subscribe, 'Contact').slice(1, -1)} SIP/2.0`,
      `Via: SIP/2.0/UDP 127.0.0.1:${silent.hop.port};branch=z9hG4bKearly`,
      `From: ${header(subscribe, 'To')};tag=c`,
      `To: ${header(subscribe, 'From')}`,
      `Call-ID: ${header(subscribe, 'Call-ID')}`,
      ...[
        'CSeq: 1 NOTIFY',
        'Event: presence',
        'Subscription-State: active',
        'Content-Type: application/pidf+xml',
      ],
    ],
    `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="${bob.id}">` +
      `<tuple id="${bob.clientId}"><status><m:affiliation group="${mutualAid}"/><m:affiliation group="${chat}"/></status></tuple></presence>`,
  );
  t.match(await next('SIP/2.0'), /^SIP\/2.0 200/);
  await becomes({ [mutualAid]: 'affiliated' });
  accept(subscribe);
});

t.test('a server speaks only of the group that it was asked about', async (t) => {
  const { bob, server, statuses } = await setUp(t);
  await bob.affiliate(mutualAid, chat);
  const notifier = await server.subscriptions.next(
    ({ subscribe }) => subscribe.info.requestUri === mutualAid,
  );
  notifier.notify({ bodies: { pidf: { entity: chat, tuples: [] } } });
  await server.received('403 NOTIFY');
  t.same(await statuses(), { [mutualAid]: 'affiliated', [chat]: 'affiliated' });
});

t.test('short grants are refreshed, and a forgotten ETag is given up', async (t) => {
  const { clock, bob, server, statuses, pass } = await setUp(t);
  server.behaviour.maxExpires = 60;
  await bob.affiliate(mutualAid);
  const start = clock.now();
  await pass(() => ['PUBLISH', 'SUBSCRIBE'].every((method) => server.allReceived(method).length === 2), 2000);
  t.ok(clock.now() - start >= 30_000 && clock.now() - start < 60_000);
  t.equal(
    server.allReceived('PUBLISH')[1].header('SIP-If-Match'),
    (await server.sent('200 PUBLISH')).header('SIP-ETag'),
  );

  server.on(
    (record) => record.header('SIP-If-Match') !== undefined,
    (exchange) => exchange.respond(412),
  );
  await pass(() => server.allReceived('PUBLISH').length === 4, 2000);
  t.same([await statuses(), server.subscriptions.items.length], [{ [mutualAid]: 'affiliated' }, 1]);
});

t.test('a server that is away is tried again; one that fails loses only what is new', async (t) => {
  const { rig, clock, bob, server, statuses, becomes, pass } = await setUp(t);
  let stop = server.on('PUBLISH', (exchange) => exchange.respond(503, { headers: { 'Retry-After': '10' } }));
  await bob.publishAffiliation([mutualAid]);
  await server.sent(503);
  stop();
  const start = clock.now();
  t.same(await statuses(), { [mutualAid]: 'affiliating' });
  await pass(async () => (await statuses())[mutualAid] === 'affiliated', 1000);
  t.ok(clock.now() - start >= 10_000, 'Retry-After is kept to');

  stop = server.on('PUBLISH', (exchange) => exchange.respond(500));
  await rig.restart();
  await server.sent(500);
  await bob.publishAffiliation([mutualAid, chat]);
  await server.sent(500);
  await becomes({ [mutualAid]: 'affiliated' });
  await bob.publishAffiliation([]);
  await server.sent(500);
  stop();
  await pass(() => server.affiliations.usersOf(mutualAid).length === 0, 1000);
  await becomes({});
});

t.test('a PUBLISH that is taken but never confirmed is sent again', async (t) => {
  const { bob, server, statuses, pass } = await setUp(t);
  const held = server.intercept('PUBLISH');
  await bob.publishAffiliation([mutualAid]);
  (await held).respond(200);
  await server.received('200 NOTIFY');
  await pass(async () => (await statuses())[mutualAid] === 'affiliated', 2000);
  t.equal(server.allReceived('PUBLISH').length, 2);
});

t.test('a server that restarts is told again, whether or not it says so', async (t) => {
  const { bob, server, statuses, pass } = await setUp(t, { config: { state: { 'reconcile-every': '20s' } } });
  await bob.affiliate(mutualAid);
  (await server.subscriptions.next()).terminate('deactivated', {
    bodies: { pidf: { entity: mutualAid, tuples: [] } },
  });
  for (const count of [2, 3]) {
    server.affiliations.forget();
    await pass(() => server.subscriptions.items.length === count, 500);
    t.same(
      [server.affiliations.usersOf(mutualAid), await statuses()],
      [[bob.id], { [mutualAid]: 'affiliated' }],
    );
  }
});

t.test('after a restart only so many requests are under way, and the new policy holds', async (t) => {
  const { rig, bob, server } = await setUp(t, { transport: 'tcp' });
  const groups = Array.from({ length: 40 }, (_, index) => `sip:g${index}@county.example.org`);
  await bob.affiliate(chat, ...groups);
  const subscription = await bob.subscribeToAffiliation();
  const held = [];
  const stop = server.on('PUBLISH', (exchange) => held.push(exchange));
  await rig.writePolicy({ groups: { [chat]: { tags: ['restricted'] } } });
  await rig.restart();
  await subscription.next(
    (notify) => notify.header('Subscription-State') === 'terminated;reason=deactivated',
  );
  await until(() => held.length === 32);
  await server.request('OPTIONS');
  t.equal(held.length, 32);
  t.equal(held.find(({ request }) => request.info.requestUri === chat).request.header('Expires'), '0');

  await rig.dave.publishAffiliation([mutualAid]);
  t.ok(await until(() => held.length === 33), "a client's own request does not wait behind them");
  server.affiliations.forget();
  stop();
  for (const exchange of held) exchange.proceed();
  await until(() => groups.every((group) => server.affiliations.usersOf(group).length === 1));
});

t.test('a client that restates its groups uncovers a silent restart, for everyone', async (t) => {
  const { rig, clock, bob, server, pass } = await setUp(t);
  await bob.affiliate(mutualAid);
  await rig.dave.affiliate(chat);
  await bob.affiliate(mutualAid);
  t.equal(server.allReceived('SUBSCRIBE').length, 2, 'what the server has just confirmed is not asked again');
  server.affiliations.forget();
  clock.advance(61_000);
  await bob.publishAffiliation([mutualAid]);
  await pass(() => [mutualAid, chat].every((group) => server.affiliations.usersOf(group).length === 1), 50);
  t.equal(server.allReceived('PUBLISH').length, 4);
});
