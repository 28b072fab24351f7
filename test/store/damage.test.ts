import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import fc from 'fast-check';
import t, { type Test } from 'tap';
import { systemClock } from '../../src/runtime/clock.js';
import { inspectFolder } from '../../src/store/embedded/inspection.js';
import { readLevelFolder } from '../../src/store/embedded/leveldb/read.js';
import { openStore } from '../../src/store/open.js';
import { EXHAUSTIVE } from '../support/exhaustive.js';
import { ROOT, tempFolder } from '../support/gateway-process.js';
import { addGroup } from './contract.js';

const open = (directory: string) =>
  openStore({ config: { directory, state: { directory: '.' } }, clock: systemClock, emit: () => undefined });

const filesIn = (folder: string) =>
  new Map(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]));

/** A store with a table and a log. Each holds a deletion, whose loss would bring a user back. */
async function written(t: Test) {
  const directory = tempFolder(t);
  for (const run of [0, 1]) {
    const store = await open(directory);
    for (const n of [0, 1, 2]) await store.users.update(`user ${run}.${n}`, addGroup('fire'));
    await store.users.update(`user 0.${run}`, () => undefined);
    await store.close();
  }
  return { directory, folder: join(directory, 'store') };
}

function released(t: Test) {
  const directory = tempFolder(t);
  cpSync(join(ROOT, 'test/store/fixtures/release-0.1.0/embedded'), directory, { recursive: true });
  return { directory, folder: join(directory, 'store') };
}

const isData = (name: string) => /^(CURRENT|MANIFEST-\d+|\d+\.(log|ldb))$/.test(name);

for (const [origin, make] of [
  ['this gateway', written],
  ['release 0.1.0', released],
] as const) {
  t.test(`in a store written by ${origin}, a flipped bit is reported or changes nothing`, async (t) => {
    const { folder } = await make(t);
    const sound = await inspectFolder(folder);
    t.same(sound.faults, []);
    const unnoticed = [];
    for (const [name, bytes] of filesIn(folder)) {
      if (!isData(name)) continue;
      const anywhere = fc.tuple(fc.nat(bytes.length - 1), fc.nat(7));
      const inFirstHeader = Array.from({ length: 7 }, (_, at) => [at, 6]);
      for (const [at, bit] of [
        ...inFirstHeader,
        ...fc.sample(anywhere, { seed: 1, numRuns: EXHAUSTIVE ? 500 : 10 }),
      ]) {
        writeFileSync(join(folder, name), bytes.with(at, bytes[at] ^ (1 << bit)));
        const { rows, faults } = await inspectFolder(folder);
        if (faults.length === 0 && String([...rows]) !== String([...sound.rows]))
          unnoticed.push([name, at, bit]);
      }
      writeFileSync(join(folder, name), bytes);
    }
    t.same(unnoticed, []);
  });

  t.test(`a store written by ${origin} that lacks any one file is refused, and left as it was`, async (t) => {
    const { directory, folder } = await make(t);
    for (const [name, bytes] of filesIn(folder)) {
      if (!isData(name)) continue;
      rmSync(join(folder, name));
      const before = filesIn(folder);
      await t.rejects(open(directory), { message: new RegExp(`${name}.* is missing[^]*store restore`) });
      t.strictSame(filesIn(folder), before);
      writeFileSync(join(folder, name), bytes);
    }
  });
}

t.test('a wrong length in the last record is not taken for an unfinished write', async (t) => {
  const { folder } = released(t);
  const log = readFileSync(join(folder, '000006.log'));
  let last = 0;
  for (let at = 0; at < log.length; at += 7 + log.readUInt16LE(at + 4)) last = at;
  writeFileSync(join(folder, '000006.log'), log.with(last + 5, log[last + 5] ^ 0x20));
  t.match((await inspectFolder(folder)).faults, [`000006.log: the record at byte ${last} fails`]);
});

t.test('a log that lost acknowledged writes is damaged; one with an unfinished write is not', async (t) => {
  const { directory, folder } = await written(t);
  const [name, log] = [...filesIn(folder)].find(([each]) => each.endsWith('.log'));
  for (const length of [0, 7 + log.readUInt16LE(4), log.length - 1]) {
    writeFileSync(join(folder, name), log.subarray(0, length));
    await t.rejects(open(directory), { message: /holds \d+ of the 10 writes that were acknowledged/ });
  }
  // What a kill and a power cut may leave.
  for (const tail of [log.subarray(0, 20), Buffer.alloc(100)]) {
    writeFileSync(join(folder, name), Buffer.concat([log, tail]));
    t.same((await inspectFolder(folder)).faults, []);
  }
  const store = await open(directory);
  t.equal([...store.users.entries()].length, 4);
  await store.close();
});

t.test('the reader agrees with LevelDB through long records, deletions and compactions', async (t) => {
  const folder = join(tempFolder(t), 'store');
  mkdirSync(folder);
  const level = new ClassicLevel(folder, { writeBufferSize: 100_000 });
  const change = fc.tuple(fc.nat(150), fc.option(fc.tuple(fc.string({ unit: 'grapheme' }), fc.nat(12))));
  let count = 0;
  for (const [key, value] of fc.sample(change, { seed: 2, numRuns: 600 })) {
    await (value ? level.put(`ü/${key}`, value[0].repeat(2 ** value[1])) : level.del(`ü/${key}`));
    if (++count % 250 === 0) await level.compactRange('a', '\uffff');
  }
  const expected = await level.iterator().all();
  await level.close();
  const { rows, faults, doubts } = await readLevelFolder(folder);
  t.same([faults, doubts, rows.size], [[], [], expected.length]);
  t.ok(expected.every(([key, value]) => rows.get(key) === value));
});
