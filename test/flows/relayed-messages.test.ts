import t from 'tap';
import {
  allowing,
  BETWEEN_SERVERS,
  FRANK,
  METRO_ID,
  POSITIONS,
  startPosition,
  uri,
} from '../support/positions.js';
import { GROUPS, SERVER_ID, userNamed } from '../support/rig.js';

const { mutualAid, chat, tactical } = GROUPS;
const BOB = userNamed('bob').id;
const fromFrank = uri('mcptt-calling-user-id', FRANK);
const CALL_BACK =
  '<request-type>private-call-call-back-request</request-type><urgency-ind>high</urgency-ind>';
const CALLED_BACK = '<response-type>private-call-call-back-response</response-type>';
const command = (join: string, leave: string) => ({
  'application/vnd.3gpp.mcptt-affiliation-command+xml':
    `<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"><affiliate><group>${join}</group></affiliate>` +
    `<de-affiliate><group>${leave}</group></de-affiliate></command-list>`,
});

for (const position of POSITIONS) {
  t.test(`call-back ${position}: refused by an older policy, and carried once a rule names it`, async (t) => {
    const { rig, county, near, fromUser, toUser, refusedOut, refusedIn } = await startPosition(t, position, {
      protect: 'both',
    });
    const ask = { ext: CALL_BACK, list: [FRANK] };
    t.match(await fromUser('bob', ask), refusedOut(151));
    t.match(
      await fromUser('bob', { ...ask, ext: CALL_BACK.replace('back-', 'back-cancel-') }),
      refusedOut(152),
    );
    t.match(await toUser('bob', { params: fromFrank, ext: CALL_BACK }), refusedIn(151));
    t.same([...county.allReceived('MESSAGE'), ...near('bob').allReceived('MESSAGE')], []);

    await rig.setPolicy(allowing(['call-back']));
    t.equal((await fromUser('bob', ask)).status, 200);
    const crossed = await county.received('MESSAGE');
    t.same(crossed.info, { requestType: 'private-call-call-back-request', callingUserId: BOB });
    t.match(crossed.bodies.list?.entries, [{ uri: FRANK }]);
    t.equal(crossed.bodies.info?.textOf('urgency-ind'), 'high');
    t.equal((await toUser('bob', { params: fromFrank, ext: CALLED_BACK })).status, 200);
    t.match((await near('bob').received('MESSAGE')).info, { requestUri: BOB, callingUserId: FRANK });
    t.equal((await toUser('bob', { params: fromFrank, ext: CALLED_BACK })).status, 403, 'one response only');

    await rig.setPolicy(allowing(['call-back'], { direction: 'received' }));
    t.match(await fromUser('bob', ask), refusedOut(151));
    t.equal((await toUser('bob', { params: fromFrank, ext: CALL_BACK })).status, 200);
    t.equal((await fromUser('bob', { ext: CALLED_BACK, list: [FRANK] })).status, 200, 'he may answer it');
  });

  t.test(`negotiated affiliation ${position}: every group in the command is judged`, async (t) => {
    const { rig, county, near, fromUser, toUser, refusedOut, refusedIn } = await startPosition(t, position);
    const forFrank = uri('mcptt-request-uri', FRANK);
    t.match(await fromUser('alice', { params: forFrank, parts: command(mutualAid, chat) }), refusedOut(100));
    await rig.setPolicy(allowing(['negotiate-affiliation']));
    t.match(
      await fromUser('alice', { params: forFrank, parts: command(mutualAid, tactical) }),
      refusedOut(100),
    );
    t.match(await toUser('bob', { params: fromFrank, parts: command(tactical, chat) }), refusedIn(100));
    t.equal((await fromUser('alice', { params: forFrank, parts: command('', '') })).status, 400);
    t.same(county.allReceived('MESSAGE'), []);

    t.equal((await fromUser('alice', { params: forFrank, parts: command(mutualAid, chat) })).status, 200);
    const crossed = await county.received('MESSAGE');
    t.same(crossed.info, { requestUri: FRANK, callingUserId: userNamed('alice').id });
    t.match(crossed.text, `<affiliate><group>${mutualAid}</group>`);
    t.equal((await toUser('bob', { params: fromFrank, parts: command(mutualAid, chat) })).status, 200);
    t.match((await near('bob').received('MESSAGE')).text, /<de-affiliate>/);
  });
}

