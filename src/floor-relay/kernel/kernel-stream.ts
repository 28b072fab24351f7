import type { Clock, Timer } from '../../runtime/clock.js';
import type { StreamRoute } from '../plane/commands.js';
import { LIFETIME_MS, type Entry, type StreamTable } from './stream-table.js';

const COUNT_EVERY_MS = 2000;
const RENEW_EVERY_MS = LIFETIME_MS / 3;

export interface StreamOwner {
  /** Packets since the last call. None is reported only once in a row. */
  onCount(packets: number): void;
  /** The entry could not be read or renewed, so it is not, or soon will not be, in the kernel. */
  onFault(error: unknown): void;
}

/** One direction of a call while the kernel forwards it. Each has its own timer, so the work is spread over time. */
export class KernelStream {
  readonly #table: StreamTable;
  readonly #entry: Entry;
  readonly #clock: Clock;
  readonly #owner: StreamOwner;
  #timer: Timer;
  #renewedAt: number;
  /** How much of the entry's count has been reported. */
  #reported = 0;
  #silent = false;

  /** Throws if the kernel refuses the entry. */
  constructor(table: StreamTable, route: StreamRoute, clock: Clock, owner: StreamOwner) {
    this.#table = table;
    this.#entry = table.entryFor(route);
    this.#clock = clock;
    this.#owner = owner;
    table.add(this.#entry);
    this.#renewedAt = clock.elapsed();
    this.#timer = clock.after(COUNT_EVERY_MS, this.#count);
  }

  /** Gives the packets not yet reported. */
  remove(): number {
    this.leave();
    return this.#table.remove(this.#entry) - this.#reported;
  }

  /** Leaves the entry in the kernel, to expire or be taken over. */
  leave(): void {
    this.#timer.cancel();
  }

  readonly #count = (): void => {
    const now = this.#clock.elapsed();
    const renews = now - this.#renewedAt >= RENEW_EVERY_MS;
    let count;
    try {
      count = renews ? this.#table.renew(this.#entry) : this.#table.count(this.#entry);
    } catch (error) {
      this.#owner.onFault(error);
      return;
    }
    const packets = count - this.#reported;
    this.#reported = renews ? 0 : count;
    if (renews) this.#renewedAt = now;
    this.#timer = this.#clock.after(COUNT_EVERY_MS, this.#count);
    if (packets > 0 || !this.#silent) this.#owner.onCount(packets);
    this.#silent = packets === 0;
  };
}
