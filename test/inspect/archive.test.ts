import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import sqlite from 'node-sqlite3-wasm';
import t from 'tap';
import { HistoryDatabase } from '../../src/inspect/archive/database.js';
import { HistoryFolder } from '../../src/inspect/archive/history-folder.js';
import { randomHex } from '../../src/runtime/random.js';
import { serverAlone } from '../admin/support.js';
import { tempFolder } from '../support/gateway-process.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';
import { invite, sip, stage } from './messages.js';

const DAY_MS = 86_400_000;
const NOW = 1_700_000_000_000;
const ROOMY = { ageMs: 30 * DAY_MS, bytes: 2 ** 30 };
const ALL = { fields: {}, words: '' };

const record = (id, startedAt) => ({
  id,
  startedAt,
  kind: 'call',
  state: 'completed',
  legs: [],
  addresses: [],
});
const bytesIn = (folder) =>
  readdirSync(folder, { withFileTypes: true })
    .flatMap((each) => (each.isFile() ? statSync(join(folder, each.name)).size : []))
    .reduce((a, b) => a + b);

t.test(
  "last night's calls are found after a restart, by every field, with their ladders and no secret",
  async (t) => {
    const rig = await startRig(t, { config: { http: { history: { days: 30 } } } });
    const get = async (path) => (await fetch(rig.url(`/api/${path}`))).json();
    const headers = { 'P-Charging-Vector': 'icid-value="AyretyU0dm+6O2/x"; orig-ioi=metro' };
    const call = await rig.alice.call(GROUPS.mutualAid, { headers });
    await call.takeFloor();
    await call.leave();
    const between = new Date((await rig.event('activity-ended').then(() => Date.now())) + 2).toISOString();
    await until(() => Date.now() > Date.parse(between) + 2);
    await refusal(rig.bob.call(GROUPS.tactical));
    const token = await rig.issuer.token(rig.erin.id, { exp: 1000 });
    await rig.erin.authorise({ token });
    await rig.bob.publishAffiliation([]);
    const [, refused] = (await get('activities?problems=true')).items;
    const before = await get(`activities/${refused.id}`);
    await rig.restart();

    const users = async (query) =>
      (await get(`activities?${query}`)).items.map(({ user }) => /\w+(?=@)/.exec(user)[0]);
    for (const [query, expected] of Object.entries({
      'kind=call': ['bob', 'alice'],
      'kind=call&limit=1&offset=1': ['alice'],
      'user=sip:alice@METRO.example.org': ['alice'],
      'user=alice': ['alice'],
      [`group=${GROUPS.tactical}`]: ['bob'],
      'group=sip:tactical@county.example': [],
      'kind=call&address=127.0.0.1': ['bob', 'alice'],
      [`address=127.0.0.1:${rig.server.station.address.port}`]: ['alice'],
      'address=127.0.0.11': [],
      'kind=call&status=403': ['bob'],
      'warning=109': ['bob'],
      [`kind=call&from=${between}`]: ['bob'],
      [`until=${between}`]: ['alice'],
      'icid=AyretyU0dm%2B6O2/x': ['alice'],
      'q=restricted-groups+refus': ['bob'],
      'q=%22+OR+*': [],
      'finding=not-allowed': ['bob'],
    }))
      t.same(await users(query), expected, query);
    t.match(await get('activities'), { total: 3 }, 'a request that went well is not kept');
    t.match(await get('activities?from=yesterday'), { message: /from.*expected milliseconds/ });

    const after = await get(`activities/${refused.id}`);
    t.same([after.problem, after.question], [before.problem, before.question]);
    t.same(after.rungs.slice(0, before.rungs.length), before.rungs);
    t.match(await get(`activities/${refused.id}/messages/${after.rungs[0].key}`), {
      arrived: { label: 'INVITE' },
    });
    const { problems, series } = await get('overview');
    t.equal(problems.length, 2);
    t.equal(
      series.calls.reduce((a, b) => a + b),
      2,
      'the plots go on',
    );

    await rig.gateway.close();
    const database = new HistoryDatabase(join(rig.directory, 'state/history/history.sqlite'), ROOMY);
    t.teardown(() => database.close());
    const stored = JSON.stringify(database.get(problems[0].id));
    t.match(stored, /mcptt-access-token.{0,60}REDACTED/);
    for (const piece of token.split('.')) t.notOk(stored.includes(piece));
  },
);

t.test(
  'under load every failed call is examined and kept whole, and every good one has its record',
  async (t) => {
    const { wire, begin, clock, inspector } = stage({ calls: 10 }, { examined: true, folder: tempFolder(t) });
    t.teardown(() => inspector.close());
    for (let count = 0; count < 300; count++) {
      const callId = `c${count}`;
      wire('in', invite({ callId }));
      const call = begin(callId);
      if (count % 2) wire('out', sip('403 INVITE', { callId }));
      call.end(count % 2 ? 'refused' : 'completed');
    }
    clock.advance(10_000);
    const found = (fields) => inspector.search({ fields, words: '' }, 1);
    t.match([await found({}), await found({ finding: 'not-allowed' })], [{ total: 300 }, { total: 150 }]);
    t.match(await inspector.activity('c201'), { messages: { trace: { entries: { length: 2 } } } });
    t.match(await inspector.activity('c202'), { record: { id: 'c202' }, messages: undefined });
  },
);

