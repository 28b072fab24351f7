import type { Clock, Timer } from '../../runtime/clock.js';

interface Batch {
  readonly openedAt: number;
  readonly keys: string[];
  bytes: number;
}

const BATCHES = 64;
/** Past this the oldest entries go early. It holds about 32 s of 2,000 transactions a second. */
const MOST_BYTES = 48 * 1024 * 1024;
const BYTES_PER_ENTRY = 100;
/** One character outside Latin-1 anywhere in a message makes V8 store every string cut from it this wide. */
export const BYTES_PER_CHAR = 2;

/** Entries that all live equally long, under one timer. One may go up to a 64th of its lifetime early. */
export class ExpiringMap<T> {
  readonly #clock: Clock;
  readonly #lifetime: () => number;
  readonly #entries = new Map<string, T>();
  #batches: Batch[] = [];
  #bytes = 0;
  #closed = false;
  #timer: Timer | undefined;

  constructor(clock: Clock, lifetimeMs: () => number) {
    this.#clock = clock;
    this.#lifetime = lifetimeMs;
  }

  get #lifetimeMs(): number {
    return this.#lifetime();
  }

  get(key: string): T | undefined {
    return this.#entries.get(key);
  }

  /** `size` is roughly the bytes that `value` holds. */
  set(key: string, value: T, size: number): void {
    if (this.#closed) return;
    const now = this.#clock.elapsed();
    let batch = this.#batches.at(-1);
    if (!batch || now - batch.openedAt >= this.#lifetimeMs / BATCHES || batch.bytes > MOST_BYTES / 8) {
      batch = { openedAt: now, keys: [], bytes: 0 };
      this.#batches.push(batch);
    }
    const bytes = BYTES_PER_CHAR * key.length + size + BYTES_PER_ENTRY;
    batch.keys.push(key);
    batch.bytes += bytes;
    this.#bytes += bytes;
    this.#entries.set(key, value);
    while (this.#bytes > MOST_BYTES) this.#dropOldest();
    if (this.#timer === undefined) this.#arm();
  }

  /** Forgets everything, and takes nothing more. */
  close(): void {
    this.#closed = true;
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#entries.clear();
    this.#batches = [];
    this.#bytes = 0;
  }

  #dropOldest(): void {
    const batch = this.#batches.shift();
    for (const key of batch?.keys ?? []) this.#entries.delete(key);
    this.#bytes -= batch?.bytes ?? 0;
  }

  #arm(): void {
    const [oldest] = this.#batches;
    this.#timer =
      oldest &&
      this.#clock.after(oldest.openedAt + this.#lifetimeMs - this.#clock.elapsed(), () => {
        if (this.#batches[0] === oldest) this.#dropOldest();
        this.#arm();
      });
  }
}
