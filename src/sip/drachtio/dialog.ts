import { addCapabilities } from '../capabilities.js';
import { detached, draftOf, guarded, localResponse, type Draft } from '../engine-support.js';
import type { Dialog, DialogEnd, DialogHandlers, DialogId, Payload, SubscriptionDialog } from '../engine.js';
import { SipHeaders } from '../headers.js';
import type { SipResponse } from '../message.js';
import type { Path } from './addresses.js';
import type { Dispatch } from './channel.js';
import { dialogKey, type Core, type Owner, type Role } from './core.js';
import type { ServerRequest } from './server-request.js';

const NEEDS_CONTACT: ReadonlySet<string> = new Set(['INVITE', 'UPDATE', 'SUBSCRIBE', 'NOTIFY', 'REFER']);

/** What we know of a dialog that the server holds. */
export interface Binding {
  readonly role: Role;
  readonly id: DialogId;
  /** The server's id for the dialog, and for the request that made it. */
  readonly serverId: string;
  readonly transactionId: string;
  readonly path: Path;
  readonly contact: string;
}

/** A copy that does not keep the messages that it was read from in memory. */
function detach({ role, id, serverId, transactionId, path, contact }: Binding): Binding {
  return {
    role,
    id: { callId: detached(id.callId), localTag: detached(id.localTag), remoteTag: detached(id.remoteTag) },
    serverId: detached(serverId),
    transactionId: detached(transactionId),
    path: { ...path, target: detached(path.target), hop: { ...path.hop, host: detached(path.hop.host) } },
    contact: detached(contact),
  };
}

export function inDialog({ id, serverId, path }: Binding, method: string, payload?: Payload): Dispatch {
  return { ...payload, method, callId: id.callId, hop: path.hop, dialogId: serverId };
}

export function answerOptions(request: ServerRequest): void {
  const headers = new SipHeaders();
  addCapabilities(headers);
  request.send(200, { headers });
}

/** RFC 3261 14.2: the request came at a bad moment, and may be sent again. */
export function deferRequest(request: ServerRequest): void {
  request.send(500, { headers: SipHeaders.of({ 'Retry-After': '2' }) });
}

/** What every kind of dialog does with requests in either direction. */
export abstract class BaseDialog<H extends DialogHandlers> implements Dialog, Owner {
  protected readonly core: Core;
  protected readonly binding: Binding;
  protected readonly key: string;
  /** Let go when the dialog ends. */
  protected handlers: H | undefined;
  #contact: string;

  constructor(core: Core, binding: Binding, handlers: H) {
    this.core = core;
    this.binding = detach(binding);
    this.handlers = handlers;
    this.#contact = this.binding.contact;
    const { callId, localTag, remoteTag } = this.binding.id;
    this.key = dialogKey(binding.role, callId, binding.role === 'caller' ? localTag : remoteTag);
    core.transients.delete(this.key);
    core.dialogs.set(this.key, this);
  }

  get id(): DialogId {
    return this.binding.id;
  }

  protected get ended(): boolean {
    return this.handlers === undefined;
  }

  request(method: string, payload?: Payload): Promise<SipResponse> {
    if (this.ended) return Promise.resolve(localResponse(481));
    const { channel, timers } = this.core;
    return new Promise((resolve) => {
      const listener = (response: SipResponse): void => {
        if (response.status < 200) return;
        resolve(response);
        this.noteResponse(method, response);
      };
      channel
        .request(this.dispatch(method, this.draftRequest(method, payload)), listener)
        .after(64 * timers.t1);
    });
  }

  receive(request: ServerRequest): void {
    if (request.message.method === 'OPTIONS') answerOptions(request);
    else this.handle(request);
  }

  endedByServer(reason: string): void {
    const cause = reason.includes('ACK timeout')
      ? 'no-ack'
      : reason.includes('timer')
        ? 'session-expired'
        : 'gone';
    this.end({ cause });
  }

  lose(quietly: boolean): void {
    if (quietly) this.dispose();
    else this.end({ cause: 'engine-lost' });
  }

  protected abstract handle(request: ServerRequest): void;

  /** A request of ours got 481 or 408 (RFC 3261 12.2.1.2). */
  protected abstract gone(method: string): void;

  protected dispose(): void {
    if (!this.ended) this.core.dialogs.delete(this.key);
    this.handlers = undefined;
  }

  protected dispatch(method: string, draft: Draft): Dispatch {
    return inDialog(this.binding, method, draft);
  }

  protected draftRequest(method: string, payload: Payload | undefined): Draft {
    const draft = draftOf(payload);
    this.#keepContact(method, draft.headers);
    return draft;
  }

  protected noteResponse(method: string, { status }: SipResponse): void {
    if (!this.ended && (status === 481 || status === 408)) this.gone(method);
  }

  /** Hands a request to the application. */
  protected deliver(request: ServerRequest): void {
    const incoming = {
      message: request.message,
      source: request.source,
      get answered() {
        return request.answered;
      },
      respond: (status: number, payload?: Payload) => {
        if (!request.answered) this.answer(request, status, draftOf(payload));
      },
    };
    if (!guarded(this.core, () => this.handlers?.onRequest(incoming))) incoming.respond(500);
  }

  protected answer(
    request: ServerRequest,
    status: number,
    draft: Draft,
    done?: (sent: boolean) => void,
  ): void {
    if (status >= 200 && status < 300) this.#keepContact(request.message.method, draft.headers);
    request.send(status, draft, (echo) => done?.(echo !== undefined));
  }

  /** Runs `close`, which must dispose of the dialog, and then tells the application. */
  protected end(end: DialogEnd, close = (): void => this.dispose()): void {
    const { handlers } = this;
    close();
    guarded(this.core, () => handlers?.onEnd(end));
  }

  #keepContact(method: string, headers: SipHeaders): void {
    if (!NEEDS_CONTACT.has(method)) return;
    const given = headers.get('contact');
    if (given === undefined) headers.add('Contact', this.#contact);
    else if (method !== 'REFER') this.#contact = given;
  }
}

/** The headers with which a request can be sent in a dialog from outside it. */
export interface Detour {
  readonly from: string;
  readonly to: string;
  sequence: number;
}

/** A request in a dialog with no route set, which the server is told to send to the dialog's hop like a new one. */
export function detoured({ id, path }: Binding, detour: Detour, method: string, payload?: Draft): Dispatch {
  const headers = SipHeaders.of({
    From: detour.from,
    To: detour.to,
    'Call-ID': id.callId,
    CSeq: `${detour.sequence} ${method}`,
  }).addAll(payload?.headers ?? []);
  return { method, uri: path.target, callId: id.callId, hop: path.hop, headers, body: payload?.body };
}

/** RFC 6665. Expiry and Subscription-State are the application's. */
export class Subscription extends BaseDialog<DialogHandlers> implements SubscriptionDialog {
  /** Set where the server would send a subscriber's requests to a Contact that is not the peer. */
  detour: Detour | undefined;

  close(): void {
    this.dispose();
  }

  protected handle(request: ServerRequest): void {
    const { method } = request.message;
    if (['INVITE', 'BYE', 'PRACK', 'UPDATE'].includes(method)) request.respond(481);
    else if (method !== 'ACK' && method !== 'CANCEL') this.deliver(request);
  }

  protected gone(): void {
    this.end({ cause: 'gone' });
  }

  protected override dispatch(method: string, draft: Draft): Dispatch {
    if (this.detour === undefined) return super.dispatch(method, draft);
    this.detour.sequence++;
    return detoured(this.binding, this.detour, method, draft);
  }
}
