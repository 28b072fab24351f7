import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, refusal, startRig, userNamed } from '../support/rig.js';
import { until } from '../support/until.js';

const digest = { authentication: 'digest' } as const;
const alertTo = (rig, { id }) =>
  rig.server.message({ requestUri: id, callingGroupId: GROUPS.mutualAid, alert: true });

for (const transport of ['udp', 'tcp'] as const) {
  t.test(`a client registers over ${transport}, calls, and is called at its contact`, async (t) => {
    const rig = await startRig(t, { ...digest, transport });
    const { bob } = rig;
    t.equal((await alertTo(rig, bob)).status, 480, 'bound by the policy, but not registered');
    const registered = await bob.register({ token: null });
    t.match(registered.header('Contact'), /;expires=(3600|3599)/);
    t.match((await bob.received(401)).headers('WWW-Authenticate'), [
      /realm="metro.example.org".*MD5/,
      /SHA-256/,
    ]);

    await (await bob.call(GROUPS.mutualAid)).leave();
    const leg = await rig.server.invite(bob.id, { group: GROUPS.chat });
    const invite = await bob.received('INVITE');
    t.same([invite.uri, invite.uriIn('To')], [registered.uriIn('Contact'), bob.sipId]);
    await bob.nextCall();
    leg.hangUp();

    t.same((await bob.register({ token: null, expires: 0 })).headers('Contact'), []);
    t.equal((await alertTo(rig, bob)).status, 480);
    await rig.assertClean();
  });
}

t.test("a password proves one identity, and the client's own assertion none", async (t) => {
  const rig = await startRig(t, digest);
  const alice = `<${userNamed('alice').sipId}>`;
  t.equal((await rig.addClient('bob', { digest: { password: 'wrong' } }).register()).status, 403);
  t.equal((await rig.addClient('nobody').register({ token: null })).status, 403);
  t.match(await refusal(rig.addClient('alice', { digest: undefined }).call(GROUPS.mutualAid)), {
    status: 401,
  });
  const call = (headers) => refusal(rig.carol.call(GROUPS.mutualAid, { headers }));
  t.match(await call({ 'P-Asserted-Identity': alice }), { status: 403, warning: 109 }, 'judged as carol');
  t.match(await call({ 'P-Preferred-Identity': alice }), { status: 403 });
  t.same(rig.server.allReceived(), []);

  await rig.bob.alert(GROUPS.mutualAid);
  const { message } = await rig.bob.sent((record) => record.header('Authorization') !== undefined);
  const again = rig.addClient('bob', { digest: undefined });
  const replay = await again.alert(GROUPS.mutualAid, {
    headers: { Authorization: message.headers.get('Authorization') },
  });
  t.match([replay.status, replay.header('WWW-Authenticate')], [401, /stale=true/]);
});

t.test('a token in the REGISTER authorises for as long as the client is registered', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { ...digest, clock });
  const { erin } = rig;
  t.match(await erin.register({ token: 'x.y.z' }), { status: 403, warning: 101 });
  t.same((await erin.register({ token: null, headers: { Contact: null } })).headers('Contact'), []);
  await erin.register({ expires: 120 });
  clock.advance(100_000);
  await erin.register({ token: null, expires: 120 });
  clock.advance(100_000);
  t.equal((await alertTo(rig, erin)).status, 200);
  clock.advance(20_000);
  t.equal((await alertTo(rig, erin)).status, 404);
});

t.test('the registrar keeps to RFC 3261 10.3', async (t) => {
  const rig = await startRig(t, {
    ...digest,
    clock: new FakeClock(),
    config: { limits: { 'clients-per-user': 2 } },
  });
  const register = (Contact, Expires = '600') =>
    rig.bob.register({ token: null, headers: { Contact, Expires } });
  const at = (name: string, parameters = '') => `<${rig.bob.localUri(name)}>${parameters}`;
  const instance = ';+sip.instance="<urn:uuid:1>"';
  const brief = await register(at('a'), '5');
  t.same([brief.status, brief.header('Min-Expires')], [423, '30']);
  t.same((await register(at('a', instance), '4294967295')).headers('Contact'), [
    at('a', `;expires=3600${instance}`),
  ]);
  t.same((await register([at('b', instance), at('c', ';expires=90')])).headers('Contact'), [
    at('b', `;expires=600${instance}`),
    at('c', ';expires=90'),
  ]);
  t.match((await register(at('d'))).headers('Contact'), { length: 2, 0: /sip:c@/, 1: /sip:d@/ });
  for (const contact of ['*', '<tel:+15550102>', at('a', ';expires=soon')])
    t.equal((await register(contact)).status, 400);
  t.same((await register('*', '0')).headers('Contact'), []);
});

t.test(
  'a client behind a NAT is reached where its REGISTER came from, and told to refresh often',
  async (t) => {
    const rig = await startRig(t, { ...digest, clock: new FakeClock() });
    const { bob } = rig;
    const inside = bob.contact('').replace(/@[^>]*/, '@127.9.9.9:5060');
    t.equal((await bob.register({ token: null, headers: { Contact: inside } })).header('Expires'), '60');
    t.equal((await alertTo(rig, bob)).status, 200);
    t.equal(`<${(await bob.received('MESSAGE')).uri}>`, inside);
  },
);

t.test('a registration survives a restart, and a changed password takes effect', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { ...digest, clock });
  await rig.bob.register();
  await rig.restart();
  t.equal((await alertTo(rig, rig.bob)).status, 200);
  await rig.writeFile('credentials.yaml', `version: 1\nusers:\n  ${rig.bob.sipId}: { password: 007 }\n`);
  clock.advance(1000);
  t.equal((await rig.bob.register()).status, 403);
  rig.bob.digest = { password: '007', username: rig.bob.sipId.slice('sip:'.length) };
  t.ok(await until(async () => (await rig.bob.register()).ok));
});

t.test('credentials that cannot be used stop the start, and no secret is shown', async (t) => {
  const start = (users: string) =>
    startRig(t, { ...digest, files: { 'credentials.yaml': `version: 1\nusers:\n${users}` } });
  await t.rejects(start('  sip:a@b: {}'), /credentials.yaml:3:\d+: .*either password or ha1/);
  await t.rejects(start('  sip:a@b: { ha1: { MD5: c0ffee } }'), /^(?!.*c0ffee).*32 hexadecimal digits/s);
  await t.rejects(start('  alice: { password: x }'), /public user identity/);
  await t.rejects(start('  sip:a@b: { password: x }\n  sip:a@B: { password: y }'), /one entry for sip:a@b/);
  await t.rejects(
    startRig(t, { ...digest, config: { authorisation: { digest: undefined } } }),
    /digest.credentials/,
  );
});
