import { hash } from 'node:crypto';
import type { Timer } from '../../runtime/clock.js';
import type { IncomingRequest, IncomingSubscribe, SubscriptionDialog } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess } from '../../sip/message.js';
import { formatParameters, parseParameters } from '../../sip/parameters.js';
import { Activity, endingOf } from '../activity.js';
import { secondsUntil } from '../expires.js';
import { Inbound } from '../inbound.js';
import type { Ask } from '../judge.js';
import type { Party } from '../party.js';
import { Refusal } from '../refusal.js';
import { endingOn } from '../relayed-response.js';
import { NO_RECORD } from '../records/user-record.js';
import type { BoundUser } from '../users.js';
import { perUserDocument } from './documents.js';
import type { AffiliationParts } from './parts.js';
import { grantedSeconds, PRESENCE_EVENT } from './request.js';

/** RFC 6665 4.1.3. After `deactivated` a client subscribes again at once; after `rejected` it does not. */
export type EndReason = 'timeout' | 'rejected' | 'deactivated';

/** A slow subscriber hears the latest state, with the p-id of only this many of the requests that led to it. */
const MOST_QUEUED_P_IDS = 8;

export interface WatcherOptions {
  readonly subscriber: BoundUser;
  readonly target: string;
  readonly clients: readonly string[];
  readonly onClose: (watcher: Watcher) => void;
}

/** One client's subscription to one user's affiliations (TS 24.379 9.2.2.2.4 and 9.2.2.2.5). */
export class Watcher {
  readonly subscriber: BoundUser;
  readonly target: string;
  readonly #parts: AffiliationParts;
  readonly #onClose: (watcher: Watcher) => void;
  readonly #party: Party;
  readonly #event: string;
  readonly #since: number;
  #clients: readonly string[];
  #dialog: SubscriptionDialog | undefined;
  #deadline = 0;
  #expiry: Timer | undefined;
  #pIds: string[] = [];
  /** The state that the subscriber is known to hold. */
  #told: string | undefined;
  #stale = false;
  #notifying = false;
  #closed = false;

  constructor(
    parts: AffiliationParts,
    inbound: Inbound,
    { subscriber, target, clients, onClose }: WatcherOptions,
  ) {
    const id = parseParameters(inbound.message.headers.get('Event') ?? '').parameters.get('id');
    this.subscriber = subscriber;
    this.target = target;
    this.#parts = parts;
    this.#onClose = onClose;
    this.#party = inbound.party;
    this.#event = formatParameters(PRESENCE_EVENT, id === undefined ? {} : { id });
    this.#since = parts.services.clock.now();
    this.#clients = clients;
  }

  /** What the policy must go on allowing. Users may always see their own affiliations. */
  get question(): Ask | undefined {
    const { user } = this.subscriber;
    return user === this.target ? undefined : { action: 'query-affiliation', user, other: this.target };
  }

