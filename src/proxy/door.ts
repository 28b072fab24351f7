import { MEDIA_TYPES } from '../mcptt/media-types.js';
import { LimitExceeded } from '../runtime/errors.js';
import type { EngineHandlers, IncomingInvite, IncomingRequest, IncomingSubscribe } from '../sip/engine.js';
import { SipHeaders } from '../sip/headers.js';
import type { SipRequest } from '../sip/message.js';
import { parseNameAddr } from '../sip/name-addr.js';
import { nameMessage } from '../sip/screening.js';
import { Activity } from './activity.js';
import { sendingPeer } from './boundary/direction.js';
import { Inbound } from './inbound.js';
import type { Overload } from './overload.js';
import { Party } from './party.js';
import type { Peer } from './peer.js';
import { Refusal } from './refusal.js';
import type { Route, Routes, Sender } from './route.js';
import type { Services } from './services.js';

/** Gives a request to the node of a cluster that should have it, or runs `here` if that is this one. */
export type Place<R> = (request: R, peer: Peer, here: () => void) => void;

export interface HandOver {
  readonly invite: Place<IncomingInvite>;
  readonly subscribe: Place<IncomingSubscribe>;
  readonly request: Place<IncomingRequest>;
}

export interface DoorOptions {
  readonly cluster: HandOver | undefined;
  readonly routes: Required<Routes>;
  readonly overload: Overload;
  /** Whether new work is welcome. Load balancers ask with OPTIONS. */
  readonly isReady: () => boolean;
}

const DIALOG_METHODS = ['ACK', 'CANCEL', 'BYE', 'UPDATE', 'PRACK', 'INFO', 'NOTIFY', 'OPTIONS'];

const SENDERS = { access: 'client', controlling: 'server', participating: 'participating' } as const;
const SENDER_NAMES = { client: 'client', server: 'server', participating: 'participating server' } as const;

function eventOf({ headers }: SipRequest): string | undefined {
  return headers.get('Event')?.split(';')[0]?.trim().toLowerCase();
}

/** The way in for every request outside a dialog on one interface: finds its peer, then its procedure. */
export class Door implements EngineHandlers {
  readonly #services: Services;
  readonly #interface: string;
  readonly #options: DoorOptions;

  constructor(services: Services, interfaceName: string, options: DoorOptions) {
    this.#services = services;
    this.#interface = interfaceName;
    this.#options = options;
  }

  isPeer(address: string): boolean {
    return this.#services.peers.at(this.#interface, address).length > 0;
  }

  get network(): string {
    return this.#services.host;
  }

  readonly listeningAddress: EngineHandlers['listeningAddress'] = (source) =>
    this.#services.peers.listeningAddress(this.#interface, source);

  readonly credentialsFor: EngineHandlers['credentialsFor'] = (hop) =>
    this.#services.peers.credentialsFor(this.#interface, hop);

  onInvite(request: IncomingInvite): void {
    const { cluster, routes } = this.#options;
    this.#receive(request, routes.invites, cluster?.invite);
  }

  onSubscribe(request: IncomingSubscribe): void {
    const { cluster, routes } = this.#options;
    this.#receive(request, routes.subscribes, cluster?.subscribe);
  }

  onRequest(request: IncomingRequest): void {
    const { cluster, routes } = this.#options;
    if (request.message.method === 'OPTIONS') this.#answerOptions(request);
    else this.#receive(request, routes.requests, cluster?.request);
  }

  /** These three take a request that another node received from `peer`. */
  admitInvite(request: IncomingInvite, peer: Peer): void {
    this.#takeOver(request, peer, this.#options.routes.invites);
  }

  admitSubscribe(request: IncomingSubscribe, peer: Peer): void {
    this.#takeOver(request, peer, this.#options.routes.subscribes);
  }

  admitRequest(request: IncomingRequest, peer: Peer): void {
    this.#takeOver(request, peer, this.#options.routes.requests);
  }

