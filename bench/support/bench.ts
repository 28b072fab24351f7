/** What the benchmarks share: their settings, how CPU is sampled, and how a result is put. */
import { setTimeout } from 'node:timers/promises';
import type { Values } from '../results.js';
import { cpuMs, fileLimit, machineBusyMs } from './processes.js';

export interface Settings {
  /** A built copy of the gateway's package. */
  packageFolder: string;
  /** For configuration and state. It is removed afterwards. */
  folder: string;
  /** Laid over the gateway's `media` settings. */
  media: Record<string, unknown>;
  /** For the gateway's process, such as `--cpu-prof`. */
  nodeOptions: string[];
  /** Speech streams for the cost of a packet and for floor delay. */
  streams: number;
  /** Calls a second. */
  rate: number;
  /** In the region. */
  users: number;
  /** In the power cut. */
  radios: number;
  /** Why the gateway must not be given `media.kernel`, if it must not. */
  noKernel?: string;
  warmUpSeconds: number;
  seconds: number;
}

export interface Report {
  /** This run's measurements, from which the table of results is made. */
  values: Values;
  figure(text: string): void;
  target(text: string, met: boolean): void;
  skipped(text: string): void;
}

export type Bench = (settings: Settings, report: Report) => Promise<void>;

export const mb = (bytes: number) => `${(bytes / 1e6).toFixed(0)} MB`;

export const pause = (seconds: number) => setTimeout(seconds * 1000);

export const median = (values: number[]) =>
  values.some(Number.isNaN) ? NaN : values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

/** Measures three times in a row, and gives the median of each figure. */
export async function medianOfThree<T extends Record<string, number>>(measure: () => Promise<T>) {
  const results = [await measure(), await measure(), await measure()];
  const medians = Object.keys(results[0]).map((key) => [key, median(results.map((result) => result[key]))]);
  return Object.fromEntries(medians) as T;
}

/** CPU time for each unit that `count` rises by, of these processes and of the whole machine. */
export function cpuForEach(pids: number[], count: () => Promise<number>, seconds: number) {
  const sample = async () => ({ units: await count(), busy: machineBusyMs(), cpu: cpuMs(pids) });
  return medianOfThree(async () => {
    const before = await sample();
    await pause(seconds);
    const after = await sample();
    const units = after.units - before.units;
    return { ms: (after.cpu - before.cpu) / units, machineMs: (after.busy - before.busy) / units };
  });
}

const FILES_FOR_A_LEG = 3;
/** For the legs of timed calls, and the gateway's own files. */
const SPARE_FILES = 2000;

/** As many of the wanted as the limit on open files allows. It says so if that is fewer. */
export function legsThatFit(wanted: number, what: string, report: Report) {
  const fit = Math.floor((fileLimit() - SPARE_FILES) / FILES_FOR_A_LEG);
  if (fit < wanted)
    report.figure(`the limit of ${fileLimit()} open files allows ${fit} ${what}, not ${wanted}`);
  return Math.min(wanted, fit);
}

/** Runs `work`, then stops whatever it handed to `own`, last first. */
export async function owning<T>(
  work: (own: <P extends { stop(): Promise<void> }>(part: P) => P) => Promise<T>,
) {
  const parts: { stop(): Promise<void> }[] = [];
  try {
    return await work((part) => (parts.unshift(part), part));
  } finally {
    for (const part of parts) await part.stop();
  }
}

export function atMost(report: Report, what: string, ratio: number, most: number) {
  report.target(`${what}: ${ratio.toFixed(2)} times, against at most ${most}`, ratio <= most);
}
