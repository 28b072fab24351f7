/** Requests from a peer that may make a dialog. */
import type { Hop } from '../../runtime/address.js';
import type { Timer } from '../../runtime/clock.js';
import { randomUint32 } from '../../runtime/random.js';
import { mergeTags, supports } from '../capabilities.js';
import { draftOf, guarded, type Draft } from '../engine-support.js';
import type {
  DialogHandlers,
  IncomingInvite,
  IncomingRequest,
  IncomingSubscribe,
  InviteDialog,
  InviteHandlers,
  Payload,
  SubscriptionDialog,
} from '../engine.js';
import type { SipRequest } from '../message.js';
import { SessionTimer, type Refresher } from '../session-timer.js';
import { ensureContact } from './contact.js';
import type { Core, TagOwner } from './core.js';
import { DialogState } from './dialog-state.js';
import { answerOptions, deferRequest, Subscription } from './dialog.js';
import { Session } from './invite-dialog.js';
import { Retransmission, TIMEOUT } from './retransmission.js';
import type { ServerTransaction } from './server-transaction.js';

abstract class DialogRequest implements IncomingRequest {
  constructor(
    protected readonly core: Core,
    protected readonly transaction: ServerTransaction,
  ) {}

  get message(): SipRequest {
    return this.transaction.message;
  }

  get source(): Hop {
    return this.transaction.source;
  }

  get answered(): boolean {
    return this.transaction.answered;
  }

  respond(status: number, payload?: Payload): void {
    this.transaction.respond(status, payload);
  }

  /** RFC 3261 12.1.1. */
  protected dialogResponse(payload: Payload | undefined): { draft: Draft; contact: string } {
    const draft = draftOf(payload);
    for (const route of this.message.headers.all('record-route')) draft.headers.add('Record-Route', route);
    return { draft, contact: ensureContact(this.core, draft.headers, this.source) };
  }
}

export class SubscribeRequest extends DialogRequest implements IncomingSubscribe {
  accept(payload: Payload, handlers: DialogHandlers): Promise<SubscriptionDialog | undefined> {
    if (this.answered) return Promise.resolve(undefined);
    const { draft, contact } = this.dialogResponse(payload);
    const state = DialogState.fromRequest(this.core, this.transaction);
    const dialog = new Subscription(this.core, state, contact, handlers);
    this.transaction.send(200, draft);
    return Promise.resolve(dialog);
  }
}

/** An INVITE until its final response, with its early dialog and reliable provisional responses (RFC 3262 3). */
export class InviteRequest extends DialogRequest implements IncomingInvite, TagOwner {
  #cancelListeners: (() => void)[] = [];
  #cancelled = false;
  #accepting = false;
  #rseq = 0;
  /** Present while a reliable provisional response has no PRACK. */
  #awaitingPrack: Timer | undefined;
  /** Responses that wait for that PRACK. Once the INVITE is answered, each only settles its promise. */
  readonly #held: (() => void)[] = [];
  readonly #expiry: Timer | undefined;
  #remoteSequence: number;

  constructor(core: Core, transaction: ServerTransaction) {
    super(core, transaction);
    this.#remoteSequence = transaction.envelope.sequence;
    transaction.onCancel = () => this.#abort(487);
    transaction.send(100);
    core.transients.set(transaction.tag, this);
    // RFC 3261 13.3.1.
    const seconds = Number(this.message.headers.get('expires'));
    if (seconds > 0)
      this.#expiry = core.clock.after(Math.min(seconds, 2 ** 32) * 1000, () => this.#abort(487));
  }

  get callId(): string {
    return this.transaction.envelope.callId;
  }

  knows(remoteTag: string): boolean {
    return remoteTag === this.transaction.envelope.fromTag;
  }