const ALERT = '<alert-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind>';
const alertIn = (group: string) => ({ params: uri('mcptt-request-uri', group) + ALERT });

t.test(
  'between two servers, alerts and remote initiations cross for the users that a server serves',
  async (t) => {
    const { rig, county, metro, fromUser, toUser } = await startPosition(t, BETWEEN_SERVERS);
    t.equal((await fromUser('bob', alertIn(mutualAid))).status, 200);
    t.match(await county.received('MESSAGE'), { uri: SERVER_ID, info: { callingUserId: BOB, alert: true } });
    t.match(rig.eventsOf('policy-decision')[0], {
      user: BOB,
      peer: 'county',
      userPeer: 'metro',
      allowed: true,
    });
    t.match(await fromUser('bob', alertIn(tactical)), { status: 403, warning: 179, info: { alert: false } });
    t.match(await metro.message({ requestUri: mutualAid, callingUserId: FRANK, alert: true }), {
      warning: 179,
    });
    t.match(rig.eventsOf('policy-decision').at(-1), { user: FRANK, allowed: false, cause: /does not serve/ });
    t.equal((await metro.message({ requestUri: mutualAid, alert: true })).status, 400);

    const ext = '<request-type>remotely-initiated-group-call-request</request-type>';
    const params = fromFrank + uri('mcptt-calling-group-id', chat);
    t.equal((await toUser('bob', { params, ext })).status, 200);
    t.match(await metro.received('MESSAGE'), {
      uri: METRO_ID,
      info: { requestUri: BOB, callingGroupId: chat },
    });
    t.match(await toUser('carol', { params, ext }), { status: 403, warning: 180 });
    for (const method of ['REGISTER', 'REFER']) t.equal((await metro.request(method)).status, 405);
  },
);

t.test("a dialect can ask for the participating function's codes", async (t) => {
  const { fromUser } = await startPosition(t, BETWEEN_SERVERS, {
    files: { 'own.yaml': 'version: 1\nname: own\nsignalling: { refusals: participating }\n' },
    config: { dialects: 'own.yaml', peers: { metro: { dialect: 'own' } } },
  });
  t.match(await fromUser('bob', { ext: CALL_BACK, list: [FRANK] }), { status: 403, warning: 151 });
});

t.test(
  "a watched peer's refusals are recorded and not enforced, but it still speaks only for its own",
  async (t) => {
    const { rig, county, metro, fromUser } = await startPosition(t, BETWEEN_SERVERS, {
      config: { peers: { county: { mode: 'watch' } } },
    });
    t.equal((await fromUser('carol', alertIn(tactical))).status, 200);
    await county.received('MESSAGE');
    t.match(rig.eventsOf('policy-decision')[0], {
      allowed: true,
      watched: true,
      rules: ['restricted-groups-stay-closed'],
    });
    t.match(await metro.message({ requestUri: mutualAid, callingUserId: FRANK, alert: true }), {
      status: 403,
    });
  },
);

t.test('one address with both roles is told apart by what it sends', async (t) => {
  const both = { role: 'both', 'private-calls': false };
  const { rig, county, metro } = await startPosition(t, BETWEEN_SERVERS, {
    config: { peers: { metro: { ...both, system: 'own' }, county: { ...both, system: 'partner' } } },
    policy: { rules: [{ name: 'with-the-county', effect: 'allow', peer: 'county' }] },
  });
  const ours = 'sip:fire@metro.example.org';
  t.equal((await county.message({ requestUri: ours, callingUserId: FRANK, alert: true })).status, 200);
  t.equal(
    (await metro.message({ requestUri: FRANK, callingGroupId: ours, callingUserId: BOB, alert: true }))
      .status,
    200,
  );
  t.equal((await metro.message({ requestUri: chat, callingUserId: BOB, alert: true })).status, 200);
  t.match(
    rig.eventsOf('policy-decision').filter(({ action }) => action !== 'affiliate'),
    [
      { action: 'emergency-alert', user: FRANK, peer: 'metro', userPeer: 'county' },
      { action: 'receive-alert', user: FRANK, peer: 'metro', userPeer: 'county' },
      { action: 'emergency-alert', user: BOB, peer: 'county', userPeer: 'metro' },
    ],
  );
  t.equal(
    (await county.message({ requestUri: chat, callingUserId: FRANK, alert: true })).status,
    482,
    'no loop',
  );
});
