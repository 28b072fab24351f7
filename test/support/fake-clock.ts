import type { Clock } from '../../src/runtime/clock.js';

/** Time that moves only when a test says so. */
export class FakeClock implements Clock {
  readonly #start: number;
  #now: number;
  #setBy = 0;
  #timers = new Set<{ at: number; callback: () => void }>();

  constructor(start = Date.now()) {
    this.#start = start;
    this.#now = start;
  }

  /** How many timers are still armed. */
  get pending() {
    return this.#timers.size;
  }

  now() {
    return this.#now + this.#setBy;
  }

  elapsed() {
    return this.#now - this.#start;
  }

  /** Moves the time of day alone, as an administrator or NTP would. No timer fires. */
  setTimeBy(ms: number) {
    this.#setBy += ms;
  }

  after(delayMs: number, callback: () => void) {
    const timer = { at: this.#now + Math.max(0, delayMs), callback };
    this.#timers.add(timer);
    return { cancel: () => void this.#timers.delete(timer) };
  }

  /** Fires every timer due within `ms`, in order, including those that the callbacks set. */
  advance(ms: number) {
    const until = this.#now + ms;
    for (;;) {
      const due = [...this.#timers].filter((timer) => timer.at <= until).sort((a, b) => a.at - b.at);
      if (due.length === 0) break;
      const at = due[0].at;
      this.#now = Math.max(this.#now, at);
      for (const timer of due) {
        if (timer.at > at) break;
        if (this.#timers.delete(timer)) timer.callback();
      }
    }
    this.#now = until;
  }
}