  onStateChange(detail: string): void {
    const losesSessions = this.#services.peers.access.some(
      ({ config, engine }) => config.interface === this.#interface && !engine.carriesReferOutsideDialog,
    );
    const level = this.#options.isReady() && !losesSessions ? 'info' : 'warn';
    this.#services.emit({ type: 'notice', level, message: `interface ${this.#interface}: ${detail}` });
  }

  readonly onTraffic: EngineHandlers['onTraffic'] = (traffic) =>
    this.#services.emit({ type: 'sip', interface: this.#interface, traffic });

  onDrop(reason: string, detail: string): void {
    const side = this.#services.peers.sideOf(this.#interface);
    this.#services.emit({ type: 'drop', plane: 'sip', reason, detail, side });
  }

  onError(error: unknown): void {
    this.#services.emit({
      type: 'notice',
      level: 'error',
      message: `interface ${this.#interface} failed`,
      error,
    });
  }

  #receive<R extends IncomingRequest>(request: R, routes: readonly Route<R>[], place?: Place<R>): void {
    const { host, port } = request.source;
    const candidates = this.#services.peers.at(this.#interface, host, port);
    const [first] = candidates;
    if (!first) {
      this.#turnAway(request, 'unknown-source', new Refusal(403, 'the source address belongs to no peer'));
      return;
    }
    if (this.#sheds(request, first)) return;
    const peer = sendingPeer(this.#services, candidates, request.message) ?? first;
    if (place) place(request, peer, () => this.#admit(request, peer, routes));
    else this.#admit(request, peer, routes);
  }

  /** The other node gives the peer's name, which does not say in which role the peer sent the request. */
  #takeOver<R extends IncomingRequest>(request: R, peer: Peer, routes: readonly Route<R>[]): void {
    if (this.#sheds(request, peer)) return;
    const roles = this.#services.peers.rolesOf(peer.name);
    this.#admit(request, sendingPeer(this.#services, roles, request.message) ?? peer, routes);
  }

  #sheds(request: IncomingRequest, { name }: Peer): boolean {
    const limit = this.#options.overload.check(request.message, request.source.host, name);
    if (limit) {
      const { message } = new LimitExceeded(limit, this.#services.config.limits[limit]);
      this.#turnAway(request, limit, Refusal.unavailable(message));
    }
    return limit !== undefined;
  }

  #admit<R extends IncomingRequest>(request: R, peer: Peer, routes: readonly Route<R>[]): void {
    const { message } = request;
    const party = new Party(this.#services, peer, { userAgent: message.headers.get('User-Agent') });
    let route: Route<R>;
    let joined: Activity | undefined;
    let displayName: string | undefined;
    try {
      route = this.#choose(routes, message, SENDERS[peer.config.role]);
      joined = route.joins?.(message)?.joined();
      displayName = parseNameAddr(message.headers.get('From') ?? '').displayName;
    } catch (error) {
      const refusal = Refusal.from(error);
      if (!refusal) throw error;
      this.#turnAway(request, refusal.status === 400 ? 'malformed' : 'unsupported-request', refusal);
      return;
    }

    const label = {
      kind: route.kind ?? 'request',
      procedure: route.procedure,
      method: message.method,
      origin: party.side,
    };
    const traceparent = peer.config['trust-trace']
      ? (message.headers.get('traceparent') ?? message.headers.get('X-Traceparent'))
      : undefined;
    const activity = joined ?? Activity.start(this.#services, label, traceparent);
    activity.addLeg(party, message.headers.get('Call-ID') ?? '');
    if (displayName) activity.describe({ displayName });
    new Inbound(this.#services, request, party, activity).run(route.handle);
  }

  #choose<R extends IncomingRequest>(
    routes: readonly Route<R>[],
    message: SipRequest,
    sender: Sender,
  ): Route<R> {
    const { method } = message;
    const candidates = routes.filter((route) => route.from === sender && route.method === method);
    const event = eventOf(message);
    const route = candidates.find(
      (each) => (each.event ?? event) === event && (each.when?.(message) ?? true),
    );
    if (route) return route;
    if (candidates.length > 0) {
      const events = [...new Set(candidates.flatMap((each) => each.event ?? []))].join(', ');
      const headers = SipHeaders.of({ 'Allow-Events': events });
      throw new Refusal(489, `${method} is supported for these events only: ${events}`, { headers });
    }
    if (DIALOG_METHODS.includes(method)) throw new Refusal(481, `this ${method} belongs to no dialog`);
    const headers = SipHeaders.of({ Allow: this.#allowed(sender) });
    throw new Refusal(405, `${method.slice(0, 40)} from a ${SENDER_NAMES[sender]} is not supported`, {
      headers,
    });
  }

  #allowed(sender?: Sender): string {
    const { invites, subscribes, requests } = this.#options.routes;
    const routes = [...invites, ...subscribes, ...requests].filter(({ from }) => from === (sender ?? from));
    return [...new Set([...routes.map(({ method }) => method), ...DIALOG_METHODS])].join(', ');
  }

  /** RFC 3261 11.2: the status is the one that an INVITE would get. */
  #answerOptions(request: IncomingRequest): void {
    if (!this.#options.isReady()) {
      request.respond(503, {
        headers: Refusal.unavailable('the gateway is not ready').headers(this.#services.host),
      });
      return;
    }
    const accept = [MEDIA_TYPES.sdp, MEDIA_TYPES.info, MEDIA_TYPES.list, 'multipart/mixed'].join(', ');
    request.respond(200, { headers: SipHeaders.of({ Allow: this.#allowed(), Accept: accept }) });
  }

  /** Refuses a request without making an activity of it, so that a flood costs little and leaves nothing. */
  #turnAway(request: IncomingRequest, reason: string, refusal: Refusal): void {
    request.respond(refusal.status, { headers: refusal.headers(this.#services.host) });
    this.onDrop(
      reason,
      `${request.message.method.slice(0, 40)} from ${request.source.host}: ${refusal.message} (${nameMessage(request.message)})`,
    );
  }
}
