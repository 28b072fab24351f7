/** Runs one target over many inputs. */
import { setImmediate } from 'node:timers/promises';
import { Mutator, bytesOf } from './mutator.js';
import type { Target } from './target.js';

export interface Failure {
  kind: string;
  detail: string;
  input: Buffer;
}

export interface Options {
  runs: number;
  seed: number;
  /** Whether to judge CPU time and the heap, which needs a process of its own and --expose-gc. */
  measure?: boolean;
  onInput?(input: Buffer): void;
  /** Ends the run early. */
  isStopped?(): boolean;
  /** Once for each kind of failure. */
  onFailure(failure: Failure): void;
}

/** Work that is linear in a 64 kB message stays well under this. */
const SLOW_MS = 150;
const WORTH_TIMING_MS = 20;
/** Under 10 bytes an input in a full run. */
const MOST_GROWTH = 8 * 2 ** 20;

export function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

function memory() {
  gc();
  gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** The least of three, since compiling and collecting garbage are counted too. */
async function cpuFor(target: Target, input: Buffer, known: number) {
  let least = Infinity;
  for (let tries = 0; tries < 3 && least > known; tries++) {
    const before = cpuMs();
    await target.check(input);
    least = Math.min(least, cpuMs() - before);
  }
  return least;
}

/** Failures of one kind are thrown from the same place. */
const placeOf = (error) =>
  /\n\s+at (?:.*\()?(\S*(?:src|test)\/[^)\s]+)/.exec(error?.stack)?.[1] ?? String(error);

export async function runCampaign(
  target: Target,
  { runs, seed, measure, onInput, isStopped, onFailure }: Options,
) {
  const mutator = new Mutator(seed);
  const kinds = new Set<string>();
  const slowMs = target.slowMs ?? SLOW_MS;
  const result = { runs: 0, accepted: 0, failures: 0, slowestMs: 0, growth: 0, cpuSeconds: 0 };
  const fail = (key: string, failure: Failure) => {
    result.failures++;
    if (!kinds.has(key)) onFailure(failure);
    kinds.add(key);
  };
  const started = cpuMs();
  let warm = 0;
  for (let run = 0; run < runs && !isStopped?.(); run++) {
    if (measure && (run === 0 || run === Math.floor(runs / 10))) warm = memory();
    // Node frees a zlib stream that has failed only on a later tick.
    if (run % 256 === 0) await setImmediate();
    result.runs++;
    const input = bytesOf(target.make(mutator));
    onInput?.(input);
    try {
      const before = performance.now();
      if (await target.check(input)) result.accepted++;
      if (
        !measure ||
        performance.now() - before < Math.max(WORTH_TIMING_MS, Math.min(slowMs, result.slowestMs))
      )
        continue;
      const ms = await cpuFor(target, input, Math.min(slowMs, result.slowestMs));
      result.slowestMs = Math.max(result.slowestMs, ms);
      if (ms > slowMs) fail(`slow ${run}`, { kind: 'slow', detail: `${ms.toFixed(0)} ms of CPU`, input });
    } catch (error) {
      fail(placeOf(error), { kind: 'error', detail: String(error?.stack ?? error), input });
    }
  }
  if (measure) result.growth = memory() - warm;
  if (result.growth > MOST_GROWTH) {
    fail('growth', {
      kind: 'growth',
      detail: `${result.growth} bytes stayed in use`,
      input: Buffer.alloc(0),
    });
  }
  result.cpuSeconds = (cpuMs() - started) / 1000;
  return result;
}
