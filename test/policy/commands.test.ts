import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { checkPolicy } from '../../src/policy/tools/check.js';
import { runCommand } from '../support/command.js';
import { ROOT, tempFolder } from '../support/gateway-process.js';
import { ALICE, BOB, TACTICAL } from './support.js';

const EXAMPLE = readFileSync(join(ROOT, 'example/policy.yaml'), 'utf8');
const AID = 'sip:mutual-aid@county.example.org';
const policy = (...words) => runCommand(['policy', ...words]);
const lineOf = (text) => EXAMPLE.split('\n').findIndex((line) => line.includes(text)) + 1;

function write(t, name, content) {
  const file = join(tempFolder(t), name);
  writeFileSync(file, content);
  return file;
}

t.test('the samples pass their checks and their tests', async (t) => {
  for (const name of ['one-agency', 'mutual-aid', 'locked-down-partner', 'railway']) {
    t.match(await checkPolicy(join(ROOT, 'policies', name), { now: 0, peers: ['county'] }), [/^ok: /]);
  }
  t.match(await checkPolicy(join(ROOT, 'policies/mutual-aid'), { now: Date.UTC(2030, 0) }), [
    /^note: .*lapsed/,
    /^ok: /,
  ]);
  t.match(await policy('test', 'policies'), { code: 0, stdout: /^\d\d passed, 0 failed\n$/ });
});

t.test('check fails, with a place for each fault', async (t) => {
  const file = write(
    t,
    'p.yaml',
    EXAMPLE.replace('{ tags: restricted }', '{ tags: restrcted }').replace(
      '{ roles: dispatcher }',
      '{ roles: chief }',
    ),
  );
  t.same(await policy('check', file), {
    code: 1,
    stdout: '',
    stderr:
      `${file}:${lineOf('{ roles: dispatcher }')}:20: rules[1].user.roles: no user has the role "chief"\n` +
      `${file}:${lineOf('{ tags: restricted }')}:20: rules[2].group.tags: no group has the tag "restrcted"; did you mean "restricted"?\n`,
  });
});

t.test('test fails, naming each case that is wrong', async (t) => {
  const asked = `user: "${ALICE}", action: group-call, expect: allow`;
  const cases = [
    `{ name: closed, ${asked}, group: "${TACTICAL}" }`,
    `{ name: quiet, ${asked}, group: "${AID}", limits: { listen-only: true } }`,
    `{ name: fine, ${asked}, group: "${AID}" }`,
  ];
  const file = write(t, 'cases.yaml', `version: 1\ntests:\n${cases.map((each) => `  - ${each}\n`).join('')}`);
  const { code, stdout } = await policy('test', file, '--policy', 'example/policy.yaml');
  t.equal(code, 1);
  t.same(stdout.replaceAll(file, 'F').split('\n'), [
    'F:3:5: tests[0]: "closed": expected allow, found deny, by restricted-groups-stay-closed',
    'F:4:5: tests[1]: "quiet": expected limits listen-only, found none',
    '1 passed, 2 failed',
    '',
  ]);
});

t.test('explain', async (t) => {
  const words = ['explain', 'example/policy.yaml', '--action', 'group-call', '--group', AID, '--user'];
  const { stdout } = await policy(...words, 'sip:carol@METRO.example.org');
  t.match(stdout, 'Verdict:  deny, because no rule allows it');
  t.match(
    stdout,
    /police-use-mutual-aid \(allow\)\n +user.agency: expected metro-police; found metro-works\n/,
  );
  t.match(await policy(...words, 'carol'), { code: 1, stderr: /^--user: expected a URI/ });
});

t.test('replay gathers what would change, and reads past a torn line', async (t) => {
  const record = (more) =>
    JSON.stringify({
      version: 1,
      time: '2027-01-01T00:00:00.000Z',
      type: 'decision',
      user: BOB,
      action: 'affiliate',
      group: AID,
      verdict: 'allow',
      basis: 'rule',
      ...more,
    });
  const lines = [
    record({}),
    record({ verdict: 'deny', basis: 'limit' }),
    '{"version":1,"ti',
    record({ group: TACTICAL }),
    record({ group: TACTICAL }),
    record({ type: 'gap', lost: 3 }),
    record({ version: 2 }),
  ];
  const { code, stdout, stderr } = await policy(
    'replay',
    'example/policy.yaml',
    write(t, 'audit.jsonl', lines.join('\r\n')),
    '--json',
  );
  t.match(JSON.parse(stdout), {
    decisions: 4,
    changed: 2,
    lost: 3,
    changes: [{ was: 'allow', now: 'deny, by restricted-groups-stay-closed', times: 2 }],
  });
  t.match(stderr, /audit.jsonl:3:1: expected an audit record.*\n.*audit.jsonl:7:1: version: expected 1\n$/);
  t.equal(code, 1);
});

t.test('import writes a policy, and a failed import leaves the last one', async (t) => {
  const output = write(t, 'users.yaml', 'old');
  t.match(await policy('import', write(t, 'bad.csv', 'id\nal'), '-o', output), {
    code: 1,
    stderr: /bad.csv:2:1: /,
  });
  t.equal(readFileSync(output, 'utf8'), 'old');
  t.match(
    await policy('import', 'policies/import/roster.csv', 'policies/import/user-profile.xml', '-o', output),
    { code: 0, stdout: /^wrote 4 users/ },
  );
  t.match(await checkPolicy(output, { now: 0 }), [/^ok: 4 users/]);
});
