/** Calls between two servers. The lab's conformance cases and SIPp cover the usual ones. */
import t from 'tap';
import { Testbed } from '../../src/lab/testbed.js';
import { twoInARow } from '../../src/lab/two-in-a-row.js';
import { startGateway } from '../../src/cli/gateway.js';
import { formatHop } from '../../src/runtime/address.js';
import {
  acceptCalls,
  BETWEEN_SERVERS,
  FRANK,
  invite,
  startPosition,
  subscribe,
  uri,
} from '../support/positions.js';
import { editConfig } from '../support/reconfigure.js';
import { GROUPS, refusal, userNamed } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat, tactical } = GROUPS;
const BOB = userNamed('bob').id;
const toGroup = (group: string, more = '') => ({
  params: `<session-type>prearranged</session-type>${uri('mcptt-request-uri', group)}${more}`,
});
const fromGroup = (group: string) => ({
  params: uri('mcptt-calling-user-id', FRANK) + uri('mcptt-calling-group-id', group),
});

t.test('refusals carry 179 on the way out and 180 on the way in, and each is audited', async (t) => {
  const { rig, county, metro, callFrom, callTo } = await startPosition(t, BETWEEN_SERVERS);
  t.match(await callFrom('bob', toGroup(tactical)), { status: 403, warning: 179 });
  t.match(await invite(metro, toGroup(chat, uri('mcptt-calling-user-id', FRANK))), {
    status: 403,
    warning: 179,
  });
  t.match(await callTo('carol', fromGroup(chat)), { status: 403, warning: 180 });
  t.match(await callTo('bob', fromGroup('sip:fire@metro.example.org')), { status: 403, warning: 180 });
  t.equal((await invite(metro, {})).status, 400, 'no session is made for a server');
  t.same([...county.allReceived('INVITE'), ...metro.allReceived('INVITE')], []);
  t.same(
    rig.eventsOf('policy-decision').map(({ allowed }) => allowed),
    Array(5).fill(false),
  );
  const body = JSON.stringify({ user: BOB, action: 'group-call', group: chat });
  const explained = await fetch(rig.url('/api/explain'), {
    method: 'POST',
    body,
    headers: { 'Content-Type': 'application/json' },
  });
  t.match(
    await explained.json(),
    { question: { peer: 'county', userPeer: 'metro' } },
    'explain asks as the gateway does',
  );
  await rig.assertClean();
});

t.test(
  "servers with both roles call either way, and a partner's users are judged in our groups",
  async (t) => {
    const ours = 'sip:fire@metro.example.org';
    const both = { role: 'both', 'private-calls': false };
    const { county, metro, callFrom, callTo } = await startPosition(t, BETWEEN_SERVERS, {
      config: { peers: { metro: { ...both, system: 'own' }, county: { ...both, system: 'partner' } } },
      policy: {
        rules: [
          { name: 'out', effect: 'allow', user: BOB },
          { name: 'in', effect: 'allow', user: FRANK, group: ours },
        ],
      },
    });
    for (const server of [county, metro]) acceptCalls(server);
    const asFrank = uri('mcptt-calling-user-id', FRANK);
    t.equal((await callFrom('bob', toGroup(chat))).status, 200);
    t.equal((await callTo('bob', fromGroup(chat))).status, 200);
    t.equal((await invite(county, toGroup(ours, asFrank))).status, 200);
    t.match(await invite(county, toGroup('sip:swat@metro.example.org', asFrank)), {
      status: 403,
      warning: 180,
    });
    const headers = { Contact: `<${metro.localUri('focus')}>;isfocus` };
    const toFrank = (group: string) =>
      invite(metro, {
        params: uri('mcptt-request-uri', FRANK) + uri('mcptt-calling-group-id', group),
        headers,
      });
    t.equal((await toFrank(ours)).status, 200);
    t.match(await toFrank('sip:swat@metro.example.org'), { status: 403, warning: 179 });
    t.equal((await callFrom('bob', toGroup(ours))).status, 482);
  },
);

