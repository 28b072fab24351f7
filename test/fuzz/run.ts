/** `npm run fuzz [-- target...] [--runs N] [--seed S] [--replay FILE]`. docs/reference/security.md describes the method. */
import { hash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { Argument, InvalidArgumentError, program } from 'commander';
import { cpuMs, type Failure } from './campaign.js';
import { loadTarget, TARGETS } from './target.js';

const ALL = [...TARGETS, 'calls'];
const FAILURES = fileURLToPath(new URL('failures', import.meta.url));
/** In CPU time, so that a busy machine is not taken for a hang. */
const HANG_MS = 20_000;

/** Ctrl-C ends the run, with its figures so far. */
const stop = new Int32Array(new SharedArrayBuffer(4));

function wholeNumber(text: string) {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('Expected a whole number.');
  return Number(text);
}

function save(name: string, { kind, detail, input }: Failure) {
  mkdirSync(FAILURES, { recursive: true });
  const file = join(FAILURES, `${name}-${kind}-${hash('sha1', input).slice(0, 8)}`);
  writeFileSync(file, input);
  const shown = detail.slice(0, 1500).replace(/[^\n -~]/g, '?');
  console.error(`\n${relative('.', file)}: ${shown}`);
  process.exitCode = 1;
}

function fuzz(name: string, runs: number, seed: number) {
  /** The count of inputs so far, and the length of the current one. */
  const progress = new Int32Array(new SharedArrayBuffer(8));
  const current = new Uint8Array(new SharedArrayBuffer(2 ** 20));
  const worker = new Worker(new URL(import.meta.resolve('./worker.js')), {
    workerData: { name, runs, seed, progress, current, stop },
  });
  const stopped = (kind: string, detail: string) =>
    save(name, { kind, detail, input: Buffer.from(current.subarray(0, progress[1])) });
  let last = { count: 0, at: cpuMs() };
  const watchdog = setInterval(() => {
    const count = Atomics.load(progress, 0);
    if (count === 0 || count !== last.count) last = { count, at: cpuMs() };
    else if (cpuMs() - last.at > HANG_MS) {
      clearInterval(watchdog);
      stopped('hang', `input ${count} took over ${HANG_MS / 1000} s of CPU`);
      void worker.terminate();
    }
  }, 1000);
  worker.on('error', (error) => stopped('crash', String(error.stack)));
  worker.on('message', ({ failure, result }) => {
    if (failure) return save(name, failure);
    const { runs, accepted, failures, slowestMs, growth, cpuSeconds } = result;
    console.log(
      `${name}: ${runs} inputs, ${((100 * accepted) / runs).toFixed(1)}% past the first check, ${failures} failures, ` +
        `slowest ${slowestMs.toFixed(0)} ms, growth ${(growth / 2 ** 20).toFixed(1)} MB, ${cpuSeconds.toFixed(0)} s of CPU`,
    );
  });
  return new Promise((resolve) => worker.on('exit', resolve)).finally(() => clearInterval(watchdog));
}

/** For the call core, a run is one step of its model. */
async function modelCalls(steps: number, seed: number) {
  const { runModel } = await import('../proxy/calls/model/run.js');
  const startedAt = cpuMs();
  // Each seed starts far from the last, so that no scene is played twice.
  const tally = runModel(seed * 100_000, steps);
  const seconds = ((cpuMs() - startedAt) / 1000).toFixed(0);
  console.log(
    `calls: ${tally.steps} steps, ${tally.established} calls established, 0 failures, ${seconds} s of CPU`,
  );
}

await program
  .name('npm run fuzz --')
  .addArgument(new Argument('[targets...]', 'default: all').choices(ALL))
  .option('--runs <count>', 'inputs for each target', wholeNumber, 1_000_000)
  .option('--seed <number>', 'the same seed gives the same inputs', wholeNumber, 1)
  .option('--replay <file>', 'give one saved input to the target instead')
  .action(async (names: string[], { runs, seed, replay }) => {
    if (replay === undefined) process.once('SIGINT', () => Atomics.store(stop, 0, 1));
    for (const name of names.length > 0 ? names : ALL) {
      if (stop[0] === 1) break;
      if (name === 'calls') await modelCalls(runs, seed);
      else if (replay === undefined) await fuzz(name, runs, seed);
      else {
        const accepted = await (await loadTarget(name)).check(readFileSync(replay));
        console.log(`${name}: ${accepted ? 'accepted' : 'refused'}`);
      }
    }
  })
  .parseAsync();
