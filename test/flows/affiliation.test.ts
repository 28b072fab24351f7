/** Affiliation between a client and the gateway. affiliation-server.test.ts has the other leg. */
import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { affiliationsIn, GROUPS, refusal, SERVICE_ID, startRig, userNamed } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat, tactical } = GROUPS;
const FOR_EVER = '4294967295';
const FIRE = 'sip:fire@county.example.org';
const POLICE = { name: 'police', effect: 'allow', user: { agency: 'metro-police' } };
const deny = (rule) => ({ rules: [POLICE, { name: 'closed', effect: 'deny', ...rule }] });

const showing = (expected) => (notify) =>
  JSON.stringify(Object.entries(affiliationsIn(notify)).sort()) ===
  JSON.stringify(Object.entries(expected).sort());
const ended = (reason) => (notify) => notify.header('Subscription-State') === `terminated;reason=${reason}`;
const groupsOf = async (rig, user) =>
  (await rig.gateway.operations.affiliations(user.id))
    .filter(({ status }) => status !== 'deaffiliating')
    .map(({ group }) => group);

t.test('a client affiliates and leaves, and hears each step', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const { bob, server } = rig;
  const subscription = await bob.subscribeToAffiliation({ headers: { Event: 'presence;id=7' } });
  const first = await subscription.next();
  t.equal(subscription.response.header('Expires'), FOR_EVER);
  t.same(
    [first.header('Event'), first.header('Subscription-State')],
    ['presence;id=7', `active;expires=${FOR_EVER}`],
  );
  t.same(first.bodies.pidf, { entity: bob.id, tuples: [] });

  const held = server.intercept('PUBLISH');
  t.equal((await bob.publishAffiliation([mutualAid], { pId: 'one' })).header('Expires'), FOR_EVER);
  t.match((await subscription.next()).bodies.pidf, {
    pId: 'one',
    tuples: [
      {
        id: bob.clientId,
        affiliations: [{ group: mutualAid, status: 'affiliating', expires: /^2\d{3}-.*Z$/ }],
      },
    ],
  });
  t.match(
    bob.allReceived().map(({ title }) => title),
    ['200 SUBSCRIBE', 'NOTIFY', '200 PUBLISH', 'NOTIFY'],
  );

  const publish = await held;
  publish.proceed();
  for (const request of [publish.request, await server.received('SUBSCRIBE')]) {
    t.same(
      [request.uri, request.header('Event'), request.header('Expires')],
      [server.id, 'presence', FOR_EVER],
    );
    t.equal(request.uriIn('P-Asserted-Identity'), SERVICE_ID);
    t.same(request.info, { requestUri: mutualAid, callingUserId: bob.id });
  }
  t.match(publish.request.bodies.pidf, {
    entity: mutualAid,
    tuples: [{ id: bob.id, affiliations: [{ client: bob.clientId }] }],
  });
  t.same(server.allReceived('SUBSCRIBE')[0].bodies.filter, { tupleIds: [bob.id] });
  t.equal((await subscription.next(showing({ [mutualAid]: 'affiliated' }))).bodies.pidf.pId, undefined);
  const traces = rig.eventsOf('activity-started').filter(({ method }) => method === 'PUBLISH');
  t.equal(new Set(traces.map(({ trace }) => trace.traceId)).size, 1, 'both legs are in one trace');

  await bob.publishAffiliation([], { pId: 'two' });
  await subscription.next((notify) => notify.bodies.pidf.pId === 'two');
  await subscription.next(showing({}));
  t.equal(server.allReceived('PUBLISH').at(-1).header('Expires'), '0');
  t.same(
    rig.eventsOf('affiliation').map(({ status }) => status),
    ['affiliating', 'affiliated', 'deaffiliating', 'deaffiliated'],
  );
  await subscription.end();
  await subscription.next(ended('timeout'));
  await rig.assertClean();
});

t.test('each group is judged on its own, and one that is refused never crosses', async (t) => {
  const rig = await startRig(t);
  const { bob, carol, server } = rig;
  const subscription = await bob.subscribeToAffiliation();
  const spelt = 'sips:t%61ctical@COUNTY.example.org:5061;x=y';
  const response = await bob.publishAffiliation([
    tactical,
    mutualAid,
    spelt,
    'sip:far@elsewhere.example.org',
  ]);
  t.match([response.status, ...response.headers('Warning')], [200, /"100 .*local policy/, /"142 /]);
  await subscription.next(showing({ [mutualAid]: 'affiliated' }));
  t.match(await carol.publishAffiliation([mutualAid]), { status: 200, warning: 100 });
  t.same(await groupsOf(rig, carol), []);
  t.notMatch(server.sip.items.map(({ text }) => text).join(), /ctical|carol|elsewhere/);
  t.equal(rig.eventsOf('policy-decision').filter(({ group }) => group === tactical).length, 1);
});

