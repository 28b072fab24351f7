/** A peer's addresses: which of them are up, and fail-over between them (RFC 3263 4.3). */
import type { Hop } from '../runtime/address.js';
import type { Clock, Timer } from '../runtime/clock.js';
import { extend } from '../runtime/extend.js';
import { randomHex } from '../runtime/random.js';
import type {
  DialogHandlers,
  OutgoingInvite,
  OutgoingInviteHandlers,
  OutgoingRequest,
  Outcome,
  SipEngine,
  SubscriptionDialog,
} from './engine.js';
import type { SipResponse } from './message.js';

export type PeerRequest = Omit<OutgoingRequest, 'hop'>;

export interface NextHopOptions {
  readonly engine: SipEngine;
  /** In order of preference; at least one. */
  readonly hops: readonly Hop[];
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

interface Address {
  health: AddressHealth;
  readonly hop: Hop;
  /** The wait for the next probe. Absent while one is under way. */
  probe?: Timer;
  /** Some servers take calls and leave OPTIONS unanswered. Their silence to a probe is then no evidence. */
  probes?: 'answered' | 'unanswered' | 'ignored';
}

const isUsable = ({ health }: Address): boolean => health.state !== 'down';
const isUnreachable = ({ local }: SipResponse): boolean => local === 'timeout' || local === 'transport';
const isUnavailable = (response: SipResponse): boolean => isUnreachable(response) || response.status === 503;

export class NextHop {
  readonly #options: NextHopOptions;
  readonly #addresses: readonly Address[];
  readonly #first: Address;
  #state: 'new' | 'started' | 'closed' = 'new';

  constructor(options: NextHopOptions) {
    this.#options = options;
    this.#addresses = options.hops.map((hop) => ({
      hop,
      health: { hop, state: 'unknown', detail: 'nothing has been heard from it yet' },
    }));
    const [first] = this.#addresses;
    if (first === undefined) throw new RangeError('a peer needs at least one address');
    this.#first = first;
  }

  /** Where the next request goes first. */
  get preferred(): Hop {
    return this.#preferred().hop;
  }

  health(): AddressHealth[] {
    return this.#addresses.map(({ health }) => health);
  }

  /** Starts probing. Call it once the engine has started. */
  start(): void {
    if (this.#state !== 'new') return;
    this.#state = 'started';
    if (!this.#options.probeMs) return;
    for (const address of this.#addresses) {
      if (this.#options.probeOnlyInDoubt) this.#scheduleProbe(address);
      else void this.#probe(address);
    }
  }

  /** Stops probing and failing over. Safe to repeat. */
  close(): void {
    this.#state = 'closed';
    for (const address of this.#addresses) address.probe?.cancel();
  }

  async request(method: string, request: PeerRequest): Promise<SipResponse> {
    const { response } = await this.#failOver(request, async (attempt) => ({
      response: await this.#options.engine.request(method, attempt),
    }));
    return response;
  }

  invite(request: PeerRequest, handlers: OutgoingInviteHandlers): OutgoingInvite {
    let current: OutgoingInvite | undefined;
    let cancelled = false;
    const outcome = this.#failOver(
      request,
      (attempt) => {
        // One that is given up on may yet answer. Cancelled, it is ended by the engine with CANCEL, or ACK and BYE.
        current?.cancel();
        current = this.#options.engine.invite(attempt, handlers);
        return current.outcome;
      },
      () => cancelled,
    );
    return {
      outcome,
      cancel: () => {
        cancelled = true;
        current?.cancel();
      },
    };
  }

  /** An attempt that is given up on leaves no dialog, so its NOTIFY gets 481, which ends it (RFC 6665 4.2.2). */
  subscribe(request: PeerRequest, handlers: DialogHandlers): Promise<Outcome<SubscriptionDialog>> {
    return this.#failOver(request, (attempt) => this.#options.engine.subscribe(attempt, handlers));
  }

  #preferred(): Address {
    return this.#addresses.find(isUsable) ?? this.#first;
  }

  async #failOver<T extends { readonly response: SipResponse }>(
    request: PeerRequest,
    send: (attempt: OutgoingRequest) => Promise<T>,
    isCancelled?: () => boolean,
  ): Promise<T> {
    const { engine, clock, failoverMs, probeOnlyInDoubt } = this.#options;
    const callId = request.callId ?? randomHex(16);
    let untried = this.#addresses;
    let address = this.#preferred();
    for (;;) {
      const tried = address;
      untried = untried.filter((other) => other !== tried);
      const silenceMs = untried.length > 0 ? failoverMs : request.silenceMs;
      // A call is given up long before its INVITE times out, so a probe must tell a dead server from a slow one.
      const overdue = probeOnlyInDoubt
        ? clock.after(failoverMs, () => tried.probe && void this.#probe(tried))
        : undefined;
      const attempt = extend(request, { hop: address.hop, callId, silenceMs });
      const result = await send(attempt).finally(() => overdue?.cancel());
      const { response } = result;
      // Our own outage says nothing about the peer.
      if (!engine.ready || this.#state === 'closed') return result;
      if (isCancelled?.()) {
        // The time-out of a call that was given up is old news, which counts only where no probe has newer.
        if (isUnreachable(response) && address.probes !== 'answered') this.#mark(address, false, response);
        return result;
      }
      // A 503 may concern this request alone, so it takes a probe's to mark the address down.
      if (isUnreachable(response)) this.#mark(address, false, response);
      else if (response.local === undefined && response.status !== 503) this.#answered(address, response);

      const next = untried.find(isUsable) ?? untried[0];
      if (next === undefined || !isUnavailable(response)) return result;
      address = next;
    }
  }

  #answered(address: Address, response: SipResponse): void {
    if (address.probes === 'unanswered') address.probes = 'ignored';
    if (this.#options.probeOnlyInDoubt && address.probe) this.#scheduleProbe(address);
    this.#mark(address, true, response);
  }

  #scheduleProbe(address: Address): void {
    const { clock, probeMs = 0 } = this.#options;
    address.probe?.cancel();
    address.probe = clock.after(probeMs, () => void this.#probe(address));
  }

  /** Any answer but 503 shows a live peer: many answer OPTIONS with 403, 404 or 405. */
  async #probe(address: Address): Promise<void> {
    const { engine, from, to, failoverMs } = this.#options;
    address.probe?.cancel();
    address.probe = undefined;
    const before = address.health;
    const response =
      engine.ready && this.#state !== 'closed'
        ? await engine.request('OPTIONS', { uri: to, from, to, hop: address.hop, silenceMs: failoverMs })
        : undefined;
    if (this.#state === 'closed') return;
    this.#scheduleProbe(address);
    if (response === undefined || !engine.ready) return;
    if (response.local === undefined) address.probes = 'answered';
    else address.probes ??= 'unanswered';
    const cameUpMeanwhile = address.health !== before && address.health.state === 'up';
    if (response.local === 'timeout' && (address.probes === 'ignored' || cameUpMeanwhile)) return;
    this.#mark(address, !isUnavailable(response), response);
  }

  #mark(address: Address, up: boolean, response: SipResponse): void {
    const state = up ? 'up' : 'down';
    if (address.health.state === state) return;
    let detail = `answered ${response.status}`;
    if (response.local === 'timeout') detail = 'no response';
    else if (response.local === 'transport') detail = 'unreachable';
    address.health = { hop: address.hop, state, detail, since: this.#options.clock.now() };
    this.#options.onHealth(address.hop, up, detail);
  }
}
