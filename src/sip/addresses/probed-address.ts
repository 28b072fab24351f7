/** One address of a peer, and what its answers and OPTIONS probes say of its health. */
import type { Hop } from '../../runtime/address.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { withTransportFailure } from '../engine-support.js';
import type { SipEngine } from '../engine.js';
import type { SipResponse } from '../message.js';

export interface ProbeOptions {
  readonly engine: SipEngine;
  readonly clock: Clock;
  /** Time between OPTIONS probes of each address. Absent or 0: none, and only requests show an address's health. */
  readonly probeMs?: number | undefined;
  /** Probe an address only when it has answered nothing for `probeMs`, or a request to it is overdue. */
  readonly probeOnlyInDoubt?: boolean;
  /** Silence after which the next address is tried, and a probe has failed. */
  readonly failoverMs: number;
  /** The URIs of a probe. `to` is its Request-URI as well. */
  readonly from: string;
  readonly to: string;
  /** An address has changed its state. Each starts as unknown. */
  readonly onHealth: (hop: Hop, up: boolean, detail: string) => void;
}

export type HealthState = 'up' | 'down' | 'unknown';

export interface AddressHealth {
  readonly hop: Hop;
  readonly state: HealthState;
  /** The evidence for the state, and when it came, in epoch ms. */
  readonly detail: string;
  readonly since?: number;
}

export const isUnreachable = ({ local }: SipResponse): boolean =>
  local === 'timeout' || local === 'transport';

export const isUnavailable = (response: SipResponse): boolean =>
  isUnreachable(response) || response.status === 503;

export class ProbedAddress {
  health: AddressHealth;
  readonly #options: ProbeOptions;
  /** The wait for the next probe. Absent while one is under way. */
  #nextProbe: Timer | undefined;
  /** Some servers take calls and leave OPTIONS unanswered. Their silence to a probe is then no evidence. */
  #probes: 'answered' | 'unanswered' | 'ignored' | undefined;
  #closed = false;

  constructor(
    readonly hop: Hop,
    options: ProbeOptions,
  ) {
    this.#options = options;
    this.health = { hop, state: 'unknown', detail: 'nothing has been heard from it yet' };
  }

  get usable(): boolean {
    return this.health.state !== 'down';
  }

  start(): void {
    if (!this.#options.probeMs) return;
    if (this.#options.probeOnlyInDoubt) this.#scheduleProbe();
    else void this.#probe();
  }

  close(): void {
    this.#closed = true;
    this.#nextProbe?.cancel();
  }

  /**
   * A request has been sent; cancel the result when it ends. A call is given up long before its INVITE times out, so
   * a probe must tell a dead server from a slow one.
   */
  watchRequest(): Timer | undefined {
    const { clock, failoverMs, probeOnlyInDoubt } = this.#options;
    return probeOnlyInDoubt
      ? clock.after(failoverMs, () => this.#nextProbe && void this.#probe())
      : undefined;
  }

  /** Takes the final response to a request. A 503 may concern that request alone, so only a probe's counts. */
  noteResponse(response: SipResponse): void {
    if (isUnreachable(response)) this.#mark(false, response);
    else if (response.local === undefined && response.status !== 503) {
      if (this.#probes === 'unanswered') this.#probes = 'ignored';
      if (this.#options.probeOnlyInDoubt && this.#nextProbe) this.#scheduleProbe();
      this.#mark(true, response);
    }
  }

  /** The time-out of a call that was given up is old news, which counts only where no probe has newer. */
  noteAbandoned(response: SipResponse): void {
    if (isUnreachable(response) && this.#probes !== 'answered') this.#mark(false, response);
  }

  #scheduleProbe(): void {
    const { clock, probeMs = 0 } = this.#options;
    this.#nextProbe?.cancel();
    if (!this.#closed) this.#nextProbe = clock.after(probeMs, () => void this.#probe());
  }

  /** Any answer of the peer's but 503 shows that it is alive: many answer OPTIONS with 403, 404 or 405. */
  async #probe(): Promise<void> {
    const { engine, from, to, failoverMs } = this.#options;
    this.#nextProbe?.cancel();
    this.#nextProbe = undefined;
    const before = this.health;
    const request = { uri: to, from, to, hop: this.hop, silenceMs: failoverMs };
    const response =
      engine.ready && !this.#closed
        ? withTransportFailure(await engine.request('OPTIONS', request))
        : undefined;
    this.#scheduleProbe();
    if (response === undefined || !engine.ready) return;
    if (response.local === undefined) this.#probes = 'answered';
    else this.#probes ??= 'unanswered';
    const cameUpMeanwhile = this.health !== before && this.health.state === 'up';
    if (response.local === 'timeout' && (this.#probes === 'ignored' || cameUpMeanwhile)) return;
    this.#mark(!isUnavailable(response), response);
  }

  #mark(up: boolean, response: SipResponse): void {
    const state = up ? 'up' : 'down';
    if (this.health.state === state || this.#closed) return;
    let detail = `answered ${response.status}`;
    if (response.local === 'timeout') detail = 'no response';
    else if (response.local === 'transport') detail = 'unreachable';
    this.health = { hop: this.hop, state, detail, since: this.#options.clock.now() };
    this.#options.onHealth(this.hop, up, detail);
  }
}
