/** A confirmed INVITE dialog on either engine: re-INVITE and UPDATE in both directions, glare, and the session timer. */
import {
  draftOf,
  guarded,
  localResponse,
  withTransportFailure,
  type Draft,
  type EngineContext,
} from '../engine-support.js';
import type { InviteDialog, InviteHandlers, Payload, ReinviteOptions } from '../engine.js';
import type { SipRequest, SipResponse } from '../message.js';
import type { SavedDialog } from '../saved-dialog.js';
import type { Refresher, SessionTimer, TimedSession } from '../session-timer.js';
import { BaseDialog, type DialogLink } from './dialog.js';
import { deferRequest, type ReceivedRequest } from './received-request.js';

export interface SessionOptions {
  readonly contact: string;
  readonly handlers: InviteHandlers;
  readonly timer: SessionTimer;
  readonly ownsCallId: boolean;
}

/** `O` is the engine's record of a re-INVITE of ours. */
export abstract class BaseSession<R extends ReceivedRequest, L extends DialogLink<R>, O>
  extends BaseDialog<InviteHandlers, R, L>
  implements InviteDialog, TimedSession
{
  readonly ownsCallId: boolean;
  /** Our re-INVITE that has no final response yet. */
  protected outgoing: O | undefined;
  /** The peer's re-INVITE, or UPDATE with an offer, that may have no final response yet. */
  protected incoming: R | undefined;
  /** The peer's INVITE whose 2xx has no ACK yet. */
  protected unacknowledged: R | undefined;
  /** Who refreshes where the peer's refresh leaves the choice to us. Default: whoever did before. */
  protected readonly preferredRefresher: Refresher | undefined;
  readonly #timer: SessionTimer;
  /** Our UPDATEs that hold an offer and have no final response yet. */
  #offers = 0;
  /** Our re-INVITEs that wait for their turn. */
  #waiting: (() => void)[] | undefined;

  constructor(context: EngineContext, link: L, options: SessionOptions) {
    super(context, link, options.contact, options.handlers);
    this.ownsCallId = options.ownsCallId;
    this.#timer = options.timer;
    this.#timer.attach(this);
  }

  abstract bye(payload?: Payload): void;

  forget(): void {
    if (!this.ended) this.closeAfter('forgotten');
  }

  /** `invite` gets a 2xx in this dialog. */
  expectAck(invite: R): void {
    this.unacknowledged = invite;
    this.watchForAck(invite);
  }

  override async request(method: string, payload?: Payload): Promise<SipResponse> {
    const offers = method === 'UPDATE' && (payload?.body?.length ?? 0) > 0 ? 1 : 0;
    this.#offers += offers;
    const response = await super.request(method, payload);
    this.#offers -= offers;
    return response;
  }

  reinvite(payload: Payload, options?: ReinviteOptions): Promise<SipResponse> {
    return new Promise((resolve) => this.#whenFree(() => this.#reinviteNow(payload, options, resolve, true)));
  }

  refresh(method: 'UPDATE' | 'INVITE'): Promise<SipResponse> {
    if (method === 'UPDATE') return this.request(method);
    return new Promise((resolve) => {
      // The offer is asked for only when its turn comes: a re-INVITE ahead of it may change the offer.
      this.#whenFree(() => {
        const send = (): void =>
          this.#reinviteNow(this.handlers?.refreshOffer() ?? {}, undefined, resolve, false);
        if (!guarded(this.context, send)) resolve(localResponse(500, 'unsendable'));
      });
    });
  }

  expire(): void {
    this.end({ cause: 'session-expired' }, () => this.bye());
  }

  override save(): SavedDialog | undefined {
    const saved = super.save();
    return saved && { ...saved, session: { ownsCallId: this.ownsCallId, timer: this.#timer.save() } };
  }

  override dispose(): void {
    super.dispose();
    this.#timer.close();
    this.unacknowledged = undefined;
    this.#proceed();
  }

  /** Arranges for `acknowledged` to be called. */
  protected abstract watchForAck(invite: R): void;

  protected abstract stopWatchingForAck(invite: R): void;

  /** `onFinal` gets the final response, already acknowledged, and never before this has returned. */
  protected abstract sendReinvite(
    draft: Draft,
    options: ReinviteOptions | undefined,
    onFinal: (response: SipResponse) => void,
  ): O;

  /** Ends a dialog that the peer has ended or forgotten. */
  protected abstract closeAfter(cause: 'bye' | 'forgotten'): void;

  protected handle(request: R): void {
    const { message } = request;
    if (message.method === 'BYE') {
      request.respond(200);
      this.end({ cause: 'bye', bye: message }, () => this.closeAfter('bye'));
    } else if (message.method === 'PRACK') request.respond(481);
    else if (message.method === 'UPDATE' && message.body.length === 0) this.answer(request, 200, draftOf({}));
    else if (message.method === 'INVITE' || message.method === 'UPDATE') this.#negotiate(request);
    else this.deliver(request);
  }

  protected peerGone(method: string, status: number): void {
    // RFC 5057 5.1: the end of a subscription inside this dialog, such as a REFER's, leaves the call alone.
    if (method === 'NOTIFY' || method === 'SUBSCRIBE') return;
    this.end({ cause: 'gone' }, () => (status === 408 ? this.bye() : this.closeAfter('forgotten')));
  }

  protected override draftRequest(method: string, payload: Payload | undefined): Draft {
    const draft = super.draftRequest(method, payload);
    if (method === 'INVITE' || method === 'UPDATE') this.#timer.prepareRequest(draft.headers);
    return draft;
  }

  protected override noteResponse(method: string, response: SipResponse): void {
    if (method === 'UPDATE') this.#timer.noteResponse(response);
    super.noteResponse(method, response);
  }

  protected override answer(request: R, status: number, draft: Draft): void {
    const { method, headers } = request.message;
    // RFC 3262 3 forbids sending it unreliably, and nothing depends on a re-INVITE's progress.
    if (status < 200 && headers.includes('require', '100rel')) return;
    if (status >= 200 && request === this.incoming) this.incoming = undefined;
    if (status >= 200 && status < 300 && !this.ended && (method === 'INVITE' || method === 'UPDATE')) {
      this.#timer.prepareAnswer(headers, draft.headers, this.preferredRefresher);
      if (method === 'INVITE') this.expectAck(request);
    }
    super.answer(request, status, draft);
  }

  /** The 2xx has had its ACK, or (`undefined`) never will. */
  protected acknowledged(ack: SipRequest | undefined): void {
    this.unacknowledged = undefined;
    if (ack === undefined) this.end({ cause: 'no-ack' }, () => this.bye());
    else guarded(this.context, () => this.handlers?.onAck?.(ack));
    this.#proceed();
  }

  protected stopExpectingAck(): void {
    if (this.unacknowledged) this.stopWatchingForAck(this.unacknowledged);
    this.unacknowledged = undefined;
    this.#proceed();
  }

  /** RFC 3261 14.2 and RFC 3311 5.2. */
  #negotiate(request: R): void {
    if (this.outgoing !== undefined || this.#offers > 0) request.respond(491);
    else if (this.incoming?.answered === false) deferRequest(request);
    // RFC 5407 3.1.5: our 2xx held an offer, and the ACK with its answer is still to come.
    else if (this.unacknowledged?.message.body.length === 0) request.respond(491);
    else {
      this.incoming = request;
      // RFC 5407 3.1.4: the peer has evidently had our 2xx, and only its ACK is lost or late.
      this.stopExpectingAck();
      this.deliver(request);
    }
  }

  #whenFree(start: () => void): void {
    (this.#waiting ??= []).push(start);
    this.#proceed();
  }

  /** Starts the next waiting re-INVITE, if no INVITE transaction is in its way. */
  #proceed(): void {
    while (this.#waiting && (this.ended || (this.outgoing === undefined && !this.unacknowledged))) {
      const start = this.#waiting.shift();
      if (this.#waiting.length === 0) this.#waiting = undefined;
      start?.();
    }
  }

  #reinviteNow(
    payload: Payload,
    options: ReinviteOptions | undefined,
    resolve: (response: SipResponse) => void,
    mayRetry: boolean,
  ): void {
    const obstacle = this.#obstacleTo(options);
    if (obstacle !== undefined) {
      resolve(localResponse(obstacle));
      return;
    }
    const send = (draft: Draft): void => {
      this.outgoing = this.sendReinvite(draft, options, (response) => {
        this.outgoing = undefined;
        const wanted = this.#obstacleTo(options) === undefined;
        const authorised = wanted ? this.link.answerChallenge('INVITE', draft, response) : undefined;
        if (authorised) send(authorised);
        else if (this.#timer.noteResponse(response) && mayRetry)
          this.#reinviteNow(payload, options, resolve, false);
        else resolve(withTransportFailure(response));
        this.noteResponse('INVITE', response);
        // The application sees this outcome before a refresh behind it asks for the current offer.
        if (this.#waiting) setImmediate(() => this.#proceed());
      });
    };
    send(this.draftRequest('INVITE', payload));
  }

  #obstacleTo(options: ReinviteOptions | undefined): number | undefined {
    if (this.ended) return 481;
    if (options?.signal?.aborted) return 487;
    // Waiting for the peer's request to be answered would deadlock a call whose two ends re-INVITE at once.
    return this.incoming?.answered === false ? 491 : undefined;
  }
}
