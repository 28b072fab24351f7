/** A roster never gives more than it says. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { strToU8, zipSync } from 'fflate';
import t from 'tap';
import { parse } from 'yaml';
import { importFiles } from '../../src/policy/import/import.js';
import { ACTIONS } from '../../src/policy/question.js';
import { runCommand } from '../support/command.js';
import { ROOT, tempFolder } from '../support/gateway-process.js';
import { AID, ALICE, BOB, policyOf, question, TACTICAL } from './support.js';

const file = join(tempFolder(t), 'in');
const LISTENER = ['affiliate', 'receive-call', 'receive-alert'];
const MEMBER = ['affiliate', 'group-call', 'receive-call', 'receive-alert', 'see-participants'];

function run(content, options = {}) {
  writeFileSync(file, content);
  return importFiles([file], { prefix: 'imported', ...options });
}

async function rights(content, options = {}, user = ALICE, group = AID) {
  const policy = policyOf((await run(content, options)).yaml);
  return ACTIONS.filter((action) => policy.decide(question({ action, user, group })).allowed);
}

const withColumn = (heading, cell) => `MCPTT ID,Groups,${heading}\n${ALICE},${AID},${cell}\n`;

t.test('the usual headings and values are read', async (t) => {
  const cases = [
    ...['-', '–', 'n/a', 'N/A', '#N/A', 'None', 'no access'].map((cell) => ['Rights', cell, []]),
    ['Permissions', 'receive-call', ['receive-call', 'receive-alert']],
    ['Access level', 'Listen only', LISTENER],
    ['Privileges', 'Affiliate; Group Call; RECEIVE_CALL', MEMBER],
    ...['Disabled', 'suspended', 'Out of service', 'FALSE', ''].map((cell) => ['Status', cell, []]),
    ['Status', 'Active', MEMBER],
    ['Active?', 'N', []],
    ['Enabled', 'Yes', MEMBER],
    ['Suspended', 'yes', []],
    ['Suspended', '', MEMBER],
    ['Group call', 'No', LISTENER],
    ['Emergency', 'Y', [...MEMBER, 'emergency', 'emergency-alert']],
    ['Badge', '4711', MEMBER],
    ['Spare', '', MEMBER],
  ];
  for (const [heading, cell, expected] of cases)
    t.same((await rights(withColumn(heading, cell))).sort(), expected.toSorted(), `${heading}: ${cell}`);
  for (const [heading, cell] of [
    ['Rights', 'listen-only'],
    ['Listen only', 'yes'],
  ]) {
    const policy = policyOf((await run(withColumn(heading, cell))).yaml);
    t.ok(policy.decide(question({ action: 'receive-call', group: AID })).limits.listenOnly, heading);
  }
});

t.test("a disabled user gets nothing from the operator's own rules either", async (t) => {
  const imported = parse((await run(withColumn('Status,Agency', 'Disabled,police'))).yaml);
  imported.rules.push({ name: 'police', effect: 'allow', user: { agency: 'police' } });
  const policy = policyOf(JSON.stringify({ ...imported, settings: { 'emergency-override': true } }));
  t.same(
    ACTIONS.filter((action) => policy.decide(question({ action, group: AID })).allowed),
    [],
  );
});

t.test('what might restrict someone is refused, until the operator says to ignore it', async (t) => {
  const cases = [
    ['Expires', '2020-01-01', /in:1:3: the column "Expires" is unknown/, { ignoreColumn: ['expires'] }],
    [
      'Notes',
      'Suspended in May',
      /in:2:3: Notes: "Suspended in May" might restrict/,
      { ignoreColumn: ['Notes'] },
    ],
    [',Name', 'x,Al', /in:1:3: column 3, which has no heading, is unknown/, { ignoreColumn: ['3'] }],
    ['Status', 'Seconded', /in:2:3: Status: found "Seconded"/, { ignoreValue: ['seconded'] }],
    ['Rights', 'member; video', /in:2:3: Rights: found "video"/, { ignoreValue: ['video'] }],
    ['Rights', 'member; -emergency', /found "-emergency"/, { ignoreValue: ['-emergency'] }],
    ['Roles', '#REF!', /in:2:3: Roles: the cell's formula gave #REF!/, { ignoreColumn: ['Roles'] }],
  ];
  for (const [heading, cell, message, options] of cases) {
    await t.rejects(run(withColumn(heading, cell)), message);
    t.same(await rights(withColumn(heading, cell), options), MEMBER, heading);
  }
});

t.test('a user may have a row for each group, and the rows must agree', async (t) => {
  const rows = (second) =>
    `ID,Agency,Status,Group,Rights\n${ALICE},police,active,${AID},member\n${ALICE},${second}\n`;
  const good = rows(`,active,${TACTICAL},affiliate; receive-call`);
  t.same([await rights(good), await rights(good, {}, ALICE, TACTICAL)], [MEMBER, LISTENER]);
  t.same(parse((await run(good)).yaml).users, { [ALICE]: { agency: 'police' } });
  const named = (name) => run(`ID,Name,Group\n${ALICE},Al Day,${AID}\n${ALICE},${name},${TACTICAL}`);
  t.same(parse((await named('AL  DAY.')).yaml).users, { [ALICE]: { name: 'Al Day' } });
  await t.rejects(named('Bo Knight'), /disagree on name/);
  await t.rejects(run(rows(`fire,active,${TACTICAL},-`)), /in:3:1: .*disagree on agency: see row 2/);
  await t.rejects(run(rows(`,disabled,${TACTICAL},-`)), /in:3:1: .*disagree on status/);
  await t.rejects(
    run(rows(`,active,${AID},-`)),
    /in:3:1: .* in sip:aid@county.example.org is already given at .*in:2/,
  );
});

t.test('an ID needs no scheme', async (t) => {
  const { yaml } = await run(
    'ID,SIP,Implicit affiliations\nalice@metro.example.org,+1 555 0101; a@ims.example.org;user=phone,x@c.example.org;<sip:y;z@c.example.org>',
  );
  t.same(parse(yaml).users, {
    [ALICE]: {
      sip: ['tel:+15550101', 'sip:a@ims.example.org'],
      'implicit-affiliations': ['sip:x@c.example.org', 'sip:y;z@c.example.org'],
    },
  });
  await t.rejects(run(`ID,SIP\n${ALICE},15550101`), /in:2:2: SIP: expected a URI/);
});

const OFFICE = 'http://schemas.openxmlformats.org/officeDocument/2006/relationships';
const text = (value, more = '') => `<c t="inlineStr" ${more}><is><t>${value}</t></is></c>`;
const row = (cells, more = '') =>
  `<row ${more}>${cells.map((cell) => (cell.startsWith('<') ? cell : text(cell))).join('')}</row>`;
const sheet = (rows, more = '') => `<worksheet><sheetData>${rows.join('')}</sheetData>${more}</worksheet>`;
const links = (targets) =>
  `<Relationships>${targets.map(([type, path], id) => `<Relationship Id="r${id}" Type="${OFFICE}/${type}" Target="${path}"/>`).join('')}</Relationships>`;

/** Style 1 strikes its text through. */
function workbook(sheets) {
  const names = Object.keys(sheets);
  const parts = {
    '_rels/.rels': links([['officeDocument', 'xl/workbook.xml']]),
    'xl/_rels/workbook.xml.rels': links([
      ...names.map((name) => ['worksheet', `${name}.xml`]),
      ['styles', '/xl/styles.xml'],
    ]),
    'xl/workbook.xml': `<workbook xmlns:r="${OFFICE}"><sheets>${names.map((name, id) => `<sheet name="${name}" r:id="r${id}"/>`).join('')}</sheets></workbook>`,
    'xl/styles.xml':
      '<styleSheet><fonts><font/><font><strike/></font></fonts><cellXfs><xf fontId="0"/><xf fontId="1"/></cellXfs></styleSheet>',
    ...Object.fromEntries(names.map((name) => [`xl/${name}.xml`, sheets[name]])),
  };
  return zipSync(Object.fromEntries(Object.entries(parts).map(([name, xml]) => [name, strToU8(xml)])));
}

