/** While calls come quickly, keeps some ports bound ahead, so that a call does not wait for the planes' threads. */
import type { Clock, Timer } from '../../runtime/clock.js';
import type { MediaAddress } from '../ports/network.js';
import type { BoundBlock, PortBinder } from './port-binder.js';

/** Spares are kept from this many legs in a period, and given back after a period with fewer. */
const BUSY_LEGS = 10;
const PERIOD_MS = 1000;
/** They are bound this many at a time: few enough not to hold up floor control. Up to twice as many are kept. */
const BATCH = 8;
/** A spare must never be the reason that another interface finds no port. */
const LEAST_FREE_BLOCKS = 256;

export class SparePorts {
  readonly #binder: PortBinder;
  readonly #addresses: readonly MediaAddress[];
  readonly #clock: Clock;
  readonly #ready: BoundBlock[] = [];
  #binding = 0;
  #taken = 0;
  #busy = false;
  #period: Timer | undefined;

  constructor(binder: PortBinder, addresses: readonly MediaAddress[], clock: Clock) {
    this.#binder = binder;
    this.#addresses = addresses;
    this.#clock = clock;
  }

  take(): BoundBlock | undefined {
    this.#period ??= this.#clock.after(PERIOD_MS, () => this.#endPeriod());
    this.#busy ||= this.#taken >= BUSY_LEGS;
    this.#taken++;
    const spare = this.#ready.shift();
    if (this.#busy && this.#ready.length + this.#binding <= BATCH) this.#bindMore();
    return spare;
  }

  close(): void {
    this.#period?.cancel();
  }

  #bindMore(): void {
    if (this.#binder.sum(this.#addresses, 'freeBlocks') < LEAST_FREE_BLOCKS) return;
    for (let n = 0; n < BATCH; n++) {
      this.#binding++;
      void this.#binder
        .bindAny(this.#addresses)
        .then((spare) => (this.#busy ? void this.#ready.push(spare) : this.#binder.release(spare)))
        // The call that needs the ports will meet the same fault, and report it.
        .catch(() => undefined)
        .finally(() => this.#binding--);
    }
  }

  #endPeriod(): void {
    this.#busy = this.#taken >= BUSY_LEGS;
    this.#taken = 0;
    this.#period = this.#busy ? this.#clock.after(PERIOD_MS, () => this.#endPeriod()) : undefined;
    if (!this.#busy) for (const spare of this.#ready.splice(0)) this.#binder.release(spare);
  }
}
