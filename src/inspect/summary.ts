import type { CallType, Side } from '../mcptt/call.js';
import { formatHostPort } from '../runtime/address.js';
import type { ActivityEnded, PolicyDecision } from '../telemetry/events.js';
import type { Ending, Leg, Trace, TraceKind } from './trace.js';

export interface AskedQuestion extends Pick<
  PolicyDecision,
  'action' | 'user' | 'other' | 'group' | 'peer' | 'affiliated' | 'direction' | 'alias'
> {
  readonly 'user-peer'?: string;
  readonly call?: { readonly type: string; readonly urgency: string; readonly broadcast: boolean };
}

/** TS 22.179 KPI 1, at its longest in the call, and KPI 2, each with the gateway's own share. */
export interface AccessSummary {
  readonly accessMs?: number;
  readonly accessGatewayMs?: number;
  readonly endToEndMs?: number;
  readonly endToEndGatewayMs?: number;
}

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
  /** What policy was then asked, as `/api/explain` takes it. */
  readonly question?: AskedQuestion;
  /** Watch mode let it through against the policy. */
  readonly watched?: boolean;
  /** From P-Charging-Vector. The two legs may each have their own. */
  readonly icid?: string;
  readonly otherIcid?: string;
  /** Where its parties' signalling, floor control and speech came from or went to. */
  readonly addresses: readonly string[];
  readonly access?: AccessSummary;
}

export function describeDecision(decision: PolicyDecision): string {
  const { action, basis, limit, cause, rules } = decision;
  const allowed = decision.allowed && !decision.watched;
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

function questionOf(decision: PolicyDecision): AskedQuestion {
  const { action, user, other, group, peer, affiliated, direction, alias, userPeer, callType } = decision;
  const call = callType && {
    type: callType.session,
    urgency: callType.urgency,
    broadcast: callType.broadcast,
  };
  const named = { 'user-peer': userPeer, 'holds-alias': decision.heldAliases };
  return { action, user, other, group, peer, affiliated, direction, alias, ...named, call };
}

function accessOf({ wire }: Trace): AccessSummary | undefined {
  if (wire.accessTimes.length === 0) return undefined;
  const longestFirst = wire.accessTimes.toSorted((a, b) => b.totalMs - a.totalMs);
  const [access, whole] = ['access', 'end-to-end'].map((name) =>
    longestFirst.find(({ kpi }) => kpi === name),
  );
  const round = (ms: number | undefined): number | undefined => ms && Math.round(ms * 10) / 10;
  return {
    accessMs: round(access?.totalMs),
    accessGatewayMs: round(access?.gatewayMs),
    endToEndMs: round(whole?.totalMs),
    endToEndGatewayMs: round(whole?.gatewayMs),
  };
}

function addressesOf({ wire, speech }: Trace): string[] {
  const ends = [speech?.client, speech?.server].flatMap((leg) =>
    leg ? [leg.signalled, leg.latched, ...leg.drops.map(({ source }) => source)] : [],
  );
  const spoken = ends.flatMap((end) => (end ? formatHostPort(end.address, end.port) : []));
  return [...new Set([...wire.addresses, ...spoken])];
}

function stateOf(trace: Trace, ending: Ending | undefined): Summary['state'] {
  if (ending) return ending.outcome;
  if (trace.source === 'capture') return 'unfinished';
  return trace.establishedAt === undefined ? 'setting-up' : 'established';
}

export function summaryOf(trace: Trace, ending = trace.ending): Summary {
  const { id, kind, procedure, origin, traceId, facts, legs, refusal } = trace;
  return {
    id,
    kind,
    procedure,
    origin,
    state: stateOf(trace, ending),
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
    question: refusal && refusal.basis !== 'gateway' ? questionOf(refusal) : undefined,
    watched: refusal?.watched,
    icid: trace.wire.icids[0],
    otherIcid: trace.wire.icids[1],
    addresses: addressesOf(trace),
    access: accessOf(trace),
  };
}
