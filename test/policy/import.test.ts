import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { parse } from 'yaml';
import { importFiles } from '../../src/policy/import/import.js';
import { ACTIONS } from '../../src/policy/question.js';
import { ROOT, tempFolder } from '../support/gateway-process.js';
import { compiled, policyOf, question } from './support.js';

const sample = (name) => readFileSync(join(ROOT, 'policies/import', name), 'utf8');
const at = (name) => `sip:${name}@fire.example.org`;
const file = join(tempFolder(t), 'in');

function run(content, encoding?) {
  writeFileSync(file, content);
  return importFiles([file], { prefix: 'imported', encoding });
}

const allowed = (policy, typed) =>
  ACTIONS.filter((action) => policy.decide(question({ action, ...typed })).allowed);
const MEMBER = ['affiliate', 'group-call', 'receive-call', 'receive-alert', 'see-participants'];

t.test('a roster gives users and their rights', async (t) => {
  const { yaml, notes } = await run(sample('roster.csv'));
  const policy = policyOf(yaml);
  t.same(compiled(yaml).warnings, []);
  t.match(notes, [
    { line: 3, message: /this row and 1 more have an empty cell for rights, which gives affiliate/ },
  ]);
  t.same(parse(yaml).users[at('dispatch-1')], {
    name: 'Dispatch, day desk',
    sip: ['sip:+15550110@ims.fire.example.org'],
    agency: 'city-fire',
    roles: ['dispatcher', 'officer'],
    'answer-mode': 'automatic',
    'max-affiliations': 20,
  });
  t.same(allowed(policy, { user: at('engine-7'), group: at('dispatch') }), MEMBER);
  t.same(allowed(policy, { user: at('engine-7'), group: at('command') }), []);
  t.same(allowed(policy, { user: at('dispatch-1'), other: at('engine-7') }), [
    'private-call',
    'receive-call',
    'emergency',
  ]);
});

t.test('a roster is the same however a spreadsheet saved it', async (t) => {
  const rows = [
    ['MCPTT ID', 'Name', 'Roles', 'N2'],
    [at('a'), 'Zoë', 'x y', '4'],
    [at('b'), '007', '', ''],
  ];
  const csv = (separator, cell = (text) => text) =>
    rows.map((row) => row.map(cell).join(separator)).join('\n');
  const clean = (await run(csv(','))).yaml;
  t.same(parse(clean).users, {
    [at('a')]: { name: 'Zoë', roles: ['x y'], 'max-affiliations': 4 },
    [at('b')]: { name: '007' },
  });
  const saved = {
    semicolons: `sep=;\n${csv(';')}`,
    'Unicode text': Buffer.from(`\uFEFF${csv('\t').replaceAll('\n', '\r\n')}`, 'utf16le'),
    'a title and empty rows': `Roster, "spring,,\nUser\n,,,\n${csv(',').replaceAll('\n', '\n,,,\n\n')}\n`,
    'quotes and padding': csv(', ', (text) => `" ${text}\u00A0"`),
    'a repeated header': `${csv(',')}\n${rows[0].join(',')}`,
    exponents: csv(',', (text) => (text === '4' ? '4.00E+00' : text)),
    'decimals and markers': csv(';', (text) => ({ 4: '4,0', '': 'N/A' })[text] ?? text),
  };
  for (const [name, content] of Object.entries(saved)) t.equal((await run(content)).yaml, clean, name);
  await t.rejects(run(Buffer.from(csv(','), 'latin1')), /in:2:\d+: .*code page.*--encoding/);
  t.equal((await run(Buffer.from(csv(','), 'latin1'), 'windows-1252')).yaml, clean);
});

