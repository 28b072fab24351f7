import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { diffLines, diffPolicies } from '../../src/policy/diff/diff.js';
import { runCommand } from '../support/command.js';
import { EXHAUSTIVE } from '../support/exhaustive.js';
import { tempFolder } from '../support/gateway-process.js';
import { AID, ALICE, allow, BOB, CAROL, deny, LISTINGS, policyOf, question, TACTICAL } from './support.js';

const folder = tempFolder(t);
const files = ['old.yaml', 'new.yaml'].map((name) => join(folder, name));

function diff(...policies) {
  for (const [index, policy] of policies.entries())
    writeFileSync(files[index], JSON.stringify({ version: 1, ...LISTINGS, ...policy }));
  return diffPolicies(files[0], files[1], Date.UTC(2027, 0, 1));
}

const lines = async (before, after) => diffLines(await diff(before, after)).slice(0, -1);
const police = (more = {}) =>
  allow({ actions: 'affiliate', user: { agency: 'police' }, group: { tags: 'aid' }, ...more });
const BOTH = `${ALICE}, ${BOB}`;

t.test('each kind of change names who gains or loses what', async (t) => {
  const before = { rules: [police()] };
  const cases = [
    [{ rules: [police({ name: 'renamed' }), deny({ shadow: true })] }, []],
    [
      { rules: [police(), deny({ group: { tags: 'restricted' } })] },
      [BOTH, `  loses affiliate; group: ${TACTICAL}`],
    ],
    [
      { ...before, users: { ...LISTINGS.users, [CAROL]: { agency: 'police', 'max-affiliations': 2 } } },
      [CAROL, `  gains affiliate; group: ${AID}, ${TACTICAL}`, '  max-affiliations: was none, now 2'],
    ],
    [{ ...before, groups: { [AID]: { tags: 'aid' } } }, [BOTH, `  loses affiliate; group: ${TACTICAL}`]],
    [
      { rules: [police({ group: undefined })] },
      [BOTH, `  gains affiliate; group: any but ${AID}, ${TACTICAL}`],
    ],
    [
      { rules: [police({ user: 'sip:*@metro.example.org' })] },
      [`${CAROL}, unlisted sip:*@metro.example.org`, `  gains affiliate; group: ${AID}, ${TACTICAL}`],
    ],
    [
      { rules: [police({ peer: 'county' })] },
      [BOTH, `  loses affiliate; group: ${AID}, ${TACTICAL}; peer: any but county`],
    ],
    [
      { rules: [police({ time: { zone: 'UTC', days: 'mon-fri' } })] },
      [BOTH, `  loses affiliate; group: ${AID}, ${TACTICAL}; at times such as 2027-01-02T00:00Z`],
    ],
    [
      { rules: [police({ limits: { 'requests-a-minute': 5 } })] },
      [BOTH, `  has other limits on affiliate; group: ${AID}, ${TACTICAL}; from none to requests-a-minute 5`],
    ],
  ];
  for (const [after, expected] of cases) t.same(await lines(before, after), expected);
  t.match(
    (await lines({}, { settings: { 'emergency-override': true } })).join('\n'),
    /gains group-call.*call.urgency: emergency/,
  );
});

t.test('the command prints the totals, or JSON', async (t) => {
  await diff({ rules: [police()] }, { rules: [police({ user: { roles: 'officer' } })] });
  t.match(await runCommand(['policy', 'diff', ...files]), {
    code: 0,
    stdout: /gained by 1 user and lost by 1 user\./,
  });
  const { rights } = JSON.parse((await runCommand(['policy', 'diff', ...files, '--json'])).stdout);
  t.same(
    rights.map(({ change, where }) => [change, where.user.only]),
    [
      ['loses', [BOB]],
      ['gains', [CAROL]],
    ],
  );
});

t.test('it reports exactly the verdicts that differ', async (t) => {
  const maybe = (...values) => fc.constantFrom(undefined, ...values);
  const rule = fc.record({
    effect: fc.constantFrom('allow', 'allow', 'deny'),
    actions: fc.constantFrom('group-call', ['group-call', 'receive-call'], 'receive-call'),
    user: maybe(ALICE, { agency: 'police' }, { id: 'sip:*@metro.example.org', not: { roles: 'officer' } }),
    group: maybe(AID, { tags: 'restricted' }, { not: { tags: 'aid' } }),
    call: maybe({ urgency: 'emergency' }),
    affiliated: maybe(true),
  });
  const policy = fc.record({
    rules: fc
      .array(rule, { maxLength: 3 })
      .map((rules) => rules.map((each, index) => ({ name: `r${index}`, ...each }))),
    groups: fc.constantFrom(LISTINGS.groups, { [AID]: { tags: 'restricted' }, [TACTICAL]: {} }),
    settings: fc.constantFrom({}, {}, { 'emergency-override': true }),
  });
  const each = (key, values) => (asked) => values.map((value) => ({ ...asked, [key]: value }));
  const questions = [{}]
    .flatMap(each('user', [ALICE, BOB, CAROL]))
    .flatMap(each('actions', ['group-call', 'receive-call']))
    .flatMap(each('group', [AID, TACTICAL]))
    .flatMap(each('call.urgency', ['normal', 'emergency']))
    .flatMap(each('affiliated', [false, true]));
  const covers = ({ where }, asked) =>
    Object.entries(where).every(([key, { only, except }]) =>
      only ? only.includes(String(asked[key])) : !except.includes(String(asked[key])),
    );
  const wrong = [];
  for (const pair of fc.sample(fc.tuple(policy, policy), { seed: 19, numRuns: EXHAUSTIVE ? 300 : 20 })) {
    const [{ rights }, policies] = [await diff(...pair), pair.map((one) => policyOf(one))];
    for (const asked of questions) {
      const { actions: action, 'call.urgency': urgency, ...rest } = asked;
      const [was, now] = policies.map(
        (one) => one.decide(question({ ...rest, action, call: { urgency } })).allowed,
      );
      const reported = rights.filter((right) => covers(right, asked)).map(({ change }) => change);
      if (reported.join() !== (was === now ? '' : now ? 'gains' : 'loses'))
        wrong.push({ pair, asked, reported });
    }
  }
  t.same(wrong.slice(0, 1), []);
});
