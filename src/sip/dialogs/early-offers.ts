/** Offers in one early dialog, whichever end sent the INVITE (RFC 3262 5, RFC 3311 5). */
import { draftOf, guarded, localResponse, type Draft, type EngineContext } from '../engine-support.js';
import type { IncomingRequest, Payload } from '../engine.js';
import type { SipResponse } from '../message.js';
import { deferRequest, intercepted, type ReceivedRequest } from './received-request.js';

export type OfferListener = (request: IncomingRequest) => void;

export class EarlyOffers {
  /** Our Contact, which an UPDATE and its 2xx repeat. */
  contact = '';
  /** A reliable provisional response has carried a body. Before that the INVITE's own exchange is still open. */
  allowed = false;
  readonly #context: EngineContext;
  #received: ReceivedRequest | undefined;
  #sent = 0;

  constructor(context: EngineContext) {
    this.#context = context;
  }

  /** Whether the application still owes the peer an answer. */
  get owesAnswer(): boolean {
    return this.#received?.answered === false;
  }

  /** `tooEarly` is the status for an offer that comes while the INVITE's is unanswered (RFC 3311 5.2). */
  receiveUpdate(
    request: ReceivedRequest,
    tooEarly: 491 | 500,
    listener: OfferListener | undefined,
    onAnswered?: () => void,
  ): void {
    if (request.message.body.length === 0) request.send(200, this.#withContact({}));
    else if (this.#sent > 0 || (!this.allowed && tooEarly === 491)) request.respond(491);
    else if (this.owesAnswer || !this.allowed) deferRequest(request);
    else if (listener) this.deliver(request, listener, onAnswered);
    else request.respond(488);
  }

  /** Hands an UPDATE or PRACK to the application. */
  deliver(request: ReceivedRequest, listener: OfferListener, onAnswered?: () => void): void {
    this.#received = request;
    const incoming = intercepted(request, (status, payload) => {
      const needsContact = status >= 200 && status < 300 && request.message.method === 'UPDATE';
      request.send(status, needsContact ? this.#withContact(payload) : draftOf(payload));
      if (status >= 200) onAnswered?.();
    });
    if (!guarded(this.#context, () => listener(incoming))) incoming.respond(500);
  }

  /** Sends our UPDATE or PRACK with `transmit`. While it holds an offer, one of the peer's gets 491. */
  async send(
    method: 'UPDATE' | 'PRACK',
    payload: Payload,
    transmit: (draft: Draft) => Promise<SipResponse>,
  ): Promise<SipResponse> {
    const offers = (payload.body?.length ?? 0) > 0 ? 1 : 0;
    if (method === 'UPDATE' && offers > 0 && (this.owesAnswer || this.#sent > 0)) return localResponse(491);
    this.#sent += offers;
    const response = await transmit(method === 'UPDATE' ? this.#withContact(payload) : draftOf(payload));
    this.#sent -= offers;
    return response;
  }

  /** The INVITE has failed, and the early dialog with it. */
  abandon(): void {
    this.#received?.respond(487);
  }

  #withContact(payload: Payload | undefined): Draft {
    const draft = draftOf(payload);
    if (!draft.headers.has('contact') && this.contact !== '') draft.headers.add('Contact', this.contact);
    return draft;
  }
}
