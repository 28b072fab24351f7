import { draftOf, guarded, localResponse, type Draft } from '../engine-support.js';
import type { InviteDialog, InviteHandlers, Payload } from '../engine.js';
import { isSuccess, type SipRequest, type SipResponse } from '../message.js';
import type { SessionTimer, TimedSession } from '../session-timer.js';
import { IGNORE_OUTCOME, type ClientTransaction } from './client-transaction.js';
import type { Core } from './core.js';
import type { DialogState } from './dialog-state.js';
import { BaseDialog, deferRequest } from './dialog.js';
import { Farewell } from './farewell.js';
import { FinishedInvite } from './finished-invite.js';
import { Provisionals } from './provisionals.js';
import type { ServerTransaction } from './server-transaction.js';

type ReinviteOptions = Parameters<InviteDialog['reinvite']>[1];

export interface SessionOptions {
  readonly state: DialogState;
  readonly contact: string;
  readonly handlers: InviteHandlers;
  readonly timer: SessionTimer;
  readonly ownsCallId: boolean;
}

/** A confirmed INVITE dialog: re-INVITE and UPDATE in either direction, glare, BYE and the session timer. */
export class Session extends BaseDialog<InviteHandlers> implements InviteDialog, TimedSession {
  readonly ownsCallId: boolean;
  readonly #timer: SessionTimer;
  /** Our re-INVITE that has no final response yet. */
  #outgoing: ClientTransaction | undefined;
  /** Our UPDATEs that hold an offer and have no final response yet. */
  #offers = 0;
  /** The peer's re-INVITE, or UPDATE with an offer, that may have no final response yet. */
  #incoming: ServerTransaction | undefined;
  /** The peer's INVITE whose 2xx has no ACK yet. */
  #unacknowledged: ServerTransaction | undefined;
  /** Our re-INVITEs that wait for their turn. */
  #waiting: (() => void)[] | undefined;

  constructor(core: Core, options: SessionOptions) {
    super(core, options.state, options.contact, options.handlers);
    this.ownsCallId = options.ownsCallId;
    this.#timer = options.timer;
    this.#timer.attach(this);
  }

  /** `transaction` is an INVITE that gets a 2xx in this dialog. */
  expectAck(transaction: ServerTransaction): void {
    this.#unacknowledged = transaction;
    transaction.onAck = (ack) => this.#acknowledged(ack);
  }

  override async request(method: string, payload?: Payload): Promise<SipResponse> {
    const offers = method === 'UPDATE' && (payload?.body?.length ?? 0) > 0 ? 1 : 0;
    this.#offers += offers;
    const response = await super.request(method, payload);
    this.#offers -= offers;
    return response;
  }

  reinvite(payload: Payload, options?: ReinviteOptions): Promise<SipResponse> {
    return new Promise((resolve) =>
      this.#whenFree(() => this.#sendReinvite(payload, options, resolve, true)),
    );
  }

  bye(payload?: Payload): void {
    if (this.ended) return;
    const unacknowledged = this.#unacknowledged;
    this.#close();
    new Farewell(this.core, this.state, draftOf(payload), unacknowledged);
  }

