/** Affiliation between two servers: metro's participating function on one side, the county's server on the other. */
import t from 'tap';
import { until } from '../support/until.js';
import {
  allowing,
  AS_PARTICIPATING,
  BETWEEN_SERVERS,
  FRANK,
  literal,
  pidf,
  POSITIONS,
  presenceHeaders,
  startPosition,
  subscribe,
  uri,
} from '../support/positions.js';
import { editConfig, pinPorts } from '../support/reconfigure.js';
import { GROUPS, NEEDS_EMBEDDED, SERVER_ID, userNamed } from '../support/rig.js';

const { mutualAid, chat, tactical } = GROUPS;
const BOB = userNamed('bob').id;
const RADIO = 'urn:uuid:00000000-0000-4000-8000-000000000001';
const member = (user: string) =>
  `<tuple id="${user}"><status><m:affiliation client="${RADIO}"/></status></tuple>`;
const inGroups = (...groups: string[]) =>
  `<tuple id="${RADIO}"><status>${groups.map((group) => `<m:affiliation group="${group}"/>`).join('')}</status></tuple>`;
const about = (target: string, tuples?: string, headers = {}) => ({
  params: uri('mcptt-request-uri', target),
  parts: tuples === undefined ? {} : pidf(target, `${tuples}<m:p-id>k7</m:p-id>`),
  headers: { ...presenceHeaders, ...headers },
});
const usersIn = (notify) =>
  notify.bodies.pidf.tuples.filter(({ affiliations }) => affiliations.length > 0).map(({ id }) => id);
const ALERT = { params: `${uri('mcptt-request-uri', mutualAid)}<emergency-ind>false</emergency-ind>` };
const ONLY_MEMBERS = {
  rules: [
    { name: 'join', effect: 'allow', actions: 'affiliate' },
    { name: 'members', effect: 'allow', actions: 'emergency', affiliated: true },
  ],
};

t.test('an affiliation crosses, counts once it is confirmed, and outlives a restart', async (t) => {
  const position = await startPosition(t, BETWEEN_SERVERS, { protect: 'both', policy: ONLY_MEMBERS });
  const { rig, county, metro, fromUser } = position;
  const published = await fromUser('bob', about(mutualAid, member(BOB)), 'PUBLISH');
  t.equal(published.status, 200);
  const crossed = await county.received('PUBLISH');
  t.match(crossed, { uri: SERVER_ID, info: { requestUri: mutualAid, callingUserId: BOB } });
  t.same(crossed.bodies.pidf, {
    entity: mutualAid,
    tuples: [{ id: BOB, affiliations: [{ client: RADIO }] }],
    pId: 'k7',
  });
  t.match(await fromUser('bob', ALERT), { warning: 179 }, 'a 200 is only a receipt');

  const subscription = await subscribe(position, 'bob', about(mutualAid), BOB);
  t.match((await subscription.next()).bodies.pidf, { tuples: [{ id: BOB }], pId: 'k7' });
  t.equal((await fromUser('bob', ALERT)).status, 200);
  t.match(await (await fetch(rig.url('/api/affiliations'))).text(), /bob@metro.*"affiliated"/);

  await rig.restart();
  t.match((await subscription.next()).header('Subscription-State'), /deactivated/);
  t.equal((await fromUser('bob', ALERT)).status, 200);

  const headers = { ...presenceHeaders, Expires: '0', 'SIP-If-Match': published.header('SIP-ETag') };
  t.equal((await metro.request('PUBLISH', { headers })).status, 200, 'it is known by its entity tag alone');
  t.same(county.affiliations.usersOf(mutualAid), []);
  t.match(await fromUser('bob', ALERT), { warning: 179 });
  t.equal((await metro.request('PUBLISH', { headers })).status, 412);
});

