import { randomUint32 } from '../../runtime/random.js';
import { addCapabilities } from '../capabilities.js';
import { detached, draftOf, guarded, localResponse, type Draft } from '../engine-support.js';
import type { Dialog, DialogEnd, DialogHandlers, DialogId, Payload, SubscriptionDialog } from '../engine.js';
import { SipHeaders } from '../headers.js';
import { isSuccess, type SipResponse } from '../message.js';
import type { Core, TagOwner } from './core.js';
import type { DialogState } from './dialog-state.js';
import type { ServerTransaction } from './server-transaction.js';

const TARGET_REFRESHES: ReadonlySet<string> = new Set(['INVITE', 'UPDATE', 'SUBSCRIBE', 'NOTIFY']);

function needsContact(method: string): boolean {
  return TARGET_REFRESHES.has(method) || method === 'REFER';
}

/** RFC 3261 14.2: the request came at a bad moment, and may be sent again. */
export function deferRequest(transaction: ServerTransaction): void {
  transaction.send(500, { headers: SipHeaders.of({ 'Retry-After': String(1 + (randomUint32() % 10)) }) });
}

export function answerOptions(transaction: ServerTransaction): void {
  const headers = new SipHeaders();
  addCapabilities(headers);
  transaction.send(200, { headers });
}

/** What every kind of dialog does with requests in either direction (RFC 3261 12.2). */
export abstract class BaseDialog<H extends DialogHandlers> implements Dialog, TagOwner {
  protected readonly core: Core;
  protected readonly state: DialogState;
  /** Let go when the dialog ends, so that a transaction that outlives it does not hold the application's call. */
  protected handlers: H | undefined;
  #contact: string;

  constructor(core: Core, state: DialogState, contact: string, handlers: H) {
    this.core = core;
    this.state = state;
    this.handlers = handlers;
    this.#contact = detached(contact);
    core.transients.delete(state.id.localTag);
    core.dialogs.set(state.id.localTag, this);
  }

  get id(): DialogId {
    return this.state.id;
  }

  get callId(): string {
    return this.id.callId;
  }

  protected get ended(): boolean {
    return this.handlers === undefined;
  }

  knows(remoteTag: string): boolean {
    return remoteTag === this.id.remoteTag;
  }

  request(method: string, payload?: Payload): Promise<SipResponse> {
    if (this.ended) return Promise.resolve(localResponse(481));
    return new Promise((resolve) => {
      this.state.send(method, this.draftRequest(method, payload), {
        onFinal: (response) => {
          resolve(response);
          this.noteResponse(method, response);
        },
      });
    });
  }

  receive(transaction: ServerTransaction): void {
    const { method, sequence } = transaction.envelope;
    // RFC 3261 12.2.2. A BYE that a later request has overtaken must still end the call.
    if (sequence <= this.state.remoteSequence && method !== 'BYE') {
      transaction.send(500, { reason: 'CSeq Out of Order' });
      return;
    }
    this.state.noteRequest(transaction);
    if (method === 'OPTIONS') answerOptions(transaction);
    else this.handle(transaction);
  }

  dispose(): void {
    this.handlers = undefined;
    this.core.dialogs.delete(this.id.localTag);
  }

  protected abstract handle(transaction: ServerTransaction): void;

  /** The peer no longer has the dialog, or cannot be reached (RFC 3261 12.2.1.2). */
  protected abstract lose(method: string, response: SipResponse): void;

  protected draftRequest(method: string, payload: Payload | undefined): Draft {
    const draft = draftOf(payload);
    if (needsContact(method)) this.#keepContact(method, draft.headers);
    return draft;
  }

  protected noteResponse(method: string, response: SipResponse): void {
    if (isSuccess(response) && TARGET_REFRESHES.has(method)) this.state.retarget(response);
    else if (!this.ended && (response.status === 481 || response.status === 408)) this.lose(method, response);
  }

  /** Hands a request to the application. */
  protected deliver(transaction: ServerTransaction): void {
    const request = {
      message: transaction.message,
      source: transaction.source,
      get answered() {
        return transaction.answered;
      },
      respond: (status: number, payload?: Payload) => {
        if (!transaction.answered) this.answer(transaction, status, draftOf(payload));
      },
    };
    if (!guarded(this.core, () => this.handlers?.onRequest(request))) request.respond(500);
  }

  protected answer(transaction: ServerTransaction, status: number, draft: Draft): void {
    const { method } = transaction.message;
    if (status >= 200 && status < 300 && needsContact(method)) {
      this.#keepContact(method, draft.headers);
      // RFC 6141 4: a target refresh that is refused changes nothing.
      if (TARGET_REFRESHES.has(method)) this.state.follow(transaction);
    }
    transaction.send(status, draft);
  }

  /** Runs `close`, which must dispose of the dialog, and then tells the application. */
  protected end(end: DialogEnd, close: () => void): void {
    const { handlers } = this;
    close();
    guarded(this.core, () => handlers?.onEnd(end));
  }

  #keepContact(method: string, headers: SipHeaders): void {
    const given = headers.get('contact');
    if (given === undefined) headers.add('Contact', this.#contact);
    else if (given !== this.#contact && TARGET_REFRESHES.has(method)) this.#contact = detached(given);
  }
}

/** RFC 6665. Expiry and Subscription-State are the application's. */
export class Subscription extends BaseDialog<DialogHandlers> implements SubscriptionDialog {
  close(): void {
    this.dispose();
  }

  protected handle(transaction: ServerTransaction): void {
    const needsSession = ['INVITE', 'BYE', 'PRACK', 'UPDATE'].includes(transaction.message.method);
    if (needsSession) transaction.send(481);
    else this.deliver(transaction);
  }

  protected lose(): void {
    this.end({ cause: 'gone' }, () => this.dispose());
  }
}
