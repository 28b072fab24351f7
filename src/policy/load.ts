/** Loads a policy without holding up calls. */
import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { FileFaults } from '../config/faults.js';
import { compile, type Compiled, type CompileJob } from './compile.js';
import { Evaluator, type Slice } from './evaluator.js';
import { readPolicyFiles } from './files.js';
import type { Warning } from './lint.js';

/** Up to this size, parsing takes about as long as starting a worker would hold up this thread. */
const SMALL_POLICY_BYTES = 4096;
/** How long slices are taken in before packets get their turn. */
const TURN_MS = 0.5;

export interface LoadedPolicy {
  readonly evaluator: Evaluator;
  readonly warnings: readonly Warning[];
}

export interface LoadOptions {
  /** The names of the controlling peers. A rule that names another draws a warning. */
  readonly peers?: readonly string[];
  readonly signal?: AbortSignal;
}

/** Throws FileFaults. */
export async function loadPolicy(path: string, { peers, signal }: LoadOptions = {}): Promise<LoadedPolicy> {
  const job = { sources: await readPolicyFiles(path), peers };
  const size = job.sources.reduce((sum, { bytes }) => sum + bytes.length, 0);
  const compiled = size <= SMALL_POLICY_BYTES ? compile(job) : await compileInWorker(job, signal);
  if ('faults' in compiled) throw new FileFaults(compiled.faults);
  const evaluator = new Evaluator(compiled.heading);
  let turnEnds = 0;
  for (const slice of compiled.slices) {
    if (performance.now() >= turnEnds) {
      await setImmediate(undefined, { signal });
      turnEnds = performance.now() + TURN_MS;
    }
    evaluator.add(JSON.parse(slice) as Slice);
  }
  return { evaluator, warnings: compiled.warnings };
}

async function compileInWorker(job: CompileJob, signal?: AbortSignal): Promise<Compiled> {
  // A large file has a buffer to itself, which can be moved. Small ones may share Node's pool, and are copied.
  const transferList = job.sources
    .filter(({ bytes }) => bytes.length > Buffer.poolSize && bytes.length === bytes.buffer.byteLength)
    .map(({ bytes }) => bytes.buffer as ArrayBuffer);
  const worker = new Worker(new URL(import.meta.resolve('./compile-worker.js')), {
    workerData: job,
    transferList,
  });
  try {
    const [compiled] = (await once(worker, 'message', { signal })) as [Compiled];
    return compiled;
  } finally {
    await worker.terminate();
  }
}
