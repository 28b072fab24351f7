/** Which node should deal with a request. Everything here is read from memory. */
import type { SipRequest } from '../../sip/message.js';
import { parseUri } from '../../sip/uri.js';
import type { RegisteredContact } from '../../store/records.js';
import type { Switchboard } from '../calls/runner/switchboard.js';
import { tokenIn } from '../calls/session-identity.js';
import type { Party } from '../party.js';
import { NODE_PARAMETER, placeOf, type LinkContext } from './link.js';
import type { Neighbour, Neighbours } from './neighbours.js';

export interface Plan {
  /** To be asked in turn. If none takes the request, this node deals with it. */
  readonly nodes: readonly Neighbour[];
  /** Whether the last of them takes it whatever it holds. */
  readonly lastMustTake: boolean;
  readonly user?: string;
}

export type PlacementContext = LinkContext & { readonly calls: Switchboard };

/** A connection is one process's, and a NAT lets in only the address that the client sent to. */
function isTiedToNode({ flow, uri }: RegisteredContact): boolean {
  if (flow.transport !== 'udp') return true;
  const { host, port = 5060 } = parseUri(uri);
  return host !== flow.host || port !== flow.port;
}

export class Placement {
  readonly #context: PlacementContext;
  readonly #neighbours: Neighbours;

  constructor(context: PlacementContext, neighbours: Neighbours) {
    this.#context = context;
    this.#neighbours = neighbours;
  }

  /** Gives `undefined` for a request that is this node's own. Throws what reading it throws. */
  plan(message: SipRequest, party: Party): Plan | undefined {
    const plan = party.side === 'server' ? this.#forUser(message, party) : this.#forNamed(message);
    return plan && plan.nodes.length > 0 ? plan : undefined;
  }

  /** Whether this node has what the entry node was looking for. */
  holds(message: SipRequest, user: string | undefined): boolean {
    const { calls, store } = this.#context;
    if (user === undefined) return calls.sessionNamedBy(message) !== undefined;
    if (message.method === 'INVITE' && calls.hasIdleSession(user)) return true;
    return this.#flowNodes(user, undefined).includes(store.node);
  }

  /** A controlling server's INVITE goes to the user's session, or else, like a MESSAGE, to the user's flow. */
  #forUser(message: SipRequest, party: Party): Plan | undefined {
    const { store, calls } = this.#context;
    const isCall = message.method === 'INVITE';
    if ((!isCall && message.method !== 'MESSAGE') || this.#neighbours.answering().length === 0)
      return undefined;
    const { info } = party.read(message);
    const user = info?.requestUri;
    // The entry node stays in a call's signalling, so while it drains it takes only what it would take for itself.
    if (user === undefined || (isCall && calls.draining && info?.urgency === 'normal')) return undefined;

    const holders = isCall ? (store.sessions.get(user) ?? []).toReversed() : [];
    // A session that is not recorded yet is the latest.
    if (isCall && !holders.includes(store.node) && calls.hasIdleSession(user)) return undefined;
    const nodes: Neighbour[] = [];
    for (const node of new Set([...holders, ...this.#flowNodes(user, info?.callingGroupId)])) {
      if (node === store.node && this.holds(message, user)) return { nodes, lastMustTake: false, user };
      const neighbour = this.#neighbours.get(node);
      if (neighbour?.answers) nodes.push(neighbour);
    }
    return { nodes, lastMustTake: true, user };
  }

  /** The nodes that alone can reach a registered client: clients in the group first, then the latest authorised. */
  #flowNodes(user: string, group: string | undefined): string[] {
    const { store, policy } = this.#context;
    const record = store.users.get(user);
    const members = record?.groups.find((each) => each.group === group)?.clients ?? [];
    const rank = (id: string): number => Number(members.some(({ client }) => client === id));
    const bindings = (record?.bindings ?? []).toSorted(
      (a, b) => rank(b.client) - rank(a.client) || b.since - a.since,
    );
    const identities = new Set([
      ...bindings.map(({ sip }) => sip),
      ...(policy.current.user(user)?.sip ?? []),
    ]);
    return [...identities]
      .flatMap((sip) => (store.registrations.get(sip) ?? []).toReversed())
      .filter(isTiedToNode)
      .map(({ node }) => node);
  }

  /** A client's request for a session or a call that it was given the URI of (TS 24.379 4.5). */
  #forNamed(message: SipRequest): Plan | undefined {
    const { calls } = this.#context;
    const { method, uri } = message;
    if (method === 'REFER') {
      if (calls.sessionNamedBy(message)) return undefined;
      // Target-Dialog alone names no node, so then each is asked.
      const named = this.#namedBy(uri);
      return { nodes: named.length > 0 ? named : this.#neighbours.answering(), lastMustTake: false };
    }
    const isOfCall = method === 'SUBSCRIBE' || (method === 'INVITE' && !calls.draining);
    if (!isOfCall || tokenIn(uri, 'call') === undefined) return undefined;
    return { nodes: this.#namedBy(uri).slice(0, 1), lastMustTake: true };
  }

  #namedBy(uri: string): Neighbour[] {
    const node = parseUri(uri).parameters.get(NODE_PARAMETER);
    const place = placeOf(uri);
    if (node === undefined && this.#neighbours.ownContacts.includes(place)) return [];
    return this.#neighbours
      .answering()
      .filter((each) => (node === undefined ? each.contacts.includes(place) : each.node === node));
  }
}
