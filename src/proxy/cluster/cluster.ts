/** Gets each request to the node that holds what it is about. docs/reference/cluster.md has the whole picture. */
import { configFault } from '../../config/load.js';
import type { Config } from '../../config/schema.js';
import type { IncomingRequest, SipEngine } from '../../sip/engine.js';
import type { Store } from '../../store/store.js';
import type { Switchboard } from '../calls/runner/switchboard.js';
import type { Door, HandOver } from '../door.js';
import { Party } from '../party.js';
import type { Peer } from '../peer.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import { InviteRelay } from './invite-relay.js';
import { LinkDoor } from './link-door.js';
import { LINK_INTERFACE, placeOf } from './link.js';
import { Locations } from './locations.js';
import { Neighbours } from './neighbours.js';
import { Offer, offerRequest } from './offer.js';
import { Placement, type PlacementContext, type Plan } from './placement.js';
import { Stamps } from './stamp.js';
import { offerSubscription } from './subscription-relay.js';

/** 1.5 s with the default T1. */
const PATIENCE_IN_T1 = 3;

/** Throws if the interface that must be the link cannot be. */
export function checkLink(config: Config): void {
  const section = config.interfaces[LINK_INTERFACE];
  if (!config.state.redis || !section) return;
  const path = ['interfaces', LINK_INTERFACE];
  const [first, ...others] = section.listen ?? [];
  if (others.length > 0 || (first?.transport !== 'tcp' && first?.transport !== 'tls')) {
    throw configFault(
      config,
      path,
      'expected listen, with one tcp or tls address, for the link between nodes',
    );
  }
  for (const [name, peer] of Object.entries(config.peers)) {
    if (peer.interface !== LINK_INTERFACE) continue;
    const why = `expected another interface: ${LINK_INTERFACE} is the link between nodes`;
    throw configFault(config, ['peers', name, 'interface'], why);
  }
}

export class Cluster implements HandOver {
  readonly #context: PlacementContext;
  readonly #stamps: Stamps;
  readonly #locations: Locations;
  readonly #neighbours: Neighbours;
  readonly #placement: Placement;
  /** The calls of other nodes whose signalling passes through this one. */
  readonly #relayed = new Set<Promise<unknown>>();
  #closed = false;

  private constructor(context: PlacementContext) {
    this.#context = context;
    this.#stamps = new Stamps(context);
    this.#locations = new Locations(context, context.calls);
    this.#neighbours = new Neighbours(context);
    this.#placement = new Placement(context, this.#neighbours);
  }

  /** Gives `undefined` for a gateway that stands alone. */
  static open(
    context: Services & { readonly calls: Switchboard },
    store: Store,
    engines: ReadonlyMap<string, SipEngine>,
  ): Cluster | undefined {
    if (store.kind !== 'redis') return undefined;
    const { config, emit } = context;
    const link = engines.get(LINK_INTERFACE);
    if (!link) {
      const message = `no interface is named ${LINK_INTERFACE}, so calls will not reach sessions on other nodes`;
      emit({ type: 'notice', level: 'warn', message });
      return undefined;
    }
    return new Cluster({ ...context, store, link, patienceMs: () => PATIENCE_IN_T1 * config.timers.t1 });
  }

  /** The nodes that work can be handed to, and this one. */
  get size(): number {
    return 1 + this.#neighbours.answering().length;
  }

  /** Starts the link, once the other interfaces have started. */
  async start(doors: ReadonlyMap<string, Door>): Promise<void> {
    const { link, peers } = this.#context;
    const parts = { stamps: this.#stamps, neighbours: this.#neighbours, placement: this.#placement, doors };
    await link.start(new LinkDoor(this.#context, parts));
    const engines = new Set([...peers.access, ...peers.participating].map(({ engine }) => engine));
    this.#neighbours.join(
      [...engines].flatMap((engine) => engine.addresses.map((hop) => placeOf(engine.localUri('node', hop)))),
    );
  }

  readonly invite: HandOver['invite'] = (request, peer, here) => {
    const placed = this.#place(request, peer, here, (offer) => new InviteRelay(offer).done);
    if (!placed) return;
    this.#relayed.add(placed);
    void placed.then(() => this.#relayed.delete(placed));
  };

  readonly subscribe: HandOver['subscribe'] = (request, peer, here) =>
    void this.#place(request, peer, here, offerSubscription);

  readonly request: HandOver['request'] = (request, peer, here) =>
    void this.#place(request, peer, here, offerRequest);

  /** Settles once no other node's call needs this one. */
  async emptied(): Promise<void> {
    while (this.#relayed.size > 0) await Promise.all(this.#relayed);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#neighbours.close();
    await Promise.all([this.emptied(), this.#locations.close()]);
  }

  /** Gives `undefined`, having run `here`, for a request that is offered to no one. */
  #place<R extends IncomingRequest>(
    request: R,
    peer: Peer,
    here: () => void,
    send: (offer: Offer<R>) => Promise<boolean>,
  ): Promise<void> | undefined {
    const { message } = request;
    const party = new Party(this.#context, peer, { userAgent: message.headers.get('User-Agent') });
    let plan: Plan | undefined;
    try {
      plan = this.#placement.plan(message, party);
    } catch (error) {
      // The procedure will find the same fault, and refuse the request for it.
      if (!Refusal.from(error)) throw error;
    }
    if (plan) return this.#offerInTurn(request, party, plan, send, here);
    here();
    return undefined;
  }

  async #offerInTurn<R extends IncomingRequest>(
    request: R,
    party: Party,
    { nodes, lastMustTake, user }: Plan,
    send: (offer: Offer<R>) => Promise<boolean>,
    here: () => void,
  ): Promise<void> {
    try {
      for (const holder of nodes) {
        if (!holder.answers) continue;
        const onlyIfHeld = !lastMustTake || holder !== nodes.at(-1);
        const offer = new Offer(this.#context, this.#stamps, { request, party, holder, user, onlyIfHeld });
        if ((await send(offer)) || request.answered) return;
      }
      if (this.#closed) throw Refusal.unavailable('the gateway is shutting down');
      here();
    } catch (error) {
      const refusal = Refusal.from(error);
      request.respond(refusal?.status ?? 500, { headers: refusal?.headers(this.#context.host) });
      if (!refusal)
        this.#context.emit({ type: 'notice', level: 'error', message: 'a hand-over failed', error });
    }
  }
}
