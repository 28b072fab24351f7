import type { Side } from '../mcptt/call.js';
import type { Clock } from '../runtime/clock.js';
import { extend } from '../runtime/extend.js';
import { randomHex } from '../runtime/random.js';
import type {
  ActivityEnded,
  ActivityFacts,
  ActivityStarted,
  ActivityStep,
  Emit,
  PolicyDecision,
  TraceContext,
} from '../telemetry/events.js';
import type { Peer } from './peer.js';
import { Refusal } from './refusal.js';

export type ActivityLabel = Pick<ActivityStarted, 'kind' | 'procedure' | 'method' | 'origin'>;
export type Ending = Omit<ActivityEnded, 'type' | 'activity'>;

/** An activity as plain JSON, so that it can go on after a restart. */
export interface SavedActivity {
  readonly label: ActivityLabel;
  readonly trace: TraceContext;
  readonly startedAt: number;
  readonly facts?: ActivityFacts;
}

/** The party at the other end of a leg. */
interface LegEnd {
  readonly side: Side;
  readonly peer: Peer;
  readonly dialect: { readonly name: string };
}

/** W3C Trace Context 3.2. An id of all zeros is invalid. */
const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-[0-9a-f]{2}(?:-|$)/;

/** A session, a call or another request, as telemetry sees it. */
export class Activity {
  /** The IMS charging identifier of the requests that it starts, in each trust domain that it has touched. */
  icids: Map<string, string> | undefined;
  readonly #emit: Emit;
  #open: boolean;
  #facts: ActivityFacts;
  /** The decisions on a request that has had no effect yet. Absent once it has. */
  #held: PolicyDecision[] | undefined;

  private constructor(
    readonly id: string,
    readonly trace: TraceContext,
    readonly startedAt: number,
    readonly label: ActivityLabel,
    { emit, open, facts = {} }: { emit: Emit; open: boolean; facts?: ActivityFacts },
  ) {
    this.#emit = emit;
    this.#open = open;
    this.#facts = facts;
  }

  /** `traceparent` must come from a trusted peer. */
  static start(
    { clock, emit }: { clock: Clock; emit: Emit },
    label: ActivityLabel,
    traceparent?: string,
  ): Activity {
    const [, traceId = randomHex(16), parentSpanId] = TRACEPARENT.exec(traceparent ?? '') ?? [];
    const trace = { traceId, spanId: randomHex(8), parentSpanId };
    const activity = new Activity(randomHex(8), trace, clock.now(), label, { emit, open: true });
    emit({ type: 'activity-started', activity: activity.id, trace, ...label });
    return activity;
  }

  /** Starts it again under its old id, in its old trace. */
  static resume({ emit }: { emit: Emit }, id: string, saved: SavedActivity): Activity {
    const { label, startedAt, facts = {} } = saved;
    const trace = { ...saved.trace, spanId: randomHex(8) };
    const activity = new Activity(id, trace, startedAt, label, { emit, open: true });
    emit({ type: 'activity-started', activity: id, trace, ...label, resumed: true });
    activity.describe(facts);
    return activity;
  }

  save(): SavedActivity {
    const { label, trace, startedAt } = this;
    return { label, trace, startedAt, facts: this.#facts };
  }

  /** The same activity, for a later request that joins it: that request can neither describe it nor end it. */
  joined(): Activity {
    const { id, trace, startedAt, label } = this;
    return new Activity(id, trace, startedAt, label, {
      emit: this.#emit,
      open: false,
      facts: this.#facts,
    });
  }

  /** All that `describe` has been told. */
  get facts(): ActivityFacts {
    return this.#facts;
  }

  get traceparent(): string {
    return `00-${this.trace.traceId}-${this.trace.spanId}-01`;
  }

  describe(facts: ActivityFacts): void {
    if (!this.#open) return;
    this.#facts = extend(this.#facts, facts);
    this.#emit({ type: 'activity-described', activity: this.id, facts });
  }

  /**
   * Keeps the policy's decisions back until the request has an effect: something is sent or answered for it. The
   * gateway may yet refuse what the rules allow, and the audit log must hold the verdict that took effect.
   */
  holdDecisions(): void {
    this.#held ??= [];
  }

  report(decision: PolicyDecision): void {
    if (this.#held) this.#held.push(decision);
    else this.#emit(decision);
  }

  /** The request has had its effect, so the decisions on it stand. */
  confirmDecisions(): void {
    for (const decision of this.withdrawDecisions() ?? []) this.#emit(decision);
  }

  /** Gives the decisions that were kept back, or `undefined` if the request has already had an effect. */
  withdrawDecisions(): PolicyDecision[] | undefined {
    const held = this.#held;
    this.#held = undefined;
    return held;
  }

  /** Claims the SIP messages that have this Call-ID. */
  addLeg({ side, peer, dialect }: LegEnd, callId: string): void {
    this.#emit({
      type: 'activity-leg',
      activity: this.id,
      side,
      peer: peer.name,
      role: peer.config.role,
      dialect: dialect.name,
      callId,
    });
  }

  step(step: Omit<ActivityStep, 'type' | 'activity'>): void {
    this.#emit({ type: 'activity-step', activity: this.id, ...step });
  }

  established(): void {
    this.confirmDecisions();
    this.#emit({ type: 'activity-established', activity: this.id });
  }

  /** Only the first ending counts. */
  end(ending: Ending): void {
    this.confirmDecisions();
    if (!this.#open) return;
    this.#open = false;
    this.#emit({ type: 'activity-ended', activity: this.id, ...ending });
  }

  /** What to answer for `error`. A fault of the gateway's own is logged, and the peer learns nothing of it. */
  refusalFor(error: unknown): Refusal {
    const refusal = Refusal.from(error);
    if (refusal) return refusal;
    this.#emit({ type: 'notice', level: 'error', message: 'a procedure failed', activity: this.id, error });
    return new Refusal(500, 'internal error');
  }
}

export function endingOf({ status, message, details }: Refusal): Ending {
  return { outcome: status === 500 ? 'failed' : 'refused', cause: message, status, warning: details.warning };
}
