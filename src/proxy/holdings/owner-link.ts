import type { Timer } from '../../runtime/clock.js';
import { randomHex } from '../../runtime/random.js';
import type { Holding } from '../../store/records.js';
import { AFFILIATION_FORM, type Listing } from '../affiliation/documents.js';
import { GroupChannel, type Exchange } from '../affiliation/group-channel.js';
import { asDataRequest } from '../data/affiliation.js';
import { Party, type AddressedDraft } from '../party.js';
import type { ControllingPeer } from '../peers.js';
import type { Services } from '../services.js';
import { aliasForm } from './alias-documents.js';
import type { Holdings, Subject } from './holdings.js';

const RETRY_MS = 15_000;
/** The share of a grant after which it is renewed. */
const RENEW_AFTER = 0.8;

/** Whether the server may yet take the request, if it is asked again. */
function isPassingFailure({ response, granted }: Exchange): boolean {
  return granted === undefined && (!response || response.local !== undefined || response.status >= 500);
}

/**
 * The gateway's own requests to a server about one holding. It activates and watches an alias for a client (TS 24.379
 * 9A.2.2.2.6, 9A.2.2.2.7), and withdraws whatever is given up or is no longer allowed.
 */
export class OwnerLink {
  readonly peer: ControllingPeer;
  readonly #services: Services;
  readonly #holdings: Holdings;
  readonly #user: string;
  readonly #subject: Subject;
  readonly #channel: GroupChannel;
  /** Requests go one at a time, so that they cannot overtake each other. */
  #turn: Promise<void> = Promise.resolve();
  /** The `request` of the holding that the server was last told of, and the p-id that it was told with. */
  #told: { readonly request: string | undefined; readonly pId: string } | undefined;
  #timer: Timer | undefined;
  #closed = false;

  constructor(services: Services, holdings: Holdings, user: string, subject: Subject, peer: ControllingPeer) {
    this.peer = peer;
    this.#services = services;
    this.#holdings = holdings;
    this.#user = user;
    this.#subject = subject;
    const form =
      subject.kind === 'alias' ? aliasForm(() => this.#holding?.takeOver === true) : AFFILIATION_FORM;
    const party = new Party(services, peer);
    const translate =
      subject.kind === 'data-group'
        ? (draft: AddressedDraft) => asDataRequest(draft, peer.config)
        : undefined;
    this.#channel = new GroupChannel(
      services,
      { user, group: subject.target, party, identity: peer.config.identity, form, translate },
      {
        onListing: (listing) => void this.#onListing(listing),
        onGrant: () => undefined,
        onSubscriptionLost: () => this.#again(RETRY_MS),
      },
    );
  }

  /** Brings the server into line with the holding as it now is. */
  follow({ renew = false } = {}): void {
    this.#turn = this.#turn.then(() => this.#follow(renew));
  }

  /** Ends the subscription on the wire. */
  retire(onClosed: () => void): void {
    this.#stop();
    void this.#turn.then(() => this.#channel.unsubscribe(onClosed));
  }

  close(): void {
    this.#stop();
    this.#channel.close();
  }

  get #holding(): Holding | undefined {
    return this.#closed ? undefined : this.#holdings.find(this.#user, this.#subject);
  }

  #stop(): void {
    this.#closed = true;
    this.#timer?.cancel();
  }

  #again(delayMs: number): void {
    this.#timer?.cancel();
    if (!this.#closed) this.#timer = this.#services.clock.after(delayMs, () => this.follow({ renew: true }));
  }

  #remove(unless: (held: Holding) => boolean): Promise<void> {
    return this.#holdings.change(this.#user, this.#subject, (held) =>
      held && unless(held) ? held : undefined,
    );
  }

  async #follow(renew: boolean): Promise<void> {
    const holding = this.#holding;
    if (holding?.status === 'withdrawing') return this.#withdraw();
    if (!holding || (!renew && this.#told !== undefined && this.#told.request === holding.request)) return;

    // A contested alias is only watched, until the client asks to take it over.
    const pId = randomHex(8);
    this.#told = { request: holding.request, pId };
    const published =
      holding.status === 'contested' ? undefined : await this.#channel.publish([this.#user], pId);
    if (published && published.granted === undefined) {
      if (holding.status === 'confirmed' && isPassingFailure(published)) this.#again(RETRY_MS);
      else await this.#remove(({ request }) => request !== holding.request);
      return;
    }
    if (this.#closed) return;
    const { granted } = await this.#channel.subscribe();
    const seconds = granted === undefined ? 0 : Math.min(granted, published?.granted ?? granted);
    this.#again(seconds > 0 ? seconds * 1000 * RENEW_AFTER : RETRY_MS);
  }

  async #withdraw(): Promise<void> {
    this.#told = undefined;
    if (isPassingFailure(await this.#channel.publish([], randomHex(8)))) this.#again(RETRY_MS);
    else await this.#remove(({ status }) => status !== 'withdrawing');
  }

  #onListing({ affiliated, pending, isContested, pId }: Listing): Promise<void> {
    const told = this.#told;
    return this.#holdings.change(this.#user, this.#subject, (held) => {
      if (!held || held.status === 'withdrawing' || held.request !== told?.request || pending.size > 0)
        return held;
      // A take-over is asked for once. Asked again with each renewal, it would undo the next user's.
      if (affiliated.size > 0) return { ...held, status: 'confirmed', takeOver: undefined };
      if (isContested === true) return { ...held, status: 'contested' };
      // The NOTIFY may be older than the request.
      return held.status === 'asked' && pId !== told?.pId ? held : undefined;
    });
  }
}