  onCancel(listener: () => void): void {
    if (this.#cancelled) queueMicrotask(() => guarded(this.core, listener));
    else if (!this.answered) this.#cancelListeners.push(listener);
  }

  override respond(status: number, payload: Payload = {}): void {
    if (this.answered) return;
    if (status < 200) this.progress(status, payload);
    else {
      if (status < 300) this.core.handlers.onError(new Error('a 2xx to an INVITE must be sent with accept'));
      super.respond(status < 300 ? 500 : status, status < 300 ? undefined : payload);
      this.dispose();
    }
  }

  progress(status: number, payload: Payload, options?: { readonly reliable?: boolean }): void {
    if (this.answered || this.#accepting || status === 100) return;
    const { headers } = this.message;
    const { draft } = this.dialogResponse(payload);
    const reliable =
      headers.includes('require', '100rel') || (options?.reliable === true && supports(headers, '100rel'));
    this.#inTurn(() => (reliable ? this.#sendReliably(status, draft) : this.transaction.send(status, draft)));
  }

  accept(
    payload: Payload,
    handlers: InviteHandlers,
    options?: { readonly refresher?: Refresher },
  ): Promise<InviteDialog | undefined> {
    if (this.#accepting) return Promise.resolve(undefined);
    this.#accepting = true;
    return new Promise((resolve) => {
      this.#inTurn(() =>
        resolve(this.answered ? undefined : this.#confirm(payload, handlers, options?.refresher)),
      );
    });
  }

  /** A request in the early dialog. */
  receive(transaction: ServerTransaction): void {
    const { method, body } = transaction.message;
    this.#remoteSequence = Math.max(this.#remoteSequence, transaction.envelope.sequence);
    if (method === 'PRACK') this.#prack(transaction);
    else if (method === 'OPTIONS') answerOptions(transaction);
    else if (method === 'UPDATE' && body.length === 0) transaction.send(200);
    else if (method === 'BYE') {
      transaction.send(200);
      this.#abort(487);
    } else deferRequest(transaction);
  }

  dispose(): void {
    if (this.core.transients.get(this.transaction.tag) === this)
      this.core.transients.delete(this.transaction.tag);
    this.transaction.onCancel = undefined;
    this.#cancelListeners = [];
    this.#expiry?.cancel();
    this.#release();
  }

  #inTurn(send: () => void): void {
    if (this.#awaitingPrack) this.#held.push(send);
    else send();
  }

  #release(): void {
    this.#awaitingPrack?.cancel();
    this.#awaitingPrack = undefined;
    for (const send of this.#held.splice(0)) this.#inTurn(send);
  }

  #sendReliably(status: number, draft: Draft): void {
    if (this.answered) return;
    this.#rseq = this.#rseq === 0 ? 1 + (randomUint32() >>> 2) : this.#rseq + 1;
    mergeTags(draft.headers, 'Require', ['100rel']);
    draft.headers.add('RSeq', String(this.#rseq));
    this.#awaitingPrack = new Retransmission(this.core.clock, {
      t1: this.core.timers.t1,
      ceiling: TIMEOUT,
      resend: () => this.transaction.resend(),
      giveUp: () => this.#abort(504, 'No PRACK'),
    });
    this.transaction.send(status, draft);
  }

  #prack(transaction: ServerTransaction): void {
    const [rseq, sequence, method] = (transaction.message.headers.get('rack') ?? '').split(/\s+/);
    const matches =
      this.#awaitingPrack !== undefined &&
      Number(rseq) === this.#rseq &&
      Number(sequence) === this.transaction.envelope.sequence &&
      method === 'INVITE';
    transaction.send(matches ? 200 : 481);
    if (matches) this.#release();
  }

  #confirm(payload: Payload, handlers: InviteHandlers, refresher: Refresher | undefined): InviteDialog {
    const { core, transaction } = this;
    const { draft, contact } = this.dialogResponse(payload);
    const timer = new SessionTimer(core.clock, core.timers);
    timer.prepareAnswer(this.message.headers, draft.headers, refresher);
    const state = DialogState.fromRequest(core, transaction);
    state.remoteSequence = this.#remoteSequence;
    const session = new Session(core, { state, contact, handlers, timer, ownsCallId: false });
    session.expectAck(transaction);
    transaction.send(200, draft);
    this.dispose();
    return session;
  }

  #abort(status: number, reason?: string): void {
    const listeners = this.#cancelListeners;
    this.#cancelled = true;
    this.respond(status, { reason });
    for (const listener of listeners) guarded(this.core, listener);
  }
}
