/** The early dialogs of one INVITE of ours, on either engine: new and repeated 1xx, PRACK, and early offers. */
import { guarded, localResponse, type Draft, type EngineContext } from '../engine-support.js';
import type { DialogId, EarlyDialog, OutgoingInviteHandlers, Payload } from '../engine.js';
import type { SipResponse } from '../message.js';
import { EarlyOffers } from './early-offers.js';
import type { ReceivedRequest } from './received-request.js';

/** Dialogs that one INVITE may make, early or confirmed. */
export const MOST_FORKS = 16;

/** How an engine sends a request in one early dialog. Gives the final response. */
export type EarlySender = (method: 'PRACK' | 'UPDATE', draft: Draft) => Promise<SipResponse>;

type Listener = Pick<OutgoingInviteHandlers, 'onProvisional' | 'onEarlyOffer'>;

class Fork implements EarlyDialog {
  reliable = false;
  ended = false;
  readonly offers: EarlyOffers;
  #send: EarlySender;
  #rseq: number | undefined;
  #last: SipResponse | undefined;
  /** The RAck of the PRACK that is still to be sent. */
  #owedRack: string | undefined;
  #lastPrack: Promise<SipResponse> | undefined;

  constructor(
    context: EngineContext,
    readonly id: DialogId,
    send: EarlySender,
  ) {
    this.offers = new EarlyOffers(context);
    this.#send = send;
  }

  /** Whether `response` is new (RFC 3262 4). If it is reliable too, a PRACK is owed from now on. */
  admit(response: SipResponse, send: EarlySender): boolean {
    const { headers, status, body } = response;
    const digits = headers.get('rseq') ?? '';
    const reliable = /^\d{1,10}$/.test(digits) && headers.includes('require', '100rel');
    if (reliable) {
      const rseq = Number(digits);
      if (this.#rseq !== undefined && rseq !== this.#rseq + 1) return false;
      this.#rseq = rseq;
      this.#owedRack = `${rseq} ${parseInt(headers.get('cseq') ?? '')} INVITE`;
      this.offers.allowed ||= body.length > 0;
    } else if (this.#last?.status === status && this.#last.body.equals(body)) return false;
    else this.#last = response;
    this.reliable = reliable;
    this.#send = send;
    return true;
  }

  prack(payload: Payload): Promise<SipResponse> {
    const rack = this.#owedRack;
    if (rack === undefined) return Promise.resolve(localResponse(481));
    this.#owedRack = undefined;
    return (this.#lastPrack = this.offers.send('PRACK', payload, (draft) => {
      draft.headers.add('RAck', rack);
      return this.#send('PRACK', draft);
    }));
  }

  async update(payload: Payload): Promise<SipResponse> {
    void this.prack({});
    // Over UDP the UPDATE could overtake the PRACK, whose lower CSeq would then be refused.
    await this.#lastPrack;
    if (this.ended) return localResponse(481);
    return this.offers.send('UPDATE', payload, (draft) => this.#send('UPDATE', draft));
  }
}

export class Forks {
  readonly #context: EngineContext;
  readonly #contact: string;
  readonly #forks = new Map<string, Fork>();
  #listener: Listener | undefined;

  /** `contact` is that of the INVITE. */
  constructor(context: EngineContext, contact: string, listener: Listener) {
    this.#context = context;
    this.#contact = contact;
    this.#listener = listener;
  }

  /** Reports a 101-199 if it is new, and sends its PRACK if it needs one. */
  receiveProvisional(response: SipResponse, id: DialogId, send: EarlySender): void {
    let fork = this.#forks.get(id.remoteTag);
    if (fork === undefined) {
      if (this.#forks.size >= MOST_FORKS) return;
      this.#forks.set(id.remoteTag, (fork = new Fork(this.#context, id, send)));
      fork.offers.contact = this.#contact;
    }
    const early = fork;
    if (!early.admit(response, send)) return;
    // A response whose body the engine could not carry is acknowledged, but not shown.
    if (response.local === undefined)
      guarded(this.#context, () => this.#listener?.onProvisional?.(response, early));
    void early.prack({});
  }

  /** The callee's UPDATE. */
  receiveUpdate(request: ReceivedRequest, remoteTag: string): void {
    const fork = this.#forks.get(remoteTag);
    const listener = this.#listener;
    // It has overtaken the response that makes its dialog.
    if (fork === undefined) request.respond(request.message.body.length === 0 ? 200 : 491);
    else {
      const onOffer = listener?.onEarlyOffer?.bind(listener);
      fork.offers.receiveUpdate(request, 491, onOffer && ((offer) => onOffer(offer, fork)));
    }
  }

  /** The INVITE has its outcome. `confirmed` is the tag of the early dialog that has become the call, if any. */
  close(confirmed?: string): void {
    this.#listener = undefined;
    for (const [tag, fork] of this.#forks) {
      fork.ended = true;
      if (tag !== confirmed) fork.offers.abandon();
    }
  }
}
