import type { Side } from '../../mcptt/call.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import type { Drop, Emit } from '../../telemetry/events.js';

export type Plane = 'floor' | 'speech';

const PERIOD_MS = 1000;
/** In each period, this many drops are reported as they happen. The rest are added up. */
const REPORTED_SINGLY: Readonly<Record<Plane, number>> = { floor: 16, speech: 1 };

/** What is known of a dropped packet besides the reason. */
export interface DropFacts extends Pick<Drop, 'source' | 'expected'> {
  /** Called only for a drop that gets an event of its own. */
  readonly detail?: () => string;
  /** Set for RTCP and STUN, which a call's figures for speech leave out. */
  readonly notSpeech?: boolean;
}

interface Tally {
  readonly reason: string;
  readonly activity: string;
  seen: number;
}

/** Counts one leg's dropped packets, so that a flood of packets is not a flood of events. */
export class DropCounter {
  readonly #plane: Plane;
  readonly #side: Side;
  readonly #clock: Clock;
  readonly #emit: Emit;
  #tallies: Tally[] = [];
  #periodEnd = 0;
  #timer: Timer | undefined;

  constructor(plane: Plane, side: Side, clock: Clock, emit: Emit) {
    this.#side = side;
    this.#plane = plane;
    this.#clock = clock;
    this.#emit = emit;
  }

  count(reason: string, activity: string, { detail, source, expected }: DropFacts = {}): void {
    const plane = this.#plane;
    if (this.#timer === undefined) {
      const now = this.#clock.elapsed();
      if (now >= this.#periodEnd) {
        this.#tallies = [];
        this.#periodEnd = now + PERIOD_MS;
      }
    }
    let tally = this.#tallies.find((other) => other.reason === reason && other.activity === activity);
    if (tally === undefined) this.#tallies.push((tally = { reason, activity, seen: 0 }));
    if (++tally.seen > REPORTED_SINGLY[plane]) {
      this.#timer ??= this.#clock.after(PERIOD_MS, () => this.flush());
      return;
    }
    this.#emit({
      type: 'drop',
      plane,
      side: this.#side,
      reason,
      activity,
      ...(detail && { detail: detail() }),
      ...(source && { source }),
      ...(expected && { expected }),
    });
  }

  /** Reports what has been added up, and leaves no timer. */
  flush(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    for (const { seen, ...drop } of this.#tallies.splice(0)) {
      const count = seen - REPORTED_SINGLY[this.#plane];
      if (count > 0) this.#emit({ type: 'drop', plane: this.#plane, side: this.#side, ...drop, count });
    }
  }
}
