import { compacted, interned } from '../runtime/compact.js';
import { Listeners } from './listeners.js';
import type { Report } from './report.js';
import type { ChangeListener, Collection } from './store.js';

export type Change<T> = (current: T | undefined) => T | undefined;

/** One collection in memory. A subclass says how a change is stored. */
export abstract class Replica<T> implements Collection<T> {
  readonly #values = new Map<string, T>();
  readonly #listeners: Listeners<Parameters<ChangeListener<T>>>;
  /** The end of each key's queue of updates. */
  readonly #tails = new Map<string, Promise<unknown>>();

  constructor(report: Report) {
    this.#listeners = new Listeners(report);
  }

  get(key: string): T | undefined {
    return this.#values.get(key);
  }

  entries(): Iterable<readonly [string, T]> {
    return this.#values;
  }

  onChange(listener: ChangeListener<T>): () => void {
    return this.#listeners.add(listener);
  }

  update(key: string, change: Change<T>): Promise<T | undefined> {
    const result = (this.#tails.get(key) ?? Promise.resolve()).then(() => this.commit(key, change));
    const forget = (): void => {
      if (this.#tails.get(key) === tail) this.#tails.delete(key);
    };
    const tail = result.then(forget, forget);
    this.#tails.set(key, tail);
    return result;
  }

  /** Settles once the updates asked for so far have. */
  async settled(): Promise<void> {
    await Promise.all(this.#tails.values());
  }

  /** Never runs twice at once for one key. */
  protected abstract commit(key: string, change: Change<T>): Promise<T | undefined>;

  /** Takes a value that is known to be stored. */
  protected hold(name: string, stored: T | undefined): void {
    const previous = this.#values.get(name);
    if (stored === previous) return;
    const [key, value] = [interned(name), compacted(stored, previous)];
    if (value === undefined) this.#values.delete(key);
    else this.#values.set(key, value);
    this.#listeners.call(key, value, previous);
  }
}
