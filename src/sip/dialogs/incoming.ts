/** A peer's request that may make a dialog, until its final response, on either engine. */
import type { Hop } from '../../runtime/address.js';
import { supports } from '../capabilities.js';
import { guarded, localResponse, type Draft, type EngineContext } from '../engine-support.js';
import type {
  AcceptOptions,
  IncomingInvite,
  IncomingRequest,
  InviteDialog,
  InviteHandlers,
  Payload,
} from '../engine.js';
import type { SipRequest, SipResponse } from '../message.js';
import { EarlyOffers, type OfferListener } from './early-offers.js';
import { answerOptions, deferRequest, type ReceivedRequest } from './received-request.js';

export abstract class DialogRequest<
  C extends EngineContext,
  R extends ReceivedRequest,
> implements IncomingRequest {
  constructor(
    protected readonly context: C,
    protected readonly request: R,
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
}

/** An INVITE with its early dialog. Responses keep their order behind a reliable one (RFC 3262 3). */
export abstract class BaseIncomingInvite<C extends EngineContext, R extends ReceivedRequest>
  extends DialogRequest<C, R>
  implements IncomingInvite
{
  #cancelListeners: (() => void)[] = [];
  #offerListener: OfferListener | undefined;
  #cancelled = false;
  #accepting = false;
  /** Made with the first provisional response, which most INVITEs never get. */
  #offers: EarlyOffers | undefined;
  /** What waits for a PRACK, or for the answer to an early offer. */
  readonly #held: (() => void)[] = [];

  onCancel(listener: () => void): void {
    if (this.#cancelled) queueMicrotask(() => guarded(this.context, listener));
    else if (!this.answered) this.#cancelListeners.push(listener);
  }

  onEarlyOffer(listener: OfferListener): void {
    if (!this.answered) this.#offerListener = listener;
  }

  override respond(status: number, payload: Payload = {}): void {
    if (this.answered) return;
    if (status < 200) {
      this.progress(status, payload);
      return;
    }
    if (status < 300) this.context.handlers.onError(new Error('a 2xx to an INVITE must be sent with accept'));
    this.#forgetListeners();
    this.#offers?.abandon();
    if (status < 300) this.refuse(500, {});
    else this.refuse(status, payload);
  }

  progress(status: number, payload: Payload, options?: { readonly reliable?: boolean }): void {
    if (this.answered || this.#accepting || status === 100) return;
    const { headers } = this.message;
    const draft = this.dialogResponse(payload);
    const reliable =
      headers.includes('require', '100rel') || (options?.reliable === true && supports(headers, '100rel'));
    const offers = (this.#offers ??= new EarlyOffers(this.context));
    this.inTurn(() => {
      if (this.answered) return;
      offers.contact = draft.headers.get('contact') ?? '';
      offers.allowed ||= reliable && (draft.body?.length ?? 0) > 0;
      this.sendProvisional(status, draft, reliable);
    });
  }

  update(payload: Payload): Promise<SipResponse> {
    const offers = this.#offers;
    if (offers === undefined || this.#accepting) return Promise.resolve(localResponse(481));
    if (offers.owesAnswer) return Promise.resolve(localResponse(491));
    return new Promise((resolve) => {
      this.inTurn(() => {
        if (this.answered) resolve(localResponse(481));
        else resolve(offers.send('UPDATE', payload, (draft) => this.sendUpdate(draft)));
      });
    });
  }

  accept(
    payload: Payload,
    handlers: InviteHandlers,
    options?: AcceptOptions,
  ): Promise<InviteDialog | undefined> {
    if (this.#accepting || this.answered) return Promise.resolve(undefined);
    this.#accepting = true;
    const draft = this.dialogResponse(payload);
    return new Promise((resolve) => {
      this.inTurn(() =>
        this.answered ? resolve(undefined) : this.confirm(draft, resolve, handlers, options),
      );
    });
  }

  /** A request in the early dialog. */
  receive(request: R): void {
    const { method, body } = request.message;
    if (method === 'PRACK') {
      if (!this.takePrack(request)) request.respond(481);
      else if (body.length > 0 && this.#offerListener) {
        this.#offers?.deliver(request, this.#offerListener, () => this.proceed());
      } else {
        request.respond(200);
        this.proceed();
      }
    } else if (method === 'UPDATE' && this.#offers) {
      this.#offers.receiveUpdate(request, 500, this.#offerListener, () => this.proceed());
    } else if (method === 'OPTIONS') answerOptions(request);
    else if (method === 'BYE') {
      request.respond(200);
      this.abort(487);
    } else deferRequest(request);
  }

  /** Whether a reliable provisional response has had no PRACK yet. */
  protected abstract get awaitsPrack(): boolean;

  /** Whether `prack` is the one awaited. If so it is awaited no longer. */
  protected abstract takePrack(prack: R): boolean;

  /** `payload` with what a response that makes a dialog needs (RFC 3261 12.1.1). */
  protected abstract dialogResponse(payload: Payload): Draft;

  protected abstract sendProvisional(status: number, draft: Draft, reliable: boolean): void;

  protected abstract sendUpdate(draft: Draft): Promise<SipResponse>;

  /** Sends the application's failure response. */
  protected abstract refuse(status: number, payload: Payload): void;

  /** Ends the transaction with `status`, where that is still ours to send. */
  protected abstract terminate(status: number, reason: string | undefined): void;

  /** Sends 200. */
  protected abstract confirm(
    draft: Draft,
    done: (dialog: InviteDialog | undefined) => void,
    handlers: InviteHandlers,
    options: AcceptOptions | undefined,
  ): void;

  protected inTurn(send: () => void): void {
    this.#held.push(send);
    this.proceed();
  }

  /** Sends what was held, as far as it may go now. */
  protected proceed(): void {
    while (this.#held.length > 0 && !this.awaitsPrack && this.#offers?.owesAnswer !== true) {
      this.#held.shift()?.();
    }
  }

  /** The transaction ends without the application's doing. With `quietly` the application is not told. */
  protected abort(status: number, reason?: string, quietly = false): void {
    const listeners = quietly ? [] : this.#cancelListeners;
    this.#cancelled = true;
    this.#forgetListeners();
    this.#offers?.abandon();
    this.terminate(status, reason);
    for (const listener of listeners) guarded(this.context, listener);
  }

  /** The INVITE has its final response, so nothing of the application's need be kept. */
  protected finish(): void {
    this.#forgetListeners();
    this.proceed();
  }

  #forgetListeners(): void {
    this.#cancelListeners = [];
    this.#offerListener = undefined;
  }
}
