/** An activity as people see it: in the console, in a report and in a terminal. It is plain data, and redacted. */
import type { Side } from '../mcptt/call.js';
import { examine, type Departure } from './findings/examine.js';
import { nameOf, titleOf } from './parties.js';
import { readTrace } from './readings.js';
import { recordOf, type ActivityRecord } from './record.js';
import { redacted } from './redacted.js';
import { buildRungs, type Rung } from './rungs.js';
import type { Speech, Trace } from './trace.js';
import type { Turn } from './turns.js';

export interface Lane {
  readonly id: 'client' | 'middle' | 'server';
  readonly title: string;
  readonly detail: string;
}

export interface View extends ActivityRecord {
  readonly watchedUntil: number;
  /** Left to right. A side that no message crossed has none. */
  readonly lanes: readonly Lane[];
  readonly rungs: readonly Rung[];
  readonly turns: readonly Turn[];
  readonly speech?: Pick<Speech, Side>;
  readonly findings: readonly Departure[];
}

function lanesOf(trace: Trace, rungs: readonly Rung[]): Lane[] {
  const sideLane = (id: Side): Lane[] => {
    const { peer = '', dialect = 'standard' } = trace.legs.find((leg) => leg.side === id) ?? {};
    const detail = dialect === 'standard' ? peer : `${peer} (${dialect})`;
    return rungs.some((rung) => rung.side === id) ? [{ id, title: titleOf(trace, id), detail }] : [];
  };
  const detail = trace.source === 'gateway' ? '' : nameOf(trace, 'gateway');
  return [
    ...sideLane('client'),
    { id: 'middle', title: titleOf(trace, 'gateway'), detail },
    ...sideLane('server'),
  ];
}

/** For an activity of which only the record was kept. */
export function viewOfRecord(record: ActivityRecord): View {
  const { startedAt: at, endedAt: watchedUntil = at } = record;
  const detail = "all its messages: under load or when short of room, the disk keeps only a call's record";
  const lanes = [{ id: 'middle', title: 'Gateway', detail: '' }] as const;
  const rungs = [{ at, plane: 'note', label: 'Left out', detail, failed: false }] as const;
  return { ...record, watchedUntil, lanes, rungs, turns: [], findings: [] };
}

export function viewOf(trace: Trace): View {
  const readings = readTrace(trace);
  const { findings, marked, turns } = examine(trace, readings);
  const rungs = buildRungs(trace, readings, marked);
  const { client, server } = trace.speech ?? {};
  return redacted({
    ...recordOf(trace, readings, findings),
    watchedUntil: trace.watchedUntil,
    lanes: lanesOf(trace, rungs),
    rungs,
    turns,
    speech: (client ?? server) && { client, server },
    findings,
  });
}
