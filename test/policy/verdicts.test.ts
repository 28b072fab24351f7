import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { ACTIONS } from '../../src/policy/question.js';
import { AID, ALICE, allow, BOB, CAROL, compiled, deny, policyOf, question, TACTICAL } from './support.js';

const STRANGER = 'sip:zed@elsewhere.example.net';
const allows = (conditions, typed) =>
  policyOf({ rules: [allow(conditions)] }).decide(question(typed)).allowed;

t.test('the example policy', async (t) => {
  const policy = policyOf(readFileSync(new URL('../../example/policy.yaml', import.meta.url), 'utf8'));
  const group = 'sip:mutual-aid@county.example.org';
  const allowed = (typed) =>
    ACTIONS.filter((action) => policy.decide(question({ action, ...typed })).allowed);
  t.same(allowed({ user: BOB, group }), [
    'affiliate',
    'group-call',
    'receive-call',
    'emergency',
    'imminent-peril',
    'emergency-alert',
    'receive-alert',
    'see-participants',
    'receive-remote-call',
  ]);
  t.same(allowed({ other: BOB }), ['query-affiliation', 'affiliate-other', 'remote-group-call']);
  t.same(allowed({ user: CAROL, group }), []);
  t.same(allowed({ other: BOB, group: TACTICAL }), []);
  t.match(policy.userBySip('sip:+15550101@ims.metro.example.org'), { id: ALICE, answerMode: 'automatic' });
  t.same(policy.user(BOB).sip, ['sip:+15550102@ims.metro.example.org']);
  t.same(
    [
      policy.userBySip(ALICE),
      policy.user('sip:+15550101@ims.metro.example.org'),
      policy.user('sip:Alice@metro.example.org'),
    ],
    [undefined, undefined, undefined],
  );
  t.same(
    [TACTICAL, 'sip:TACTICAL@county.example.org', ALICE].map((id) => policy.isGroup(id)),
    [true, true, false],
  );
});

t.test('each condition holds for one question, and not for the others', async (t) => {
  const cases = [
    [{ actions: 'affiliate' }, { action: 'affiliate' }, {}],
    [{ user: ALICE }, {}, { user: BOB }],
    [
      { user: 'sip:*@METRO.example.org' },
      {},
      { user: STRANGER },
      { user: 'sip:a@metro.example.org.example.net' },
    ],
    [{ user: ['sip:al*', 'tel:+1555*'] }, { user: 'tel:+1-555-0100' }, { user: BOB }],
    [{ user: { agency: ['police', 'fire'] } }, {}, { user: CAROL }, { user: STRANGER }],
    [{ user: { agency: 'police', roles: 'officer' } }, {}, { user: BOB }, { user: CAROL }],
    [{ user: { listed: true } }, {}, { user: STRANGER }],
    [{ user: { not: { roles: 'dispatcher' } } }, { user: STRANGER }, {}],
    [{ other: { not: BOB } }, { other: CAROL }, { other: BOB }, {}],
    [{ group: { tags: 'restricted' } }, { group: TACTICAL }, { group: AID }, {}],
    [{ peer: 'county' }, { peer: 'county' }, { peer: 'state' }, {}],
    [{ call: { type: 'chat' } }, { call: { type: 'chat' } }, {}, { action: 'affiliate' }],
    [{ call: { urgency: 'emergency' } }, { action: 'emergency' }, {}],
    [{ call: { broadcast: false } }, {}, { call: { broadcast: true } }, { action: 'affiliate' }],
    [{ affiliated: false }, { affiliated: false }, { affiliated: true }, {}],
  ];
  for (const [conditions, yes, ...no] of cases) {
    t.same(
      [yes, ...no].map((typed) => allows(conditions, typed)),
      [true, ...no.map(() => false)],
      JSON.stringify(conditions),
    );
  }
});

