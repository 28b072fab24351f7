import type { LocationReport } from '../../mcptt/location.js';
import type { Timer } from '../../runtime/clock.js';
import type { Services } from '../services.js';

/**
 * Each user's latest position, until it is too old to answer a request. It is only in this process's memory, so that
 * no position reaches a disk. After a restart, or on another node, the client is asked again.
 */
export class LatestPositions {
  readonly #services: Pick<Services, 'clock' | 'config'>;
  readonly #kept = new Map<string, { readonly report: LocationReport; readonly expiry: Timer }>();

  constructor(services: Pick<Services, 'clock' | 'config'>) {
    this.#services = services;
  }

  of(user: string): LocationReport | undefined {
    return this.#kept.get(user)?.report;
  }

  keep(user: string, report: LocationReport): void {
    const { clock, config } = this.#services;
    const maxAge = config.location['max-age'];
    this.forget(user);
    if (maxAge > 0) this.#kept.set(user, { report, expiry: clock.after(maxAge, () => this.forget(user)) });
  }

  forget(user: string): void {
    this.#kept.get(user)?.expiry.cancel();
    this.#kept.delete(user);
  }

  close(): void {
    for (const user of this.#kept.keys()) this.forget(user);
  }
}
