import type { LimitsConfig } from '../../config/sections/limits.js';
import type { MediaRelay } from '../../floor-relay/relay.js';
import type { CallType } from '../../mcptt/call.js';
import { LimitExceeded } from '../../runtime/errors.js';
import { Refusal } from '../refusal.js';
import type { Sessions } from '../sessions/sessions.js';
import type { Calls } from './calls.js';

interface Resources {
  readonly limits: LimitsConfig;
  readonly relay: MediaRelay;
  readonly calls: Calls;
  readonly sessions: Sessions;
}

/** 486: the user has as many as the configuration lets anyone have. */
export function busyRefusal(limit: string, max: number): Refusal {
  return new Refusal(486, new LimitExceeded(limit, max).message);
}

/** Whether there is room for one more session or call. The last of the room is for urgent calls. */
export class Admission {
  /** While set, only urgent calls are let in. */
  draining = false;
  readonly #resources: Resources;

  constructor(resources: Resources) {
    this.#resources = resources;
  }

  admitSession(user: string): void {
    const { limits, sessions } = this.#resources;
    this.#keepReserve();
    const max = limits['sessions-per-user'];
    if (sessions.of(user).length >= max) throw busyRefusal('sessions-per-user', max);
  }

  admitCall(user: string, { urgency }: CallType): void {
    const { limits, calls } = this.#resources;
    const urgent = urgency !== 'normal';
    if (!urgent) this.#keepReserve();
    if (calls.size >= limits.calls - (urgent ? 0 : this.#reserveOf(limits.calls))) {
      throw Refusal.unavailable(new LimitExceeded('calls', limits.calls).message);
    }
    // A user at the limit can still raise one urgent call, but cannot fill the reserve alone.
    const max = limits['calls-per-user'];
    if (calls.of(user).length >= max + (urgent ? 1 : 0)) throw busyRefusal('calls-per-user', max);
  }

  #keepReserve(): void {
    if (this.draining) throw Refusal.unavailable('the gateway is shutting down');
    const { portsTotal, portsInUse } = this.#resources.relay.stats();
    const reserve = this.#reserveOf(portsTotal);
    if (reserve > 0 && portsTotal - portsInUse <= reserve) {
      throw Refusal.unavailable('no media ports are left but the emergency-reserve');
    }
  }

  #reserveOf(total: number): number {
    return Math.floor((total * this.#resources.limits['emergency-reserve']) / 100);
  }
}
