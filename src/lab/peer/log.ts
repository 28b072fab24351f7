/** The wait for something that never came. The message says what came instead. */
export class NeverCame extends Error {
  override readonly name = 'NeverCame';
}

/** Bounds a failure only: nothing that works waits this long. */
const DEFAULT_PATIENCE_MS = 20_000;
const KEPT = 4000;
const SHOWN = 12;

interface Waiter<T> {
  readonly matches: (item: T) => boolean;
  readonly resolve: (item: T) => void;
  readonly reject: (error: unknown) => void;
}

/** What happened, in order, with a way to wait for more. Only the latest few thousand items are kept. */
export class Log<T extends object> {
  #items: T[] = [];
  readonly #taken = new WeakSet<T>();
  readonly #waiters = new Set<Waiter<T>>();

  constructor(
    readonly name: string,
    readonly patienceMs = DEFAULT_PATIENCE_MS,
  ) {}

  get items(): readonly T[] {
    return this.#items;
  }

  add(item: T): void {
    if (this.#items.push(item) > 2 * KEPT) this.#items = this.#items.slice(-KEPT);
    for (const waiter of this.#waiters) {
      try {
        if (!waiter.matches(item)) continue;
      } catch (error) {
        waiter.reject(error);
        continue;
      }
      this.#taken.add(item);
      waiter.resolve(item);
      return;
    }
  }

  /** The earliest match that no other `next` has been given, whether it has come already or is still to come. */
  async next(matches: (item: T) => boolean = () => true, what = 'match'): Promise<T> {
    const found = this.#items.find((item) => !this.#taken.has(item) && matches(item));
    if (found) {
      this.#taken.add(found);
      return found;
    }
    const failure = new NeverCame();
    return new Promise((resolve, reject) => {
      const settle =
        <V>(finish: (value: V) => void) =>
        (value: V): void => {
          clearTimeout(timer);
          this.#waiters.delete(waiter);
          finish(value);
        };
      const waiter = { matches, resolve: settle(resolve), reject: settle(reject) };
      const timer = setTimeout(() => {
        const latest = this.#items.slice(-SHOWN).map(String).join(', ') || 'nothing';
        failure.message = `${this.name}: no ${what} within ${this.patienceMs / 1000} s; saw ${latest}`;
        waiter.reject(failure);
      }, this.patienceMs).unref();
      this.#waiters.add(waiter);
    });
  }

  /** Makes `next` pass over everything so far. */
  skip(): void {
    for (const item of this.#items) this.#taken.add(item);
  }
}

export interface Deferred<T> {
  readonly promise: Promise<T>;
  resolve(value: T): void;
  reject(error: Error): void;
}

/** A promise whose rejection is not an error of the process when nobody waits for it. */
export function deferred<T>(): Deferred<T> {
  let resolve: (value: T) => void = () => undefined;
  let reject: (error: Error) => void = () => undefined;
  const promise = new Promise<T>((...settlers) => ([resolve, reject] = settlers));
  promise.catch(() => undefined);
  return { promise, resolve, reject };
}
