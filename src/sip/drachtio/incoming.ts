/** Requests from a peer that may make a dialog. */
import type { Hop } from '../../runtime/address.js';
import { supports } from '../capabilities.js';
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
import type { Refresher } from '../session-timer.js';
import type { Path } from './addresses.js';
import { dialogKey, type Core, type Owner } from './core.js';
import { answerOptions, deferRequest, Subscription, type Binding } from './dialog.js';
import { Reliability } from './reliable.js';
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

/** An INVITE until its final response, with its early dialog. */
export class InviteRequest extends DialogRequest implements IncomingInvite, Owner {
  readonly #key: string;
  readonly #cancelListeners: (() => void)[] = [];
  readonly #reliability: Reliability;
  #cancelled = false;
  /** The final response that the application has chosen. It may still be waiting for a PRACK. */
  #decision: 'accept' | 'refuse' | undefined;

  constructor(core: Core, request: ServerRequest, path: Path) {
    super(core, request, path);
    this.#key = dialogKey('callee', request.callId, request.envelope.fromTag);
    this.#reliability = new Reliability(core, request, () => {
      if (this.#decision === 'refuse') return;
      request.respond(504, { reason: 'No PRACK' });
      this.#abort();
    });
    core.transients.set(this.#key, this);
  }

  override get answered(): boolean {
    return this.#decision === 'refuse' || this.request.answered;
  }

  onCancel(listener: () => void): void {
    if (this.#cancelled) queueMicrotask(() => guarded(this.core, listener));
    else if (!this.answered) this.#cancelListeners.push(listener);
  }

  override respond(status: number, payload: Payload = {}): void {
    if (this.answered) return;
    if (status < 200) {
      this.progress(status, payload);
      return;
    }
    if (status < 300) this.core.handlers.onError(new Error('a 2xx to an INVITE must be sent with accept'));
    this.#decision = 'refuse';
    this.#cancelListeners.length = 0;
    this.#reliability.hurry();
    this.#reliability.inTurn(() => {
      this.request.respond(status < 300 ? 500 : status, status < 300 ? undefined : payload);
      this.#dispose();
    });
  }

  progress(status: number, payload: Payload, options?: { readonly reliable?: boolean }): void {
    if (this.#decision || status === 100) return;
    const { headers } = this.message;
    const draft = this.dialogResponse(payload);
    const reliable =
      headers.includes('require', '100rel') || (options?.reliable === true && supports(headers, '100rel'));
    // The server goes by this header, and 100rel is never the caller's to ask for.
    if (!reliable && draft.headers.includes('require', '100rel')) draft.headers.delete('require');
    this.#reliability.inTurn(() => {
      if (this.answered) return;
      if (reliable) this.#reliability.send(status, draft);
      else this.request.send(status, draft);
    });
  }

  accept(
    payload: Payload,
    handlers: InviteHandlers,
    options?: { readonly refresher?: Refresher },
  ): Promise<InviteDialog | undefined> {
    if (this.#decision || this.answered) return Promise.resolve(undefined);
    this.#decision = 'accept';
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
      this.#reliability.inTurn(() => {
        if (this.answered) resolve(undefined);
        else this.confirm(draft, done);
      });
    });
  }

  /** A request in the early dialog. */
  receive(request: ServerRequest): void {
    const { method, body } = request.message;
    if (method === 'PRACK') this.#reliability.acknowledge(request);
    else if (method === 'OPTIONS') answerOptions(request);
    else if (method === 'UPDATE' && body.length === 0) request.respond(200);
    else if (method === 'CANCEL' || method === 'BYE') {
      if (method === 'BYE') request.respond(200);
      this.#abort();
    } else if (method !== 'ACK') deferRequest(request);
  }

  endedByServer(): void {
    this.#abort();
  }

  lose(quietly: boolean): void {
    if (quietly) this.#cancelListeners.length = 0;
    const { channel, stranded } = this.core;
    if (this.#reliability.settled)
      stranded.push(() => channel.respond(this.request, 503, {}, () => undefined));
    this.#abort();
  }

  #dispose(): void {
    if (this.core.transients.get(this.#key) === this) this.core.transients.delete(this.#key);
  }

  /** The transaction has ended without the application's doing. */
  #abort(): void {
    this.request.answered = this.#cancelled = true;
    this.#dispose();
    this.#reliability.release();
    for (const listener of this.#cancelListeners.splice(0)) guarded(this.core, listener);
  }
}
