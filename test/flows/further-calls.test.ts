/** First-to-answer calls, ambient listening, ad hoc groups, and calls as and to a functional alias. */
import t from 'tap';
import {
  acceptCalls,
  allowing,
  AS_PARTICIPATING,
  BETWEEN_SERVERS,
  FRANK,
  POSITIONS,
  startPosition,
  uri,
} from '../support/positions.js';
import { GROUPS, userNamed } from '../support/rig.js';

const GINA = 'sip:gina@county.example.org';
const HIDDEN = 'sip:undercover@county.example.org';
const CHIEF = 'sip:chief@county.example.org';
const MINTED = 'sip:adhoc-17@county.example.org';
const type = (session: string) => `<session-type>${session}</session-type>`;
const fromFrank = uri('mcptt-calling-user-id', FRANK);
const listed = (record) => record.bodies.list?.entries.map((entry) => entry.uri);
const criteria = (text: string) => `<call-participants-criterias>${text}</call-participants-criterias>`;
const EMERGENCY = '<adhoc-emergency-ind>true</adhoc-emergency-ind>';
const RELEASE = '*;+g.3gpp.mcptt.ambient-listening-call-release';

/** The deny is one that an older policy might hold: it names no new action. */
function policy(...actions: string[]) {
  const apart = { name: 'apart', effect: 'deny', actions: ['private-call', 'receive-call'], other: HIDDEN };
  return { rules: [...allowing(actions).rules, apart] };
}

async function start(t, name, options = {}) {
  const position = await startPosition(t, name, options);
  acceptCalls(position.near('bob'));
  return position;
}

