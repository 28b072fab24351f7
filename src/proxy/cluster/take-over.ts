/** The holder's side: makes a request on the link look, to the procedures, as it did to the node that received it. */
import { supports } from '../../sip/capabilities.js';
import type { IncomingInvite, IncomingRequest, IncomingSubscribe } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { ADOPTS_HEADER, carried, TAKEN_STATUS } from './link.js';
import type { Neighbour } from './neighbours.js';
import type { Stamp } from './stamp.js';
import { TakenCallDialog, type TakenCallOptions } from './taken-call-dialog.js';
import { marked, TakenRequest } from './taken-request.js';

type Holder = Pick<TakenCallOptions, 'context' | 'entry' | 'engine'>;

/** Only what the stamp's signature covers reaches a procedure, and the Call-ID. */
function restored(message: SipRequest, { from, to, contact }: Stamp): SipRequest {
  const own = SipHeaders.of({
    From: from,
    To: to,
    Contact: contact,
    'Call-ID': message.headers.get('Call-ID'),
    // The link does not carry this tag, but a caller with preconditions has it (RFC 3312 11).
    Supported: supports(message.headers, 'precondition') ? '100rel' : undefined,
  });
  return { ...message, headers: own.addAll(carried(message).headers) };
}

class TakenInvite extends TakenRequest<IncomingInvite> implements IncomingInvite {
  readonly #holder: Holder;

  constructor(request: IncomingInvite, stamp: Stamp, holder: Holder) {
    super(request, restored(request.message, stamp), stamp.source);
    this.#holder = holder;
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
    const answer = marked(payload);
    const contact = answer.headers.get('Contact') ?? '';
    if (this.#holder.engine.kind === 'embedded') answer.headers.add(ADOPTS_HEADER, 'yes');
    const taken = new TakenCallDialog({ ...this.#holder, source: this.source, contact, owner });
    const dialog = await this.request.accept(answer, taken.handlers, options);
    return dialog && taken.open(dialog);
  };
}

class TakenSubscribe extends TakenRequest<IncomingSubscribe> implements IncomingSubscribe {
  readonly #entry: Neighbour;

  constructor(request: IncomingSubscribe, stamp: Stamp, entry: Neighbour) {
    super(request, restored(request.message, stamp), stamp.source);
    this.#entry = entry;
  }

  /** The subscription ends for its owner when the entry node is lost: the peer knows no other way to it. */
  readonly accept: IncomingSubscribe['accept'] = async (payload, owner) => {
    let release = (): void => undefined;
    const dialog = await this.request.accept(marked(payload), {
      // The entry node has checked that the request comes from the dialog's peer.
      onRequest: (request) => owner.onRequest(new TakenRequest(request, request.message, this.source)),
      onEnd: (end) => {
        release();
        owner.onEnd(end);
      },
    });
    if (!dialog) return undefined;
    release = this.#entry.depend(() => {
      dialog.close();
      owner.onEnd({ cause: 'gone' });
    });
    return {
      id: dialog.id,
      request: (method, last) => dialog.request(method, last),
      save: () => undefined,
      close: () => {
        release();
        dialog.close();
      },
    };
  };
}

/** Each of these first tells the entry node, which would otherwise soon do the work itself. */
export function takeInvite(request: IncomingInvite, stamp: Stamp, holder: Holder): IncomingInvite {
  request.progress(TAKEN_STATUS, { reason: 'Taken' });
  return new TakenInvite(request, stamp, holder);
}

export function takeSubscribe(request: IncomingSubscribe, stamp: Stamp, entry: Neighbour): IncomingSubscribe {
  request.respond(100);
  return new TakenSubscribe(request, stamp, entry);
}

export function takeRequest(request: IncomingRequest, stamp: Stamp): IncomingRequest {
  request.respond(100);
  return new TakenRequest(request, restored(request.message, stamp), stamp.source);
}
