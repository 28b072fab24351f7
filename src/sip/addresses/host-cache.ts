import { lookup } from 'node:dns/promises';
import type { Clock } from '../../runtime/clock.js';

const LIFETIME_MS = 30_000;

/** The system's address for each host name. Only configured next hops have names, so this stays small. */
export class HostCache {
  readonly #clock: Clock;
  readonly #known = new Map<string, { address: Promise<string>; staleAt: number }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Rejects if the name has no address of this family. A failure is not remembered. */
  resolve(name: string, family: 4 | 6): Promise<string> {
    const now = this.#clock.elapsed();
    const known = this.#known.get(name);
    if (known && now < known.staleAt) return known.address;
    const address = lookup(name, { family }).then((found) => found.address);
    this.#known.set(name, { address, staleAt: now + LIFETIME_MS });
    address.catch(() => this.#known.delete(name));
    return address;
  }
}
