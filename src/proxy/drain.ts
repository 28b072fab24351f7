import type { Timer } from '../runtime/clock.js';
import type { Switchboard } from './calls/runner/switchboard.js';
import { isUrgent } from './calls/data/call.js';
import type { Cluster } from './cluster/cluster.js';
import type { Services } from './services.js';

/** How often it is checked, past the deadline, whether any call is still urgent. */
const CHECK_MS = 1000;

/** Lets the calls in progress finish, and says when the gateway may stop. */
export class Drain {
  readonly #services: Pick<Services, 'config' | 'clock' | 'emit'>;
  readonly #calls: Switchboard;
  readonly #cluster: Cluster | undefined;
  #beganAt: number | undefined;

  constructor(
    services: Pick<Services, 'config' | 'clock' | 'emit'>,
    calls: Switchboard,
    cluster: Cluster | undefined,
  ) {
    this.#services = services;
    this.#calls = calls;
    this.#cluster = cluster;
  }

  /**
   * Settles when the last call has ended, or when `timers.drain` has passed since the first time this was called and no
   * call is urgent. It may be called again: an urgent call can begin after it has settled.
   */
  wait(): Promise<void> {
    const { config, clock, emit } = this.#services;
    if (this.#beganAt === undefined) this.#calls.drain();
    const beganAt = (this.#beganAt ??= clock.elapsed());
    return new Promise((resolve) => {
      let timer: Timer;
      let hasWarned = false;
      const check = (): void => {
        const urgent = [...this.#calls.board.calls.values()].filter(isUrgent).length;
        const leftMs = beganAt + (config.timers['drain-emergency'] ?? Infinity) - clock.elapsed();
        if (urgent === 0 || leftMs <= 0) {
          resolve();
          return;
        }
        const message = `timers.drain has passed, but the gateway stays for ${urgent} emergency or imminent peril calls`;
        if (!hasWarned) emit({ type: 'notice', level: 'warn', message });
        hasWarned = true;
        timer = clock.after(Math.min(CHECK_MS, leftMs), check);
      };
      timer = clock.after(beganAt + config.timers.drain - clock.elapsed(), check);
      void this.#emptied().then(() => {
        timer.cancel();
        resolve();
      });
    });
  }

  /** An urgent call may begin while the calls that this node relays for others are being waited for. */
  async #emptied(): Promise<void> {
    do {
      await this.#calls.emptied();
      await this.#cluster?.emptied();
    } while (this.#calls.board.calls.size > 0);
  }
}
