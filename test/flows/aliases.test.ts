import t from 'tap';
import { until } from '../support/until.js';
import {
  allowing,
  AS_PARTICIPATING,
  BETWEEN_SERVERS,
  FRANK,
  pidf,
  presenceHeaders,
  startPosition,
  subscribe,
  uri,
} from '../support/positions.js';
import { GROUPS, userNamed } from '../support/rig.js';

const CHIEF = 'sip:chief@county.example.org';
const BOB = userNamed('bob').id;
const RADIO = 'urn:uuid:00000000-0000-4000-8000-000000000001';
const TAKE_OVER = '<f:take-over>true</f:take-over>';
const presence = (target: string, tuples?: string, more = {}) => ({
  params: uri('mcptt-request-uri', target),
  parts: tuples === undefined ? {} : pidf(target, `<f:p-id-fa>k8</f:p-id-fa>${tuples}`),
  headers: presenceHeaders,
  ...more,
});
const wanting = (alias: string, more = '') =>
  presence(
    BOB,
    `<tuple id="${RADIO}"><status><f:functionalAlias functionalAliasID="${alias}"/>${more}</status></tuple>`,
  );
const heldBy = (user: string, more = '') =>
  `<tuple id="${user}"><status><f:functionalAlias user="${user}"/>${more}</status></tuple>`;
const STATUS = { ext: '<request-type>functional-alias-status-determination</request-type>' };
const ALERT = {
  params: `${uri('mcptt-request-uri', GROUPS.chat)}<alert-ind>true</alert-ind>`,
  ext: uri('functional-alias-URI', CHIEF),
};

/** The county as the owner of the alias: it gives it to whoever asks, and keeps its subscribers told. */
function ownAlias({ county, serveSubscription }) {
  const owner = { holders: [] as string[], pId: '', notify: () => undefined };
  owner.notify = serveSubscription(() =>
    pidf(CHIEF, `${owner.holders.map((user) => heldBy(user)).join('')}<f:p-id-fa>${owner.pId}</f:p-id-fa>`),
  );
  county.on('PUBLISH', (exchange) => {
    const { info, bodies } = exchange.request;
    const expires = exchange.request.header('Expires');
    Object.assign(owner, { holders: expires === '0' ? [] : [info.callingUserId], pId: bodies.aliases?.pId });
    exchange.reply(200, { headers: { Expires: expires } });
    owner.notify();
  });
  return owner;
}

const aliasShown = async ({ county, fromUser }) => {
  await fromUser('bob', ALERT);
  return (await county.received('MESSAGE')).info.functionalAlias;
};

t.test(
  'a client activates an alias at its owner, appears as it only while it holds it, and loses it to another',
  async (t) => {
    const position = await startPosition(t, AS_PARTICIPATING, { protect: 'both' });
    const { rig, county, fromUser } = position;
    const owner = ownAlias(position);
    t.match(
      await fromUser('bob', wanting(CHIEF), 'PUBLISH'),
      { status: 403, warning: 201 },
      'not by an older policy',
    );
    t.equal(await aliasShown(position), undefined);

    await rig.setPolicy(allowing(['activate-alias', 'emergency']));
    t.match(await fromUser('bob', wanting(CHIEF, TAKE_OVER), 'PUBLISH'), { status: 403, warning: 201 });
    const status = await subscribe(position, 'bob', presence(BOB, undefined, STATUS));
    const statusBecomes = async (wanted: string | undefined) => {
      while ((await status.next()).bodies.aliases?.tuples[0]?.aliases[0]?.status !== wanted);
    };
    t.equal((await fromUser('bob', wanting(CHIEF), 'PUBLISH')).status, 200);
    await statusBecomes('activated');
    const published = await county.received('PUBLISH');
    t.same(published.info, { requestUri: CHIEF, callingUserId: BOB });
    t.match(published.bodies.aliases, { entity: CHIEF, tuples: [{ id: BOB, aliases: [{ user: BOB }] }] });
    t.equal(await aliasShown(position), CHIEF);

    owner.holders = [FRANK];
    owner.notify();
    await statusBecomes(undefined);
    t.equal(await aliasShown(position), undefined);

    await rig.setPolicy(allowing(['activate-alias', 'take-over-alias', 'emergency']));
    await fromUser('bob', wanting(CHIEF, TAKE_OVER), 'PUBLISH');
    await statusBecomes('activated');
    t.equal(county.allReceived('PUBLISH').at(-1)?.bodies.aliases?.takeOver, true);
    await fromUser(
      'bob',
      presence(BOB, `<tuple id="${RADIO}"><status/></tuple>`, {
        headers: { ...presenceHeaders, Expires: '0' },
      }),
      'PUBLISH',
    );
    await statusBecomes(undefined);
    t.same(owner.holders, []);
  },
);