t.test('a PUBLISH states the whole set for one client, and N2 counts over all of them', async (t) => {
  const rig = await startRig(t, { policy: { users: { [userNamed('bob').id]: { 'max-affiliations': 2 } } } });
  const { bob, server } = rig;
  const second = rig.addClient('bob');
  await bob.affiliate(mutualAid, chat);
  t.match(await second.publishAffiliation([FIRE, chat]), { status: 200, warning: 102 });
  await until(() => server.affiliations.clientsOf(chat, bob.id).length === 2);

  const mine = await second.subscribeToAffiliation({ onlyClient: second.clientId });
  t.same((await mine.next(showing({ [chat]: 'affiliated' }))).bodies.pidf.tuples.length, 1);
  t.equal(
    (await bob.publishAffiliation([FIRE])).warning,
    undefined,
    'leaving makes room in the same request',
  );
  await until(
    () =>
      server.affiliations.usersOf(FIRE).length === 1 && server.affiliations.usersOf(mutualAid).length === 0,
  );
  await until(() => server.affiliations.clientsOf(chat, bob.id).length === 1);
  t.same(server.affiliations.clientsOf(chat, bob.id), [second.clientId]);
  t.match(await refusal(bob.call(mutualAid, { type: 'chat' })), { status: 486, warning: 102 });
});

t.test('requests that are not as the specification has them', async (t) => {
  const rig = await startRig(t, {
    config: { limits: { 'clients-per-user': 1, 'subscriptions-per-user': 1 } },
  });
  const { bob } = rig;
  for (const Expires of ['3600', null]) {
    const response = await bob.publishAffiliation([mutualAid], { headers: { Expires } });
    t.same([response.status, response.header('Min-Expires')], [423, FOR_EVER]);
    t.match(await refusal(bob.subscribeToAffiliation({ headers: { Expires } })), { status: 423 });
  }
  t.equal((await bob.publishAffiliation([chat], { info: { requestUri: rig.dave.id } })).status, 400);
  t.equal((await bob.publishAffiliation([chat], { headers: { 'SIP-If-Match': 'old' } })).status, 412);
  t.match(await refusal(bob.subscribeToAffiliation({ headers: { Accept: 'text/plain' } })), { status: 406 });
  const far = { user: 'sip:frank@county.example.org' };
  t.match(await bob.publishAffiliation([chat], far), { status: 404, warning: 141 });
  t.match(await refusal(bob.subscribeToAffiliation(far)), { status: 404, warning: 141 });
  t.same(await groupsOf(rig, bob), []);

  await bob.publishAffiliation([mutualAid]);
  t.match(await bob.publishAffiliation([chat], { clientId: 'urn:uuid:2' }), { status: 486, warning: 164 });
  await bob.publishAffiliation([mutualAid], { bodies: { pidf: undefined } });
  t.same(await groupsOf(rig, bob), [mutualAid], 'with no pidf body nothing changes');
  await bob.request('PUBLISH', { headers: { Event: 'presence', Expires: '0' } });
  t.same(await groupsOf(rig, bob), [], 'with no body at all, Expires: 0 leaves every group');

  await until(async () => (await rig.gateway.operations.affiliations()).length === 0);
  await (await bob.subscribeToAffiliation()).next();
  bob.on('NOTIFY', (exchange) => exchange.respond(481));
  t.match((await refusal(bob.subscribeToAffiliation())).response.header('Warning'), /subscriptions-per-user/);
  t.ok(await until(() => rig.gateway.stats().subscriptions === 0), 'one whose client has gone makes room');
});

t.test('4294967295 seconds is not taken for a short time', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock, config: { state: { 'reconcile-every': '100000h' } } });
  await rig.erin.authorise();
  await rig.erin.affiliate(mutualAid);
  const subscription = await rig.erin.subscribeToAffiliation();
  await subscription.next();
  await rig.erin.request('OPTIONS');
  clock.advance(2 ** 33);
  await subscription.refresh();
  t.same(affiliationsIn(await subscription.next()), { [mutualAid]: 'affiliated' });
  t.equal(rig.server.allReceived('PUBLISH').length, 1);
});

t.test('a dialect may accept short times, which then run out', async (t) => {
  const clock = new FakeClock();
  const files = { 'brief.yaml': 'version: 1\nname: brief\nsignalling: { short-expires: accept }\n' };
  const rig = await startRig(t, {
    clock,
    files,
    config: { dialects: 'brief.yaml' },
    dialects: { client: 'brief' },
  });
  const { bob } = rig;
  const subscription = await bob.subscribeToAffiliation({ headers: { Expires: '300' } });
  const published = await bob.publishAffiliation([mutualAid], { headers: { Expires: '100' } });
  await subscription.next(showing({ [mutualAid]: 'affiliated' }));
  await bob.request('OPTIONS');
  clock.advance(90_000);
  const headers = { Event: 'presence', Expires: '100', 'SIP-If-Match': published.header('SIP-ETag') };
  t.equal((await bob.request('PUBLISH', { headers })).header('Expires'), '100');
  clock.advance(20_000);
  t.same(await groupsOf(rig, bob), [mutualAid]);
  await bob.request('OPTIONS');
  subscription.notifications.skip();
  clock.advance(80_000);
  await subscription.next(showing({}));
  await bob.request('OPTIONS');
  clock.advance(110_000);
  await subscription.next(ended('timeout'));
  await rig.assertClean();
});

