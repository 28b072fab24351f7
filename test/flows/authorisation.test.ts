import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, refusal, startRig, userNamed } from '../support/rig.js';
import { until } from '../support/until.js';

const UNKNOWN = { status: 404, warning: 141 };
const SETTINGS = { Event: 'poc-settings' };

/** A request that needs a binding and changes nothing. */
const probe = (client, headers = {}) =>
  client.request('PUBLISH', {
    headers: { Event: 'presence', Expires: '4294967295', ...headers },
    info: { clientId: client.clientId },
  });

t.test('the sender is who P-Asserted-Identity says', async (t) => {
  const [alice, bob] = ['alice', 'bob'].map(userNamed);
  const rig = await startRig(t, { policy: { users: { [bob.id]: { sip: [bob.sipId, 'tel:+15550102'] } } } });
  const as = (identity) => probe(rig.erin, { 'P-Asserted-Identity': identity });
  for (const identity of [
    '"Bob, B" <sip:+1-555-0102@IMS.metro.example.org;user=phone>',
    '<tel:+1-555-0102>',
    ['<tel:+15559999>', `<${bob.sipId}>`],
    '<sip:nobody@ims.metro.example.org>, <tel:+15550102>',
  ]) {
    t.equal((await as(identity)).status, 200);
    t.equal(rig.eventsOf('activity-described').findLast(({ facts }) => facts.user).facts.user, bob.id);
  }
  t.match(await as(`<${alice.sipId}>, <tel:+15550102>`), { status: 403, warning: 100 });
  t.match(await probe(rig.alice, { 'P-Asserted-Identity': null }), UNKNOWN, 'From proves nothing');
  t.match(await probe(rig.erin), UNKNOWN);
  t.match((await as('bob')).header('Warning'), /in P-Asserted-Identity/);
  await rig.assertClean();
});

t.test('a token in a PUBLISH binds a client until it logs off', async (t) => {
  const rig = await startRig(t);
  const { erin } = rig;
  for (const token of [
    'x.y.z',
    await rig.issuer.token(erin.id, { exp: 1 }),
    await rig.issuer.token('erin'),
  ]) {
    t.match(await erin.authorise({ token }), { status: 403, warning: 101 });
  }
  t.match(await rig.alice.authorise({ token: 'x.y.z' }), { warning: 101 }, 'even from a user of the policy');
  t.match(await erin.publishAnswerMode('automatic'), UNKNOWN);

  const accepted = await erin.authorise();
  t.same([accepted.status, accepted.header('Expires')], [200, '4294967295']);
  await erin.affiliate(GROUPS.mutualAid);
  const subscription = await erin.subscribeToAffiliation();
  const session = await erin.preEstablish();

  t.equal((await erin.logOff()).status, 200);
  await subscription.next((notify) => notify.header('Subscription-State') === 'terminated;reason=rejected');
  await session.ended();
  await until(() => rig.server.affiliations.usersOf(GROUPS.mutualAid).length === 0);
  t.match(await probe(erin), UNKNOWN);
  t.match(await refusal(rig.server.invite(erin.id, { group: GROUPS.mutualAid })), { status: 404 });
  await rig.assertClean();
});

t.test('with no key set a token is ignored where the policy binds, and refused elsewhere', async (t) => {
  const rig = await startRig(t, { config: { authorisation: { keys: undefined } } });
  t.equal((await rig.alice.authorise({ token: 'anything' })).status, 200);
  t.match(await rig.erin.authorise(), { status: 403, warning: 101 });
  t.match(rig.eventsOf('activity-ended').at(-1).cause, /authorisation.keys is not set/);
});

t.test('the published answer mode decides how a call is offered', async (t) => {
  const rig = await startRig(t);
  const { erin, bob } = rig;
  const offered = async (client) => {
    rig.server.sip.skip();
    const leg = await rig.server.dial(client.id, { group: GROUPS.mutualAid });
    const { status } = await rig.server.received((record) => record.status > 100);
    leg.hangUp();
    await leg.ended();
    return status;
  };
  await erin.authorise({ bodies: { settings: undefined } });
  t.match(await refusal(rig.server.invite(erin.id, { group: GROUPS.mutualAid })), {
    status: 480,
    warning: 146,
  });
  await erin.publishAnswerMode('automatic');
  t.equal(await offered(erin), 183);
  await bob.publishAnswerMode('manual');
  t.equal(await offered(bob), 180, 'and it outranks the policy');
  t.match(await bob.publishAnswerMode('manual', { info: { requestUri: erin.id } }), { warning: 101 });
});

t.test('SIP-If-Match refreshes a publication, which otherwise expires', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const { erin } = rig;
  const refresh = (etag: string, Expires = '60') =>
    erin.request('PUBLISH', { headers: { ...SETTINGS, 'SIP-If-Match': etag, Expires } });
  const first = (await erin.authorise({ expires: 60 })).header('SIP-ETag');
  await erin.publishAnswerMode('manual');
  clock.advance(50_000);
  const second = (await refresh(first)).header('SIP-ETag');
  t.equal((await refresh(first)).status, 412);
  clock.advance(50_000);
  t.equal((await probe(erin)).status, 200);
  clock.advance(10_000);
  t.match(await probe(erin), UNKNOWN, 'settings alone do not keep a client authorised');
  t.equal((await refresh(second)).status, 412);

  t.equal((await refresh((await erin.authorise()).header('SIP-ETag'), '0')).status, 200);
  t.match(await probe(erin), UNKNOWN);
  t.equal((await rig.alice.request('PUBLISH', { headers: SETTINGS })).status, 400);
  t.equal((await erin.authorise({ headers: { Expires: '-1' } })).status, 400);
  t.equal((await erin.authorise({ headers: { Expires: '9'.repeat(30) } })).header('Expires'), '4294967295');
});

