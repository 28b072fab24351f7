/** What every established dialog does with requests in either direction (RFC 3261 12.2), on either engine. */
import { interned } from '../../runtime/compact.js';
import {
  detached,
  draftOf,
  guarded,
  localResponse,
  withTransportFailure,
  type Draft,
  type EngineContext,
} from '../engine-support.js';
import type { Dialog, DialogEnd, DialogHandlers, DialogId, Payload, SubscriptionDialog } from '../engine.js';
import type { SipHeaders } from '../headers.js';
import type { SipResponse } from '../message.js';
import { REQUESTS_BETWEEN_SAVES, type SavedDialog } from '../saved-dialog.js';
import { answerOptions, intercepted, type ReceivedRequest } from './received-request.js';

/** The methods whose Contact replaces the one before. */
export const TARGET_REFRESHES: ReadonlySet<string> = new Set(['INVITE', 'UPDATE', 'SUBSCRIBE', 'NOTIFY']);
const NEED_A_SESSION: ReadonlySet<string> = new Set(['INVITE', 'BYE', 'PRACK', 'UPDATE']);

function needsContact(method: string): boolean {
  return TARGET_REFRESHES.has(method) || method === 'REFER';
}

/** The part of a saved dialog that says how its requests are addressed and where they go. */
export type SavedAddressing = Omit<SavedDialog, 'version' | 'savedAt' | 'contact' | 'session'>;

/** A dialog as its link sees it. */
export interface LinkedDialog<R> {
  receive(request: R): void;
  /** What `save` gives has changed. */
  noteChange(): void;
  /** Ends the dialog without sending anything, and tells the application. */
  end(end: DialogEnd): void;
  /** The same, but tells nobody. */
  dispose(): void;
}

/** An engine's half of one dialog: its entry in the engine's table, and the way to the peer. */
export interface DialogLink<R> {
  readonly id: DialogId;
  /** From now on `dialog` gets the peer's requests. */
  attach(dialog: LinkedDialog<R>): void;
  detach(): void;
  /** It answers challenges by itself. */
  send(method: string, draft: Draft, onFinal: (response: SipResponse) => void): void;
  /** The request to send again with credentials, if `response` is a challenge that can be answered. */
  answerChallenge(method: string, draft: Draft, response: SipResponse): Draft | undefined;
  respond(request: R, status: number, draft: Draft): void;
  save(): SavedAddressing;
}

export abstract class BaseDialog<H extends DialogHandlers, R extends ReceivedRequest, L extends DialogLink<R>>
  implements Dialog, LinkedDialog<R>
{
  protected readonly context: EngineContext;
  protected readonly link: L;
  /** Let go when the dialog ends, so that a transaction that outlives it does not hold the application's call. */
  protected handlers: H | undefined;
  #contact: string;
  #requestsSent = 0;

  constructor(context: EngineContext, link: L, contact: string, handlers: H) {
    this.context = context;
    this.link = link;
    this.handlers = handlers;
    this.#contact = interned(contact);
    link.attach(this);
  }

  get id(): DialogId {
    return this.link.id;
  }

  protected get ended(): boolean {
    return this.handlers === undefined;
  }

  request(method: string, payload?: Payload): Promise<SipResponse> {
    if (this.ended) return Promise.resolve(localResponse(481));
    return new Promise((resolve) => {
      this.link.send(method, this.draftRequest(method, payload), (response) => {
        resolve(withTransportFailure(response));
        this.noteResponse(method, response);
      });
    });
  }

  save(): SavedDialog | undefined {
    if (this.ended) return undefined;
    return { version: 1, savedAt: this.context.clock.now(), ...this.link.save(), contact: this.#contact };
  }

  receive(request: R): void {
    if (request.message.method === 'OPTIONS') answerOptions(request);
    else this.handle(request);
  }

  /** The application is told later, since this may run inside a call of its own. */
  noteChange(): void {
    if (this.handlers?.onChange)
      queueMicrotask(() => guarded(this.context, () => this.handlers?.onChange?.()));
  }

  /** `close` must dispose of the dialog. */
  end(end: DialogEnd, close = (): void => this.dispose()): void {
    const { handlers } = this;
    close();
    guarded(this.context, () => handlers?.onEnd(end));
  }

  dispose(): void {
    if (!this.ended) this.link.detach();
    this.handlers = undefined;
  }

  protected abstract handle(request: R): void;

  /** A request of ours got 481 or 408: the peer no longer has the dialog, or cannot be reached (RFC 3261 12.2.1.2). */
  protected abstract peerGone(method: string, status: number): void;

  protected draftRequest(method: string, payload: Payload | undefined): Draft {
    const draft = draftOf(payload);
    this.#keepContact(method, draft.headers);
    if (++this.#requestsSent % REQUESTS_BETWEEN_SAVES === 0) this.noteChange();
    return draft;
  }

  protected noteResponse(method: string, { status }: SipResponse): void {
    if (!this.ended && (status === 481 || status === 408)) this.peerGone(method, status);
  }

  /** Hands a request to the application. */
  protected deliver(request: R): void {
    const incoming = intercepted(request, (status, payload) =>
      this.answer(request, status, draftOf(payload)),
    );
    if (!guarded(this.context, () => this.handlers?.onRequest(incoming))) incoming.respond(500);
  }

  protected answer(request: R, status: number, draft: Draft): void {
    if (status >= 200 && status < 300) this.#keepContact(request.message.method, draft.headers);
    this.link.respond(request, status, draft);
  }

  /** Adds our last Contact to a message that needs one and has none, or remembers the new one that it has. */
  #keepContact(method: string, headers: SipHeaders): void {
    if (!needsContact(method)) return;
    const given = headers.get('contact');
    if (given === undefined) headers.add('Contact', this.#contact);
    else if (given !== this.#contact && TARGET_REFRESHES.has(method)) {
      this.#contact = detached(given);
      this.noteChange();
    }
  }
}

/** RFC 6665. Expiry and Subscription-State are the application's. */
export class Subscription<R extends ReceivedRequest>
  extends BaseDialog<DialogHandlers, R, DialogLink<R>>
  implements SubscriptionDialog
{
  close(): void {
    this.dispose();
  }

  protected handle(request: R): void {
    const { method } = request.message;
    if (NEED_A_SESSION.has(method)) request.respond(481);
    else if (method !== 'ACK') this.deliver(request);
  }

  protected peerGone(): void {
    this.end({ cause: 'gone' });
  }
}