  refresh(method: 'UPDATE' | 'INVITE'): Promise<SipResponse> {
    if (method === 'UPDATE') return this.request(method);
    return new Promise((resolve) => {
      // Asked for only when its turn comes: a re-INVITE ahead of it may change the offer.
      this.#whenFree(() => {
        const send = (): void =>
          this.#sendReinvite(this.handlers?.refreshOffer() ?? {}, undefined, resolve, false);
        if (!guarded(this.core, send)) resolve(localResponse(500, 'unsendable'));
      });
    });
  }

  expire(): void {
    this.end({ cause: 'session-expired' }, () => this.bye());
  }

  override dispose(): void {
    super.dispose();
    this.#timer.close();
    this.#unacknowledged = undefined;
    this.#proceed();
  }

  protected handle(transaction: ServerTransaction): void {
    const { method, body } = transaction.message;
    if (method === 'BYE') {
      transaction.send(200);
      this.#unacknowledged?.settle();
      this.end({ cause: 'bye', bye: transaction.message }, () => this.#close());
    } else if (method === 'PRACK') transaction.send(481);
    else if (method === 'UPDATE' && body.length === 0) this.answer(transaction, 200, draftOf(undefined));
    else if (method === 'INVITE' || method === 'UPDATE') this.#negotiate(transaction);
    else this.deliver(transaction);
  }

  protected lose(method: string, response: SipResponse): void {
    // RFC 5057 5.1: the end of a subscription inside this dialog, such as a REFER's, leaves the call alone.
    if (method === 'NOTIFY' || method === 'SUBSCRIBE') return;
    this.end({ cause: 'gone' }, () => {
      if (response.status === 408) this.bye();
      else {
        this.#unacknowledged?.settle();
        this.#close();
      }
    });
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

  protected override answer(transaction: ServerTransaction, status: number, draft: Draft): void {
    const { method, headers } = transaction.message;
    // RFC 3262 3 forbids sending it unreliably, and nothing depends on a re-INVITE's progress.
    if (status < 200 && headers.includes('require', '100rel')) return;
    if (status >= 200 && transaction === this.#incoming) this.#incoming = undefined;
    if (status >= 200 && status < 300 && (method === 'INVITE' || method === 'UPDATE')) {
      this.#timer.prepareAnswer(headers, draft.headers);
      if (method === 'INVITE') this.expectAck(transaction);
    }
    super.answer(transaction, status, draft);
  }

  /** RFC 3261 14.2 and RFC 3311 5.2. */
  #negotiate(transaction: ServerTransaction): void {
    if (this.#outgoing || this.#offers > 0) transaction.send(491);
    else if (this.#incoming?.answered === false) deferRequest(transaction);
    // RFC 5407 3.1.5: our 2xx held an offer, and the ACK with its answer is still to come.
    else if (this.#unacknowledged?.message.body.length === 0) transaction.send(491);
    else {
      this.#incoming = transaction;
      transaction.onCancel = () => this.answer(transaction, 487, draftOf(undefined));
      // RFC 5407 3.1.4: the peer has evidently had our 2xx, and only its ACK is lost or late.
      this.#unacknowledged?.settle();
      this.#unacknowledged = undefined;
      this.#proceed();
      this.deliver(transaction);
    }
  }

  #acknowledged(ack: SipRequest | undefined): void {
    this.#unacknowledged = undefined;
    if (ack === undefined) this.end({ cause: 'no-ack' }, () => this.bye());
    else guarded(this.core, () => this.handlers?.onAck?.(ack));
    this.#proceed();
  }

  #whenFree(start: () => void): void {
    (this.#waiting ??= []).push(start);
    this.#proceed();
  }

  #proceed(): void {
    while (this.#waiting && (this.ended || (!this.#outgoing && !this.#unacknowledged))) {
      const start = this.#waiting.shift();
      if (this.#waiting.length === 0) this.#waiting = undefined;
      start?.();
    }
  }

  #sendReinvite(
    payload: Payload,
    options: ReinviteOptions,
    resolve: (response: SipResponse) => void,
    mayRetry: boolean,
  ): void {
    const signal = options?.signal;
    // Waiting for the peer's request to be answered would deadlock a call whose two ends re-INVITE at once.
    const obstacle = this.ended ? 481 : signal?.aborted ? 487 : this.#incoming?.answered === false ? 491 : 0;
    if (obstacle !== 0) {
      resolve(localResponse(obstacle));
      return;
    }
    const provisionals = new Provisionals();
    const cancel = (): void => transaction.cancel();
    const transaction = this.state.send('INVITE', this.draftRequest('INVITE', payload), {
      onProvisional: (response, envelope) => {
        const isNew = provisionals.admit(response, envelope, (headers) => {
          this.state.send('PRACK', { headers }, IGNORE_OUTCOME);
        });
        if (isNew) guarded(this.core, () => options?.onProvisional?.(response));
      },
      onFinal: (response, envelope) => {
        signal?.removeEventListener('abort', cancel);
        this.#outgoing = undefined;
        if (isSuccess(response)) this.state.retarget(response);
        const sequel = { isReinvite: true, dialog: this.state };
        const finished = new FinishedInvite(this.core, transaction.identity, response, sequel);
        if (envelope) finished.receive(response, envelope);
        if (this.#timer.noteResponse(response) && mayRetry)
          this.#sendReinvite(payload, options, resolve, false);
        else resolve(response);
        this.noteResponse('INVITE', response);
        // The application sees this outcome before a refresh behind it asks for the current offer.
        if (this.#waiting) setImmediate(() => this.#proceed());
      },
    });
    this.#outgoing = transaction;
    signal?.addEventListener('abort', cancel);
  }

  /** RFC 3261 15.1.2. */
  #close(): void {
    this.#incoming?.send(487);
    this.#incoming = undefined;
    this.#outgoing?.abandon();
    this.dispose();
  }
}