t.test(
  "a dispatcher sees and sets another user's affiliations, as far as the policy lets them",
  async (t) => {
    const actions = ['query-affiliation', 'affiliate-other'];
    const rules = [
      { ...POLICE, actions: ['affiliate'] },
      {
        name: 'dispatch',
        effect: 'allow',
        actions,
        user: { roles: 'dispatcher' },
        other: { agency: 'metro-police' },
      },
      { name: 'private', effect: 'deny', actions, group: { id: chat } },
      { name: 'closed', effect: 'deny', actions: ['affiliate'], group: { tags: 'restricted' } },
    ];
    const rig = await startRig(t, { policy: { rules } });
    const { alice, bob, dave, server } = rig;
    const own = await bob.publishAffiliation([chat]);
    const subscription = await alice.subscribeToAffiliation({ user: bob.id });
    t.same((await subscription.next()).bodies.pidf, {
      entity: bob.id,
      tuples: [{ id: bob.clientId, affiliations: [] }],
    });

    const forBob = { user: bob.id, clientId: bob.clientId };
    await alice.publishAffiliation([mutualAid, tactical], forBob);
    await subscription.next(showing({ [mutualAid]: 'affiliated' }));
    t.same(await groupsOf(rig, bob), [chat, mutualAid]);
    t.same(server.affiliations.usersOf(mutualAid), [bob.id]);
    t.equal(
      (await bob.publishAffiliation([chat], { headers: { 'SIP-If-Match': own.header('SIP-ETag') } })).status,
      200,
    );

    const forbidden = { status: 403, warning: 100 };
    t.match(await dave.publishAffiliation([mutualAid], forBob), forbidden);
    t.match(await dave.publishAffiliation([], forBob), forbidden);
    t.match(await refusal(dave.subscribeToAffiliation({ user: bob.id })), forbidden);
    t.match(await refusal(alice.subscribeToAffiliation({ user: rig.carol.id })), forbidden);
    t.match(await alice.publishAffiliation([mutualAid], { user: rig.erin.id }), {
      status: 404,
      warning: 141,
    });

    const fetched = await alice.subscribeToAffiliation({ user: dave.id, headers: { Expires: '0' } });
    t.equal((await fetched.next(ended('timeout'))).bodies.pidf.entity, dave.id);
    await rig.setPolicy({ rules: [rules[0]] });
    t.equal((await subscription.next(ended('rejected'))).bodies.pidf, undefined);
  },
);

t.test('a new policy, or a window that closes, withdraws what it forbids', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const { bob, server } = rig;
  await bob.affiliate(mutualAid, chat, FIRE);
  const subscription = await bob.subscribeToAffiliation();
  await rig.setPolicy(deny({ group: { id: chat } }));
  await subscription.next(showing({ [mutualAid]: 'affiliated', [FIRE]: 'affiliated' }));
  t.same(server.affiliations.usersOf(chat), []);

  await rig.setPolicy(
    deny({ group: { id: FIRE }, time: { from: new Date(clock.now() + 5000).toISOString() } }),
  );
  t.same(await groupsOf(rig, bob), [mutualAid, FIRE]);
  clock.advance(6000);
  await subscription.next(showing({ [mutualAid]: 'affiliated' }));
  t.same(server.affiliations.usersOf(FIRE), []);
});

t.test(
  'affiliation is implied by the profile, and by a call or an alert that the server takes',
  async (t) => {
    const users = { [userNamed('erin').id]: { 'implicit-affiliations': [FIRE, tactical] } };
    const rig = await startRig(t, { policy: { users } });
    const { erin, server } = rig;
    await erin.authorise();
    const subscription = await erin.subscribeToAffiliation();
    await subscription.next(showing({ [FIRE]: 'affiliated' }));

    server.members.set(chat, []);
    await refusal(erin.call(chat, { type: 'chat' }));
    t.match(await erin.alert(chat), { status: 403, warning: 116 });
    t.same(await groupsOf(rig, erin), [FIRE]);
    server.members.delete(chat);
    await erin.call(chat, { type: 'chat' });
    await erin.alert(mutualAid);
    await subscription.next(
      showing({ [FIRE]: 'affiliated', [chat]: 'affiliated', [mutualAid]: 'affiliated' }),
    );
  },
);
