/** Requests from a peer that may make a dialog. */
import type { Hop } from '../../runtime/address.js';
import type { Timer } from '../../runtime/clock.js';
import { mergeTags, supports } from '../capabilities.js';
import { draftOf, type Draft } from '../embedded/compose.js';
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
import type { Refresher } from '../session-timer.js';
import type { Path } from './addresses.js';
import { dialogKey, guarded, type Core, type Owner } from './core.js';
import { answerOptions, deferRequest, Subscription, type Binding } from './dialog.js';
import type { ServerRequest } from './server-request.js';
import { newSessionTimer, Session } from './session.js';

abstract class DialogRequest implements IncomingRequest {
  constructor(
    protected readonly core: Core,
    protected readonly request: ServerRequest,
    private readonly path: Path,
  ) {}

  get message(): SipRequest {
    return this.request.message;
  }

  get source(): Hop {
    return this.request.source;
  }

  get answered(): boolean {
    return this.request.answered;
  }

  respond(status: number, payload?: Payload): void {
    this.request.respond(status, payload);
  }

  protected dialogResponse(payload: Payload): Draft {
    const draft = draftOf(payload);
    if (!draft.headers.has('contact')) draft.headers.add('Contact', this.core.contactFor(this.source));
    return draft;
  }

  /** Sends 200. `done` gets nothing if the transaction had gone. The server chooses our tag. */
  protected confirm(draft: Draft, done: (binding: Binding | undefined) => void): void {
    const { envelope, transactionId } = this.request;
    this.request.send(200, draft, (echo) => {
      this.core.channel.link.yieldTurn();
      const localTag = /^(?:to|t) *:.*;\s*tag=([^;\s]+)/im.exec(echo?.text ?? '')?.[1] ?? '';
      const id = { callId: envelope.callId, localTag, remoteTag: envelope.fromTag };
      const contact = draft.headers.get('contact') ?? '';
      done(echo && { role: 'callee', id, serverId: echo.dialogId, transactionId, path: this.path, contact });
    });
  }
}

export class SubscribeRequest extends DialogRequest implements IncomingSubscribe {
  accept(payload: Payload, handlers: DialogHandlers): Promise<SubscriptionDialog | undefined> {
    return new Promise((resolve) => {
      this.confirm(this.dialogResponse(payload), (binding) => {
        resolve(binding && new Subscription(this.core, binding, handlers));
      });
    });
  }
}

/** An INVITE until its final response, with its early dialog and reliable provisional responses (RFC 3262 3). */
export class InviteRequest extends DialogRequest implements IncomingInvite, Owner {
  readonly #key: string;
  readonly #cancelListeners: (() => void)[] = [];
  #cancelled = false;
  #accepting = false;
  /** Present while a reliable provisional response has no PRACK. */
  #awaitingPrack: Timer | undefined;
  /** Responses that wait for that PRACK. Once the INVITE is answered, each only settles its promise. */
  readonly #held: (() => void)[] = [];

  constructor(core: Core, request: ServerRequest, path: Path) {
    super(core, request, path);
    this.#key = dialogKey('callee', request.callId, request.envelope.fromTag);
    core.transients.set(this.#key, this);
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
      this.#dispose();
    }
  }

  progress(status: number, payload: Payload, options?: { readonly reliable?: boolean }): void {
    if (this.answered || this.#accepting) return;
    const { headers } = this.message;
    const draft = this.dialogResponse(payload);
    const reliable =
      headers.includes('require', '100rel') || (options?.reliable === true && supports(headers, '100rel'));
    this.#inTurn(() => (reliable ? this.#sendReliably(status, draft) : this.request.send(status, draft)));
  }

  accept(
    payload: Payload,
    handlers: InviteHandlers,
    options?: { readonly refresher?: Refresher },
  ): Promise<InviteDialog | undefined> {
    if (this.#accepting || this.answered) return Promise.resolve(undefined);
    this.#accepting = true;
    const draft = this.dialogResponse(payload);
    const timer = newSessionTimer(this.core);
    timer.prepareAnswer(this.message.headers, draft.headers, options?.refresher);
    return new Promise((resolve) => {
      const done = (binding: Binding | undefined): void => {
        const session = binding && new Session(this.core, binding, handlers, timer);
        session?.expectAck(this.request.envelope.sequence);
        resolve(session);
        if (session === undefined) this.#abort();
      };
      this.#inTurn(() => this.confirm(draft, done));
    });
  }

  /** A request in the early dialog. */
  receive(request: ServerRequest): void {
    const { method, body } = request.message;
    if (method === 'CANCEL') this.#abort();
    else if (method === 'OPTIONS') answerOptions(request);
    else if (method === 'PRACK' || method === 'BYE' || (method === 'UPDATE' && body.length === 0)) {
      request.respond(200);
      if (method === 'PRACK') this.#release();
      if (method === 'BYE') this.#abort();
    } else if (method !== 'ACK') deferRequest(request);
  }

  endedByServer(): void {
    this.#abort();
  }

  lose(quietly: boolean): void {
    if (quietly) this.#cancelListeners.length = 0;
    this.#abort();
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

  /** The server adds RSeq, and repeats the response. */
  #sendReliably(status: number, draft: Draft): void {
    if (this.answered) return;
    mergeTags(draft.headers, 'Require', ['100rel']);
    this.#awaitingPrack = this.core.clock.after(64 * this.core.timers.t1, () => {
      this.respond(504, { reason: 'No PRACK' });
      this.#abort();
    });
    this.request.send(status, draft, (echo) => {
      if (echo === undefined) this.#release();
    });
  }

  #dispose(): void {
    if (this.core.transients.get(this.#key) === this) this.core.transients.delete(this.#key);
    this.#release();
  }

  /** The transaction has ended without the application's doing. */
  #abort(): void {
    this.request.answered = this.#cancelled = true;
    this.#dispose();
    for (const listener of this.#cancelListeners.splice(0)) guarded(this.core, listener);
  }
}
