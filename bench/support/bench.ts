/** What the benchmarks share: their settings, how CPU is sampled, and how a result is put. */
import { setTimeout } from 'node:timers/promises';
import type { Subject } from '../subjects/subject.js';
import { cpuMs } from './processes.js';

export interface Settings {
  /** A built copy of the gateway's package. */
  packageFolder: string;
  /** For configuration and state. It is removed afterwards. */
  folder: string;
  /** The gateway's `media.thread`. */
  thread: boolean;
  /** Speech streams in the media benchmark. */
  streams: number;
  /** In the gateway's policy, where not the usual number. */
  users?: number;
  /** In the gateway's policy, besides each generator's own. */
  talkGroups?: number;
  warmUpSeconds: number;
  seconds: number;
}

export interface Report {
  figure(text: string): void;
  target(text: string, met: boolean): void;
  skipped(text: string): void;
}

export type Bench = (settings: Settings, report: Report) => Promise<void>;

export const mb = (bytes: number) => `${(bytes / 1e6).toFixed(0)} MB`;

export const pause = (seconds: number) => setTimeout(seconds * 1000);

/** The subject's CPU time for each unit that `count` rises by in that time, and its share of one core. */
export async function cpuForEach(subject: Subject, count: () => Promise<number>, seconds: number) {
  const sample = async () => ({ units: await count(), cpu: cpuMs(subject.pids), at: performance.now() });
  const before = await sample();
  await pause(seconds);
  const after = await sample();
  const cpu = after.cpu - before.cpu;
  return { ms: cpu / (after.units - before.units), cores: cpu / (after.at - before.at) };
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
