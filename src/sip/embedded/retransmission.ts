import type { Clock, Timer } from '../../runtime/clock.js';

/** RFC 3261 17, in multiples of T1. */
export const T2 = 8;
export const TIMEOUT = 64;

export interface Schedule {
  readonly t1: number;
  /** The longest gap, in multiples of T1. */
  readonly ceiling: number;
  /** Absent where the transport does the repeating. */
  readonly resend: (() => void) | undefined;
  readonly giveUp: () => void;
}

/** Repeats at T1, 2 × T1, 4 × T1 and so on, and gives up at 64 × T1. Timers A and B, E and F, or G and H in one. */
export class Retransmission implements Timer {
  readonly #clock: Clock;
  readonly #schedule: Schedule;
  #timer: Timer;
  #gap: number;
  #left = TIMEOUT;

  constructor(clock: Clock, schedule: Schedule) {
    this.#clock = clock;
    this.#schedule = schedule;
    this.#gap = schedule.resend ? 1 : TIMEOUT;
    this.#timer = this.#arm();
  }

  /** RFC 3261 17.1.2.2: after a provisional response, every T2. */
  slowDown(): void {
    this.#gap = Math.max(this.#gap, T2);
  }

  cancel(): void {
    this.#timer.cancel();
  }

  #arm(): Timer {
    const { t1, ceiling, resend, giveUp } = this.#schedule;
    const wait = Math.min(this.#gap, this.#left);
    this.#left -= wait;
    this.#gap = Math.min(this.#gap * 2, ceiling);
    return this.#clock.after(wait * t1, () => {
      if (this.#left === 0) giveUp();
      else {
        this.#timer = this.#arm();
        resend?.();
      }
    });
  }
}
