/** A deny, and the limits on an allow, hold on every path that crosses, however the request is put. */
import t from 'tap';
import { LOCATION_PART } from '../../src/lab/client/requests.js';
import { listOf } from '../../src/mcptt/resource-list.js';
import { SipHeaders } from '../../src/sip/headers.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat, tactical } = GROUPS;
const CHIEF = 'sip:chief@county.example.org';
const INFO = { 'Info-Package': 'g.3gpp.mcptt-info' };
const part = (type, text) => ({ type, headers: new SipHeaders(), body: Buffer.from(text) });
const plus =
  (...more) =>
  ({ rules }) => ({ rules: [...rules, ...more.map((rule, index) => ({ name: `rule-${index}`, ...rule }))] });
const deny = (rule) => ({ effect: 'deny', ...rule });
const limit = (limits, rule = {}) => ({ effect: 'allow', limits, ...rule });
const statusOf = (attempt) =>
  attempt.then(
    () => 200,
    ({ status }) => status,
  );
const allSentTo = (party) =>
  party
    .allReceived()
    .map(({ text }) => text)
    .join();

t.test('parameters in a user part do not get past a deny', async (t) => {
  const rig = await startRig(t, { policy: plus(deny({ other: CHIEF })) });
  const { alice, server } = rig;
  for (const user of ['tactical;x', 'Tactical%3Bx=1', 'tactical;']) {
    const group = `sip:${user}@county.example.org`;
    t.equal(await statusOf(alice.call(group)), 403);
    t.equal(await statusOf(alice.call(group, { type: 'private' })), 403);
    t.equal((await alice.alert(group)).status, 403);
    t.equal(await statusOf(server.invite(alice.id, { group })), 403);
    t.match((await alice.publishAffiliation([group])).header('Warning'), '100');
  }
  t.equal(await statusOf(alice.call('sip:chief;x@county.example.org', { type: 'private' })), 403);
  t.notMatch(allSentTo(server), /^(INVITE|MESSAGE|PUBLISH) /m);
});

t.test('a group that only a rule names cannot be called as a user', async (t) => {
  const [exact, matched] = ['sip:swat@county.example.org', 'sip:covert-1@county.example.org'];
  const rules = [
    deny({ group: [exact, 'sip:covert-*@county.example.org'], user: 'sip:alice@metro.example.org' }),
    deny({ group: 'sip:*@county.example.org', user: 'sip:dave@metro.example.org' }),
  ];
  const { alice, bob, dave, server } = await startRig(t, { policy: plus(...rules) });
  for (const group of [exact, matched]) t.equal(await statusOf(alice.call(group, { type: 'private' })), 403);
  const session = await alice.preEstablish();
  t.equal(await statusOf(session.call(matched, { type: 'private' })), 403);
  t.equal((await alice.requestRemoteCall({ user: bob.id, callee: exact })).status, 403);
  await bob.call(matched, { type: 'private' });
  t.equal((await server.received('INVITE')).info.sessionType, 'private', 'a pattern may match a user too');
  t.equal(await statusOf(dave.call(CHIEF, { type: 'private' })), 200, 'a whole domain names no group');
});

t.test('a further user or group in the bodies is judged, in either direction', async (t) => {
  const { alice, bob, dave, server } = await startRig(t, { policy: plus(deny({ other: CHIEF })) });
  t.equal(await statusOf(alice.call(mutualAid, { bodies: { list: listOf(CHIEF) } })), 403);
  const through = { associatedGroupId: tactical };
  t.equal(await statusOf(server.invite(bob.id, { group: chat, info: through })), 403);

  const leg = await server.invite(dave.id, { group: mutualAid });
  for (const info of [through, { callingGroupId: tactical, emergency: true }]) {
    t.equal((await leg.reinvite({ info })).status, 403);
    t.equal((await leg.request('INFO', { headers: INFO, info })).status, 403);
  }
  t.notMatch(allSentTo(dave), 'tactical');
});

t.test('a part that a server might act on does not cross unjudged', async (t) => {
  const rig = await startRig(t);
  const { alice, server } = rig;
  const target = `<mcptt-request-uri>${tactical}</mcptt-request-uri>`;
  const others = [
    part('application/x-note', `see <mcpttinfo><mcptt-Params>${target}</mcptt-Params></mcpttinfo>`),
    part(
      'application/x-note+xml',
      `<note><x:mcptt-request-uri xmlns:x="x">${tactical}</x:mcptt-request-uri></note>`,
    ),
    part('message/sip', `INVITE ${tactical} SIP/2.0\r\n\r\n<resource-lists><list/></resource-lists>`),
    part('application/vnd.3gpp.mcptt-affiliation-command+xml', `<command-list>${tactical}</command-list>`),
    part('application/x-harmless', 'still here'),
  ];
  const call = await alice.call(mutualAid, { bodies: { others } });
  await call.request('INFO', { headers: INFO, info: {}, bodies: { others } });
  await alice.alert(mutualAid, { bodies: { others } });
  for (const method of ['INVITE', 'INFO', 'MESSAGE']) {
    t.match((await server.received(method)).text, /^(?!.*tactical).*still here/s, method);
  }
  t.equal(rig.eventsOf('drop').filter(({ reason }) => reason === 'unjudged-part').length, 12);
});

