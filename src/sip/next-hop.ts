/** Sends a peer's requests to its addresses in turn, until one takes them (RFC 3263 4.3). */
import { formatHostPort, type Hop } from '../runtime/address.js';
import { extend } from '../runtime/extend.js';
import { randomHex } from '../runtime/random.js';
import { AddressList, type AddressListOptions } from './addresses/address-list.js';
import { isUnavailable, type AddressHealth, type ProbedAddress } from './addresses/probed-address.js';
import { localResponse, withTransportFailure } from './engine-support.js';
import type {
  DialogHandlers,
  OutgoingInvite,
  OutgoingInviteHandlers,
  OutgoingRequest,
  Outcome,
  SubscriptionDialog,
} from './engine.js';
import { SipHeaders } from './headers.js';
import type { SipResponse } from './message.js';

export type PeerRequest = Omit<OutgoingRequest, 'hop'>;

export interface NextHopOptions extends AddressListOptions {
  /** The URIs for the Route of each request. With `orig` and none, the address that a request goes to is named. */
  readonly route?: readonly string[] | undefined;
  /** Marks the first route as asking for originating services (TS 24.229 5.7.3). */
  readonly orig?: boolean;
  /** It relays to many clients, so its failure to reach one says nothing of its own health. */
  readonly servesClients?: boolean;
}

/** A request is only divided among so many addresses, so that each still has time to answer. */
const MOST_SHARES = 3;

/** Whether a request may ask for originating services. One for the reg event is for the S-CSCF itself (TS 24.229 5.7.1.1). */
export function mayOriginate(headers: SipHeaders | undefined): boolean {
  return headers?.get('event') !== 'reg';
}

function withParameter(uri: string, name: string): string {
  return new RegExp(`;${name}(?:[;=]|$)`, 'i').test(uri) ? uri : `${uri};${name}`;
}

function uriOf({ transport, host, port, serverName }: Hop): string {
  return `sip:${formatHostPort(serverName ?? host, port)}${transport === 'udp' ? '' : `;transport=${transport}`}`;
}

export class NextHop {
  readonly #options: NextHopOptions;
  readonly #addresses: AddressList;
  #state: 'new' | 'started' | 'closed' = 'new';

  constructor(options: NextHopOptions) {
    this.#options = options;
    this.#addresses = new AddressList(options);
  }

  /** Where the next request is likely to go first. */
  get preferred(): Hop {
    return this.#addresses.preferred;
  }

  health(): AddressHealth[] {
    return this.#addresses.health();
  }

  /** Of its addresses on this host, the one most like `wanted`: by port, then by health, then by transport. */
  addressAt(wanted: Hop): Hop | undefined {
    const likeness = ({ hop, usable }: ProbedAddress): number =>
      4 * Number(hop.port === wanted.port) + 2 * Number(usable) + Number(hop.transport === wanted.transport);
    const there = this.#addresses.all.filter(({ hop }) => hop.host === wanted.host);
    return there.sort((a, b) => likeness(b) - likeness(a))[0]?.hop;
  }

  /** Starts looking up and probing. Call it once the engine has started. */
  start(): void {
    if (this.#state !== 'new') return;
    this.#state = 'started';
    this.#addresses.start();
  }

  /** Stops probing and failing over. Safe to repeat. */
  close(): void {
    this.#state = 'closed';
    this.#addresses.close();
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
        // The previous address may still answer. Cancelling makes the engine end that attempt with CANCEL, or ACK and BYE.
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

  /** The request's `silenceMs` is for all addresses together. Without one, the last has a whole transaction's time. */
  async #failOver<T extends { readonly response: SipResponse }>(
    request: PeerRequest,
    send: (attempt: OutgoingRequest) => Promise<T>,
    isCancelled?: () => boolean,
  ): Promise<T | { readonly response: SipResponse }> {
    const { engine, clock, failoverMs, servesClients } = this.#options;
    const addresses = this.#addresses;
    let deadline = clock.elapsed() + (request.silenceMs ?? Infinity);
    if (addresses.firstLookup && addresses.all.length === 0) {
      await addresses.firstLookup;
      if (isCancelled?.()) return { response: localResponse(487) };
    }
    const callId = request.callId ?? randomHex(16);
    const tried: ProbedAddress[] = [];
    let failure: SipResponse | undefined;
    for (let address; (address = addresses.choose(tried));) {
      const leftMs = deadline - clock.elapsed();
      if (failure && leftMs <= 0) break;
      const shares = Math.min(addresses.all.filter((each) => !tried.includes(each)).length, MOST_SHARES);
      const waitMs = shares > 1 ? Math.min(failoverMs, leftMs / shares) : leftMs;
      const silenceMs = waitMs === Infinity ? undefined : Math.max(0, waitMs);
      tried.push(address);

      const { hop } = address;
      const watch = address.watchRequest();
      const result = await send(
        extend(request, { hop, callId, silenceMs, headers: this.#routed(request, hop) }),
      );
      watch?.cancel();
      const response = withTransportFailure(result.response);
      // A failure while our own engine is down says nothing about the peer's health.
      const ours = !engine.ready || this.#state === 'closed';
      const isEvidence = !ours && !(servesClients && response !== result.response);
      if (isEvidence && isCancelled?.()) address.noteAbandoned(response);
      else if (isEvidence) address.noteResponse(response);
      if (!isUnavailable(response)) return result;
      failure = response;
      // An address that answered was not silent, however long it took to refuse.
      if (result.response.local === undefined) deadline = clock.elapsed() + leftMs;
      if (ours || isCancelled?.()) break;
    }
    return { response: failure ?? localResponse(503, 'transport', 'DNS has given no address for the peer') };
  }

  #routed({ headers }: PeerRequest, hop: Hop): SipHeaders | undefined {
    const orig = this.#options.orig === true && mayOriginate(headers);
    const route = this.#options.route ?? (orig ? [uriOf(hop)] : []);
    if (route.length === 0) return headers;
    const routes = route.map((uri, index) => {
      const loose = withParameter(uri, 'lr');
      return `<${orig && index === 0 ? withParameter(loose, 'orig') : loose}>`;
    });
    return SipHeaders.of({ Route: routes }).addAll(headers ?? []);
  }
}