t.test('time windows', async (t) => {
  const zone = 'America/Chicago';
  const cases = [
    [
      { zone, days: 'mon-fri', hours: '08:00-18:00' },
      ['2027-01-11T14:00Z', '2027-07-12T13:00Z'],
      ['2027-01-11T13:59Z', '2027-07-12T23:00Z', '2027-01-16T15:00Z'],
    ],
    [
      { zone, days: 'Sunday', hours: '22:00-06:00' },
      ['2027-01-10T22:00-06:00', '2027-01-11T05:59-06:00'],
      ['2027-01-10T05:00-06:00', '2027-01-11T22:00-06:00'],
    ],
    [
      { zone: 'Asia/Kathmandu', days: 'fri-mon' },
      ['2027-01-14T18:15Z', '2027-01-18T18:14Z'],
      ['2027-01-14T18:14Z', '2027-01-18T18:15Z'],
    ],
    // The hour that the clocks show twice, and the one that they skip.
    [{ zone, hours: '01:00-02:00' }, ['2027-11-07T06:30Z', '2027-11-07T07:30Z'], ['2027-11-07T08:00Z']],
    [{ zone, from: '2027-03-14T02:30' }, ['2027-03-14T08:30Z'], ['2027-03-14T08:29Z']],
    [
      { zone, from: '2027-03-14', until: '2027-03-14' },
      ['2027-03-14T06:00Z', '2027-03-15T04:59Z'],
      ['2027-03-14T05:59Z', '2027-03-15T05:00Z'],
    ],
    [{ until: '2027-01-01T12:00:30+01:00' }, ['2027-01-01T11:00:29Z'], ['2027-01-01T11:00:30Z']],
  ];
  for (const [time, inside, outside] of cases) {
    t.same(
      [...inside, ...outside].filter((at) => allows({ time }, { at })),
      inside,
      JSON.stringify(time),
    );
  }
});

t.test('no other spelling gets past a deny', async (t) => {
  const spellings = [
    'sip:tactical@COUNTY.example.org',
    'SIPS:tactical@county.example.org.',
    'sip:%74actical@county.example.org',
    'sip:tactical@county.example.org:5060;transport=tcp?x=y',
    'sip:tactical:pw@county.example.org',
    'sip:TACTICAL@county.example.org',
    'sip:%54actical@county.example.org',
    'sip:tactical;x=1@county.example.org',
    'sip:Tactical%3B@county.example.org',
  ];
  for (const group of [{ tags: 'restricted' }, TACTICAL, 'sip:tac*@county.example.org', ...spellings]) {
    const policy = policyOf({ rules: [allow(), deny({ group })] });
    t.same(
      [TACTICAL, ...spellings, AID].filter((id) => policy.decide(question({ group: id })).allowed),
      [AID],
      JSON.stringify(group),
    );
  }
  t.notOk(
    allows({ group: { not: { tags: 'restricted' } } }, { group: spellings[5] }),
    'nor past the exception to an allow',
  );
  for (const user of [ALICE, { agency: 'police' }, { listed: true }]) {
    t.notOk(allows({ user }, { user: 'sip:Alice@metro.example.org' }), 'and a lookalike gains nothing');
  }
});

t.test('a `;` in a user part widens no pattern', async (t) => {
  const [plain, marked] = ['sip:a@county.example.org', 'sip:a;open@county.example.org'];
  t.notOk(allows({ group: 'sip:*open@county.example.org' }, { group: marked }));
  t.ok(allows({ group: 'sip:*@county.example.org' }, { group: marked }));
  t.ok(allows({ group: 'sip:*;open@county.example.org' }, { group: marked }));
  t.same(
    [plain, marked].map((group) => allows({ group: marked }, { group })),
    [false, true],
  );
  const policy = policyOf({ rules: [allow(), deny({ group: 'sip:*;open@county.example.org' })] });
  t.same(
    [plain, marked, marked.replace('open', 'OPEN')].map(
      (group) => policy.decide(question({ group })).allowed,
    ),
    [true, false, false],
  );
});

t.test('the strictest of each limit holds', async (t) => {
  const rules = [
    allow({ limits: { 'max-floor-priority': 0, 'hide-talker': true, 'calls-at-once': 3 } }, 'x'),
    allow({}, 'y'),
    allow(
      {
        limits: {
          'max-floor-priority': 5,
          'hide-talker': false,
          'listen-only': true,
          'calls-at-once': 1,
          'requests-a-minute': 9,
        },
      },
      'w',
    ),
    allow({ user: BOB, limits: { 'strip-location': true } }, 'z'),
  ];
  t.same(policyOf({ rules }).decide(question()).limits, {
    maxFloorPriority: 0,
    listenOnly: true,
    hideTalker: true,
    stripLocation: false,
    noSilentInitiation: false,
    callsAtOnce: [
      { rule: 'w', max: 1 },
      { rule: 'x', max: 3 },
    ],
    requestsAMinute: [{ rule: 'w', max: 9 }],
  });
});

