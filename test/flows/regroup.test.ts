/** Regroup with a preconfigured group (TS 24.379 16). */
import t from 'tap';
import {
  allowing,
  BETWEEN_SERVERS,
  FRANK,
  literal,
  POSITIONS,
  startPosition,
  uri,
} from '../support/positions.js';
import { GROUPS, refusal, userNamed } from '../support/rig.js';

const { mutualAid, chat, tactical } = GROUPS;
const [ALICE, BOB, CAROL] = ['alice', 'bob', 'carol'].map((name) => userNamed(name).id);
const [JOINED, SPARE] = ['joined', 'spare'].map((name) => `sip:${name}@county.example.org`);
const listOf = (name, items) =>
  items.length === 0
    ? ''
    : `<${name}s-for-regroup>${items.map((item) => `<${name}>${item}</${name}>`).join('')}</${name}s-for-regroup>`;

const regroup = ({ action = 'create', id = JOINED, spare = SPARE, groups = [], users = [], more = '' }) => ({
  'application/vnd.3gpp.mcptt-regroup+xml':
    '<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>' +
    `<preconfig-group-id><preconfigured-group>${spare}</preconfigured-group></preconfig-group-id>` +
    `<mcptt-regroup-uri><mcptt-regroup-uri>${id}</mcptt-regroup-uri></mcptt-regroup-uri>` +
    `${listOf('group', groups)}${listOf('user', users)}<regroup-action>${action}</regroup-action>${more}` +
    '</mcpttregroup-Params></mcpttregroup>',
});
const announce = (county, details) =>
  county.request(
    'MESSAGE',
    literal(county, { params: uri('mcptt-calling-user-id', FRANK), parts: regroup(details) }),
  );

for (const position of POSITIONS) {
  t.test(`a user's regroup ${position}: each constituent is judged`, async (t) => {
    const { rig, county, fromUser, refusedOut } = await startPosition(t, position, { protect: 'both' });
    const send = (details) => fromUser('alice', { parts: regroup(details) });
    t.match(await send({ groups: [mutualAid, chat] }), refusedOut(160), 'an older policy');
    t.match(await send({ action: 'remove', spare: '' }), refusedOut(161));

    const { rules } = allowing(['regroup']);
    await rig.setPolicy({ rules: [...rules, { name: 'not-carol', effect: 'deny', other: CAROL }] });
    for (const details of [
      { groups: [mutualAid, tactical] },
      { groups: [mutualAid], spare: tactical },
      { groups: [mutualAid], id: tactical },
      { groups: [mutualAid], more: `<anyExt><GROUP>${tactical}</GROUP></anyExt>` },
      { groups: [CAROL] },
      { users: [BOB, CAROL] },
      { users: [tactical] },
    ]) {
      t.match(await send(details), refusedOut(160), JSON.stringify(details));
    }
    for (const details of [{}, { groups: ['fire'] }, { groups: [chat], action: 'merge' }]) {
      t.equal((await send(details)).status, 400);
    }
    t.same(county.allReceived('MESSAGE'), []);

    t.equal((await send({ groups: [mutualAid, chat] })).status, 200);
    const crossed = await county.received('MESSAGE');
    t.same(crossed.info, { callingUserId: ALICE });
    t.match(crossed.text, listOf('group', [mutualAid, chat]));
    t.equal((await send({ users: [BOB, FRANK], id: SPARE })).status, 200);
    t.equal((await send({ action: 'remove', spare: '' })).status, 200);
  });

  t.test(`a server's regroup ${position} reaches only the users who are allowed`, async (t) => {
    const { rig, county, near, refusedIn } = await startPosition(t, position, { protect: 'both' });
    const [alice, bob, carol] = ['alice', 'bob', 'carol'].map(near);
    const details = { groups: [mutualAid, chat], users: [ALICE, CAROL, BOB, FRANK] };
    t.match(await announce(county, details), refusedIn(160), 'an older policy');
    await rig.setPolicy(allowing(['regroup']));
    t.match(await announce(county, { ...details, id: 'sip:joined@elsewhere.example.org' }), refusedIn(100));

    t.equal((await announce(county, details)).status, 200);
    const told = await bob.received('MESSAGE');
    t.match(told.text, listOf('group', [mutualAid, chat]));
    if (position === BETWEEN_SERVERS) t.match(told.text, listOf('user', [ALICE, BOB]));
    else {
      t.same(told.info, { requestUri: BOB, callingUserId: FRANK });
      t.notMatch(told.text, 'users-for-regroup');
      await alice.received('MESSAGE');
      t.same(carol.allReceived('MESSAGE'), []);
    }
    t.equal((await announce(county, { action: 'remove', spare: '', users: [BOB] })).status, 200);
    t.match((await bob.received('MESSAGE')).text, '>remove<');
  });

  t.test(`a regroup ${position} does not open a closed group, even after a restart`, async (t) => {
    const { rig, county, fromUser, refusedOut, refusedIn } = await startPosition(t, position);
    const alert = () =>
      fromUser('bob', { params: `${uri('mcptt-request-uri', JOINED)}<alert-ind>true</alert-ind>` });
    t.equal((await alert()).status, 200);
    const inner = 'sip:inner@county.example.org';
    await announce(county, { id: inner, groups: [tactical], users: [BOB] });
    await announce(county, { groups: [mutualAid, inner], users: [BOB] });
    await rig.restart();
    t.match(await alert(), refusedOut(100));
    t.match(await refusal(county.invite(BOB, { group: JOINED })), { status: refusedIn(100).status });
    t.match(rig.eventsOf('policy-decision').at(-1), {
      group: JOINED,
      rules: ['restricted-groups-stay-closed'],
    });
    await announce(county, { action: 'remove', users: [BOB] });
    t.equal((await alert()).status, 200);
  });
}

t.test("a call to a regroup has each constituent's limits", async (t) => {
  const rules = [
    { name: 'all', effect: 'allow' },
    { name: 'quiet', effect: 'allow', group: chat, limits: { 'listen-only': true } },
  ];
  const { rig, county } = await startPosition(t, POSITIONS[0], { policy: { rules } });
  await announce(county, { groups: [mutualAid, chat], users: [BOB] });
  const call = await rig.bob.call(JOINED);
  call.requestFloor();
  t.equal((await call.next('FloorDeny')).field('rejectCause').cause, 5);
});

t.test('a server with both roles is told apart by whose regroup it is', async (t) => {
  const both = { role: 'both', 'private-calls': false };
  const { county, metro, fromUser } = await startPosition(t, BETWEEN_SERVERS, {
    config: { peers: { metro: { ...both, system: 'own' }, county: { ...both, system: 'partner' } } },
    policy: allowing(['regroup']),
  });
  t.equal((await fromUser('alice', { parts: regroup({ users: [BOB] }) })).status, 200);
  await county.received('MESSAGE');
  t.equal((await announce(county, { users: [BOB] })).status, 200);
  t.match((await metro.received('MESSAGE')).text, listOf('user', [BOB]));
});
