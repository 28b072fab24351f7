import t from 'tap';
import { LOCATION_PART } from '../../src/lab/client/requests.js';
import { listOf } from '../../src/mcptt/resource-list.js';
import { formatHop } from '../../src/runtime/address.js';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, startRig } from '../support/rig.js';

const { mutualAid, chat, tactical } = GROUPS;
const FAR = 'sip:frank@county.example.org';
const NOT_ALLOWED = { status: 403, warning: 100 };
const policyOf = (rule) => ({
  rules: [{ name: 'police', effect: 'allow', user: { agency: 'metro-police' }, ...rule }],
});
const request = (kind: string) => ({
  requestType: `remotely-initiated-${kind}-call-request`,
  callingUserId: FAR,
});
const response = { responseType: 'remotely-initiated-group-call-response', outcome: 'success' };

for (const kind of ['group', 'private']) {
  t.test(`a remotely initiated ${kind} call: the request and its one response cross both legs`, async (t) => {
    const rig = await startRig(t, { clock: new FakeClock() });
    const { alice, bob, server } = rig;
    const target = kind === 'group' ? { group: mutualAid } : { callee: FAR };
    const named = kind === 'group' ? { callingGroupId: mutualAid } : { calledPartyId: FAR };
    const info = { callingUserId: FAR, accessToken: 'secret', alert: true };
    t.equal((await alice.requestRemoteCall({ user: bob.id, ...target, notify: false, info })).status, 200);

    const crossed = await server.received('MESSAGE');
    const asked = { ...request(kind), callingUserId: alice.id, notifyRemoteUser: false };
    t.same(crossed.info, { ...asked, ...(kind === 'group' ? { requestUri: mutualAid } : named) });
    t.match(crossed.bodies.list.entries, [{ uri: bob.id }]);
    const received = await bob.received('MESSAGE');
    t.same(received.info, { ...asked, ...named, requestUri: bob.id });

    t.equal((await bob.answerRemoteCall(received, 'fail')).status, 200);
    const answer = await alice.received('MESSAGE');
    const responseType = `remotely-initiated-${kind}-call-response`;
    t.same(answer.info, {
      responseType,
      outcome: 'fail',
      requestUri: alice.id,
      callingUserId: bob.id,
      ...named,
    });
    t.equal(answer.uriIn('P-Asserted-Identity'), bob.sipId);
    t.match(answer.headers('Accept-Contact').join(), /icsi-ref/);
    t.match(await bob.answerRemoteCall(received), NOT_ALLOWED);
    await rig.assertClean();
  });
}

t.test('the policy judges a request before it crosses, either way', async (t) => {
  const rig = await startRig(t);
  const { alice, bob, carol, server } = rig;
  t.match(await carol.requestRemoteCall({ user: bob.id, group: mutualAid }), { status: 403, warning: 157 });
  t.match(await carol.requestRemoteCall({ user: bob.id, callee: FAR }), { status: 403, warning: 158 });
  t.match(await alice.requestRemoteCall({ user: bob.id, group: tactical }), { warning: 157 });
  t.match(await alice.requestRemoteCall({ user: bob.id, group: tactical, info: request('private') }), {
    warning: 157,
  });
  t.match(await alice.requestRemoteCall({ user: bob.id, group: 'sip:g@elsewhere.example.org' }), {
    warning: 142,
  });
  t.match(
    await alice.requestRemoteCall({ user: bob.id, group: chat, bodies: { list: listOf(bob.id, FAR) } }),
    { warning: 145 },
  );
  t.match(await rig.erin.requestRemoteCall({ user: bob.id, group: chat }), { status: 404, warning: 141 });
  t.match(await alice.requestRemoteCall({ user: FAR, callee: tactical }), { warning: 158 });
  t.same(server.allReceived(), []);

  const group = { ...request('group'), callingGroupId: mutualAid };
  t.match(await server.message({ ...group, requestUri: carol.id }), { status: 403, warning: 157 });
  t.match(await server.message({ ...request('private'), requestUri: carol.id, calledPartyId: FAR }), {
    warning: 158,
  });
  t.match(await server.message({ ...group, requestUri: rig.erin.id }), { status: 404 });
  t.same(carol.allReceived('MESSAGE'), []);

  await alice.requestRemoteCall({ user: FAR, group: chat, info: request('private') });
  t.match(
    (await server.received('MESSAGE')).info,
    { ...request('group'), callingUserId: alice.id },
    'the type is put right',
  );
  await alice.received('MESSAGE');
});

