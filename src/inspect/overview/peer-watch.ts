/** How each peer is doing: whether it is up, and how quickly its users get the floor. */
import type { Clock } from '../../runtime/clock.js';
import type { HealthState } from '../../sip/addresses/probed-address.js';
import type { AccessTime, Sink } from '../../telemetry/events.js';
import { TARGET_MS } from '../access-timer.js';
import { Ring } from '../ring.js';

const RECENT_MS = 15 * 60_000;
const MOST_TIMES = 2000;

export interface PeerFacts {
  readonly name: string;
  readonly role: string;
  readonly mode?: string;
  readonly addresses: readonly { address: string; state: HealthState; detail: string; since?: number }[];
}

export interface AccessFigures {
  readonly count: number;
  readonly withinTarget: number;
  readonly medianMs: number;
  readonly p95Ms: number;
  readonly gatewayP95Ms: number;
}

function percentile(values: readonly number[], share: number): number {
  const value = values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1] ?? 0;
  return Math.round(value * 10) / 10;
}

function figuresOf(all: readonly AccessTime[], kpi: AccessTime['kpi']): AccessFigures | undefined {
  const times = all.filter((time) => time.kpi === kpi);
  const totals = times.map(({ totalMs }) => totalMs);
  if (times.length === 0) return undefined;
  return {
    count: times.length,
    withinTarget: totals.filter((ms) => ms <= TARGET_MS[kpi]).length,
    medianMs: percentile(totals, 0.5),
    p95Ms: percentile(totals, 0.95),
    gatewayP95Ms: percentile(
      times.flatMap(({ gatewayMs }) => gatewayMs ?? []),
      0.95,
    ),
  };
}

export class PeerWatch {
  readonly #clock: Clock;
  readonly #times = new Map<string, Ring<AccessTime>>();
  readonly #heardAt = new Map<string, number>();
  /** The activity that has just begun. Its first leg is that of the peer whose request began it. */
  #newest: { readonly activity: string; readonly origin: string } | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  readonly sink: Sink = (event, at) => {
    if (event.type === 'activity-started') this.#newest = event;
    else if (event.type === 'activity-leg') {
      if (event.activity === this.#newest?.activity && event.side === this.#newest.origin)
        this.#heardAt.set(event.peer, at);
    } else if (event.type === 'access-time') {
      for (const peer of new Set([event.clientPeer, event.serverPeer])) {
        const times = this.#times.get(peer) ?? new Ring(MOST_TIMES);
        this.#times.set(peer, times);
        times.push(event);
      }
    }
  };

  /** A peer that nothing is sent to, or that has not been probed yet, is up while its own requests come. */
  healthOf({ name, addresses }: PeerFacts): { state: HealthState; detail: string } {
    const up = addresses.find(({ state }) => state === 'up');
    if (up) return { state: 'up', detail: `${up.address} ${up.detail}` };
    if (addresses.length > 0 && addresses.every(({ state }) => state === 'down'))
      return {
        state: 'down',
        detail: addresses.map(({ address, detail }) => `${address}: ${detail}`).join('; '),
      };
    return this.#clock.now() - (this.#heardAt.get(name) ?? -Infinity) < RECENT_MS
      ? { state: 'up', detail: 'it has sent a request in the last 15 minutes' }
      : { state: 'unknown', detail: 'nothing has been heard from it lately' };
  }

  accessOf(peer: string): { access?: AccessFigures; endToEnd?: AccessFigures } {
    const since = this.#clock.now() - RECENT_MS;
    const times =
      this.#times
        .get(peer)
        ?.newestFirst()
        .filter(({ at }) => at >= since) ?? [];
    return { access: figuresOf(times, 'access'), endToEnd: figuresOf(times, 'end-to-end') };
  }
}