t.test(
  'a rule can ask for an alias, which outlives a restart and goes when the policy forbids it',
  async (t) => {
    const rules = [
      { name: 'may-lead', effect: 'allow', actions: 'activate-alias', alias: CHIEF },
      { name: 'the-chief-alerts', effect: 'allow', actions: 'emergency', 'holds-alias': 'sip:chief@*' },
    ];
    const position = await startPosition(t, AS_PARTICIPATING, { policy: { rules } });
    const { rig, fromUser } = position;
    const owner = ownAlias(position);
    const mayAlert = async () => (await fromUser('bob', ALERT)).ok;
    t.notOk(await mayAlert());
    t.match(await fromUser('bob', wanting('sip:deputy@county.example.org'), 'PUBLISH'), { warning: 201 });
    await fromUser('bob', wanting(CHIEF), 'PUBLISH');
    await until(mayAlert, 'the alias');
    t.match(
      rig.eventsOf('policy-decision').findLast(({ allowed }) => allowed),
      { heldAliases: [CHIEF] },
    );
    await rig.restart();
    t.ok(await mayAlert());
    await rig.setPolicy({ rules: rules.slice(1) });
    await until(() => owner.holders.length === 0, 'the withdrawal');
    t.notOk(await mayAlert());
  },
);

t.test('between two servers, an activation is judged, and only its holder is shown', async (t) => {
  const position = await startPosition(t, BETWEEN_SERVERS, { protect: 'both' });
  const { rig, metro, fromUser, toUser } = position;
  const owner = ownAlias(position);
  const refused = { status: 403, warning: 179 };
  t.match(await fromUser('bob', presence(CHIEF, heldBy(BOB)), 'PUBLISH'), refused);
  await rig.setPolicy(allowing(['activate-alias', 'emergency', 'receive-alert']));
  t.match(await fromUser('bob', presence(CHIEF, heldBy(BOB, TAKE_OVER)), 'PUBLISH'), refused);
  t.equal((await fromUser('bob', presence(CHIEF, heldBy(FRANK)), 'PUBLISH')).status, 400);
  t.equal((await fromUser('bob', presence(CHIEF, heldBy(BOB)), 'PUBLISH')).status, 200);
  t.equal(await aliasShown(position), undefined, 'not before its owner confirms it');

  owner.holders.push(FRANK);
  const notify = await (await subscribe(position, 'bob', presence(CHIEF), BOB)).next();
  t.same(notify.bodies.aliases, {
    entity: CHIEF,
    tuples: [{ id: BOB, aliases: [{ user: BOB }] }],
    pId: 'k8',
  });
  t.equal(await aliasShown(position), CHIEF);

  const params = `${uri('mcptt-calling-user-id', FRANK) + uri('mcptt-calling-group-id', GROUPS.chat)}<alert-ind>true</alert-ind>`;
  for (const [alias, shown] of [
    [CHIEF, CHIEF],
    ['sip:chief@metro.example.org', undefined],
  ]) {
    await toUser('bob', { params, ext: uri('functional-alias-URI', alias as string) });
    t.equal(
      (await metro.received('MESSAGE')).info.functionalAlias,
      shown,
      'a partner speaks only for its own aliases',
    );
  }
});

t.test('an alias in a floor request crosses only while its user holds it', async (t) => {
  const position = await startPosition(t, AS_PARTICIPATING, {
    policy: allowing(['activate-alias', 'group-call', 'emergency']),
  });
  const { rig, county, fromUser } = position;
  ownAlias(position);
  const call = await rig.bob.call(GROUPS.mutualAid);
  const leg = await county.nextLeg();
  const shown = async () => {
    call.send('FloorRequest', { functionalAlias: CHIEF });
    return (await leg.next('FloorRequest')).field('functionalAlias');
  };
  t.equal(await shown(), undefined);
  await fromUser('bob', wanting(CHIEF), 'PUBLISH');
  await until(async () => (await shown()) === CHIEF, 'the alias in floor control');
  t.equal(await aliasShown(position), CHIEF);
});

t.test('a user may ask who holds an alias only by a rule that says so', async (t) => {
  const position = await startPosition(t, AS_PARTICIPATING);
  ownAlias(position).holders.push(FRANK);
  const question = presence(CHIEF, undefined, { ext: '<req-type>fa-user-status-determination</req-type>' });
  t.match((await subscribe(position, 'bob', question)).response, { status: 403, warning: 201 });
  await position.rig.setPolicy(allowing(['query-alias']));
  t.match((await (await subscribe(position, 'bob', question)).next()).text, /frank/);
});
