/** Requests from a peer that may make a dialog. */
import type { Hop } from '../../runtime/address.js';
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

/**
 * An INVITE until its final response. No provisional response is sent reliably: the server crashes if the transaction
 * ends, in any way but CANCEL, while one has had no PRACK.
 */
export class InviteRequest extends DialogRequest implements IncomingInvite, Owner {
  readonly #key: string;
  readonly #cancelListeners: (() => void)[] = [];
  #cancelled = false;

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

  progress(status: number, payload: Payload): void {
    const draft = this.dialogResponse(payload);
    // With 100rel in it, the server would send the response reliably.
    if (draft.headers.includes('require', '100rel')) draft.headers.delete('require');
    this.request.send(status, draft);
  }

  accept(
    payload: Payload,
    handlers: InviteHandlers,
    options?: { readonly refresher?: Refresher },
  ): Promise<InviteDialog | undefined> {
    if (this.answered) return Promise.resolve(undefined);
    const draft = this.dialogResponse(payload);
    const timer = newSessionTimer(this.core);
    timer.prepareAnswer(this.message.headers, draft.headers, options?.refresher);
    return new Promise((resolve) => {
      this.confirm(draft, (binding) => {
        const session = binding && new Session(this.core, binding, handlers, timer);
        session?.expectAck(this.request.envelope.sequence);
        resolve(session);
        if (session === undefined) this.#abort();
      });
    });
  }

  /** A request in the early dialog. */
  receive(request: ServerRequest): void {
    const { method, body } = request.message;
    if (method === 'CANCEL') this.#abort();
    else if (method === 'OPTIONS') answerOptions(request);
    else if (method === 'UPDATE' && body.length === 0) request.respond(200);
    else if (method !== 'ACK') deferRequest(request);
  }

  endedByServer(): void {
    this.#abort();
  }

  lose(quietly: boolean): void {
    if (quietly) this.#cancelListeners.length = 0;
    this.#abort();
  }

  #dispose(): void {
    if (this.core.transients.get(this.#key) === this) this.core.transients.delete(this.#key);
  }

  /** The transaction has ended without the application's doing. */
  #abort(): void {
    this.request.answered = this.#cancelled = true;
    this.#dispose();
    for (const listener of this.#cancelListeners.splice(0)) guarded(this.core, listener);
  }
}
