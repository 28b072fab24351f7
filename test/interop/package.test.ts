/**
 * Installs the last commit as a user would, outside the checkout, and runs what was installed. Needs git and the npm
 * registry. Nothing is built in the checkout itself.
 */
import { execFile, spawn } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import t, { type Test } from 'tap';
import { own, ROOT, tempFolder } from '../support/gateway-process.js';
import { until } from '../support/until.js';

t.setTimeout(1_200_000);
/** Without the test runner's loaders, and without the settings that `npm run` hands down. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(NODE_OPTIONS|NODE_V8_COVERAGE|npm_(package|lifecycle|config_local_prefix))/.test(name),
  ),
);
const run = async (cwd: string, program: string, ...args: string[]) =>
  (await promisify(execFile)(program, args, { cwd, env, maxBuffer: 1e8 })).stdout;

const clone = join(tempFolder(t), 'source');
await run(ROOT, 'git', 'clone', '--quiet', ROOT, clone);

const INSTALL = ['install', '--no-audit', '--no-fund', '--prefer-offline'];

async function use(t: Test, command: string) {
  const site = tempFolder(t);
  t.match(await run(site, command, 'init'), 'Wrote gateway.yaml');
  await run(site, command, 'policy', 'check', 'policy.yaml');
  // Another test may hold the example's ports, so this one takes another loopback address.
  const host = `127.${1 + (process.pid % 250)}.0.1`;
  const config = join(site, 'gateway.yaml');
  writeFileSync(config, readFileSync(config, 'utf8').replaceAll('127.0.0.1', host));

  const gateway = spawn(command, ['serve', '--config', 'gateway.yaml'], { cwd: site, env });
  const exited = own(t, gateway);
  let output = '';
  for (const stream of [gateway.stdout, gateway.stderr]) stream.on('data', (text) => (output += text));
  await until(() => output.includes('listening') || gateway.exitCode !== null, 'serve to listen', 120_000);
  t.notMatch(output, /"level":"?(40|50|warn|error)/, 'it starts without complaint');
  const get = async (path: string) => {
    const response = await fetch(new URL(path, `http://${host}:18080/`));
    t.equal(response.status, 200, path);
    return response.text();
  };
  await get('/readyz');
  t.match(await get('/metrics'), /^mcptt_calls_active 0$/m);
  const files = [...(await get('/')).matchAll(/(?:src|href)="([^"#]+\.(?:js|css|svg))"/g)];
  t.ok(files.length >= 2, "the console's page names its script and styles");
  for (const [, file] of files) await get(file);
  t.match(await get('/api/peers'), 'county');
  gateway.kill('SIGTERM');
  t.equal(await exited, 0);

  t.match(await run(site, command, 'lab'), /pass/i, 'the conformance cases pass');
}

t.test('from npm pack', async (t) => {
  const folder = tempFolder(t);
  const copy = join(folder, 'source');
  await run(ROOT, 'git', 'clone', '--quiet', clone, copy);
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const output = await run(copy, 'npm', 'pack', '--json', '--pack-destination', folder);
  const [{ filename, files }] = JSON.parse(output.slice(output.indexOf('[\n')));
  const paths = files.map(({ path }) => path);
  t.same(
    paths.filter((path) =>
      /^(src|test|bench)\/|^node_modules\/(?!fastest-levenshtein)|(^|\/)state\//.test(path),
    ),
    [],
    'it holds no source, test or state',
  );
  await run(
    folder,
    'npm',
    ...INSTALL,
    '--engine-strict',
    '--global',
    '--prefix',
    folder,
    join(folder, filename),
  );
  await use(t, join(folder, 'bin/mcptt-gateway'));
});

t.test("the Dockerfile's steps, with a folder for each stage", async (t) => {
  const root = tempFolder(t);
  const allowed = readFileSync(join(clone, '.dockerignore'), 'utf8').match(/(?<=^!)[^/\n]+/gm);
  const stages = {};
  let [here, command] = ['', []];
  for (const line of readFileSync(join(clone, 'deploy/Dockerfile'), 'utf8').split('\n')) {
    const [instruction, ...words] = line.split(' ');
    if (instruction === 'FROM') stages[words[2] ?? 'image'] = here = join(root, words[2] ?? 'image');
    else if (instruction === 'WORKDIR') mkdirSync((here = join(here, words[0])), { recursive: true });
    else if (instruction === 'RUN' && words[0] === 'npm') await run(here, 'sh', '-c', words.join(' '));
    else if (instruction === 'USER') t.notMatch(words[0], /^(0|root)\b/, 'it does not run as root');
    else if (instruction === 'ENTRYPOINT') command = JSON.parse(words.join(' '));
    else if (instruction === 'COPY') {
      const stage = words[0].startsWith('--from=') && stages[words.shift().slice('--from='.length)];
      const target = words.pop();
      for (const source of words) {
        if (!stage) t.ok(allowed.includes(source), `.dockerignore lets ${source} through`);
        await run(here, 'cp', '-a', join(stage || clone, source), target);
      }
    }
  }
  t.notOk(existsSync(join(here, 'node_modules/typescript')), 'the image has no build tools');
  await use(t, join(stages.image, command[1]));
});

t.test('globally from a git URL, with no complaint about the version of Node', async (t) => {
  const prefix = tempFolder(t);
  await run(
    prefix,
    'npm',
    ...INSTALL,
    '--engine-strict',
    '--global',
    '--prefix',
    prefix,
    `git+${pathToFileURL(clone)}`,
  );
  await use(t, join(prefix, 'bin/mcptt-gateway'));
});

t.test('as a dependency, from a git URL', async (t) => {
  const home = tempFolder(t);
  writeFileSync(join(home, 'package.json'), '{ "private": true }');
  await run(home, 'npm', ...INSTALL, `git+${pathToFileURL(clone)}`);
  await use(t, join(home, 'node_modules/.bin/mcptt-gateway'));
});