t.test('an emergency overrides a missing allow only when set to, and never a deny', async (t) => {
  const rules = [deny({ group: TACTICAL })];
  const call = { urgency: 'emergency' };
  const policy = policyOf({ rules, settings: { 'emergency-override': true } });
  t.match(policyOf({ rules }).decide(question({ call })), { allowed: false, basis: 'no-rule' });
  t.match(policy.decide(question({ call })), { allowed: true, basis: 'emergency-override' });
  t.match(policy.decide(question({ call, group: TACTICAL })), { allowed: false, basis: 'rule' });
  t.notOk(policy.decide(question({ call: { urgency: 'imminent-peril' } })).allowed);
  t.same(
    ACTIONS.filter((action) => policy.decide(question({ action, call })).allowed),
    ['group-call', 'private-call', 'receive-call', 'emergency', 'emergency-alert', 'receive-alert'],
  );
});

t.test('a shadow rule is recorded, not enforced', async (t) => {
  const policy = policyOf({
    rules: [
      allow({ user: { agency: 'police' } }),
      deny({ shadow: true, user: BOB }),
      allow({ shadow: true, limits: { 'listen-only': true } }, 's'),
    ],
  });
  t.match(policy.decide(question()), {
    allowed: true,
    rules: ['a'],
    shadow: undefined,
    limits: { listenOnly: false },
  });
  t.match(policy.decide(question({ user: BOB })), {
    allowed: true,
    shadow: { allowed: false, rules: ['d'] },
  });
  t.match(policy.decide(question({ user: CAROL })), {
    allowed: false,
    shadow: { allowed: true, rules: ['s'] },
  });
});

t.test('explain names each condition that failed', async (t) => {
  const policy = policyOf({ rules: [allow({ user: { roles: 'dispatcher' }, group: { tags: 'aid' } })] });
  t.same(policy.explain(question({ user: CAROL })).rules[0].failed, [
    { condition: 'user.roles', expected: 'dispatcher', found: 'officer' },
    { condition: 'group.tags', expected: 'aid', found: 'no group' },
  ]);
});

t.test('rule order never changes a verdict, and the index never hides a rule', async (t) => {
  const some = (...values) => fc.subarray(values, { minLength: 1, maxLength: 2 });
  const sparse = (keys) =>
    fc.record(
      Object.fromEntries(
        Object.entries(keys).map(([key, value]) => [
          key,
          fc.option(value as fc.Arbitrary<unknown>, { nil: undefined, freq: 2 }),
        ]),
      ),
    );
  const filled = (keys) => sparse(keys).filter((value) => JSON.stringify(value) !== '{}');
  const userKeys = {
    id: some(ALICE, 'sip:Bob@metro.example.org', 'sip:*@metro.example.org', 'sip:c*', 'sip:*l*@*.org', '*'),
    agency: some('police', 'works'),
    roles: some('officer', 'dispatcher'),
  };
  const party = filled({ ...userKeys, not: filled(userKeys) });
  const rule = fc.tuple(
    fc.constantFrom(
      { effect: 'allow' },
      { effect: 'allow', limits: { 'calls-at-once': 2 } },
      { effect: 'allow', limits: { 'max-floor-priority': 3 } },
      { effect: 'deny' },
    ),
    sparse({
      shadow: fc.boolean(),
      actions: some('group-call', 'emergency', 'affiliate'),
      user: party,
      other: party,
      peer: some('county', 'state'),
      group: filled({
        id: some(AID, 'sip:TAC*@county.example.org', 'sip:*@county.example.org'),
        tags: some('aid', 'restricted'),
      }),
    }),
  );
  const user = fc.constantFrom(ALICE, BOB, CAROL, STRANGER, 'sip:ALICE@metro.example.org');
  const asked = fc.record({
    action: fc.constantFrom('group-call', 'emergency-alert', 'affiliate'),
    user,
    other: fc.option(user, { nil: undefined }),
    peer: fc.constantFrom('county', undefined),
    group: fc.constantFrom(AID, TACTICAL, 'sip:Tactical@county.example.org', undefined),
  });
  const orders = fc
    .array(rule, { maxLength: 70, size: 'max' })
    .map((rules) => rules.map(([effect, conditions], n) => ({ name: `r${n}`, ...effect, ...conditions })))
    .chain((rules) => fc.tuple(fc.constant(rules), fc.shuffledSubarray(rules, { minLength: rules.length })));
  const seen = new Set();
  fc.assert(
    fc.property(orders, fc.array(asked, { minLength: 30, maxLength: 30 }), ([rules, shuffled], questions) => {
      const [first, second] = [policyOf({ rules }), policyOf({ rules: shuffled })];
      return questions.map(question).every((each) => {
        const verdict = first.decide(each);
        const matched = first.explain(each).rules.filter((outcome) => outcome.matched && !outcome.shadow);
        const denies = matched.filter((outcome) => outcome.effect === 'deny');
        seen.add(`${verdict.allowed} ${verdict.basis}`);
        return (
          JSON.stringify(verdict) === JSON.stringify(second.decide(each)) &&
          verdict.allowed === (matched.length > 0 && denies.length === 0) &&
          verdict.rules.join() === (denies.length > 0 ? denies : matched).map(({ name }) => name).join()
        );
      });
    }),
    { seed: 24379, numRuns: 40 },
  );
  t.same([...seen].sort(), ['false no-rule', 'false rule', 'true rule'], 'every kind of verdict was met');
});