t.test(
  'a relayed subscription goes on in its dialogs after a stop that keeps them',
  { skip: NEEDS_EMBEDDED },
  async (t) => {
    const position = await startPosition(t, BETWEEN_SERVERS, { policy: ONLY_MEMBERS });
    const { rig, county, fromUser } = position;
    await fromUser('bob', about(mutualAid, member(BOB)), 'PUBLISH');
    const subscription = await subscribe(position, 'bob', about(mutualAid), BOB);
    await subscription.next();
    await county.received('200 NOTIFY');
    pinPorts(rig);
    await rig.gateway.close('keep');
    await rig.restart();
    t.equal((await fromUser('bob', ALERT)).status, 200);
    county.affiliations.set(mutualAid, BOB, []);
    t.same(usersIn(await subscription.next()), []);
    t.match(await fromUser('bob', ALERT), { warning: 179 });
  },
);

t.test('what the policy denies, or what speaks of anyone else, does not cross', async (t) => {
  const position = await startPosition(t, BETWEEN_SERVERS);
  const { county, metro, fromUser } = position;
  const refused = { status: 403, warning: 179 };
  t.match(await fromUser('bob', about(tactical, member(BOB)), 'PUBLISH'), refused);
  t.match(await fromUser('bob', about(tactical, inGroups(chat)), 'PUBLISH'), { status: 400 });
  t.match(await fromUser('carol', about(chat, member(userNamed('carol').id)), 'PUBLISH'), refused);
  t.match((await subscribe(position, 'bob', about(tactical), BOB)).response, refused);
  t.equal(
    (await fromUser('bob', about(chat, member(BOB) + member(userNamed('carol').id)), 'PUBLISH')).status,
    400,
  );
  const asFrank = {
    ...about(chat, member(FRANK)),
    params: uri('mcptt-request-uri', chat) + uri('mcptt-calling-user-id', FRANK),
  };
  t.match(await metro.request('PUBLISH', literal(metro, asFrank)), refused);
  t.same(county.allReceived(), []);

  county.members.set(chat, []);
  t.match(await fromUser('bob', about(chat, member(BOB)), 'PUBLISH'), { status: 403, warning: 116 });
});

t.test(
  "a new policy withdraws what it forbids, at both servers, and the server's own word ends one too",
  async (t) => {
    const position = await startPosition(t, BETWEEN_SERVERS);
    const { rig, county, fromUser } = position;
    const affiliations = async () =>
      (await (await fetch(rig.url('/api/affiliations'))).text()).match(/"affiliated"/g)?.length ?? 0;
    const join = async (group: string) => {
      await fromUser('bob', about(group, member(BOB)), 'PUBLISH');
      const subscription = await subscribe(position, 'bob', about(group), BOB);
      t.same(usersIn(await subscription.next()), [BOB]);
      return subscription;
    };
    const [inAid, inChat] = [await join(mutualAid), await join(chat)];
    await rig.setPolicy(allowing(['affiliate'], { group: chat }));
    const last = await inAid.next();
    t.same([last.header('Subscription-State'), usersIn(last)], ['terminated;reason=rejected', []]);
    await until(() => county.affiliations.usersOf(mutualAid).length === 0, 'the withdrawal');
    t.equal(await affiliations(), 1);

    county.affiliations.set(chat, BOB, []);
    t.same(usersIn(await inChat.next()), []);
    t.equal(await affiliations(), 0);
    t.equal((await inChat.refresh('0')).status, 200);
    await rig.assertClean();
  },
);

t.test('what was let through in watch mode is withdrawn when the peer is enforced', async (t) => {
  const position = await startPosition(t, BETWEEN_SERVERS, {
    config: { peers: { county: { mode: 'watch' } } },
  });
  const { rig, county, fromUser } = position;
  await fromUser('bob', about(tactical, member(BOB)), 'PUBLISH');
  const subscription = await subscribe(position, 'bob', about(tactical), BOB);
  t.same(usersIn(await subscription.next()), [BOB]);
  editConfig(rig, { peers: { county: { mode: 'enforce' } } });
  await rig.gateway.reload();
  t.equal((await subscription.next()).header('Subscription-State'), 'terminated;reason=rejected');
  await until(() => county.affiliations.usersOf(tactical).length === 0, 'the withdrawal');
});