t.test('a roster that is wrong names the row and cell', async (t) => {
  const cases = [
    ['Name\nAl', /in:1:1: expected a header row/],
    ['id,name\n', /expected a row for each user/],
    [`Title\nname,id\n"two\nlines",${at('a')}\nAl,al`, /in:5:2: id: expected a URI.*found "al"/],
    [`id,rights\n${at('a')},group-cal`, /in:2:2: rights: .*did you mean "group-call"/],
    [`id,roles\n${at('a')},x,y`, /in:2:3: the row has more cells than the header/],
    [`id,name\n${at('a')},"Al\n${at('b')},Bo`, /in:2:1: a quoted cell/],
    [
      `id\n${at('a')}\nsip:a@FIRE.example.org`,
      /in:3:1: the user sip:a@fire.example.org is already given at .*in:2/,
    ],
    [`id,n2\n${at('a')},1.000`, /in:2:2: n2: expected a number/],
    ['id,role,roles', /mean the same/],
  ] as const;
  for (const [content, message] of cases) await t.rejects(run(content), message);
  await t.rejects(run(`id,rols\n${at('a')},x`), /in:1:2: the column "rols" is unknown.*did you mean "roles"/);
  const { notes, yaml } = await run(`id,email,rights\n${at('a')},x,group-call`);
  t.match(notes, [{ message: /"email" is not imported/ }, { message: /has no groups/ }]);
  t.same(parse(yaml).rules, [], 'a right with no groups is not a right to all of them');
});

t.test('a user profile gives no more than it permits', async (t) => {
  const xml = sample('user-profile.xml');
  const user = at('battalion-1');
  const { yaml } = await run(xml);
  const policy = policyOf(yaml);
  t.match(policy.user(user), { maxAffiliations: 8, implicitAffiliations: [at('dispatch')] });
  t.same(
    allowed(policy, { user, group: at('command') }).sort(),
    [...MEMBER, 'emergency', 'remote-group-call'].sort(),
  );
  t.same(allowed(policy, { user, other: at('dispatch-1') }), ['private-call', 'receive-call']);
  t.same(allowed(policy, { user, other: at('engine-7') }), ['receive-call']);
  t.equal((await run(Buffer.from(`\uFEFF${xml.replace('UTF-8', 'UTF-16')}`, 'utf16le'))).yaml, yaml);

  const disabled = await run(xml.replace('<Status>true', '<Status>false'));
  t.match(parse(disabled.yaml).rules, { length: 1, 0: { effect: 'deny', actions: undefined, user: [user] } });
  const conditional = await run(
    xml.replace('<cp:actions>', '<cp:conditions><cp:validity/></cp:conditions>$&'),
  );
  t.same(allowed(policyOf(conditional.yaml), { user, group: at('command') }), MEMBER);
  t.match([disabled.notes, conditional.notes], [[{ message: /disabled/ }], [{ message: /<validity>/ }]]);
  await t.rejects(run(xml.replace('<Status>true', '<Status>yes')), /expected true or false in <Status>/);
  await t.rejects(run('<presence/>'), /expected <mcptt-user-profile>/);
  await t.rejects(run(xml.slice(0, 500)), /not well formed/);
});

t.test('each fault in a user profile has its own line and column', async (t) => {
  const xml = sample('user-profile.xml');
  const cases = [
    ['sip:command@', 'command@', /in:21:24: expected a URI.*found "command@fire/],
    ['<Status>true', '<Status>yes', /in:4:3: expected true or false/],
    ['N2>8', 'N2>many', /in:23:5: <MaxAffiliationsN2>: expected a number, found "many"/],
    ['call>false', 'call>nein', /in:35:9: expected true or false in <allow-imminent-peril-call>/],
    ['</ParticipantType>', '</Participant>', /in:15:\d+: the XML is not well formed/],
    ['<mcptt-user-profile', '<!DOCTYPE x>\n<mcptt-user-profile', /in:2:\d+: XML with a DTD/],
  ];
  for (const [from, to, message] of cases) {
    await t.rejects(run(xml.replace(from, to)), message);
    await t.rejects(run(xml.replace(from, to).replaceAll('\n', '\r\n')), message);
  }
  await t.rejects(run(Buffer.from(xml.replace('Battalion 1', 'Zoë'), 'latin1')), /in:8:23: .*not UTF-8/);
  const forAnother = `<cp:conditions><cp:identity><cp:one id="${at('chief')}"/></cp:identity></cp:conditions>$&`;
  const { yaml, notes } = await run(xml.replace('<cp:actions>', forAnother));
  t.same(allowed(policyOf(yaml), { user: at('battalion-1'), group: at('command') }), MEMBER);
  t.match(notes, [{ line: 30, message: /<identity>/ }]);
});