t.test("a conference NOTIFY names who is in the call, and nothing of the county's network", async (t) => {
  const hidden = 'sip:undercover@county.example.org';
  const position = await startPosition(t, BETWEEN_SERVERS, {
    policy: {
      rules: [
        { name: 'work', effect: 'allow' },
        { name: 'unseen', effect: 'deny', other: hidden },
      ],
    },
  });
  const session = 'sip:session-17@county.example.org';
  acceptCalls(position.county, { headers: { Contact: `<${session}>;isfocus` } });
  position.serveSubscription(() => ({
    'application/conference-info+xml':
      `<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="${session}" state="full" version="1">` +
      '<host-info><web-page>http://cf1.county.example.org/</web-page></host-info>' +
      `<users><user entity="${hidden}"/><user entity="${FRANK}"><endpoint entity="sip:frank@192.0.2.7:5060">` +
      '<status>connected</status><call-info><sip><call-id>secret-dialog</call-id></sip></call-info>' +
      '</endpoint></user></users></conference-info>',
  }));
  const identity = (await position.callFrom('bob', toGroup(chat))).uriIn('Contact');
  const headers = { Event: 'conference', Expires: '600' };
  const { text } = await (
    await subscribe(position, 'bob', { ...toGroup(chat), uri: identity, headers })
  ).next();
  t.match(text, /frank@county.*<status>connected/s);
  t.match(text, `entity="${identity}"`);
  t.notMatch(text, /session-17|192\.0\.2|cf1|secret-dialog|undercover/);
});

t.test('in watch mode a forbidden call goes on, until the peer is enforced', async (t) => {
  const { rig, county, callFrom } = await startPosition(t, BETWEEN_SERVERS, {
    config: { peers: { metro: { mode: 'watch' } } },
    policy: { rules: [], settings: { 'end-forbidden-calls': true } },
  });
  acceptCalls(county);
  t.match(
    rig.eventsOf('notice').filter(({ level, message }) => level === 'warn' && message.startsWith('peer')),
    [{ message: /metro has mode: watch/ }],
  );
  t.equal((await callFrom('carol', toGroup(tactical))).status, 200);
  await rig.setPolicy({
    rules: [{ name: 'nothing', effect: 'deny' }],
    settings: { 'end-forbidden-calls': true },
  });
  t.equal(rig.gateway.stats().calls, 1);
  t.match(rig.eventsOf('policy-decision'), [
    { action: 'group-call', allowed: true, watched: true, basis: 'no-rule' },
  ]);

  editConfig(rig, { peers: { metro: { mode: 'enforce' } } });
  await rig.gateway.reload();
  await county.received('BYE');
  t.match(await callFrom('carol', toGroup(tactical)), { warning: 179 });
});

t.test("one partner's flood leaves room for another's calls", async (t) => {
  let state;
  const { county, metro, callFrom, callTo } = await startPosition(t, BETWEEN_SERVERS, {
    config: async (_usual, bed) => {
      state = await bed.addServer('sip:controlling@state.example.org');
      const own = {
        address: formatHop(state.station.address),
        identity: state.id,
        serves: ['sip:*@state.example.org'],
      };
      return {
        limits: { calls: 8 },
        peers: { state: { role: 'controlling', interface: 'boundary', sources: ['127.0.0.1'], ...own } },
      };
    },
  });
  for (const server of [county, metro, state]) acceptCalls(server);
  const statuses: number[] = [];
  for (let call = 0; call < 8; call++) statuses.push((await callTo('bob', fromGroup(chat))).status);
  t.same(statuses, [...Array(6).fill(200), 503, 503]);
  t.equal((await callFrom('dave', toGroup('sip:highway@state.example.org'))).status, 200);
  t.equal((await callFrom('dave', toGroup(chat, '<emergency-ind>true</emergency-ind>'))).status, 200);
});

t.test('through two gateways in a row: speech, an upgrade, the roster, and rejoin', async (t) => {
  const bed = new Testbed(twoInARow(startGateway), { protect: 'server' });
  t.teardown(() => bed.close());
  await bed.start();
  const [bob, server] = [bed.client('bob'), bed.server];
  server.behaviour.keepCalls = true;
  t.equal((await refusal(bob.call(tactical))).response.warning, 179);
  const call = await bob.call(mutualAid);
  const leg = await server.nextLeg();
  leg.call.far(FRANK);
  await call.takeFloor();
  await call.setUrgency('emergency');
  t.equal(leg.call.urgency, 'emergency');
  t.match((await (await call.subscribeToConference()).next()).text, /frank/);
  const spoken = call.speak(2);
  t.same(await leg.hear(2), spoken);
  const own =
    server.sip.items
      .find((record) => record.direction === 'out' && record.matches('200 INVITE'))
      ?.uriIn('Contact') ?? '';
  t.same(
    bob.sip.items.filter(({ text }) => text.includes(own)),
    [],
    "the server's session identity stays with it",
  );
  await call.leave();
  await until(() => bed.gateway.stats().calls === 0, 'the end of the call');
  await bob.call(mutualAid, { rejoin: call.identity });
  t.equal(server.allReceived('INVITE').at(-1)?.uri, own, 'and is found again for a rejoin');
});
