import type { Clock } from '../runtime/clock.js';

const SMALLEST_SWEEP = 1024;

/** The keys claimed on this node. It needs no timer: lapsed ones are swept whenever the count has doubled. */
export class Claims {
  readonly #clock: Clock;
  readonly #deadlines = new Map<string, number>();
  #sweepAt = SMALLEST_SWEEP;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  claim(key: string, lifetimeMs: number): boolean {
    const now = this.#clock.now();
    if ((this.#deadlines.get(key) ?? 0) > now) return false;
    this.#deadlines.set(key, now + lifetimeMs);
    if (this.#deadlines.size >= this.#sweepAt) {
      for (const [old, deadline] of this.#deadlines) if (deadline <= now) this.#deadlines.delete(old);
      this.#sweepAt = Math.max(SMALLEST_SWEEP, 2 * this.#deadlines.size);
    }
    return true;
  }
}
