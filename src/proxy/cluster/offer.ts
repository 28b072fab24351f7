/** The entry node's side: one request, offered to one other node. */
import { formatHop } from '../../runtime/address.js';
import type { IncomingRequest, OutgoingRequest, Payload } from '../../sip/engine.js';
import type { SipResponse } from '../../sip/message.js';
import { formatNameAddr, parseNameAddr } from '../../sip/name-addr.js';
import { parseUri } from '../../sip/uri.js';
import { Activity, type Ending } from '../activity.js';
import type { Party } from '../party.js';
import { Refusal } from '../refusal.js';
import { carried, NODE_PARAMETER, STAMP_HEADER, TAKEN_HEADER, type LinkContext } from './link.js';
import type { Neighbour } from './neighbours.js';
import type { Stamp, Stamps } from './stamp.js';

export interface OfferDetails<R extends IncomingRequest> extends Pick<Stamp, 'user' | 'onlyIfHeld'> {
  readonly request: R;
  readonly party: Party;
  readonly holder: Neighbour;
}

/** A node that has not got what was asked for answers this. */
export const NOT_HELD = 410;

/** A Contact with another URI and the same feature tags. */
function readdressed(contact: string, uri: (old: string) => string): string {
  const { uri: old, parameters } = parseNameAddr(contact);
  const written = contact.indexOf('>');
  return written < 0
    ? formatNameAddr({ uri: uri(old), parameters })
    : `<${uri(old)}${contact.slice(written)}`;
}

export class Offer<R extends IncomingRequest = IncomingRequest> {
  readonly request: R;
  readonly party: Party;
  readonly holder: Neighbour;
  readonly outgoing: OutgoingRequest;
  readonly #user: string | undefined;
  #activity: Activity | undefined;

  constructor(
    readonly context: LinkContext,
    stamps: Stamps,
    { request, party, holder, user, onlyIfHeld }: OfferDetails<R>,
  ) {
    const { message, source } = request;
    const [from = '', to = ''] = [message.headers.get('From'), message.headers.get('To')];
    const [contact] = message.headers.list('Contact');
    const nodes = { entry: context.store.node, holder: holder.node };
    const stamp = { ...nodes, peer: party.peer.name, source, from, to, contact, user, onlyIfHeld };
    const { headers, body } = carried(message);
    headers.add(STAMP_HEADER, stamps.seal(stamp, message));
    if (contact !== undefined) {
      const own = context.link.localUri('entry', holder.hop);
      headers.add(
        'Contact',
        readdressed(contact, () => own),
      );
    }
    this.request = request;
    this.party = party;
    this.holder = holder;
    this.#user = user;
    this.outgoing = {
      uri: message.uri,
      from: parseNameAddr(from).uri,
      to: parseNameAddr(to).uri,
      hop: holder.hop,
      // So that one Call-ID finds the request on both nodes.
      callId: message.headers.get('Call-ID'),
      headers,
      body,
    };
  }

  /** What this node's telemetry knows of the request, once the holder has taken it. The call itself is the holder's. */
  taken(): Activity {
    if (this.#activity) return this.#activity;
    const { message } = this.request;
    const label = { kind: 'request', procedure: 'hand-over', method: message.method } as const;
    const activity = Activity.start(this.context, { ...label, origin: this.party.side });
    activity.addLeg(this.party, message.headers.get('Call-ID') ?? '');
    activity.describe({ user: this.#user });
    return (this.#activity = activity);
  }

  end(outcome: Ending['outcome'], how: string, status?: number): void {
    const { node, hop } = this.holder;
    this.#activity?.end({
      outcome,
      cause: `handed to the node ${node} at ${formatHop(hop)}: ${how}`,
      status,
    });
  }

  /** Whether a final response is a procedure's. If not, the request is still this node's to place. */
  isAnswer(response: SipResponse): boolean {
    if (response.headers.has(TAKEN_HEADER)) return true;
    if (response.local) this.holder.suspect(response.reason);
    if (response.status !== NOT_HELD) this.fail(response.headers.get('Warning') ?? response.reason);
    return false;
  }

  fail(why: string): void {
    const detail = `the node ${this.holder.node} did not take a ${this.request.message.method}: ${why}`;
    this.context.emit({ type: 'drop', plane: 'sip', reason: 'hand-over', detail });
    this.end('failed', why);
  }

  /** Passes on a final response that makes no dialog. */
  relay(response: SipResponse): void {
    const payload = carried(response);
    for (const contact of response.headers.all('Contact')) payload.headers.add('Contact', contact);
    this.taken();
    this.request.respond(response.status, payload);
    this.end('completed', `it answered ${response.status}`, response.status);
  }

  /** A response that makes a dialog, which must come back through this node. */
  towardPeer(response: SipResponse): Payload {
    const payload = carried(response);
    const contact = response.headers.get('Contact');
    if (contact === undefined) return payload;
    const own = (uri: string): string =>
      `${this.party.peer.engine.localUri(parseUri(uri).user ?? '', this.request.source)};${NODE_PARAMETER}=${this.holder.node}`;
    payload.headers.add('Contact', readdressed(contact, own));
    return payload;
  }

  /** Refuses a request in the peer's dialog that comes from somewhere else. The holder cannot tell. */
  refusesStranger(request: IncomingRequest): boolean {
    if (this.party.peer.sourceWidth(request.source.host) !== undefined) return false;
    const refusal = new Refusal(403, 'this dialog is with another peer');
    request.respond(refusal.status, { headers: refusal.headers(this.context.host) });
    return true;
  }
}

/** Settles, as false, if the holder did not take the request. */
export function offerRequest(offer: Offer): Promise<boolean> {
  const { context, request, holder, outgoing } = offer;
  return new Promise((resolve) => {
    let lost = false;
    const release = holder.depend(() => {
      lost = true;
      offer.fail('it was lost');
      resolve(false);
    });
    const sent = context.link.request(request.message.method, {
      ...outgoing,
      silenceMs: context.patienceMs(),
    });
    void sent.then((response) => {
      release();
      if (lost) return;
      const taken = offer.isAnswer(response);
      if (taken) offer.relay(response);
      resolve(taken);
    });
  });
}
