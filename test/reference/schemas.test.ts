/** The XML that the gateway writes, against the schemas of 3GPP and the IETF, by xmllint. */
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { CONTENT_ELEMENTS, EXTENSION_NAMES } from '../../src/mcptt/info-schema.js';
import { attributeOf, childElements, descendants } from '../../src/mcptt/xml/element.js';
import { parseXml } from '../../src/mcptt/xml/parse.js';
import { CSK, infoXml, readInfoXml, sealing, send } from '../mcptt/fixtures.js';
import { ROOT } from '../support/gateway-process.js';
import { outsideMaterial } from '../support/outside.js';

const xsd = outsideMaterial('xsd');
const skip = xsd.skip || (spawnSync('xmllint', ['--version']).error && 'xmllint is not installed');

/** By the last word of the media type. */
const SCHEMAS = {
  'mcptt-info': 'mcpttinfo-24379-id0.xsd',
  'resource-lists': 'resourcelists.xsd',
  pidf: 'pidf-mcptt-uri-ids.xsd',
  'conference-info': 'conference.xsd',
};

/** Flow tests that write no XML of their own kind, or that run the gateway in another process. */
const NOT_REPLAYED = /^(capacity|dialect-pairs|drachtio|kill|limits|lossy|thousand-calls)\./;

function faultsIn(kind, files) {
  const { stderr } = spawnSync('xmllint', [
    '--noout',
    '--nonet',
    '--schema',
    join(xsd.path, SCHEMAS[kind]),
    ...files,
  ]);
  return String(stderr)
    .split('\n')
    .filter((line) => line !== '' && !line.endsWith(' validates'));
}

t.test("the gateway's lists of mcptt-info elements are the schema's", { skip }, async (t) => {
  const schema = parseXml(readFileSync(join(xsd.path, SCHEMAS['mcptt-info'])), 64);
  const names = (elements) => elements.map((declared) => attributeOf(declared, 'name')).sort();
  const content = descendants(schema).filter((declared) => attributeOf(declared, 'type') === 'm:contentType');
  t.same([...CONTENT_ELEMENTS.keys()].sort(), names(content));
  t.same([...EXTENSION_NAMES, 'mcpttinfo'].sort(), names(childElements(schema, 'element')));
});

t.test('values that came bare, wrapped or out of place leave valid', { skip }, async (t) => {
  const value = { mcpttURI: 'sip:a@example.org', mcpttString: 'x', mcpttBoolean: 'true' };
  const bare = [...CONTENT_ELEMENTS].map(([name, wrapper]) => `<${name}>${value[wrapper]}</${name}>`);
  const wrapped = ['gw-mcptt-usage', 'broadcast-ind', 'affiliation-required'].map(
    (name) => `<${name} type="Normal"><mcpttBoolean>true</mcpttBoolean></${name}>`,
  );
  const info = readInfoXml(infoXml([...bare, ...wrapped].reverse().join('')));
  const folder = t.testdir();
  const files = [undefined, sealing(CSK, { integrity: false })].map((protection, index) => {
    const file = join(folder, `${index}.xml`);
    writeFileSync(file, send({ info }, protection).body);
    return file;
  });
  t.same(faultsIn('mcptt-info', files), []);
});

t.test('all that the gateway writes in the flow tests is valid', { skip, timeout: 900_000 }, async (t) => {
  const folder = t.testdir();
  const flows = readdirSync(join(ROOT, 'test/flows'))
    .filter((name) => name.endsWith('.test.ts') && !NOT_REPLAYED.test(name))
    .map((name) => `test/flows/${name}`);
  const env = { PATH: process.env.PATH, WRITTEN_XML: folder };
  spawnSync(process.execPath, ['test/runner/run.js', ...flows], { cwd: ROOT, env, stdio: 'ignore' });
  for (const kind of Object.keys(SCHEMAS)) {
    const files = readdirSync(folder).filter((name) => name.startsWith(`${kind}.`));
    t.ok(files.length > 0, `${files.length} different ${kind} documents were written`);
    t.same(
      faultsIn(
        kind,
        files.map((name) => join(folder, name)),
      ),
      [],
    );
  }
});
