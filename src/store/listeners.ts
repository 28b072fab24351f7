import type { Report } from './report.js';

/** Callbacks of which one that throws neither silences the rest nor fails the write that caused it. */
export class Listeners<Arguments extends unknown[] = []> {
  readonly #report: Report;
  readonly #listeners = new Set<(...values: Arguments) => void>();

  constructor(report: Report) {
    this.#report = report;
  }

  add(listener: (...values: Arguments) => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  call(...values: Arguments): void {
    for (const listener of this.#listeners) {
      try {
        listener(...values);
      } catch (error) {
        this.#report({ type: 'notice', level: 'error', message: 'a listener to the store failed', error });
      }
    }
  }
}