t.test('no-silent-initiation refuses a silent request, and makes one that does not say notify', async (t) => {
  const rig = await startRig(t, { policy: policyOf({ limits: { 'no-silent-initiation': true } }) });
  const { alice, bob, server } = rig;
  t.match(await alice.requestRemoteCall({ user: FAR, group: chat, notify: false }), {
    status: 403,
    warning: 157,
  });
  t.match(rig.eventsOf('policy-decision').at(-1), {
    allowed: false,
    basis: 'limit',
    limit: 'no-silent-initiation',
  });
  const toBob = { ...request('group'), callingGroupId: chat, requestUri: bob.id };
  t.match(await server.message({ ...toBob, notifyRemoteUser: false }), { status: 403, warning: 157 });
  await server.message(toBob);
  t.equal((await bob.received('MESSAGE')).info.notifyRemoteUser, true);
});

t.test('a response crosses only for a request that was let through, and only in time', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock, config: { limits: { 'calls-per-user': 1 } } });
  const { alice, server } = rig;
  server.behaviour.remoteCallOutcome = undefined;
  const answer = (changes = {}) =>
    server.message({ ...response, requestUri: alice.id, callingGroupId: chat, ...changes });
  const ask = () => alice.requestRemoteCall({ user: FAR, group: chat });
  t.match(await answer(), NOT_ALLOWED);

  void server
    .intercept('MESSAGE')
    .then((exchange) => exchange.respond(403, { warning: '120 user is not affiliated' }));
  t.match(await ask(), { status: 403, warning: 120 });
  t.match(await answer(), NOT_ALLOWED);

  await ask();
  t.equal((await ask()).status, 486);
  for (const wrong of [
    { callingGroupId: mutualAid },
    { callingUserId: rig.bob.id },
    { requestUri: rig.bob.id },
  ]) {
    t.match(await answer(wrong), NOT_ALLOWED);
  }
  void alice.intercept('MESSAGE').then((exchange) => exchange.respond(480));
  t.equal((await answer()).status, 480);
  t.equal((await answer()).status, 200, 'one that was not delivered may be sent again');

  await ask();
  clock.advance(120_000);
  t.match(await answer(), NOT_ALLOWED);
  await rig.assertClean();
});

t.test('a request goes to one client of the remote user: the first that takes it', async (t) => {
  const rig = await startRig(t);
  const clients = ['a', 'b', 'c'].map((name) =>
    rig.addClient('erin', { sipId: `sip:${name}@ims.metro.example.org` }),
  );
  for (const client of clients) await client.authorise();
  clients[2].on('MESSAGE', (exchange) => exchange.respond(480));
  t.equal(
    (await rig.server.message({ ...request('group'), callingGroupId: chat, requestUri: clients[0].id }))
      .status,
    200,
  );
  t.same(
    clients.map((client) => client.allReceived('MESSAGE').length),
    [0, 1, 1],
  );
});

t.test('a controlling peer speaks only for its own groups and users', async (t) => {
  let state;
  const rig = await startRig(t, {
    config: async (_document, bed) => {
      state = await bed.addServer('sip:controlling@state.example.org');
      const own = {
        address: formatHop(state.station.address),
        identity: state.id,
        serves: ['sip:*@state.example.org'],
      };
      return {
        peers: { state: { role: 'controlling', interface: 'boundary', sources: ['127.0.0.1'], ...own } },
      };
    },
  });
  const { bob } = rig;
  rig.server.behaviour.remoteCallOutcome = undefined;
  await bob.requestRemoteCall({ user: FAR, group: chat });
  for (const info of [
    { ...request('group'), callingGroupId: chat },
    { ...request('private'), calledPartyId: FAR },
    { ...response, callingGroupId: chat },
    { alert: true, callingGroupId: chat },
  ]) {
    t.match(await state.message({ ...info, requestUri: bob.id }), NOT_ALLOWED);
  }
  t.same(bob.allReceived('MESSAGE'), []);
});

