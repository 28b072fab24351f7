/** Runs the test files named on standard input, one after another, and writes TAP with a line of results after each. */
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';
import root from 'tap';
import { compiledPath } from './compile.js';
import { setCurrentTest } from './current-test.js';

const FILE_TIMEOUT_MS = process.env.EXHAUSTIVE ? 600_000 : 300_000;

process.setSourceMapsEnabled(true);
root.setTimeout(0);
root.options.autoend = false;

for await (const file of createInterface(process.stdin)) {
  const before = process.cpuUsage();
  let test;
  await root.test(file, { timeout: FILE_TIMEOUT_MS }, async (t) => {
    setCurrentTest((test = t));
    await import(pathToFileURL(compiledPath(file)).href);
  });
  const { user, system } = process.cpuUsage(before);
  const result = { ok: test.passing(), counts: test.assertTotals, cpuMs: (user + system) / 1000 };
  process.stdout.write(`# result ${JSON.stringify(result)}\n`);
}
root.end();
