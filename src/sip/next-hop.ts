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
  /** Silence after which the next address is tried, and a probe has failed. */
  readonly failoverMs: number;
  /** The URIs of a probe. `to` is its Request-URI as well. */
  readonly from: string;
  readonly to: string;
  /** An address has gone down or come back. Each starts as up. */
  readonly onHealth: (hop: Hop, up: boolean, detail: string) => void;
}

interface Address {
  readonly hop: Hop;
  up: boolean;
  probe?: Timer;
}

const isUnreachable = ({ local }: SipResponse): boolean => local === 'timeout' || local === 'transport';
const isUnavailable = (response: SipResponse): boolean => isUnreachable(response) || response.status === 503;

export class NextHop {
  readonly #options: NextHopOptions;
  readonly #addresses: readonly Address[];
  readonly #first: Address;
  #state: 'new' | 'started' | 'closed' = 'new';

  constructor(options: NextHopOptions) {
    this.#options = options;
    this.#addresses = options.hops.map((hop) => ({ hop, up: true }));
    const [first] = this.#addresses;
    if (first === undefined) throw new RangeError('a peer needs at least one address');
    this.#first = first;
  }

  /** Where the next request goes first. */
  get preferred(): Hop {
    return this.#preferred().hop;
  }

  health(): { hop: Hop; up: boolean }[] {
    return this.#addresses.map(({ hop, up }) => ({ hop, up }));
  }

  /** Starts probing. Call it once the engine has started. */
  start(): void {
    if (this.#state !== 'new') return;
    this.#state = 'started';
    const { probeMs = 0 } = this.#options;
    if (probeMs > 0) for (const address of this.#addresses) void this.#probe(address, probeMs);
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
    return this.#addresses.find(({ up }) => up) ?? this.#first;
  }

  async #failOver<T extends { readonly response: SipResponse }>(
    request: PeerRequest,
    send: (attempt: OutgoingRequest) => Promise<T>,
    isCancelled?: () => boolean,
  ): Promise<T> {
    const { engine, failoverMs } = this.#options;
    const callId = request.callId ?? randomHex(16);
    let untried = this.#addresses;
    let address = this.#preferred();
    for (;;) {
      const tried = address;
      untried = untried.filter((other) => other !== tried);
      const silenceMs = untried.length > 0 ? failoverMs : request.silenceMs;
      const result = await send(extend(request, { hop: address.hop, callId, silenceMs }));
      const { response } = result;
      // Our own outage says nothing about the peer, and neither does a request that its caller gave up.
      if (!engine.ready || isCancelled?.() || this.#state === 'closed') return result;
      // A 503 may concern this request alone, so it takes a probe's to mark the address down.
      if (isUnreachable(response)) this.#mark(address, false, response);
      else if (response.local === undefined && response.status !== 503) this.#mark(address, true, response);

      const next = untried.find(({ up }) => up) ?? untried[0];
      if (next === undefined || !isUnavailable(response)) return result;
      address = next;
    }
  }

  /** Any answer but 503 shows a live peer: many answer OPTIONS with 403, 404 or 405. */
  async #probe(address: Address, intervalMs: number): Promise<void> {
    const { engine, clock, from, to, failoverMs } = this.#options;
    const response = engine.ready
      ? await engine.request('OPTIONS', { uri: to, from, to, hop: address.hop, silenceMs: failoverMs })
      : undefined;
    if (this.#state === 'closed') return;
    address.probe = clock.after(intervalMs, () => void this.#probe(address, intervalMs));
    if (response !== undefined && engine.ready) this.#mark(address, !isUnavailable(response), response);
  }

  #mark(address: Address, up: boolean, response: SipResponse): void {
    if (address.up === up) return;
    address.up = up;
    let detail = `answered ${response.status}`;
    if (response.local === 'timeout') detail = 'no response';
    else if (response.local === 'transport') detail = 'unreachable';
    this.#options.onHealth(address.hop, up, detail);
  }
}
