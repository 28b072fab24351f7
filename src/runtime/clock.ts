/** A pending callback. Cancelling twice, or after it has fired, is harmless. */
export interface Timer {
  cancel(): void;
}

/** All time comes through this, so that tests can replace it. */
export interface Clock {
  /** The time of day, in milliseconds since the Unix epoch. It jumps when the system's time is set. */
  now(): number;
  /** Milliseconds since some fixed moment in this process. It never jumps, so durations are measured on it. */
  elapsed(): number;
  /** Calls back once. The delay may be any length. */
  after(delayMs: number, callback: () => void): Timer;
}

/** `setTimeout` fires at once above this. `Expires: 4294967295` is 2,000 times longer. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

class SystemTimer implements Timer {
  #timeout: NodeJS.Timeout;

  constructor(delayMs: number, callback: () => void) {
    this.#timeout = this.#arm(delayMs, callback);
  }

  cancel(): void {
    clearTimeout(this.#timeout);
  }

  #arm(delayMs: number, callback: () => void): NodeJS.Timeout {
    if (delayMs <= LONGEST_TIMEOUT_MS) return setTimeout(callback, Math.max(0, Math.ceil(delayMs)));
    return setTimeout(() => {
      this.#timeout = this.#arm(delayMs - LONGEST_TIMEOUT_MS, callback);
    }, LONGEST_TIMEOUT_MS);
  }
}

/** The monotonic clock is finer than `Date.now()`, but does not follow when the system time is stepped. */
const LARGEST_DRIFT_MS = 50;
let epochOffsetMs = performance.timeOrigin;

export const systemClock: Clock = {
  now(): number {
    const elapsed = performance.now();
    const wall = Date.now();
    if (Math.abs(epochOffsetMs + elapsed - wall) > LARGEST_DRIFT_MS) epochOffsetMs = wall - elapsed;
    return epochOffsetMs + elapsed;
  },
  elapsed: () => performance.now(),
  after: (delayMs, callback) => new SystemTimer(delayMs, callback),
};