for (const name of POSITIONS) {
  t.test(`first-to-answer ${name}`, async (t) => {
    const { rig, county, near, callFrom, callTo, refusedOut, refusedIn } = await start(t, name, {
      protect: 'both',
    });
    acceptCalls(county, { params: uri('mcptt-called-party-id', GINA) });
    const call = { params: type('first-to-answer'), list: [HIDDEN, FRANK, GROUPS.chat, GINA] };
    const incoming = {
      params: type('first-to-answer') + fromFrank,
      headers: { 'Priv-Answer-Mode': 'Manual' },
    };
    t.match(await callFrom('bob', call), refusedOut(156), 'an older policy does not allow it');
    t.match(await callTo('bob', incoming), refusedIn(127));

    await rig.setPolicy(policy('first-to-answer'));
    t.match(await callFrom('bob', { ...call, list: [HIDDEN, GROUPS.tactical] }), refusedOut(153));
    const answered = await callFrom('bob', call);
    t.match(answered, { status: 200, info: { calledPartyId: GINA } });
    const crossed = await county.received('INVITE');
    t.same([crossed.info.sessionType, listed(crossed)], ['first-to-answer', [FRANK, GINA]]);
    answered.bye();

    const loser = await callTo('bob', incoming);
    t.equal((await near('bob').received('INVITE')).info.sessionType, 'first-to-answer');
    loser.bye({ ext: '<release-reason>not selected for call</release-reason>' });
    t.equal((await near('bob').received('BYE')).info.releaseReason, 'not selected for call');
    await rig.assertClean();
  });

  t.test(`ambient listening ${name}`, async (t) => {
    const { rig, county, near, callFrom, callTo, refusedOut, refusedIn } = await start(t, name);
    acceptCalls(county, { headers: { 'Feature-Caps': RELEASE } });
    const ext = '<ambient-listening-type>remote-init</ambient-listening-type>';
    const call = { params: type('ambient-listening'), ext, list: [FRANK] };
    const headers = { 'Priv-Answer-Mode': 'Auto', 'Alert-Info': '<file:///dev/null>' };
    const incoming = { params: type('ambient-listening') + fromFrank, ext, headers };
    await rig.setPolicy({ settings: { 'emergency-override': true } });
    t.match(await callFrom('bob', call), refusedOut(154), 'only a rule that names it allows it');
    t.match(
      await callTo('bob', { ...incoming, params: `${incoming.params}<emergency-ind>true</emergency-ind>` }),
      refusedIn(127),
    );

    await rig.setPolicy(allowing(['ambient-listening'], { direction: 'sent' }));
    t.match(await callTo('bob', incoming), refusedIn(127));
    t.match(await callFrom('bob', { ...call, list: [FRANK, GINA] }), { warning: 145 });
    const listening = await callFrom('bob', call);
    t.same([listening.status, listening.header('Feature-Caps')], [200, RELEASE]);
    t.match((await county.received('INVITE')).text, /ambient-listening<.*remote-init/s);

    await rig.setPolicy(policy('ambient-listening', 'receive-call'));
    t.match(await callFrom('bob', { ...call, list: [HIDDEN] }), refusedOut(154));
    t.equal((await callTo('bob', incoming)).status, 200);
    t.equal((await near('bob').received('INVITE')).header('Alert-Info'), '<file:///dev/null>');
    await callTo('bob', { params: type('private') + fromFrank, headers });
    t.equal(
      (await near('bob').received('INVITE')).header('Alert-Info'),
      undefined,
      'no other call is silent',
    );
  });

  t.test(`an ad hoc group call ${name}`, async (t) => {
    const { rig, county, near, callFrom, callTo, refusedOut, refusedIn } = await start(t, name);
    acceptCalls(county, { params: uri('mcptt-calling-group-id', MINTED) });
    const call = { params: type('adhoc'), list: [FRANK, HIDDEN, GROUPS.tactical, GINA] };
    const incoming = {
      params: type('adhoc') + fromFrank + uri('mcptt-calling-group-id', MINTED),
      ext: EMERGENCY,
    };
    t.match(await callFrom('bob', call), refusedOut(185));
    t.match(await callTo('bob', incoming), refusedIn(100));

    await rig.setPolicy(policy('adhoc-call'));
    t.match(await callFrom('bob', { ...call, ext: EMERGENCY }), {
      ...refusedOut(100),
      info: { adhocEmergency: false },
    });
    t.match(await callFrom('bob', { params: type('adhoc') }), { warning: 187 });
    t.match(await callFrom('bob', { ...call, ext: criteria('line-7') }), { warning: 187 });
    t.match(
      await callFrom('bob', { params: type('adhoc'), ext: criteria(`affiliated:${GROUPS.tactical}`) }),
      refusedOut(185),
    );
    t.same(county.allReceived('INVITE'), []);

    const made = await callFrom('bob', call);
    t.match(made, { status: 200, info: { callingGroupId: MINTED } });
    t.same(listed(await county.received('INVITE')), [FRANK, GINA]);
    t.match(await made.reinvite({ params: type('adhoc'), ext: EMERGENCY }), refusedOut(100));
    t.match(await made.reinvite({ params: type('adhoc'), list: [HIDDEN] }), refusedOut(185));
    t.equal(
      (await made.reinvite({ params: type('adhoc'), list: [`${GINA};method=BYE`, HIDDEN] })).status,
      200,
    );
    t.match((await county.received('INVITE')).text, /^(?!.*undercover).*gina@county.example.org;method=BYE/s);

    await rig.setPolicy(policy('adhoc-call', 'emergency'));
    t.equal(
      (await callFrom('bob', { params: type('adhoc'), ext: EMERGENCY + criteria('line-7') })).status,
      200,
    );
    t.same((await county.received('INVITE')).info, {
      sessionType: 'adhoc',
      callingUserId: userNamed('bob').id,
      adhocEmergency: true,
      criteria: 'line-7',
    });
    t.equal((await callTo('bob', incoming)).status, 200);
    t.match((await near('bob').received('INVITE')).info, { sessionType: 'adhoc', adhocEmergency: true });
    t.match(rig.eventsOf('policy-decision').at(-1), {
      action: 'adhoc-call',
      direction: 'received',
      callType: { urgency: 'emergency' },
    });
  });

  t.test(`an ad hoc alert ${name}`, async (t) => {
    const { rig, county, near, fromUser, toUser, refusedOut, refusedIn } = await start(t, name);
    const ALERT = '<adhoc-alert-ind>true</adhoc-alert-ind>';
    const news = { params: fromFrank + uri('mcptt-calling-group-id', MINTED), ext: ALERT };
    t.match(await fromUser('bob', { ext: ALERT + criteria('line-7') }), refusedOut(100));
    t.match(await toUser('bob', news), refusedIn(100));

    const { rules } = allowing(['adhoc-alert']);
    await rig.setPolicy({ rules: [...rules, { name: 'apart', effect: 'deny', other: HIDDEN }] });
    t.match(
      await fromUser('bob', { ext: ALERT + criteria(`affiliated:${GROUPS.tactical}`) }),
      refusedOut(100),
    );
    t.match(await fromUser('bob', { ext: ALERT, list: [HIDDEN] }), refusedOut(100));
    t.equal((await fromUser('bob', { ext: ALERT + criteria('line-7') })).status, 200);
    t.match((await county.received('MESSAGE')).info, { adhocAlert: true, criteria: 'line-7' });
    await fromUser('bob', { ext: ALERT, list: [HIDDEN, FRANK] });
    t.same(listed(await county.received('MESSAGE')), [FRANK]);
    await toUser('bob', news);
    t.match((await near('bob').received('MESSAGE')).info, { adhocAlert: true, callingGroupId: MINTED });
    await toUser('bob', { ext: `${ALERT}<adhoc-alert-ind-rcvd>true</adhoc-alert-ind-rcvd>` });
    t.equal((await near('bob').received('MESSAGE')).info.adhocAlertReceived, true);
  });

  t.test(`calling an alias, and calling as one that is not held, ${name}`, async (t) => {
    const { rig, county, callFrom, refusedOut } = await start(t, name);
    const call = {
      params: type('private'),
      ext: '<call-to-functional-alias-ind>true</call-to-functional-alias-ind>',
      list: [CHIEF],
    };
    t.match(await callFrom('bob', call), refusedOut(107));
    await rig.setPolicy({
      rules: [...allowing(['call-alias'], { alias: CHIEF }).rules, { name: 'work', effect: 'allow' }],
    });
    void county
      .intercept('INVITE')
      .then((exchange) => exchange.respond(300, { info: { requestUri: FRANK } }));
    t.match(await callFrom('bob', call), { status: 300, info: { requestUri: FRANK } });
    await county.received('INVITE');

    acceptCalls(county);
    const as = (alias: string) => ({
      params: type('private'),
      ext: uri('functional-alias-URI', alias),
      list: [FRANK],
    });
    const posing = await callFrom('bob', as(CHIEF));
    t.equal((await county.received('INVITE')).info.functionalAlias, undefined);
    t.match(rig.eventsOf('policy-decision').at(-1), { action: 'show-alias', alias: CHIEF, allowed: false });
    await posing.reinvite(as(CHIEF));
    t.equal((await county.received('INVITE')).info.functionalAlias, undefined);
    const own = 'sip:chief@metro.example.org';
    await callFrom('bob', as(own));
    t.equal(
      (await county.received('INVITE')).info.functionalAlias,
      name === BETWEEN_SERVERS ? own : undefined,
    );
  });
}

t.test('a first-to-answer call over a pre-established session lists its users in the REFER', async (t) => {
  const { rig, county } = await startPosition(t, AS_PARTICIPATING, { policy: policy('first-to-answer') });
  acceptCalls(county, { params: uri('mcptt-called-party-id', GINA) });
  const session = await rig.bob.preEstablish();
  const call = await session.call(FRANK, {
    info: { sessionType: 'first-to-answer' },
    editBody: (text) => text.replace('</list>', `<entry uri="${HIDDEN}"/><entry uri="${GINA}"/></list>`),
  });
  t.same(listed(await county.received('INVITE')), [FRANK, GINA]);
  t.equal(call.connect.field('invitedUser'), GINA);
});
