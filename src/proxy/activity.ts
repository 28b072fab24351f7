import type { Clock } from '../runtime/clock.js';
import { randomHex } from '../runtime/random.js';
import type {
  ActivityEnded,
  ActivityFacts,
  ActivityStarted,
  ActivityStep,
  Emit,
  TraceContext,
} from '../telemetry/events.js';
import type { Party } from './party.js';
import { Refusal } from './refusal.js';

export type ActivityLabel = Pick<ActivityStarted, 'kind' | 'procedure' | 'method' | 'origin'>;
export type Ending = Omit<ActivityEnded, 'type' | 'activity'>;

/** W3C Trace Context 3.2. An id of all zeros is invalid. */
const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-[0-9a-f]{2}(?:-|$)/;

/** A session, a call or another request, as telemetry sees it. */
export class Activity {
  readonly #emit: Emit;
  #open: boolean;

  private constructor(
    readonly id: string,
    readonly trace: TraceContext,
    readonly startedAt: number,
    emit: Emit,
    open: boolean,
  ) {
    this.#emit = emit;
    this.#open = open;
  }

  /** `traceparent` must come from a trusted peer. */
  static start(
    { clock, emit }: { clock: Clock; emit: Emit },
    label: ActivityLabel,
    traceparent?: string,
  ): Activity {
    const [, traceId = randomHex(16), parentSpanId] = TRACEPARENT.exec(traceparent ?? '') ?? [];
    const trace = { traceId, spanId: randomHex(8), parentSpanId };
    const activity = new Activity(randomHex(8), trace, clock.now(), emit, true);
    emit({ type: 'activity-started', activity: activity.id, trace, ...label });
    return activity;
  }

  /** The same activity, for a later request that joins it: that request can neither describe it nor end it. */
  joined(): Activity {
    return new Activity(this.id, this.trace, this.startedAt, this.#emit, false);
  }

  get traceparent(): string {
    return `00-${this.trace.traceId}-${this.trace.spanId}-01`;
  }

  describe(facts: ActivityFacts): void {
    if (this.#open) this.#emit({ type: 'activity-described', activity: this.id, facts });
  }

  /** Claims the SIP messages that have this Call-ID. */
  addLeg({ side, peer, dialect }: Party, callId: string): void {
    this.#emit({
      type: 'activity-leg',
      activity: this.id,
      side,
      peer: peer.name,
      dialect: dialect.name,
      callId,
    });
  }

  step(step: Omit<ActivityStep, 'type' | 'activity'>): void {
    this.#emit({ type: 'activity-step', activity: this.id, ...step });
  }

  established(): void {
    this.#emit({ type: 'activity-established', activity: this.id });
  }

  /** Only the first ending counts. */
  end(ending: Ending): void {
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
