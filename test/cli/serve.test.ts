/** The gateway as a real process. */
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { checkConfig } from '../../src/cli/config-files.js';
import { loadConfig } from '../../src/config/load.js';
import { runCommand } from '../support/command.js';
import { SLOW } from '../support/exhaustive.js';
import { ROOT, runCli, serve, tempFolder } from '../support/gateway-process.js';
import { until } from '../support/until.js';

/** What `init` writes, moved to free ports. */
async function initialised(t, edit = (text) => text) {
  const folder = join(tempFolder(t), 'new');
  t.equal((await runCommand(['init', folder])).code, 0);
  const file = join(folder, 'gateway.yaml');
  writeFileSync(file, edit(readFileSync(file, 'utf8').replace(/127\.0\.0\.1:1\d{4}/g, '127.0.0.1:0')));
  return { folder, file };
}

t.test('what init writes is served, reloaded on SIGHUP, and drained on SIGTERM', async (t) => {
  const { folder, file } = await initialised(t);
  t.match(await runCommand(['init', folder]), { code: 1, stderr: /gateway.yaml exists already/ });
  t.match(await runCommand(['check', '--config', file]), { code: 0, stdout: /is valid/ });

  const gateway = await serve(t, file);
  for (const path of ['/healthz', '/readyz', '/metrics', '/'])
    t.equal((await fetch(gateway.http + path)).status, 200, path);

  writeFileSync(join(folder, 'policy.yaml'), 'version: 1\nrules: [{ name: x, effect: permit }]\n');
  gateway.child.kill('SIGHUP');
  await until(() => /policy\.yaml:2:\d+/.test(gateway.stdout), 'the broken policy to be reported');
  t.equal((await fetch(`${gateway.http}/readyz`)).status, 200);

  gateway.child.kill('SIGTERM');
  t.equal(await gateway.exited, 0);
  t.equal(gateway.stderr, '');
});

t.test('SIGHUP does not kill a gateway that is starting, and SIGUSR2 stops it', { skip: SLOW }, async (t) => {
  const { file } = await initialised(t);
  const whenReadingPolicy = `import fs from 'node:fs'; import { syncBuiltinESMExports } from 'node:module';
    for (const name of ['open', 'readFile']) {
      const real = fs.promises[name];
      fs.promises[name] = (path, ...rest) => (/policy.yaml$/.test(path) && !globalThis.sent && (globalThis.sent = process.kill(process.pid, 'SIGHUP')), real(path, ...rest));
    }
    syncBuiltinESMExports();`;
  const gateway = await serve(t, file, {
    nodeArgs: ['--import', `data:text/javascript,${encodeURIComponent(whenReadingPolicy)}`],
  });
  const loads = () =>
    readFileSync(join(file, '../state/audit.jsonl'), 'utf8').match(/policy-loaded/g)?.length;
  await until(() => loads() === 2, 'the reload that was asked for during the start');
  gateway.child.kill('SIGUSR2');
  t.equal(await gateway.exited, 0);
  t.match(gateway.stdout, 'keeping the calls for the next start');
});

// The relay's threads are those with a small young generation. Floor control's starts first.
for (const [plane, place] of Object.entries({ floor: 0, speech: -1 })) {
  t.test(
    `the loss of the ${plane} thread ends the process, for its supervisor to restart`,
    { skip: plane === 'floor' && SLOW },
    async (t) => {
      const { file } = await initialised(t);
      const endThread = `const all = []; process.on('worker', (w) => all.push(w)).on('SIGWINCH', () => all.filter((w) => w.resourceLimits.maxYoungGenerationSizeMb === 6).at(${place}).terminate())`;
      const gateway = await serve(t, file, { nodeArgs: ['--import', `data:text/javascript,${endThread}`] });
      gateway.child.kill('SIGWINCH');
      t.equal(await gateway.exited, 1);
      t.match(gateway.stdout, new RegExp(`the media relay's ${plane} thread has ended[^]*shutting down`));
    },
  );
}

t.test('check reads every file that a start would', async (t) => {
  const folder = tempFolder(t);
  cpSync(join(ROOT, 'example'), folder, { recursive: true });
  const file = join(folder, 'gateway.yaml');
  const good = readFileSync(file, 'utf8');
  const tls = '  access:\n    tls: { certificate: absent.pem, key: absent.pem }\n';
  for (const [text, fault] of [
    [`${good}authorisation: { keys: absent.json }\n`, /absent\.json/],
    [`${good}authorisation: { digest: { credentials: absent.yaml } }\n`, /absent\.yaml/],
    [good.replace('authentication: asserted', 'authentication: digest'), /digest\.credentials/],
    [good.replace('  access:\n', tls), /absent\.pem/],
  ]) {
    writeFileSync(file, text);
    await t.rejects(checkConfig(await loadConfig(file)), { message: fault });
  }
});

t.test('what cannot start says why, with no stack trace', async (t) => {
  const { file } = await initialised(t);
  const good = readFileSync(file, 'utf8');
  const taken = createServer().listen(0, '127.0.0.1');
  t.teardown(() => void taken.close());
  await until(() => taken.listening);
  const cases = [
    ['ports: 21000-28999', 'ports: 21000', /gateway\.yaml:16:10: .*expected a range of at least 3 ports/],
    ['dialect: standard', 'dialect: standrad', /gateway\.yaml:36:14: .*did you mean "standard"/],
    ['policy: policy.yaml', 'policy: absent.yaml', /absent\.yaml/],
    ['tcp://127.0.0.1:0', `tcp://127.0.0.1:${taken.address().port}`, /in use/],
  ];
  for (const [from, to, message] of cases) {
    writeFileSync(file, good.replace(from, to));
    // Only a real process shows that a failed start leaves nothing open.
    const words = ['serve', '--config', file];
    const { code, stderr } = await (to.startsWith('tcp:') ? runCli(t, words) : runCommand(words));
    t.match({ code, stderr }, { code: 1, stderr: message });
    t.notMatch(stderr, /\n\s+at /);
  }
});
