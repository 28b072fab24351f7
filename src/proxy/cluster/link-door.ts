import type { EngineHandlers, IncomingRequest } from '../../sip/engine.js';
import type { SipRequest } from '../../sip/message.js';
import type { Door } from '../door.js';
import type { Peer } from '../peer.js';
import { Refusal } from '../refusal.js';
import { DIALOG_HEADER, LINK_INTERFACE, TAKEN_STATUS, type LinkContext } from './link.js';
import { nodeUri, PROBE_CALL_ID, type Neighbour, type Neighbours } from './neighbours.js';
import { NOT_HELD } from './offer.js';
import type { Placement } from './placement.js';
import type { Stamp, Stamps } from './stamp.js';
import { takeInvite, takeRequest, takeSubscribe } from './take-over.js';

export interface LinkDoorParts {
  readonly stamps: Stamps;
  readonly neighbours: Neighbours;
  readonly placement: Placement;
  /** By interface name. */
  readonly doors: ReadonlyMap<string, Door>;
}

interface Checked {
  readonly stamp: Stamp;
  readonly entry: Neighbour;
  readonly peer: Peer;
  readonly door: Door;
}

/** The way in for requests that another node hands over. What it lets in is never handed on. */
export class LinkDoor implements EngineHandlers {
  readonly #context: LinkContext;
  readonly #parts: LinkDoorParts;

  constructor(context: LinkContext, parts: LinkDoorParts) {
    this.#context = context;
    this.#parts = parts;
  }

  isPeer(address: string): boolean {
    return this.#parts.neighbours.isAt(address);
  }

  readonly onInvite: EngineHandlers['onInvite'] = (request) =>
    this.#check(request, ({ stamp, entry, peer, door }) =>
      door.admitInvite(
        takeInvite(request, stamp, { context: this.#context, entry, engine: peer.engine }),
        peer,
      ),
    );

  readonly onSubscribe: EngineHandlers['onSubscribe'] = (request) =>
    this.#check(request, ({ stamp, entry, peer, door }) =>
      door.admitSubscribe(takeSubscribe(request, stamp, entry), peer),
    );

  onRequest(request: IncomingRequest): void {
    const { method, uri } = request.message;
    if (method === 'OPTIONS') request.respond(uri === nodeUri(this.#context.store.node) ? 200 : NOT_HELD);
    else
      this.#check(request, ({ stamp, peer, door }) => door.admitRequest(takeRequest(request, stamp), peer));
  }

  onStateChange(detail: string): void {
    this.#context.emit({ type: 'notice', level: 'info', message: `interface ${LINK_INTERFACE}: ${detail}` });
  }

  /** To the holder the link's messages are those of the peer's leg. The entry node has the real ones. */
  readonly onTraffic: EngineHandlers['onTraffic'] = (traffic) => {
    const { link, emit } = this.#context;
    const { callId, message, local } = traffic;
    const isOwn =
      callId.startsWith(PROBE_CALL_ID) ||
      (message?.kind === 'response' && message.status === TAKEN_STATUS) ||
      message?.headers.has(DIALOG_HEADER) === true;
    if (!isOwn && link.addresses.some(({ port }) => port === local.port)) {
      emit({ type: 'sip', interface: LINK_INTERFACE, traffic });
    }
  };

  onDrop(reason: string, detail: string): void {
    this.#context.emit({
      type: 'drop',
      plane: 'sip',
      reason,
      detail: `on the link between nodes, ${detail}`,
    });
  }

  onError(error: unknown): void {
    this.#context.emit({ type: 'notice', level: 'error', message: 'the link between nodes failed', error });
  }

  #check(request: IncomingRequest, take: (checked: Checked) => void): void {
    const { message, source } = request;
    const checked = this.#read(message);
    if (typeof checked === 'string') {
      request.respond(403, { headers: new Refusal(403, checked).headers(this.#context.host) });
      this.onDrop('bad-stamp', `${message.method.slice(0, 40)} from ${source.host}: ${checked}`);
    } else if (checked.stamp.onlyIfHeld && !this.#parts.placement.holds(message, checked.stamp.user)) {
      request.respond(NOT_HELD);
    } else take(checked);
  }

  /** What the stamp names, or why the request is refused. */
  #read(message: SipRequest): Checked | string {
    const { stamps, neighbours, doors } = this.#parts;
    const stamp = stamps.open(message);
    if (typeof stamp === 'string') return stamp;
    const entry = neighbours.get(stamp.entry);
    if (!entry) return 'it comes from a node that this one does not know';
    const peer = this.#context.peers.named(stamp.peer);
    const door = peer && doors.get(peer.config.interface);
    if (!door || peer.sourceWidth(stamp.source.host) === undefined) {
      return `this node has no peer ${stamp.peer} at ${stamp.source.host}`;
    }
    return { stamp, entry, peer, door };
  }
}