for (const name of POSITIONS) {
  t.test(
    `${name}, a group's roster and state are shown only as far as the policy lets them be`,
    async (t) => {
      const position = await startPosition(t, name);
      const { rig, county, refusedOut, serveSubscription } = position;
      const state = '<m:groupStatus>emergency</m:groupStatus><m:additionalData groupCallOngoing="true"/>';
      const hidden = 'sip:undercover@county.example.org';
      serveSubscription(() =>
        pidf(chat, [BOB, userNamed('carol').id, FRANK, hidden].map(member).join('') + state),
      );
      const first = await subscribe(position, 'bob', about(chat));
      if (name === AS_PARTICIPATING) t.match(first.response, refusedOut(100));
      else t.notMatch((await first.next()).text, /carol|frank|undercover|groupStatus|additionalData/);

      const { rules } = allowing(['see-group-data']);
      await rig.setPolicy({ rules: [...rules, { name: 'unseen', effect: 'deny', other: hidden }] });
      const notify = await (await subscribe(position, 'bob', about(chat))).next();
      t.same(usersIn(notify), [BOB, userNamed('carol').id, FRANK]);
      t.match(notify.text, /groupStatus[^>]*>emergency<.*groupCallOngoing="true"/);
      t.match(county.allReceived('SUBSCRIBE').at(-1)?.info, { requestUri: chat, callingUserId: BOB });
    },
  );

  t.test(`${name}, a dispatcher sees and changes the affiliations of a partner's user`, async (t) => {
    const config = { peers: { county: { role: 'both', system: 'partner' } } };
    const position = await startPosition(t, name, { config });
    const { county, fromUser, refusedOut, serveSubscription } = position;
    county.on('PUBLISH', (exchange) => exchange.reply(200));
    serveSubscription(() => pidf(FRANK, inGroups(chat, tactical)));
    t.match(await fromUser('carol', about(FRANK, inGroups(chat)), 'PUBLISH'), refusedOut(100));
    t.match(await fromUser('alice', about(FRANK, inGroups(chat, tactical)), 'PUBLISH'), refusedOut(100));
    t.match((await subscribe(position, 'carol', about(FRANK))).response, refusedOut(100));
    t.same(county.allReceived(), []);

    t.equal((await fromUser('alice', about(FRANK, inGroups(chat)), 'PUBLISH')).status, 200);
    t.same((await county.received('PUBLISH')).info, {
      requestUri: FRANK,
      callingUserId: userNamed('alice').id,
    });
    const notify = await (await subscribe(position, 'alice', about(FRANK))).next();
    t.same(notify.bodies.pidf?.tuples, [{ id: RADIO, affiliations: [{ group: chat }] }]);
  });
}

t.test(
  "a partner's dispatcher sees and changes the affiliations of one of the gateway's own users",
  async (t) => {
    const { rig, county } = await startPosition(t, AS_PARTICIPATING, {
      config: { peers: { county: { role: 'both', system: 'partner' } } },
      policy: {
        rules: [
          { name: 'ours', effect: 'allow', user: BOB },
          { name: 'theirs', effect: 'allow', user: FRANK, peer: 'county' },
        ],
      },
    });
    const from = (user: string) => {
      const message = about(BOB, inGroups(chat));
      return county.request(
        'PUBLISH',
        literal(county, { ...message, params: message.params + uri('mcptt-calling-user-id', user) }),
      );
    };
    t.match(await from('sip:gina@county.example.org'), { status: 403, warning: 180 });
    t.equal((await from(FRANK)).status, 200);
    await until(() => county.affiliations.usersOf(chat).includes(BOB), "the user's affiliation");
    t.same(rig.errors, []);
  },
);
