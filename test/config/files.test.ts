import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { z } from 'zod';
import { configFault, loadConfig } from '../../src/config/load.js';
import { decodeText } from '../../src/config/text-file.js';
import { oneOrMore, port } from '../../src/config/values.js';
import { parseYaml } from '../../src/config/yaml-file.js';
import { ROOT, tempFolder } from '../support/gateway-process.js';

const TEXT = 'a: 1\nb: Montréal\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

function faultsOf(run) {
  try {
    run();
  } catch (error) {
    return error.message.split('\n');
  }
}

t.test('text is the same however it was saved', async (t) => {
  const saved = {
    'UTF-8 with a mark': Buffer.from(`\uFEFF${TEXT}`),
    'UTF-16LE': utf16(`\uFEFF${TEXT}`),
    'UTF-16BE': utf16(`\uFEFF${TEXT}`).swap16(),
    'UTF-16LE with no mark': utf16(TEXT),
    'UTF-16BE with no mark': utf16(TEXT).swap16(),
    CRLF: Buffer.from(TEXT.replaceAll('\n', '\r\n')),
    CR: Buffer.from(TEXT.replaceAll('\n', '\r')),
    'Ctrl-Z': Buffer.from(`${TEXT}\x1a`),
  };
  for (const [name, bytes] of Object.entries(saved)) t.equal(decodeText(bytes, 'f'), TEXT, name);
});

t.test('a code page is never guessed', async (t) => {
  const bytes = Buffer.from(`${TEXT}\x92`, 'latin1');
  t.throws(() => decodeText(bytes, 'f'), /^f:2:9: .*not UTF-8.*code page/);
  t.equal(decodeText(bytes, 'f', { encoding: 'windows-1252' }), `${TEXT}’`);
  t.throws(() => decodeText(bytes, 'f', { encoding: 'klingon' }), /unknown encoding/);
  t.throws(() => decodeText(Buffer.from('PK\x03\x04'), 'f'), /workbook/);
  t.throws(() => decodeText(utf16(`\uFEFF${TEXT}`).subarray(0, 15), 'f'), /^f:2:2: .*cut short/);
});

const schema = z.strictObject({
  name: z.string().optional(),
  secret: z.string().min(8).optional(),
  password: z.enum(['none']).optional(),
  port: port.optional(),
  modes: oneOrMore(z.enum(['fast', 'careful'])).optional(),
  nested: z.strictObject({ needed: z.boolean() }).optional(),
});
const read = (text, environment?) => parseYaml(text, 'f', schema, { environment }).value;

t.test('each fault has its place and says what was expected', async (t) => {
  const cases = [
    ['nmae: x', 'f:1:1: unknown key "nmae"; did you mean "name"?'],
    ['colour: x', 'f:1:1: unknown key "colour"; expected one of name, secret, password, port, modes, nested'],
    ['port: 70000', 'f:1:7: port: expected at most 65535'],
    ['port: [1]', 'f:1:1: port: expected a number, found a list'],
    [
      'modes: [fast, carful]',
      'f:1:15: modes[1]: expected one of fast, careful, found "carful"; did you mean "careful"?',
    ],
    ['\nnested: {}', 'f:2:1: nested.needed is missing: expected true or false'],
    ['name: a\nname: b', 'f:2:1: "name" is already given on line 1'],
    ['nested:\n  needed: true\n\tmore: 1\nlast: 2', 'f:3:1: expected spaces for indentation, found a tab'],
    ['nested:\n\tneeded: true', 'f:2:1: expected spaces for indentation, found a tab'],
    ['nested:\n\u00A0\u00A0needed: true', 'f:2:1: expected a plain space, found a no-break or wide one'],
    ['name:\u00A0x', 'f:1:6: expected a plain space, found a no-break or wide one'],
    ['```yaml\nname: x\n```', 'f:1:1: expected YAML, found a Markdown fence; remove this line'],
    ['port: "20"', 'f:1:7: port: expected a number, found "20"; remove the quotes'],
    ['name: “x”', 'f:1:7: expected straight quotes, found curly ones'],
    [
      'name: &a [*a]',
      'f:1:11: no anchor before this has that name; a value that starts with * must be in quotes',
    ],
    ['__proto__: {}', 'f:1:1: "__proto__" cannot be a key'],
    [
      '"\\e[2J": 1',
      'f:1:1: unknown key "\\u001b[2J"; expected one of name, secret, password, port, modes, nested',
    ],
    ['', 'f:1:1: expected keys and values, found nothing'],
  ];
  for (const [text, fault] of cases)
    t.same(
      faultsOf(() => read(text)),
      [fault],
    );
});

