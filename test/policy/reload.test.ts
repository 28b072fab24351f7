import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { openPolicy } from '../../src/policy/source.js';
import { FakeClock } from '../support/fake-clock.js';
import { tempFolder } from '../support/gateway-process.js';
import { until } from '../support/until.js';
import { ALICE, allow, deny, question } from './support.js';

const text = (...rules) => JSON.stringify({ version: 1, rules });

async function open(t, path, more = {}) {
  const seen = { events: [], changes: 0 };
  const clock = new FakeClock(Date.UTC(2027, 0, 11, 13, 58));
  const live = await openPolicy({ path, clock, emit: (event) => seen.events.push(event), ...more });
  t.teardown(() => live.close());
  live.onChange(() => seen.changes++);
  return { live, seen, clock, decide: () => live.current.decide({ ...question(), at: clock.now() }) };
}

function fileWith(t, content) {
  const file = join(tempFolder(t), 'policy.yaml');
  writeFileSync(file, content);
  return file;
}

t.jobs = 4;

t.test("a write in place, and an editor's rename", async (t) => {
  const file = fileWith(t, text(allow()));
  const { decide, seen } = await open(t, file);
  writeFileSync(file, text(deny()));
  await until(() => !decide().allowed);
  writeFileSync(`${file}~`, text(allow({}, 'again')));
  renameSync(`${file}~`, file);
  await until(() => decide().allowed);
  t.same([decide().rules, seen.changes], [['again'], 2]);
});

t.test("a ConfigMap's swap of links", async (t) => {
  const folder = tempFolder(t);
  const publish = (name, files) => {
    mkdirSync(join(folder, name));
    for (const [file, content] of Object.entries(files))
      writeFileSync(join(folder, name, file), content as string);
    symlinkSync(name, join(folder, '..data_tmp'));
    renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
  };
  publish('..1', {
    'a.yaml': text(allow({}, 'a1')),
    'b.yaml': text(allow({}, 'b1')),
    'a.test.yaml': 'tests: []',
  });
  for (const file of ['a.yaml', 'b.yaml', 'a.test.yaml'])
    symlinkSync(join('..data', file), join(folder, file));
  const { decide, seen } = await open(t, folder);
  t.same(decide().rules, ['a1', 'b1']);
  publish('..2', {
    'a.yaml': text(allow({}, 'a2')),
    'b.yaml': text(allow({}, 'b2')),
    'a.test.yaml': 'tests: []',
  });
  await until(() => seen.changes > 0);
  t.same(decide().rules, ['a2', 'b2']);
});

t.test('a broken, empty or missing file leaves the policy in force, and says so', async (t) => {
  const file = fileWith(t, text(allow()));
  const { live, decide, seen } = await open(t, file);
  const { revision } = live.current;
  writeFileSync(file, 'version: 1\nrules: [{ name: a, effect: alow }]');
  t.match(await until(() => seen.events.find(({ faults }) => faults?.length)), {
    revision,
    faults: [/policy.yaml:2:28: /],
  });
  writeFileSync(file, '');
  t.match(await live.reload(), { revision, faults: [/found nothing/] });
  rmSync(file);
  t.match(await live.reload(), { revision, faults: [/no such file/] });
  t.same([decide().allowed, seen.changes], [true, 0]);
  writeFileSync(file, `# only a comment is new\n${text(allow())}`);
  t.same([await live.reload(), seen.changes], [{ revision, faults: [] }, 0]);
  await t.rejects(open(t, fileWith(t, 'version: 2')), /policy.yaml:1:10: version: expected 1/);
});

t.test('a candidate is recorded, not enforced, and its faults hold nothing back', async (t) => {
  const [file, candidatePath] = [fileWith(t, text(allow())), fileWith(t, text(deny()))];
  const { live, decide, seen } = await open(t, file, { candidatePath });
  t.match(decide(), { allowed: true, shadow: { allowed: false, rules: ['d'] } });
  t.not(decide().shadow.revision, decide().revision);
  writeFileSync(candidatePath, 'rules: 3');
  writeFileSync(file, text(deny()));
  t.same((await live.reload()).faults, []);
  t.match(decide(), { allowed: false, shadow: undefined });
  t.ok(seen.events.some(({ message }) => /candidate policy was refused/.test(message)));
});

t.test('listeners hear when a window opens and closes, and no timer outlives close', async (t) => {
  const time = { zone: 'America/Chicago', hours: '08:00-09:00', until: '2027-01-12T08:10:30' };
  const { live, decide, seen, clock } = await open(t, fileWith(t, text(allow({ time }))));
  const after = (seconds) => {
    clock.advance(seconds * 1000);
    return [seen.changes, decide().allowed];
  };
  t.same(
    [after(119), after(1), after(3599), after(1)],
    [
      [0, false],
      [1, true],
      [1, true],
      [2, false],
    ],
  );
  t.same(
    [after(23 * 3600 + 629), after(1)],
    [
      [3, true],
      [4, false],
    ],
  );
  live.close();
  t.equal(clock.pending, 0);
});

t.test('a large policy is read in a worker, with the same verdicts and faults', async (t) => {
  const users = Array.from(
    { length: 3000 },
    (_, n) => `  sip:u${n}@metro.example.org: { sip: "tel:+1${n}", agency: a${n % 500} }`,
  );
  const large = (effect) =>
    [
      'version: 1',
      'users:',
      ...users,
      `  ${ALICE}: { agency: a499 }`,
      `rules: [{ name: r, effect: ${effect}, user: { agency: a499 } }]`,
    ].join('\n');
  const file = fileWith(t, large('allow'));
  const { live, decide } = await open(t, file);
  t.ok(decide().allowed);
  t.ok(users.every((_, n) => live.current.userBySip(`tel:+1${n}`).id === `sip:u${n}@metro.example.org`));
  writeFileSync(file, large('dney'));
  t.match((await live.reload()).faults, [/policy.yaml:3004:28: .*"dney"/]);
});
