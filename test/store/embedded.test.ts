import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import t, { type Test } from 'tap';
import { openStore } from '../../src/store/open.js';
import { StoreUnavailable } from '../../src/store/store.js';
import { FakeClock } from '../support/fake-clock.js';
import { addGroup, affiliatedTo, ALICE, storeContract } from './contract.js';

function fresh(t: Test) {
  const directory = mkdtempSync(join(tmpdir(), 'mcptt-store-'));
  const clock = new FakeClock();
  const stores = [];
  const notices = [];
  t.teardown(async () => {
    for (const store of stores) await store.close();
    rmSync(directory, { recursive: true });
  });
  const open = async () => {
    const config = { directory, state: { directory: 'state' } };
    stores.push(await openStore({ config, clock, emit: ({ message }) => notices.push(message) }));
    return stores.at(-1);
  };
  const plant = async (rows: Record<string, string>) => {
    const level = new ClassicLevel(join(directory, 'state', 'store'));
    for (const [key, value] of Object.entries(rows)) await level.put(key, value);
    await level.close();
  };
  return { open, plant, directory, clock, notices };
}

storeContract(t, (t) => fresh(t).open);

for (const [name, rows, message] of [
  ['a newer format', { format: '2' }, /newer gateway \(format 2; this one reads 1\)/],
  ["another program's data", { other: 'x' }, /not this gateway's/],
  ['a damaged record', { format: '1', 'users/a': '{' }, /is damaged/],
] as const) {
  t.test(`${name} is refused, and left unlocked`, async (t) => {
    const { open, plant } = fresh(t);
    await plant(rows);
    await t.rejects(open(), { name: 'UsageError', message });
    await t.rejects(open(), { name: 'UsageError', message });
  });
}

t.test('a folder that is in use is refused', async (t) => {
  const { open } = fresh(t);
  await open();
  await t.rejects(open(), { name: 'UsageError', message: /in use by another gateway/ });
});

t.test('a folder that cannot be made is refused', async (t) => {
  const { open, directory } = fresh(t);
  writeFileSync(join(directory, 'state'), '');
  await t.rejects(open(), { name: 'UsageError', message: /cannot keep the store in .*state\.directory/ });
});

t.test('a write that fails changes nothing, and the next one recovers', async (t) => {
  const { open, notices } = fresh(t);
  const store = await open();
  let resyncs = 0;
  store.onResync(() => resyncs++);
  const restore = t.capture(ClassicLevel.prototype, 'batch', () =>
    Promise.reject(new Error('No space left')),
  );
  await t.rejects(store.users.update(ALICE, addGroup('lost')), StoreUnavailable);
  restore.restore();
  t.same([store.available, store.users.get(ALICE)], [false, undefined]);
  t.same(await store.users.update(ALICE, addGroup('fire')), affiliatedTo('fire'));
  t.same([store.available, resyncs], [true, 1]);
  t.match(notices, [/No space left/, /again/]);
});

t.test('a claim lapses', async (t) => {
  const { open, clock } = fresh(t);
  const store = await open();
  await store.claim('a', 1000);
  clock.advance(1000);
  t.equal(await store.claim('a', 1000), true);
});
