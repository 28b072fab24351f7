/** An activity as a line in a list, in a search and on disk. */
import { examine, type Departure } from './findings/examine.js';
import { readTrace, type Reading } from './readings.js';
import { summaryOf, type Summary } from './summary.js';
import { topicOf } from './topics.js';
import type { Trace } from './trace.js';
import { problemOf, type Problem } from './verdict/problem.js';
import { verdictOf } from './verdict/verdict.js';

/** What it adds to a summary is absent until the activity's messages have been read. */
export interface ActivityRecord extends Summary {
  /** What its first request is about, such as `functional-alias`. */
  readonly topic?: string;
  readonly problem?: Problem;
  readonly findingCount?: number;
  readonly findingCodes?: readonly string[];
}

export function recordOf(
  trace: Trace,
  readings: readonly Reading[] = readTrace(trace),
  findings: readonly Departure[] = examine(trace, readings).findings,
): ActivityRecord {
  const verdict = verdictOf(trace, readings);
  const first = readings.find((reading) => reading.plane === 'sip');
  return {
    ...summaryOf(trace, verdict),
    topic: first && topicOf(first),
    problem: problemOf(trace, verdict, findings),
    findingCount: findings.length,
    findingCodes: [...new Set(findings.map(({ code }) => code))],
  };
}

/** All that a search by words looks in, in lower case. */
export function searchText(record: ActivityRecord): string {
  const { id, procedure, topic, state, traceId, user, other, group, displayName, callType, problem } = record;
  return [
    ...[id, procedure, topic, state, traceId, user, other, group, displayName, record.cause, record.refusal],
    ...[record.status, record.warning, record.icid, record.otherIcid, problem?.code, problem?.text],
    ...[state === 'established' ? 'live' : '', callType?.session, callType?.urgency],
    ...[callType?.broadcast ? 'broadcast' : '', record.watched ? 'watched' : ''],
    ...record.legs.flatMap((leg) => [leg.peer, leg.dialect, leg.callId]),
    ...record.addresses,
    ...(record.findingCodes ?? []),
  ]
    .join(' ')
    .toLowerCase();
}
