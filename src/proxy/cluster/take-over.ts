/** The holder's side: makes a request on the link look, to the procedures, as it did to the node that received it. */
import type { Hop } from '../../runtime/address.js';
import type {
  Dialog,
  DialogHandlers,
  IncomingInvite,
  IncomingRequest,
  IncomingSubscribe,
  InviteHandlers,
  Payload,
} from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { ACK_HEADER, carried, TAKEN_HEADER, TAKEN_STATUS } from './link.js';
import type { Neighbour } from './neighbours.js';
import type { Stamp } from './stamp.js';

function marked(payload: Payload = {}): Payload {
  return { ...payload, headers: new SipHeaders().addAll(payload.headers ?? []).add(TAKEN_HEADER, 'yes') };
}

/** Only what the stamp's signature covers reaches a procedure, and the Call-ID. */
function restored(message: SipRequest, { from, to, contact }: Stamp): SipRequest {
  const own = SipHeaders.of({
    From: from,
    To: to,
    Contact: contact,
    'Call-ID': message.headers.get('Call-ID'),
  });
  return { ...message, headers: own.addAll(carried(message).headers) };
}

class TakenRequest<R extends IncomingRequest> implements IncomingRequest {
  constructor(
    protected readonly request: R,
    readonly message: SipRequest,
    readonly source: Hop,
  ) {}

  get answered(): boolean {
    return this.request.answered;
  }

  respond(status: number, payload?: Payload): void {
    this.request.respond(status, marked(payload));
  }
}

/** A dialog on the link, which ends for its owner when the entry node is lost: the peer knows no other way to it. */
class TakenDialog {
  readonly handlers: DialogHandlers;
  /** Stops watching the entry node. */
  release: () => void = () => undefined;

  constructor(
    readonly entry: Neighbour,
    source: Hop,
    owner: DialogHandlers & Pick<InviteHandlers, 'onAck'>,
  ) {
    this.handlers = {
      // The entry node has checked that the request comes from the dialog's peer.
      onRequest: (request) => {
        const { message } = request;
        if (!message.headers.has(ACK_HEADER)) owner.onRequest(new TakenRequest(request, message, source));
        else {
          request.respond(200);
          owner.onAck?.({ ...message, method: 'ACK' });
        }
      },
      onEnd: (end) => {
        this.release();
        owner.onEnd(end);
      },
    };
  }

  /** Gives `dialog` for its owner to use, and the function by which the owner ends it. */
  watch(dialog: Dialog, end: (payload?: Payload) => void): [Dialog, (payload?: Payload) => void] {
    this.release = this.entry.depend(() => {
      end();
      this.handlers.onEnd({ cause: 'gone' });
    });
    return [
      // The peer's own dialog is with the entry node, so this one is of no use once either node has gone.
      { id: dialog.id, request: (method, payload) => dialog.request(method, payload), save: () => undefined },
      (payload) => {
        this.release();
        end(payload);
      },
    ];
  }
}

class TakenInvite extends TakenRequest<IncomingInvite> implements IncomingInvite {
  readonly #entry: Neighbour;

  constructor(request: IncomingInvite, stamp: Stamp, entry: Neighbour) {
    super(request, restored(request.message, stamp), stamp.source);
    this.#entry = entry;
  }

  onCancel(listener: () => void): void {
    this.request.onCancel(listener);
  }

  readonly onEarlyOffer: IncomingInvite['onEarlyOffer'] = (listener) =>
    this.request.onEarlyOffer((offer) => listener(new TakenRequest(offer, offer.message, this.source)));

  readonly update: IncomingInvite['update'] = (payload) => this.request.update(payload);

  readonly progress: IncomingInvite['progress'] = (status, payload, options) =>
    this.request.progress(status, payload, options);

  readonly accept: IncomingInvite['accept'] = async (payload, owner, options) => {
    const taken = new TakenDialog(this.#entry, this.source, owner);
    const handlers = { ...taken.handlers, refreshOffer: () => owner.refreshOffer() };
    const dialog = await this.request.accept(marked(payload), handlers, options);
    if (!dialog) return undefined;
    const [common, bye] = taken.watch(dialog, (last) => dialog.bye(last));
    return { ...common, bye, reinvite: (offer, how) => dialog.reinvite(offer, how) };
  };
}

class TakenSubscribe extends TakenRequest<IncomingSubscribe> implements IncomingSubscribe {
  readonly #entry: Neighbour;

  constructor(request: IncomingSubscribe, stamp: Stamp, entry: Neighbour) {
    super(request, restored(request.message, stamp), stamp.source);
    this.#entry = entry;
  }

  readonly accept: IncomingSubscribe['accept'] = async (payload, owner) => {
    const taken = new TakenDialog(this.#entry, this.source, owner);
    const dialog = await this.request.accept(marked(payload), taken.handlers);
    if (!dialog) return undefined;
    const [common, close] = taken.watch(dialog, () => dialog.close());
    return { ...common, close };
  };
}

/** Each of these first tells the entry node, which would otherwise soon do the work itself. */
export function takeInvite(request: IncomingInvite, stamp: Stamp, entry: Neighbour): IncomingInvite {
  request.progress(TAKEN_STATUS, { reason: 'Taken' });
  return new TakenInvite(request, stamp, entry);
}

export function takeSubscribe(request: IncomingSubscribe, stamp: Stamp, entry: Neighbour): IncomingSubscribe {
  request.respond(100);
  return new TakenSubscribe(request, stamp, entry);
}

export function takeRequest(request: IncomingRequest, stamp: Stamp): IncomingRequest {
  request.respond(100);
  return new TakenRequest(request, restored(request.message, stamp), stamp.source);
}
