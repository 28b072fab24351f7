/** An activity as people see it: in the console, in a report and in a terminal. It is plain data, and redacted. */
import { examine, peerName, type Departure } from './findings/examine.js';
import { readTrace } from './readings.js';
import { redacted } from './redacted.js';
import { buildRungs, type Rung } from './rungs.js';
import { summaryOf, type Summary } from './summary.js';
import type { Trace } from './trace.js';
import { findTurns, type Turn } from './turns.js';

export interface Lane {
  readonly id: 'client' | 'middle' | 'server';
  readonly title: string;
  readonly detail: string;
}

export interface View extends Summary {
  readonly watchedUntil: number;
  /** Left to right. A side that no message crossed has none. */
  readonly lanes: readonly Lane[];
  readonly rungs: readonly Rung[];
  readonly turns: readonly Turn[];
  readonly findings: readonly Departure[];
}

function lanesOf(trace: Trace, rungs: readonly Rung[]): Lane[] {
  const sideLane = (id: 'client' | 'server', title: string): Lane[] => {
    const { peer = '', dialect = 'standard' } = trace.legs.find((leg) => leg.side === id) ?? {};
    const detail = dialect === 'standard' ? peer : `${peer} (${dialect})`;
    return rungs.some((rung) => rung.side === id) ? [{ id, title, detail }] : [];
  };
  const first = trace.entries.find((entry) => entry.type === 'packet');
  const middle: Lane =
    trace.source === 'gateway'
      ? { id: 'middle', title: 'Gateway', detail: '' }
      : { id: 'middle', title: 'Participating', detail: first ? peerName(trace, first, 'local') : '' };
  return [...sideLane('client', 'Client'), middle, ...sideLane('server', 'Controlling')];
}

export function viewOf(trace: Trace): View {
  const readings = readTrace(trace);
  const { findings, marked } = examine(trace, readings);
  const rungs = buildRungs(trace, readings, marked);
  return redacted({
    ...summaryOf(trace),
    watchedUntil: trace.watchedUntil,
    lanes: lanesOf(trace, rungs),
    rungs,
    turns: findTurns(trace, readings),
    findings,
  });
}