t.test('a workbook that another program wrote gives what its CSV does', async (t) => {
  const sample = (name) => run(readFileSync(join(ROOT, 'policies/import', name)));
  t.equal((await sample('roster.xlsx')).yaml, (await sample('roster.csv')).yaml);
});

t.test('what a workbook shows is what is read', async (t) => {
  const header = row(['MCPTT ID', 'Groups', 'Rights']);
  const one = (...args) => workbook({ Staff: sheet(...args) });
  const merged = one(
    [row(['Title']), header, row([ALICE, AID, 'listen only']), row([BOB, AID])],
    '<mergeCells><mergeCell ref="A1:C1"/><mergeCell ref="C3:C4"/></mergeCells>',
  );
  t.same(await rights(merged, {}, BOB), LISTENER, 'a merged cell counts for each of its rows');

  const struck = one([header, row([text(ALICE, 's="1"'), AID])]);
  await t.rejects(run(struck), /in:2:1: the row is struck through/);
  t.same(await rights(struck, { ignoreFormatting: true }), MEMBER);
  const partly = `<c t="inlineStr"><is><r><t>${AID} </t></r><r><rPr><strike/></rPr><t>${TACTICAL}</t></r></is></c>`;
  await t.rejects(run(one([header, row([ALICE, partly])])), /struck through/);
  await t.rejects(run(one([header, row([ALICE, AID], 'r="9" hidden="1"')])), /in:9:1: the row is hidden/);
  await t.rejects(run(one([header, row([ALICE, AID, '<c><f>D2</f><v/></c>'])])), /in:2:3: .*NOT-CALCULATED/);

  const staff = sheet([header, row([ALICE, AID])]);
  t.same(await rights(workbook({ Notes: sheet([row(['Read me'])]), Staff: staff })), MEMBER);
  const two = workbook({ Staff: staff, Leavers: sheet([row([ALICE])]) });
  await t.rejects(run(two), /the sheets "Staff", "Leavers" all hold IDs/);
  t.same(await rights(two, { sheet: 'staff' }), MEMBER);
});