t.test('a number is text where the schema wants text, as it was written', async (t) => {
  t.strictSame(read('name: 007'), { name: '007' });
});

t.test('aliases that multiply are refused', async (t) => {
  const levels = Array.from({ length: 12 }, (_, n) => `k${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`);
  t.throws(() => read(['k0: &a0 [x]', ...levels].join('\n')), /^f:1:1: Excessive alias count/);
});

t.test('a large file gives the same value and the same faults', async (t) => {
  const padding = `# ${'-'.repeat(70_000)}\n`;
  t.strictSame(read(`${padding}name: 2026-01-01\nport: 5`), { name: '2026-01-01', port: 5 });
  t.strictSame(read(`${padding}name: 007`), { name: '007' });
  t.match(
    faultsOf(() => read(`${padding}port: 1\nport: 2`)),
    [/^f:3:1: "port" is already given/],
  );
  t.match(
    faultsOf(() => read(`${padding}name: “x”`)),
    [/^f:2:7: expected straight quotes/],
  );
  t.match(parseYaml(`${padding}port: 5`, 'f', schema).fault(['port'], 'taken'), { line: 2, column: 7 });
});

t.test('variables', async (t) => {
  const environment = { PORT: '5060', DIGITS: '12345678', TRICK: 'x\nport: 1 ${PORT}', SHORT: 'hunter2' };
  t.strictSame(read('port: ${PORT}\nsecret: ${DIGITS}', environment), { port: 5060, secret: '12345678' });
  t.strictSame(
    read('name: ${TRICK} # ${UNSET}', environment),
    { name: environment.TRICK },
    'a value stays a value',
  );
  t.strictSame(read('name: ${UNSET:-a} $${PORT}', environment), { name: 'a ${PORT}' });
  t.strictSame(read('name: ${PORT}'), { name: '${PORT}' }, 'only where asked for');
  t.same(
    faultsOf(() => read('name: ${UNSET}', environment)),
    ['f:1:7: the environment variable UNSET is not set'],
  );
  for (const text of [
    'port: ${SHORT}',
    'modes: ${SHORT}',
    'password: hunter2',
    'secret: *hunter2',
    'secret: !hunter2 x',
    'secret: "a" hunter2',
    'secret: |hunter2',
    '{ secret:hunter2 }',
    '{ secret: long-enough,hunter2 }',
    'nested: hunter2',
  ]) {
    const faults = faultsOf(() => read(text, environment)).join();
    t.match(faults, /^f:1:\d+: /);
    t.notMatch(faults, /hunter2/, `${text} is not echoed`);
  }
});

t.test('loadConfig', async (t) => {
  const example = readFileSync(join(ROOT, 'example/gateway.yaml'), 'utf8');
  const folder = tempFolder(t);
  const file = join(folder, 'gateway.yaml');
  await t.rejects(loadConfig(file), /gateway.yaml:1:1: there is no such file/);
  writeFileSync(file, utf16(`\uFEFF${example.replaceAll('\n', '\r\n')}`));
  const config = await loadConfig(file);
  t.same(config, { ...(await loadConfig(join(ROOT, 'example/gateway.yaml'))), directory: folder });
  const line = example.split('\n').indexOf('    dialect: standard') + 1;
  t.equal(
    configFault(config, ['peers', 'county', 'dialect'], 'no').message,
    `${file}:${line}:14: peers.county.dialect: no`,
  );
});
