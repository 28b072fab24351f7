import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import t from 'tap';
import { parse } from 'yaml';
import { jsonSchemas } from '../../scripts/json-schemas.js';
import { ROOT } from '../support/gateway-process.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const validator = (name) =>
  new Ajv({ strict: false, logger: false }).compile(JSON.parse(read(`schemas/${name}.schema.json`)));
const yamlIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.yaml'))
    .map((name) => join(folder, name));

t.test('schemas/ is current; if not, run `npm run schemas`', async (t) => {
  for (const [file, schema] of jsonSchemas())
    t.strictSame(JSON.parse(read(`schemas/${file}`)), JSON.parse(JSON.stringify(schema)), file);
});

t.test('an editor accepts the shipped files, and marks a slip', async (t) => {
  const files = {
    gateway: ['example/gateway.yaml'],
    policy: ['example/policy.yaml', ...yamlIn('policies').filter((name) => !name.endsWith('.test.yaml'))],
    'policy-test': yamlIn('policies').filter((name) => name.endsWith('.test.yaml')),
    lab: ['example/lab.yaml'],
    dialect: yamlIn('dialects'),
  };
  for (const [name, paths] of Object.entries(files)) {
    const validate = validator(name);
    for (const path of paths)
      t.ok(validate(parse(read(path), { merge: true })), path, { errors: validate.errors });
    t.notOk(validate({ ...parse(read(paths[0]), { merge: true }), verison: 1 }), `${name}: an unknown key`);
  }
});
