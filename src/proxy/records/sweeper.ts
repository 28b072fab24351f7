import type { Timer } from '../../runtime/clock.js';
import type { Collection } from '../../store/store.js';
import type { Services } from '../services.js';
import { attempt } from './attempt.js';

const RETRY_MS = 5000;

export interface SweepRules<T> {
  /** When some part of the record next lapses. */
  nextDeadline(value: T): number;
  /** The record without what has lapsed: the same object if nothing has. */
  sweep(key: string, value: T): T | undefined;
}

/** For a record that is a list of things that expire. */
export function listRules<T extends { readonly expires: number }>(
  now: () => number,
): SweepRules<readonly T[]> {
  return {
    nextDeadline: (items) => Math.min(...items.map(({ expires }) => expires)),
    sweep: (_key, items) => {
      const live = items.filter(({ expires }) => expires > now());
      if (live.length === 0) return undefined;
      return live.length === items.length ? items : live;
    },
  };
}

/** Removes what has lapsed from a collection. Every node does so: the first one writes, and the rest find nothing. */
export class Sweeper<T> {
  readonly #services: Pick<Services, 'clock' | 'emit'>;
  readonly #collection: Collection<T>;
  readonly #rules: SweepRules<T>;
  readonly #timers = new Map<string, Timer>();
  readonly #stopListening: () => void;
  #closed = false;

  constructor(services: Pick<Services, 'clock' | 'emit'>, collection: Collection<T>, rules: SweepRules<T>) {
    this.#services = services;
    this.#collection = collection;
    this.#rules = rules;
    this.#stopListening = collection.onChange((key) => this.#arm(key));
    for (const [key] of collection.entries()) this.#arm(key);
  }

  /** For when something other than time may have made part of a record lapse. */
  check(key: string): void {
    const value = this.#collection.get(key);
    if (value !== undefined && this.#rules.sweep(key, value) !== value) void this.#sweep(key);
  }

  close(): void {
    this.#closed = true;
    this.#stopListening();
    for (const timer of this.#timers.values()) timer.cancel();
    this.#timers.clear();
  }

  async #sweep(key: string): Promise<void> {
    if (this.#closed) return;
    const write = this.#collection.update(key, (value) => value && this.#rules.sweep(key, value));
    this.#arm(key, (await attempt(write, this.#services.emit)) ? undefined : RETRY_MS);
  }

  #arm(key: string, delayMs?: number): void {
    const { clock } = this.#services;
    this.#timers.get(key)?.cancel();
    this.#timers.delete(key);
    const value = this.#collection.get(key);
    if (value === undefined || this.#closed) return;
    const delay = delayMs ?? this.#rules.nextDeadline(value) - clock.now();
    if (delay !== Infinity)
      this.#timers.set(
        key,
        clock.after(delay, () => void this.#sweep(key)),
      );
  }
}