t.test('a policy that cannot mean what it says is refused', async (t) => {
  const cases = [
    [{ rules: [allow({ user: {} })] }, /user: expected at least one of id, agency/],
    [{ rules: [allow({ user: null })] }, /user: expected keys and values.*found nothing/],
    [{ rules: [allow({ actions: [] })] }, /actions: expected at least 1 item/],
    [{ rules: [deny({ group: { tag: 'aid' } })] }, /unknown key "tag"; did you mean "tags"/],
    [{ rules: [deny({ group: `${AID},${TACTICAL}` })] }, /group: expected a URI/],
    [{ rules: [deny({ limits: {} })] }, /only an allow can have limits/],
    [{ rules: [allow(), allow()] }, /the rule name a is already given at p.yaml:1/],
    [
      { users: { [ALICE]: {}, 'sip:alice@METRO.example.org': {} } },
      /the user sip:alice@metro.example.org is already given/,
    ],
    [
      { users: { [ALICE]: { sip: 'tel:+1555' }, [BOB]: { sip: 'tel:+1-555' } } },
      /the public identity tel:\+1555 is already given/,
    ],
    [{ groups: { 'sip:*@county.example.org': {} } }, /with no \*/],
    [{ rules: [allow({ time: { days: 'mon' } })] }, /expected a zone as well/],
    [{ rules: [allow({ time: { zone: 'EST', days: 'mon' } })] }, /expected a time zone/],
    [{ rules: [allow({ time: { zone: 'UTC', until: '2027-02-30' } })] }, /until: expected a date/],
    [{ rules: [allow({ time: { zone: 'UTC', until: '01/02/2027' } })] }, /until: expected a date/],
    [
      { rules: [allow({ time: { zone: 'UTC', from: '2027-02-02', until: '2027-02-01' } })] },
      /can never match/,
    ],
  ] as const;
  for (const [source, message] of cases) t.throws(() => policyOf(source), message);
});

t.test('slips that are well formed draw a warning', async (t) => {
  const warnings = (...rules) =>
    compiled({ rules }, ['county']).warnings.map(({ path, message }) => `${path.join('.')}: ${message}`);
  const cases = [
    [
      [deny({ group: { tags: ['aid', 'restrcited'] } })],
      'group.tags.1: no group has the tag "restrcited"; did you mean "restricted"?',
    ],
    [[allow({ other: { not: { roles: 'chief' } } })], 'other.not.roles: no user has the role "chief"'],
    [
      [allow({ peer: 'conty' })],
      'peer: there is no controlling or participating peer named "conty"; did you mean "county"?',
    ],
    [
      [allow({ user: { agency: 'works', roles: 'dispatcher' } })],
      'user: the rule can never match: no user meets all of these conditions',
    ],
    [
      [allow({ user: { id: BOB, roles: 'officer' } })],
      'user: the rule can never match: no user meets all of these conditions',
    ],
    [
      [allow({ actions: 'private-call', group: AID })],
      'group: the rule can never match: a private call has no group',
    ],
    [
      [allow({ user: BOB, group: AID }), deny({ group: [AID, TACTICAL] })],
      'name: the rule can never allow anything: "d" denies all that it matches',
    ],
  ] as const;
  for (const [rules, warning] of cases) t.same(warnings(...rules), [warning]);
  t.same(
    warnings(
      allow({ group: [AID, TACTICAL], user: { listed: false } }),
      deny({ group: AID }),
      deny({ shadow: true }, 's'),
    ),
    [],
  );
});

t.test(
  'a label is the same however its accents were typed, and another case of it draws a warning',
  async (t) => {
    const users = { [ALICE]: { agency: 'sûreté'.normalize('NFD') }, [BOB]: { agency: 'Sûreté' } };
    const source = { users, rules: [allow({ user: { agency: 'sûreté' } })] };
    t.ok(policyOf(source).decide(question()).allowed);
    t.match(compiled(source).warnings, [{ message: /"sûreté" is also spelt "Sûreté"/ }]);
  },
);
