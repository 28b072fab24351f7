import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { FLOOR_FIELD_KEYS, floorDialectSchema } from '../../src/dialect/floor.js';
import { loadDialects } from '../../src/dialect/load.js';
import { FIELDS } from '../../src/floor-relay/codec/index.js';
import { explainPacket, formatExplanation, readHex } from '../../src/floor-relay/explain.js';
import { tempFolder } from '../support/gateway-process.js';

function folderOf(t, files) {
  const folder = tempFolder(t);
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

t.test('the shipped dialects load as plain data, and standard has every default', async (t) => {
  const dialects = await loadDialects();
  t.same([...dialects.keys()].sort(), [
    'legacy-ids',
    'mcop',
    'openmcx',
    'rel13',
    'rel15',
    'standard',
    'strict',
    'untranslated',
  ]);
  t.strictSame(dialects.get('standard').floor, floorDialectSchema.parse({}));
  t.same(structuredClone(dialects), dialects);
});

t.test("a dialect's field names are the codec's, by ID", async (t) => {
  const camelCase = (key) => key.replace(/-(.)/g, (_, letter) => letter.toUpperCase());
  t.same(
    FLOOR_FIELD_KEYS.map((key) => FIELDS[camelCase(key)].id),
    [...FLOOR_FIELD_KEYS.keys()],
  );
});

t.test('under extends, maps merge, lists replace, and null brings back the default', async (t) => {
  const folder = folderOf(t, {
    'a.yml': 'extends: vendor\nfloor:\n  release: null\n  messages:\n    floor-taken: { order: [ssrc] }',
    'b.yaml': '\ufeffname: vendor\r\nextends: mcop\r\nfloor:\r\n  priority: { min: 1 }\r\n',
    'notes.txt': 'not: [a dialect',
  });
  const { floor } = (await loadDialects(folder)).get('a');
  t.same([floor.release, floor.priority], [undefined, { min: 1, max: 9, fit: 'clamp' }]);
  t.same(
    [floor.messages['floor-taken'].order, floor.messages['floor-taken'].require],
    [['ssrc'], ['granted-party-id', 'permission-to-request']],
  );
  t.ok((await loadDialects(join(folder, 'b.yaml'))).has('vendor'), 'one file will do');
});

t.test('a fault has its file, line and column, and is reported once', async (t) => {
  const cases = [
    [
      { 'a.yaml': 'floor:\n  feild-ids: legacy', 'b.yaml': 'extends: a' },
      /a\.yaml:2:3: .*did you mean "field-ids"/,
    ],
    [{ 'a.yaml': 'flor: {}' }, /a\.yaml:1:1: .*did you mean "floor"/],
    [{ 'a.yaml': 'floor:\n  drop-fields: [trackinfo]' }, /a\.yaml:2:17: .*did you mean "track-info"/],
    [{ 'a.yaml': 'floor:\n  messages:\n    floor-takn: {}' }, /a\.yaml:3:5: .*floor-takn/],
    [{ 'a.yaml': 'extends: mcop\nfloor:\n  priority: { min: 10 }' }, /a\.yaml:3:3: .*no more than max/],
    [{ 'a.yaml': 'floor:\n  causes:\n    deny: { 7: 6, 6: 1 }' }, /a\.yaml:3:16: .*not itself replaced/],
    [{ 'a.yaml': 'extends: rel1e' }, /a\.yaml:1:10: .*no dialect "rel1e"; did you mean/],
    [{ 'a.yaml': 'extends: b', 'b.yaml': 'extends: a' }, /b\.yaml:1:10: .*a -> b -> a/],
    [{ 'a.yaml': 'extends: a' }, /a\.yaml:1:10: .*a -> a/],
    [{ 'standard.yaml': 'floor: {}' }, /standard\.yaml:1:1: .*already a dialect "standard"/],
    [{ 'a.yaml': 'version: 2' }, /a\.yaml:1:10: version/],
  ];
  for (const [files, message] of cases) {
    const error = await loadDialects(folderOf(t, files)).catch((thrown) => thrown);
    t.match(error.message, message);
    t.equal(error.faults.length, 1);
  }
  await t.rejects(loadDialects(join(tempFolder(t), 'absent')), {
    message: /absent:1:1: there is no such file/,
  });
});

t.test("the manual's worked example prints what the manual shows", async (t) => {
  const example = readFileSync('docs/reference/dialects.md', 'utf8').split('## Worked example')[1];
  const [, yaml] = /```yaml\n(.*?)```/s.exec(example);
  const [, digits, shown] = /```console\n\$ .* (\w+)\n([^`]*)\n```/.exec(example);
  const dialects = await loadDialects(folderOf(t, { 'acme.yaml': yaml }));
  const options = { from: 'standard', to: 'acme', call: 'normal', queueing: true };
  t.equal(formatExplanation(explainPacket(readHex(digits), dialects, options)), shown);
});
