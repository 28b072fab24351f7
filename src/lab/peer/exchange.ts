import type {
  DialogHandlers,
  IncomingInvite,
  IncomingRequest,
  IncomingSubscribe,
  InviteDialog,
  InviteHandlers,
  Payload,
  SubscriptionDialog,
} from '../../sip/engine.js';
import type { Draft, Tweaks } from './draft.js';
import { deferred } from './log.js';
import type { SipRecord } from './sip-record.js';

/** A request that a simulated endpoint has received and must answer. A test that takes one over may leave it be. */
export class Exchange {
  readonly #incoming: IncomingRequest & Partial<Pick<IncomingInvite, 'onCancel' | 'progress'>>;
  readonly #write: (draft: Draft, tweaks: Tweaks) => Payload;
  readonly #usual: (exchange: Exchange) => void;
  readonly #cancelled = deferred<undefined>();
  #tweaks: Tweaks = {};

  constructor(
    readonly request: SipRecord,
    incoming: IncomingRequest,
    write: (draft: Draft, tweaks: Tweaks) => Payload,
    usual: (exchange: Exchange) => void,
  ) {
    this.#incoming = incoming;
    this.#write = write;
    this.#usual = usual;
    this.#incoming.onCancel?.(() => this.#cancelled.resolve(undefined));
  }

  get answered(): boolean {
    return this.#incoming.answered;
  }

  /** Settles if an INVITE outside a dialog is cancelled. */
  get cancelled(): Promise<void> {
    return this.#cancelled.promise;
  }

  /** Lets the endpoint handle the request as it usually would, with these changes to its final response. */
  proceed(tweaks: Tweaks = {}): void {
    this.amend(tweaks);
    this.#usual(this);
  }

  /** Adds to the changes that the endpoint's own final response will have. */
  amend(tweaks: Tweaks): void {
    this.#tweaks = { ...this.#tweaks, ...tweaks };
  }

  /** Answers by hand. A 2xx that makes a dialog needs `proceed`. */
  respond(status: number, tweaks: Tweaks & { readonly reliable?: boolean } = {}): void {
    const payload = this.#write({}, tweaks);
    if (status < 200 && this.#incoming.progress) this.#incoming.progress(status, payload, tweaks);
    else this.#incoming.respond(status, payload);
  }

  /** The endpoint's own final response. */
  reply(status: number, draft: Draft = {}): void {
    this.#incoming.respond(status, this.#write(draft, this.#tweaks));
  }

  acceptInvite(
    draft: Draft,
    handlers: InviteHandlers,
    refresher: 'uac' | 'uas',
  ): Promise<InviteDialog | undefined> {
    return (this.#incoming as IncomingInvite).accept(this.#write(draft, this.#tweaks), handlers, {
      refresher,
    });
  }

  acceptSubscription(draft: Draft, handlers: DialogHandlers): Promise<SubscriptionDialog | undefined> {
    return (this.#incoming as IncomingSubscribe).accept(this.#write(draft, this.#tweaks), handlers);
  }

  toString(): string {
    return this.request.title;
  }
}
