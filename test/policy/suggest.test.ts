import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { parse } from 'yaml';
import { loadPolicy } from '../../src/policy/load.js';
import type { Question } from '../../src/policy/question.js';
import { runCases } from '../../src/policy/tools/cases.js';
import { checkPolicy } from '../../src/policy/tools/check.js';
import { AuditReader } from '../../src/policy/tools/recorded.js';
import { Suggestion } from '../../src/policy/tools/suggest.js';
import { runCli, tempFolder } from '../support/gateway-process.js';

const user = (name) => `sip:${name}@metro.example.org`;
const far = (name) => `sip:${name}@county.example.org`;
const line = (fields) =>
  JSON.stringify({
    ...{ version: 1, time: '2027-01-13T16:30:00.000Z', type: 'decision', peer: 'county', user_peer: 'metro' },
    ...{ verdict: 'allow', watched: true, basis: 'no-rule', rules: [], ...fields },
  });
const PRIVATE = { type: 'private', urgency: 'normal', broadcast: false };
const SEEN = [
  ...['alice', 'bob', 'dave'].flatMap((name) =>
    ['fire', 'ems'].flatMap((group) =>
      ['affiliate', 'group-call', 'receive-call'].map((action) =>
        line({
          user: user(name),
          action,
          group: far(group),
          other: action === 'receive-call' ? far(name) : undefined,
        }),
      ),
    ),
  ),
  line({ user: user('alice'), action: 'receive-call', other: far('frank'), call: PRIVATE }),
  line({ user: user('bob'), action: 'call-back', other: far('frank'), direction: 'sent' }),
];
const LEFT_OUT = [
  line({ user: user('bob'), action: 'group-call', group: far('swat'), basis: 'rule', rules: ['closed'] }),
  line({
    user: user('carol'),
    action: 'group-call',
    group: far('fire'),
    verdict: 'deny',
    watched: undefined,
  }),
  line({ user: user('*'), action: 'group-call', group: far('fire') }),
  line({ user: 'unknown', action: 'originating-message', verdict: 'deny', basis: 'gateway' }),
];

function logIn(folder: string) {
  const file = join(folder, 'audit.jsonl');
  writeFileSync(file, `${[...SEEN, ...LEFT_OUT].join('\n')}\n`);
  return file;
}

t.test('suggest drafts few rules, which allow what was seen and nothing beside it', async (t) => {
  const folder = tempFolder(t);
  const draft = join(folder, 'draft.yaml');
  const run = await runCli(t, ['policy', 'suggest', logIn(folder), '-o', draft]);
  t.match(run, {
    code: 0,
    stdout: /^wrote 3 rules/,
    stderr: /a rule denies it: .*swat[^]*1 decision left out as refused[^]*no rule can/,
  });
  t.match(await checkPolicy(draft, { now: 0, peers: ['county'] }), [/^ok: /]);
  t.same((await runCases([draft], 0)).failures, []);

  const { evaluator } = await loadPolicy(draft);
  const allows = (question: Omit<Question, 'at'>) =>
    evaluator.decide({ peer: 'county', at: 0, ...question }).allowed;
  const verdicts: boolean[] = [];
  await new AuditReader(({ question }) => verdicts.push(allows(question))).read(logIn(folder));
  t.same(verdicts, [...SEEN.map(() => true), false, false, false]);
  t.ok(allows({ action: 'receive-call', user: user('bob'), group: far('fire'), other: far('newcomer') }));
  const callType = { session: 'prearranged', urgency: 'normal', broadcast: false } as const;
  t.notOk(
    allows({
      action: 'receive-call',
      user: user('alice'),
      group: far('swat'),
      other: far('frank'),
      callType,
    }),
  );
  t.notOk(allows({ action: 'call-back', user: user('bob'), other: far('frank'), direction: 'received' }));
  t.notOk(allows({ action: 'affiliate', user: user('bob'), group: far('fire'), peer: 'state' }));
  t.match(readFileSync(draft, 'utf8'), 'actions: [affiliate, group-call, receive-call]');
});

t.test('it can name domains, and take in what only lacked a rule', async (t) => {
  const log = logIn(tempFolder(t));
  const rulesWith = async (options) => {
    const suggestion = new Suggestion(options);
    await new AuditReader((decision) => suggestion.take(decision)).read(log);
    return parse(suggestion.draft('draft.yaml').policy).rules;
  };
  const byDomain = await rulesWith({ by: 'domain', refused: false });
  t.same(new Set(byDomain.map((rule) => rule.user)), new Set([user('*')]));
  t.match(JSON.stringify(await rulesWith({ by: 'user', refused: true })), /^(?!.*swat).*carol/);
});