t.test('the oldest go when they are too old, and lose their messages first when room is short', async (t) => {
  const folder = tempFolder(t);
  const database = new HistoryDatabase(join(folder, 'h'), { ageMs: DAY_MS, bytes: 2 ** 20 });
  t.teardown(() => database.close());
  const messages = () => ({
    trace: {
      entries: [],
      padding: randomHex(200).repeat(2) + Array.from({ length: 20 }, () => randomHex(200)).join(),
    },
    sessionSetUp: [],
  });
  database.add(
    [{ record: record('old', NOW - DAY_MS - 1) }, { record: record('young', NOW - DAY_MS + 1) }],
    [],
  );
  database.prune(NOW, 0);
  t.same(
    database.search(ALL, 9).items.map(({ id }) => id),
    ['young'],
  );
  t.equal(database.get('old'), undefined);

  const fill = (from, until, kept) => {
    for (let first = from; first < until; first += 20) {
      const indexes = Array.from({ length: 20 }, (_, offset) => first + offset);
      database.add(
        indexes.map((index) => ({
          record: { ...record(`c${index}`, NOW + index), cause: randomHex(150) },
          messages: kept?.(),
        })),
        [],
      );
      database.prune(NOW, 0);
    }
  };
  fill(0, 400, messages);
  t.match(database.get('c0'), { record: { id: 'c0' }, messages: undefined });
  t.ok(database.get('c399').messages);
  fill(400, 2000);
  t.equal(database.get('c0'), undefined);
  t.ok(database.get('c1700'));
  t.ok(bytesIn(folder) < 1.1 * 2 ** 20, `${bytesIn(folder)} bytes`);
});

t.test(
  'a damaged database is set aside, a newer one is left alone, and two gateways never share one',
  async (t) => {
    const path = tempFolder(t);
    const file = join(path, 'history.sqlite');
    const count = (folder) => folder.use((database) => database.search(ALL, 1).total);
    writeFileSync(file, 'x'.repeat(5000));
    // As a process that was killed leaves it.
    mkdirSync(`${file}.lock`);
    const [first, second] = [new HistoryFolder(path, ROOMY), new HistoryFolder(path, ROOMY)];
    await t.rejects(count(first), /damaged, and has been set aside/);
    t.equal(await count(first), 0);
    await t.rejects(count(second), /another gateway has it open/);
    await first.close();

    const raw = new sqlite.Database(file);
    raw.exec('PRAGMA locking_mode = EXCLUSIVE; PRAGMA user_version = 2');
    raw.close();
    const before = readFileSync(file);
    await t.rejects(count(second), /has format 2, and this release reads up to 1/);
    await second.close();
    t.ok(readFileSync(file).equals(before));
  },
);

t.test('a disk that cannot be used costs no call, and is an alarm', async (t) => {
  const rig = await startRig(t, {
    config: { http: { history: { days: 30 } } },
    files: { 'state/history': 'a file' },
  });
  await refusal(rig.alice.call(GROUPS.tactical));
  const { alarms, problems } = await (await fetch(rig.url('/api/overview'))).json();
  t.match(alarms[0], { code: 'history-not-kept', text: /EEXIST/ });
  t.equal(problems.length, 1);
});

t.test('CSV has every call once, and text stays text', async (t) => {
  const { begin, clock, port } = await serverAlone(t, { history: { calls: 5000 } });
  const names = ['=HYPERLINK("x")', '+15550101', '-2+3', '@SUM(A1)', ' =1', '007', 'a,"b"\nc', 'Zoë\x1b[2J'];
  for (let count = 0; count < 2100; count++) {
    const call = begin(`c${count}`);
    call.emit('activity-described', { facts: { displayName: names[count] } });
    call.end();
    if (count % 30 === 0) clock.advance(1);
  }
  const text = await (await fetch(`http://127.0.0.1:${port}/api/activities.csv`)).text();
  const rows = parse(text, { columns: true, bom: true });
  t.same([rows.length, new Set(rows.map(({ id }) => id)).size], [2100, 2100]);
  t.same(
    names.map((_, index) => rows.find(({ id }) => id === `c${index}`).display_name),
    [...names.slice(0, 6).map((name) => `'${name}`), 'a,"b"\nc', 'Zoë [2J'],
  );
  t.match(rows[0], {
    started: /^2023-11-14T.*Z$/,
    user: 'sip:alice@example.org',
    state: 'completed',
    duration_ms: '0',
  });
});
