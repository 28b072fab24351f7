/**
 * Runs test files in a few long-lived processes: loading the gateway takes longer than most files' tests do.
 *
 *     node test/runner/run.js [--jobs N] [--isolate] [--verbose] [FILE or FOLDER...]
 */
import { spawn } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { parseArgs } from 'node:util';
import { compile, ROOT } from './compile.js';

/** Folders of test/ that run only when named. See docs/internals/testing.md. */
const OTHER_SUITES = ['interop', 'reference'];
/** A file with this comment changes or measures its whole process, so it shares that with no other file. */
const ALONE = /^\/\/ Runs in a process of its own/m;
/** How long a process may take to end after its last test. One that stays has a socket or timer left open. */
const EXIT_MS = 60_000;
/** Every core is busy with tests, so helper threads for garbage collection would only add work. */
const V8_FLAGS = ['--single-threaded-gc', '--min-semi-space-size=32', '--max-semi-space-size=32'];

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    jobs: { type: 'string', default: String(Math.min(availableParallelism() + 1, 8)) },
    isolate: { type: 'boolean' },
    verbose: { type: 'boolean' },
  },
});

function testFilesIn(path) {
  if (!statSync(path).isDirectory()) return [path];
  const names = readdirSync(path, { recursive: true });
  return names.filter((name) => name.endsWith('.test.ts')).map((name) => join(path, name));
}

function chosenFiles() {
  if (positionals.length > 0) return positionals.flatMap((path) => testFilesIn(resolve(path)));
  const elsewhere = (file) => OTHER_SUITES.some((suite) => file.startsWith(join(ROOT, 'test', suite, '/')));
  return testFilesIn(join(ROOT, 'test')).filter((file) => !elsewhere(file));
}

class TestProcess {
  files = [];
  #output = [];
  #onResult;
  #child = spawn(process.execPath, [...V8_FLAGS, 'test/runner/worker.js'], { cwd: ROOT });
  #ended = new Promise((done) => this.#child.on('close', (code, signal) => done(signal ?? code)));

  constructor() {
    this.#child.stdin.on('error', (error) => this.#output.push(String(error)));
    createInterface(this.#child.stderr).on('line', (line) => this.#output.push(line));
    createInterface(this.#child.stdout).on('line', (line) => {
      const result = /^# result (\{.*)/.exec(line);
      if (result) this.#onResult(JSON.parse(result[1]));
      else this.#output.push(line);
    });
  }

  async run(file) {
    this.files.push(file);
    this.#child.stdin.write(`${file}\n`);
    const result = await Promise.race([
      new Promise((done) => (this.#onResult = done)),
      this.#ended.then((code) => ({ ok: false, note: `the process ended early (${code})` })),
    ]);
    return { ...result, output: this.#output.splice(0) };
  }

  /** Fails if something went wrong after the last test, or was left open. */
  async end() {
    this.#child.stdin.end();
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), EXIT_MS);
    const code = await this.#ended;
    clearTimeout(timer);
    const note = code === 'SIGKILL' ? 'something was left open' : `the process ended with ${code}`;
    return { ok: code === 0, note: `${note}; --isolate shows by which file`, output: this.#output };
  }
}

const totals = { total: 0, pass: 0, fail: 0, skip: 0, todo: 0 };
const failures = [];
let reported = 0;

/** Prints one TAP line, with the file's whole output if it failed, and otherwise why it skipped anything. */
function report(name, { ok, counts = {}, note, output }) {
  for (const key of Object.keys(totals)) totals[key] += counts[key] ?? 0;
  const shown =
    options.verbose || !ok ? output : new Set(output.flatMap((line) => /SKIP .*/.exec(line) ?? []));
  for (const line of shown) console.log(`# ${line}`);
  console.log(`${ok ? 'ok' : 'not ok'} ${++reported} - ${name} # ${note}`);
  if (!ok) failures.push(name);
}

const nameOf = (file) => relative(ROOT, file);
const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;

async function finish(worker) {
  const result = await worker.end();
  if (!result.ok) report(`after ${worker.files.map(nameOf).join(', ')}`, result);
}

async function work(queue) {
  let shared;
  for (let file; (file = queue.shift());) {
    const alone = options.isolate || ALONE.test(readFileSync(file, 'utf8'));
    const worker = alone ? new TestProcess() : (shared ??= new TestProcess());
    const started = performance.now();
    const result = await worker.run(file);
    const time = `${seconds(performance.now() - started)}, CPU ${seconds(result.cpuMs)}`;
    report(nameOf(file), { note: `${result.counts?.total} assertions, ${time}`, ...result });
    if (!result.ok) {
      // What a failed file leaves behind must not fail the next one.
      if (!alone) shared = undefined;
      await worker.end();
    } else if (alone) await finish(worker);
  }
  if (shared) await finish(shared);
}

await compile();
const queue = chosenFiles().sort();
console.log('TAP version 14');
await Promise.all(Array.from({ length: Number(options.jobs) }, () => work(queue)));
console.log(`1..${reported}`);
for (const name of failures) console.log(`# failed: ${name}`);
const counts = Object.entries(totals).filter(([, count]) => count > 0);
console.log(`# { ${counts.map(([key, count]) => `${key}: ${count}`).join(', ')} }`);
console.log(`# time=${seconds(performance.now())}`);
process.exitCode = failures.length > 0 || reported === 0 ? 1 : 0;