t.test('a file that is no workbook, or too large a one, says so', async (t) => {
  const good = Buffer.from(workbook({ Staff: sheet([row(['ID']), row([ALICE])]) }));
  await t.rejects(run(good.subarray(0, 200)), /cannot be read as an .xlsx workbook/);
  await t.rejects(run(zipSync({ 'content.xml': strToU8('<a/>') })), /another kind of document/);
  await t.rejects(run(Buffer.from('d0cf11e0a1b11ae1', 'hex')), /old .xls workbook, or one with a password/);
  const vast = sheet([row(['ID'])], '<mergeCells><mergeCell ref="A1:XFD1048576"/></mergeCells>');
  await t.rejects(run(workbook({ Staff: vast })), /cells are merged/);
  const boastful = Buffer.from(zipSync({ 'a.xml': strToU8('<a/>') }, { level: 0 }));
  boastful.writeUInt32LE(2 ** 30, boastful.indexOf('PK\x01\x02') + 24);
  await t.rejects(run(boastful), /unpacks to over 100 MB/);
});

t.test('in a folder that init wrote, an imported roster is part of the policy', async (t) => {
  const site = join(tempFolder(t), 'site');
  const [policy, roster] = [join(site, 'policy.yaml'), join(site, 'policy/roster.yaml')];
  await runCommand(['init', site]);
  t.match(await runCommand(['policy', 'import', join(ROOT, 'policies/import/roster.csv'), '-o', roster]), {
    code: 0,
  });
  t.match(await runCommand(['policy', 'check', policy]), { code: 0, stdout: /^ok: 6 users/ });

  mkdirSync(join(site, 'more'));
  writeFileSync(roster, 'version: 1\ninclude: ../more\n');
  t.match(await runCommand(['policy', 'check', policy]), {
    code: 1,
    stderr: /roster.yaml:2:10: include: expected include only/,
  });
  writeFileSync(policy, 'version: 1\ninclude: absent\n');
  t.match(await runCommand(['policy', 'check', policy]), {
    code: 1,
    stderr: /absent:1:1: there is no such file/,
  });
});
