import type { CallType, Side } from '../mcptt/call.js';
import type { ActivityEnded, PolicyDecision } from '../telemetry/events.js';
import type { Leg, Trace, TraceKind } from './trace.js';

/** What can be said of an activity without reading its messages. */
export interface Summary {
  readonly id: string;
  readonly kind: TraceKind;
  readonly procedure: string;
  readonly origin: Side;
  /** `unfinished`: a capture stops before its end. */
  readonly state: 'setting-up' | 'established' | 'unfinished' | ActivityEnded['outcome'];
  readonly traceId?: string;
  readonly user?: string;
  readonly other?: string;
  readonly group?: string;
  readonly displayName?: string;
  readonly callType?: CallType;
  /** The activity of the pre-established session that carries it. */
  readonly session?: string;
  readonly legs: readonly Leg[];
  readonly startedAt: number;
  readonly establishedAt?: number;
  readonly endedAt?: number;
  readonly cause?: string;
  readonly status?: number;
  readonly warning?: number;
  /** What policy refused, and by which rule. */
  readonly refusal?: string;
}

export function describeDecision({ action, allowed, basis, limit, cause, rules }: PolicyDecision): string {
  const named = `${rules.length === 1 ? 'rule' : 'rules'} ${rules.join(', ')}`;
  switch (basis) {
    case 'rule':
      return `${action} ${allowed ? 'allowed' : 'refused'} by ${named}`;
    case 'no-rule':
      return `${action} refused, as no rule allows it`;
    case 'gateway':
      return `${action} refused: ${cause ?? 'the gateway does not allow it'}`;
    case 'emergency-override':
      return `${action} allowed by the emergency override`;
    case 'limit':
      return `${action} refused, as it is past the limit ${limit}${rules.length === 0 ? '' : ` of ${named}`}`;
  }
}

function stateOf(trace: Trace): Summary['state'] {
  if (trace.ending) return trace.ending.outcome;
  if (trace.source === 'capture') return 'unfinished';
  return trace.establishedAt === undefined ? 'setting-up' : 'established';
}

export function summaryOf(trace: Trace): Summary {
  const { id, kind, procedure, origin, traceId, facts, legs, ending, refusal } = trace;
  return {
    id,
    kind,
    procedure,
    origin,
    state: stateOf(trace),
    traceId,
    user: facts.user,
    other: facts.other,
    group: facts.group,
    displayName: facts.displayName,
    callType: facts.callType,
    session: facts.session?.activity,
    legs,
    // The first request crosses the wire before its activity starts.
    startedAt: Math.min(trace.startedAt, trace.entries[0]?.at ?? Infinity),
    establishedAt: trace.establishedAt,
    endedAt: trace.endedAt,
    cause: ending?.cause,
    status: ending?.status,
    warning: ending?.warning,
    refusal: refusal && `${describeDecision(refusal)} (revision ${refusal.revision})`,
  };
}

/** All that a search looks in, in lower case. */
export function searchText(summary: Summary): string {
  const { id, procedure, state, traceId, user, other, group, displayName, callType, cause, refusal } =
    summary;
  return [
    ...[id, procedure, state, traceId, user, other, group, displayName, cause, refusal, summary.status],
    ...[state === 'established' ? 'live' : '', callType?.session, callType?.urgency],
    callType?.broadcast ? 'broadcast' : '',
    ...summary.legs.flatMap((leg) => [leg.peer, leg.dialect, leg.callId]),
  ]
    .join(' ')
    .toLowerCase();
}