t.test('an alert reaches the group, is acknowledged, and is cancelled', async (t) => {
  const rig = await startRig(t);
  const { alice, bob, server } = rig;
  await bob.affiliate(mutualAid);
  t.equal((await alice.alert(mutualAid, { headers: { 'Resource-Priority': 'mcpttp.15' } })).status, 200);
  const crossed = await server.received('MESSAGE');
  t.same(crossed.info, {
    requestUri: mutualAid,
    callingUserId: alice.id,
    alert: true,
    clientId: alice.clientId,
  });
  t.equal(crossed.header('Resource-Priority'), 'mcpttp.15');
  const heard = await bob.received('MESSAGE');
  t.match(heard.info, {
    alert: true,
    callingUserId: alice.id,
    callingGroupId: mutualAid,
    organisation: 'lab',
  });
  t.match(heard.text, /<longitude/);
  t.match((await alice.received('MESSAGE')).info, {
    alert: true,
    alertReceived: true,
    clientId: alice.clientId,
  });

  await bob.alert(mutualAid, { cancel: true, info: { originatedBy: alice.id } });
  t.match((await alice.received('MESSAGE')).info, { alert: false, originatedBy: alice.id });
  t.match(
    rig.eventsOf('policy-decision').findLast(({ action }) => action === 'emergency-alert'),
    { user: bob.id, other: alice.id },
  );
});

t.test('an alert needs its right, and takes no other across with it', async (t) => {
  const rig = await startRig(t, { policy: policyOf({ actions: ['emergency-alert'] }) });
  const { bob, carol, dave, server } = rig;
  t.match(await carol.alert(mutualAid), { ...NOT_ALLOWED, info: { alert: false } });
  t.match(await bob.alert(mutualAid, { info: { alert: undefined, emergency: false } }), {
    ...NOT_ALLOWED,
    info: { emergency: true },
  });
  t.match(await bob.alert(mutualAid, { info: { alertReceived: true } }), NOT_ALLOWED);
  t.same(server.allReceived(), []);

  await bob.alert(mutualAid, { info: { emergency: true } });
  t.equal((await server.received('MESSAGE')).info.emergency, undefined);
  t.equal(
    (await bob.received('MESSAGE')).info.alertReceived,
    true,
    'its receipt needs no right to hear alerts',
  );
  const news = { callingGroupId: mutualAid, callingUserId: FAR, alert: true };
  t.match(await server.message({ ...news, requestUri: bob.id }), NOT_ALLOWED);
  t.match(await server.message({ ...news, requestUri: dave.id, alertReceived: true }), NOT_ALLOWED);
  await server.message(
    { ...news, requestUri: bob.id, alertReceived: true },
    { bodies: { others: [LOCATION_PART] } },
  );
  t.notMatch((await bob.received('MESSAGE')).text, /frank|longitude/, 'nor can a receipt carry an alert');

  void server.intercept('MESSAGE').then((exchange) => exchange.respond(403, { info: { alert: true } }));
  t.match(await bob.alert(mutualAid, { cancel: true }), { status: 403, info: { alert: true } });
});

t.test('strip-location and hide-talker hold for alerts', async (t) => {
  const rig = await startRig(t, { policy: policyOf({ limits: { 'strip-location': true } }) });
  const { bob, dave, server } = rig;
  const toDave = async () => {
    const info = {
      requestUri: dave.id,
      callingGroupId: mutualAid,
      callingUserId: FAR,
      originatedBy: FAR,
      alert: true,
    };
    await server.message(info, {
      bodies: { others: [LOCATION_PART] },
      headers: { 'P-Asserted-Identity': `<${FAR}>` },
    });
    return (await dave.received('MESSAGE')).text;
  };
  await bob.alert(mutualAid);
  t.notMatch((await server.received('MESSAGE')).text, /longitude/);
  t.match(await toDave(), /^(?!.*longitude).*frank/s);
  await rig.setPolicy(policyOf({ limits: { 'hide-talker': true } }));
  t.notMatch(await toDave(), /frank|longitude/);
});

t.test('any other MESSAGE gets a clear error', async (t) => {
  const rig = await startRig(t);
  const { bob, server } = rig;
  for (const party of [bob, server]) {
    const send = (info) => party.request('MESSAGE', { info: { requestUri: bob.id, ...info } });
    t.equal(
      (await party.request('MESSAGE', { body: 'hello', headers: { 'Content-Type': 'text/plain' } })).status,
      415,
    );
    for (const info of [
      {},
      { requestType: 'forward-private-call-settings-request', alert: true },
      { requestType: response.responseType },
    ]) {
      t.match((await send(info)).header('Warning'), /100 .*unsupported kind of MESSAGE/);
    }
    t.equal((await send({ ...request('group'), ...response })).status, 400);
    t.same(party.allReceived('MESSAGE'), []);
  }
  await rig.assertClean();
});