t.test('a third-party REGISTER binds, refreshes and unbinds', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock });
  const { erin } = rig;
  t.equal((await erin.register({ token: null })).status, 200);
  t.match(await erin.register({ token: 'x.y.z' }), { status: 403, warning: 101 });
  t.match(await probe(erin), UNKNOWN);

  t.equal((await erin.register({ expires: 600 })).header('Expires'), '600');
  clock.advance(500_000);
  await erin.register({ token: null, expires: 600 });
  clock.advance(500_000);
  t.equal((await probe(erin)).status, 200);
  clock.advance(100_000);
  t.match(await probe(erin), UNKNOWN);

  await erin.register();
  t.equal(
    (await erin.register({ token: await rig.issuer.token(erin.id, { exp: 1 }), expires: 0 })).status,
    200,
  );
  t.match(await probe(erin), UNKNOWN, 'a token that has expired does not stop a log-off');

  await rig.bob.affiliate(GROUPS.mutualAid);
  await rig.bob.register({ token: null, expires: 0 });
  await until(async () => (await rig.gateway.operations.affiliations()).length === 0);
  t.equal((await probe(rig.bob)).status, 200, 'a binding from the policy stays');
});

t.test("the client's REGISTER is found inside a multipart body, beside its response", async (t) => {
  const rig = await startRig(t);
  const { erin } = rig;
  await erin.register();
  const nested = (await erin.sent('REGISTER')).message.body;
  await erin.logOff();
  const part = (text) => `--b\r\nContent-Type: message/sip\r\n\r\n${text}\r\n`;
  const body = Buffer.from(`${part('SIP/2.0 200 OK\r\nCSeq: 1 REGISTER\r\n')}${part(nested)}--b--\r\n`);
  const payload = erin.write(
    'REGISTER',
    {},
    { body, headers: { 'Content-Type': 'multipart/mixed;boundary=b' } },
  );
  const response = await rig.core.engine.request('REGISTER', {
    ...erin.address(payload, {}),
    to: erin.sipId,
  });
  t.same([response.status, (await probe(erin)).status], [200, 200]);
});

t.test('a user may have several clients, up to the limit', async (t) => {
  const rig = await startRig(t, { config: { limits: { 'clients-per-user': 2 } } });
  const [radio, phone, third] = ['radio', 'phone', 'third'].map((device) =>
    rig.addClient('erin', { sipId: `sip:erin-${device}@ims.metro.example.org` }),
  );
  for (const client of [radio, phone, radio]) t.equal((await client.authorise()).status, 200);
  t.match(await third.authorise(), { status: 486, warning: 164 });

  await rig.server.message({ requestUri: radio.id, callingGroupId: GROUPS.mutualAid, alert: true });
  await Promise.all([radio.received('MESSAGE'), phone.received('MESSAGE')]);
  await radio.logOff();
  t.match(
    [await probe(radio), await probe(phone), await third.authorise()],
    [UNKNOWN, { status: 200 }, { status: 200 }],
  );
});

t.test('a user who takes over a radio displaces the last one', async (t) => {
  const rig = await startRig(t);
  const { erin, bob } = rig;
  await erin.authorise();
  await erin.affiliate(GROUPS.mutualAid);
  const relief = rig.addClient('dave', { sipId: erin.sipId });
  await relief.authorise();
  await until(() => rig.server.affiliations.usersOf(GROUPS.mutualAid).length === 0);
  const alertTo = (requestUri) =>
    rig.server.message({ requestUri, callingGroupId: GROUPS.mutualAid, alert: true });
  t.match(await alertTo(erin.id), UNKNOWN);

  const borrower = rig.addClient('erin', { sipId: bob.sipId });
  await borrower.authorise();
  t.match(await alertTo(bob.id), UNKNOWN, 'a token outranks the policy');
  await borrower.logOff();
  t.equal((await alertTo(bob.id)).status, 200);
});

t.test('an access peer speaks only for the users that it serves', async (t) => {
  let station;
  const rig = await startRig(t, {
    config: async (document, bed) => {
      station = await bed.addStation();
      const address = `udp://127.0.0.1:${station.address.port}`;
      return {
        peers: {
          'port-ims': { ...document.peers['metro-ims'], address, serves: ['sip:*@port.example.org'] },
        },
      };
    },
  });
  await rig.erin.authorise();
  t.match(await probe(rig.addClient('alice', { station })), { status: 403, warning: 100 });
  t.match(await rig.addClient('erin', { station }).authorise(), { status: 403, warning: 101 });
  await rig.addClient('erin', { station }).register({ token: null, expires: 0 });
  const own = rig.addClient('pat', { station, id: 'sip:pat@port.example.org', sipId: rig.erin.sipId });
  t.equal((await own.authorise()).status, 200);
  t.equal((await probe(rig.erin)).status, 200, "it can neither log off nor displace another peer's user");
});

t.test('a new policy that unbinds a user ends what they held', async (t) => {
  const rig = await startRig(t);
  const { bob } = rig;
  await bob.affiliate(GROUPS.mutualAid);
  const subscription = await bob.subscribeToAffiliation();
  await rig.setPolicy({ users: { [bob.id]: { sip: undefined } } });
  await subscription.next((notify) => /^terminated/.test(notify.header('Subscription-State')));
  await until(() => rig.server.affiliations.usersOf(GROUPS.mutualAid).length === 0);
  t.match(await probe(bob), UNKNOWN);
  await rig.assertClean();
});