t.test('an indicator that the user has no right to does not cross', async (t) => {
  const actions = ['emergency', 'imminent-peril'];
  const policy = plus(deny({ actions }), deny({ call: { broadcast: true } }));
  const { alice, bob, server } = await startRig(t, { policy });
  const cancels = { emergency: false, imminentPeril: false };
  const call = await alice.call(chat, { type: 'chat', info: cancels });
  await call.reinvite({ info: { ...cancels, broadcast: true } });
  await call.request('INFO', { headers: INFO, info: { ...cancels, broadcast: true } });
  t.equal(server.allReceived('INVITE').length, 2);
  t.notMatch(allSentTo(server), /emergency-ind|imminentperil-ind|broadcast-ind>true/);

  bob.on('INVITE', (invite) => invite.respond(480, { info: { emergency: true, alert: true } }));
  const { response } = await refusal(server.invite(bob.id, { group: mutualAid }));
  t.notMatch(response.text, /emergency-ind|alert-ind/, 'nor in a response');
});

t.test('an alert inside a call is judged as one outside it', async (t) => {
  const policy = plus(
    deny({ actions: 'emergency-alert', other: '*' }),
    deny({ actions: 'receive-alert' }),
    limit({ 'strip-location': true }, { actions: 'emergency-alert' }),
  );
  const { alice, bob, server } = await startRig(t, { policy });
  const call = await alice.call(mutualAid, { alert: true, bodies: { others: [LOCATION_PART] } });
  const invite = await server.received('INVITE');
  t.equal(invite.info.alert, true);
  t.notMatch(invite.text, 'longitude');
  await call.reinvite({ info: { alert: false, originatedBy: CHIEF } });
  t.notMatch((await server.received('INVITE')).text, 'chief');

  const leg = await server.invite(bob.id, { group: chat, urgency: 'emergency', info: { alert: true } });
  await leg.reinvite({ info: { alert: true, callingUserId: CHIEF } });
  t.same(
    bob.allReceived('INVITE').map(({ info }) => info.alert),
    [undefined, undefined],
  );
  await (await bob.nextCall()).reinvite({ info: { alert: true } });
  t.equal(
    (await server.received('INVITE')).info.alert,
    true,
    'the caller is no party to the user’s own alert',
  );
});

t.test('hide-talker and strip-location reach every part', async (t) => {
  const rig = await startRig(t, { policy: plus(limit({ 'hide-talker': true })) });
  const { alice, bob, dave, server } = rig;
  const users = `<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="sip:call@county.example.org"><users><user entity="${CHIEF}"/></users></conference-info>`;
  const others = [
    part('application/conference-info+xml', users),
    part('application/x-note+xml', '<note><location-info><longitude>1</longitude></location-info></note>'),
  ];
  const info = { clientId: 'urn:uuid:chiefs-radio' };
  const leg = await server.invite(bob.id, { group: mutualAid, info, bodies: { others } });
  await leg.request('INFO', { headers: INFO, info, bodies: { others } });
  await server.message({ requestUri: bob.id, callingGroupId: chat, alert: true }, { bodies: { others } });
  t.equal(bob.allReceived('MESSAGE').length, 1);
  t.notMatch(allSentTo(bob), /chief|longitude/);

  await rig.setPolicy(plus(limit({ 'hide-talker': true }, { actions: 'see-participants' })));
  t.equal(await statusOf((await dave.call(chat, { type: 'chat' })).subscribeToConference()), 403);

  await rig.setPolicy(plus(limit({ 'strip-location': true })));
  const editBody = (text) =>
    text.replace(
      '</mcptt-Params>',
      '<anyExt><at><geopriv>longitude</geopriv></at><location-info>longitude</location-info></anyExt>$&',
    );
  await alice.call(chat, { type: 'chat', bodies: { others }, editBody });
  t.notMatch(allSentTo(server), 'longitude');
});

t.test('requests-a-minute never keeps an alert from a user', async (t) => {
  const { bob, server } = await startRig(t, { policy: plus(limit({ 'requests-a-minute': 1 })) });
  const alert = { requestUri: bob.id, callingGroupId: mutualAid, callingUserId: CHIEF, alert: true };
  for (let sent = 0; sent < 3; sent++) t.equal((await server.message(alert)).status, 200);
});

t.test('the emergency override is marked when a new policy leaves a call to it', async (t) => {
  const rig = await startRig(t);
  await rig.alice.call(mutualAid, { urgency: 'emergency' });
  await rig.setPolicy({ rules: [], settings: { 'emergency-override': true, 'end-forbidden-calls': true } });
  await until(() => rig.eventsOf('policy-decision').some(({ basis }) => basis === 'emergency-override'));
  t.equal(rig.gateway.stats().calls, 1);
  t.equal((await rig.carol.alert(mutualAid)).status, 200);
  const cancel = { cancel: true, info: { originatedBy: CHIEF } };
  t.equal((await rig.carol.alert(mutualAid, cancel)).status, 403, 'it cancels nobody else’s alert');
});

t.test('the API explains the very question that the gateway asks', async (t) => {
  const rig = await startRig(t);
  const { alice, bob, server } = rig;
  await alice.call(mutualAid);
  await alice.call(CHIEF, { type: 'private' });
  await alice.alert(chat, { cancel: true, info: { emergency: false, imminentPeril: false } });
  await alice.requestRemoteCall({ user: CHIEF, group: chat });
  await server.message({ requestUri: bob.id, callingGroupId: chat, alert: true });
  await bob.publishAffiliation([chat]);
  for (const { action, user, other, group, peer, callType, affiliated } of rig.eventsOf('policy-decision')) {
    const body = JSON.stringify({ action, user, other, group });
    const headers = { 'Content-Type': 'application/json' };
    const { question } = await (
      await fetch(rig.url('/api/explain'), { method: 'POST', headers, body })
    ).json();
    t.strictSame(
      [question.callType, question.affiliated, question.peer],
      [callType, affiliated, peer],
      action,
    );
  }
});
