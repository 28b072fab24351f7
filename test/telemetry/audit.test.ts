import { appendFileSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { systemClock } from '../../src/runtime/clock.js';
import { openAuditLog } from '../../src/telemetry/audit/audit-log.js';
import { readHead } from '../../src/telemetry/audit/chain.js';
import { filesOf, verifyChain } from '../../src/telemetry/audit/verify.js';
import { copyRelease } from '../store/release.js';
import { runCommand } from '../support/command.js';
import { tempFolder } from '../support/gateway-process.js';
import { until } from '../support/until.js';
import { decision, jsonLines } from './support.js';

const open = (path: string, size: number, keep: number) =>
  openAuditLog({ path, config: { 'max-size': size, keep }, clock: systemClock, emit() {}, onLost() {} });

/** Each run writes two decisions, and two runs fill a file. */
async function write(path: string, runs: number, keep = 10) {
  for (let run = 0; run < runs; run++) {
    const log = await open(path, 1600, keep);
    for (const rule of ['a', 'b']) log.sink(decision({ rules: [rule] }), 0);
    await log.close();
  }
}

const verify = async (path: string) => verifyChain(await filesOf(path), await readHead(path), new Set());
const recordsIn = async (path: string) =>
  (await filesOf(path)).flatMap((file) => jsonLines(readFileSync(file, 'utf8')));

t.test('the chain runs across restarts, rotations and a line that a crash cut short', async (t) => {
  const path = join(tempFolder(t), 'audit.jsonl');
  await write(path, 7, 2);
  appendFileSync(path, '{"version":1,"ti');
  await write(path, 1, 2);
  const { faults, notes, first, last } = await verify(path);
  t.same([faults, first.seq, last.seq], [[], 5, 16]);
  t.match(notes, [/part of a record/]);
});

const lines = (change: (lines: string[]) => string[]) => (file: string) =>
  writeFileSync(file, `${change(readFileSync(file, 'utf8').trimEnd().split('\n')).join('\n')}\n`);

for (const [name, file, change, fault] of [
  [
    'an edit',
    'audit.1',
    lines((all) => all.with(1, all[1].replace('allow', 'deny'))),
    /1\.jsonl:2: record 6 has been changed/,
  ],
  [
    'an edit of the last record',
    'audit',
    lines((all) => all.with(3, all[3].replace('alice', 'bob'))),
    /record 12 has been/,
  ],
  ['a deleted record', 'audit.1', lines((all) => all.toSpliced(2, 1)), /:3: record 7 is missing/],
  ['a record made unreadable', 'audit.1', lines((all) => all.with(2, 'x')), /:4: record 7 is missing/],
  ['a repeated record', 'audit', lines((all) => [...all, all[1]]), /record 10 comes after record 12/],
  ['an added record', 'audit', lines((all) => [...all, '{"version":1}']), /not in the chain/],
  [
    'a record added in front',
    'audit.2',
    lines((all) => ['{"version":1}', ...all]),
    /before record 1 has been/,
  ],
  ['a lost beginning', 'audit.2', lines((all) => all.slice(1)), /before this one in its file are missing/],
  ['a lost end', 'audit', lines((all) => all.slice(0, 2)), /at the end, records 11 to 12 are missing/],
  ['a deleted middle file', 'audit.1', rmSync, /records 5 to 8 are missing/],
  ['a deleted oldest file', 'audit.2', rmSync, /at the start, records 1 to 4 are missing/],
  ['a deleted current file', 'audit', rmSync, /at the end, records 9 to 12 are missing/],
] as const) {
  t.test(`${name} shows`, async (t) => {
    const folder = tempFolder(t);
    const path = join(folder, 'audit.jsonl');
    await write(path, 6);
    change(join(folder, `${file}.jsonl`));
    t.match((await verify(path)).faults[0], fault);
    const log = await open(path, 100_000, 10);
    log.sink(decision(), 0);
    await log.close();
    t.not((await verify(path)).faults.length, 0, 'and still shows once the gateway has written more');
  });
}

t.test('no flood of refusals pushes out other records, and none of it is unbounded', async (t) => {
  const folder = tempFolder(t);
  const path = join(folder, 'audit.jsonl');
  const log = await open(path, 8000, 1);
  const group = `sip:${'x'.repeat(60_000)}@county.example.org`;
  const refuse = (user: string) => log.sink(decision({ allowed: false, user, group, cause: group }), 0);
  log.sink(decision({ rules: ['evidence'] }), 0);
  for (let n = 0; n < 30; n++) refuse('mallory');
  refuse('bob');
  for (let wave = 0; wave < 4; wave++) {
    const written = (await readHead(join(folder, 'audit.refusals.jsonl')))?.seq ?? 0;
    for (let n = 0; n < 30; n++) refuse(`${group} ${wave} ${n}`);
    await until(async () => (await readHead(join(folder, 'audit.refusals.jsonl')))?.seq > written);
  }
  await log.close();
  const records = await recordsIn(path);
  t.same(records[0].rules, ['evidence']);
  t.match(
    records.find(({ user }) => user === 'bob'),
    { clipped: true, group: /^sip:x{124}\.\.\. \(60023 characters/ },
  );
  t.match(
    records.filter(({ type }) => type === 'overflow'),
    { length: 1, 0: { file: 'audit.refusals.jsonl' } },
  );
  t.ok(statSync(path).size < 5000);
  const overflow = await verify(join(folder, 'audit.refusals.jsonl'));
  t.same([overflow.faults, overflow.last.seq + records.length], [[], 153], 'every refusal was written');
});

t.test("audit verify takes release 0.1.0's log, and the chain that goes on from it", async (t) => {
  const { folder, configFile } = copyRelease(t);
  const path = join(folder, 'state/audit.jsonl');
  const before = await recordsIn(path);
  await write(path, 2);
  t.same((await recordsIn(path)).slice(0, before.length), before);
  const { hash } = await readHead(path);
  t.match(await runCommand(['audit', 'verify', '--config', configFile, '--includes', hash]), {
    code: 0,
    stdout: new RegExp(
      `numbers 1 to 4. The last hash is ${hash}\n  ${before.length} records come before the chain`,
    ),
  });
  rmSync(`${path}.head`);
  t.match(await runCommand(['audit', 'verify', '--config', configFile, '--includes', 'f'.repeat(32)]), {
    code: 1,
    stderr: /head is missing[^]*no record has the hash f+\nThe chain is broken/,
  });
});