  async accept(inbound: Inbound<IncomingSubscribe>, seconds: number): Promise<void> {
    const { request, party, activity } = inbound;
    const contact = `<${party.peer.engine.localUri('affiliation', request.source)}>`;
    const headers = SipHeaders.of({ Contact: contact, Expires: String(seconds) });
    this.#dialog = await request.accept(inbound.payload(200, { headers }), {
      onRequest: (next) => this.#onRequest(next),
      onEnd: () => this.close(),
    });
    if (this.#dialog === undefined || this.#closed) {
      this.#dialog?.close();
      this.close();
      activity.end({ outcome: 'abandoned', cause: 'the subscription ended before it began' });
      return;
    }
    this.#renew(seconds, activity);
  }

  /** The target's record, or what may be seen of it, may have changed. `pId` is that of the PUBLISH that caused it. */
  changed(pId?: string): void {
    if (pId !== undefined) this.#pIds = [...this.#pIds, pId].slice(-MOST_QUEUED_P_IDS);
    this.#stale = true;
    // The 200 to that PUBLISH goes first.
    setImmediate(() => void this.#flush());
  }

  /** Sends the state even if it is unchanged, which ends the subscription if its client has gone. */
  probe(): void {
    this.#told = undefined;
    this.changed();
  }

  /** Says so in a last NOTIFY. */
  end(reason: EndReason, activity?: Activity): void {
    if (this.#closed) return;
    if (this.#dialog)
      void this.#notify(`terminated;reason=${reason}`, { withState: reason === 'timeout', activity });
    this.close();
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#expiry?.cancel();
    this.#dialog?.close();
    this.#onClose(this);
  }

  /** Every SUBSCRIBE is followed by a NOTIFY (RFC 6665 4.2.1.1), which ends its activity. */
  #renew(seconds: number, activity: Activity): void {
    const { clock } = this.#parts.services;
    if (seconds === 0) {
      this.end('timeout', activity);
      return;
    }
    this.#deadline = clock.now() + seconds * 1000;
    this.#expiry?.cancel();
    this.#expiry = clock.after(seconds * 1000, () => this.end('timeout'));
    this.#told = undefined;
    this.#stale = true;
    if (this.#notifying)
      activity.end({ outcome: 'completed', cause: 'the subscription was renewed', status: 200 });
    else void this.#flush(activity);
  }

  #onRequest(request: IncomingRequest): void {
    const { services } = this.#parts;
    const { message } = request;
    const activity = this.#activity('affiliation-subscribe', message.method);
    new Inbound(services, request, this.#party, activity).run((inbound) => {
      if (message.method !== 'SUBSCRIBE') {
        const headers = SipHeaders.of({ Allow: 'SUBSCRIBE' });
        throw new Refusal(405, 'a subscription takes only SUBSCRIBE', { headers });
      }
      const seconds = grantedSeconds(inbound);
      this.#clients = this.#party.read(message).filter?.tupleIds ?? this.#clients;
      inbound.respond(200, { headers: SipHeaders.of({ Expires: String(seconds) }) });
      this.#renew(seconds, activity);
    });
  }

  #activity(procedure: string, method: string): Activity {
    const origin = method === 'NOTIFY' ? 'server' : 'client';
    const activity = Activity.start(this.#parts.services, { kind: 'request', procedure, method, origin });
    activity.describe({ user: this.subscriber.user, other: this.question?.other });
    if (this.#dialog) activity.addLeg(this.#party, this.#dialog.id.callId);
    return activity;
  }

  /** One NOTIFY at a time, so that they cannot overtake each other. */
  async #flush(first?: Activity): Promise<void> {
    if (this.#notifying || this.#expiry === undefined) return;
    this.#notifying = true;
    for (
      let activity = first;
      !this.#closed && (this.#stale || this.#pIds.length > 0);
      activity = undefined
    ) {
      this.#stale = false;
      const seconds = secondsUntil(this.#deadline, this.#parts.services.clock.now());
      await this.#notify(`active;expires=${seconds}`, { withState: true, activity, onlyNews: true });
    }
    this.#notifying = false;
  }

  async #notify(
    state: string,
    how: { withState: boolean; activity?: Activity; onlyNews?: boolean },
  ): Promise<void> {
    const { services, store } = this.#parts;
    const { question } = this;
    const shows = (group: string): boolean =>
      question === undefined ||
      services.judge.peek({ ...question, group, peer: services.peers.controllingFor(group)?.name }).allowed;
    const record = store.users.get(this.target) ?? NO_RECORD;
    const document = perUserDocument(this.target, record, {
      clients: this.#clients,
      shows,
      since: this.#since,
    });
    const pId = this.#pIds.shift();
    const summary = hash('sha1', JSON.stringify(document), 'base64');
    if (this.#dialog === undefined || (how.onlyNews && pId === undefined && summary === this.#told)) return;
    this.#told = summary;

    const activity = how.activity ?? this.#activity('affiliation-notify', 'NOTIFY');
    try {
      const headers = SipHeaders.of({ Event: this.#event, 'Subscription-State': state });
      const bodies = how.withState ? { pidf: { ...document, pId } } : undefined;
      const response = await this.#dialog.request(
        'NOTIFY',
        this.#party.compose(activity, { method: 'NOTIFY', headers, bodies }),
      );
      activity.end(endingOn(response, this.#party));
      if (isSuccess(response)) return;
      this.#told = undefined;
      // RFC 6665 4.2.2: a subscriber that is only busy keeps its subscription.
      if (response.local !== undefined || ![500, 503].includes(response.status)) this.close();
    } catch (error) {
      activity.end(endingOf(activity.refusalFor(error)));
      this.end('deactivated');
    }
  }
}
