import { hash } from 'node:crypto';
import type { Timer } from '../../runtime/clock.js';
import type {
  DialogHandlers,
  IncomingRequest,
  IncomingSubscribe,
  SubscriptionDialog,
} from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess } from '../../sip/message.js';
import { Activity, endingOf } from '../activity.js';
import { secondsUntil } from '../expires.js';
import { Inbound } from '../inbound.js';
import type { Ask } from '../judge.js';
import type { Party } from '../party.js';
import { Refusal } from '../refusal.js';
import { endingOn } from '../relayed-response.js';
import type { AffiliationParts } from './parts.js';
import type { Sender } from './request.js';
import type { SavedWatcher } from './saved-watcher.js';
import { SUBJECTS, type SubjectName } from './subjects.js';

/** RFC 6665 4.1.3. After `deactivated` a client subscribes again at once; after `rejected` it does not. */
export type EndReason = 'timeout' | 'rejected' | 'deactivated';

/** A slow subscriber hears the latest state, with the p-id of only this many of the requests that led to it. */
const MOST_QUEUED_P_IDS = 8;

export interface WatcherOptions extends Pick<
  SavedWatcher,
  'target' | 'subject' | 'clients' | 'event' | 'since'
> {
  readonly party: Party;
  readonly subscriber: Sender;
  /** What `save` gives has changed. */
  readonly onChange: (watcher: Watcher) => void;
  readonly onClose: (watcher: Watcher) => void;
}

/** One client's subscription to one of a user's `SUBJECTS`. */
export class Watcher {
  readonly subscriber: Sender;
  readonly target: string;
  readonly subject: SubjectName;
  readonly party: Party;
  readonly #parts: AffiliationParts;
  readonly #onChange: (watcher: Watcher) => void;
  readonly #onClose: (watcher: Watcher) => void;
  readonly #event: string;
  readonly #since: number;
  #clients: readonly string[];
  #dialog: SubscriptionDialog | undefined;
  #deadline = 0;
  #expiry: Timer | undefined;
  #pIds: string[] = [];
  /** The state that the subscriber is known to hold, or is being sent. */
  #told: string | undefined;
  #stale = false;
  #notifying = false;
  #closed = false;

  constructor(parts: AffiliationParts, options: WatcherOptions) {
    this.subscriber = options.subscriber;
    this.target = options.target;
    this.subject = options.subject;
    this.party = options.party;
    this.#parts = parts;
    this.#onChange = options.onChange;
    this.#onClose = options.onClose;
    this.#event = options.event;
    this.#since = options.since;
    this.#clients = options.clients;
  }

  /** What the policy must go on allowing. */
  get question(): Ask | undefined {
    const { user, userPeer } = this.subscriber;
    const { action, askedFor } = SUBJECTS[this.subject];
    if (askedFor === 'self') return { action, user, userPeer };
    return user === this.target ? undefined : { action, user, userPeer, other: this.target };
  }

  async accept(inbound: Inbound<IncomingSubscribe>, seconds: number): Promise<void> {
    const { request, party, activity } = inbound;
    const contact = `<${party.peer.engine.localUri('affiliation', request.source)}>`;
    const headers = SipHeaders.of({ Contact: contact, Expires: String(seconds) });
    this.#dialog = await request.accept(inbound.payload(200, { headers }), this.#handlers());
    if (this.#dialog === undefined || this.#closed) {
      this.#dialog?.close();
      this.close();
      activity.end({ outcome: 'abandoned', cause: 'the subscription ended before it began' });
      return;
    }
    this.#renew(seconds, activity);
  }

  /** Goes on from what an earlier process saved. False if the engine cannot. */
  resume(saved: SavedWatcher): boolean {
    const restored = this.party.peer.engine.restoreSubscription(saved.dialog, this.#handlers());
    if (!('dialog' in restored)) return false;
    this.#dialog = restored.dialog;
    this.#told = saved.told;
    this.#expireAt(saved.deadline);
    return true;
  }

  save(): SavedWatcher | undefined {
    const dialog = this.#dialog?.save();
    if (!dialog) return undefined;
    const { subscriber, target, party } = this;
    return {
      dialog,
      peer: party.peer.name,
      party: party.details,
      subscriber: {
        user: subscriber.user,
        publicIdentity: subscriber.publicIdentity,
        userPeer: subscriber.userPeer,
      },
      target,
      subject: this.subject,
      clients: this.#clients,
      event: this.#event,
      since: this.#since,
      deadline: this.#deadline,
      told: this.#notifying ? undefined : this.#told,
    };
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

  #handlers(): DialogHandlers {
    return {
      onRequest: (next) => this.#onRequest(next),
      onEnd: () => this.close(),
      onChange: () => this.#noteChange(),
    };
  }

  #noteChange(): void {
    if (!this.#closed) this.#onChange(this);
  }

  #expireAt(deadline: number): void {
    const { clock } = this.#parts.services;
    this.#deadline = deadline;
    this.#expiry?.cancel();
    this.#expiry = clock.after(deadline - clock.now(), () => this.end('timeout'));
    this.#noteChange();
  }

  /** Every SUBSCRIBE is followed by a NOTIFY (RFC 6665 4.2.1.1), which ends its activity. */
  #renew(seconds: number, activity: Activity): void {
    const { clock } = this.#parts.services;
    if (seconds === 0) {
      this.end('timeout', activity);
      return;
    }
    this.#expireAt(clock.now() + seconds * 1000);
    this.#told = undefined;
    this.#stale = true;
    if (this.#notifying)
      activity.end({ outcome: 'completed', cause: 'the subscription was renewed', status: 200 });
    else void this.#flush(activity);
  }

  #onRequest(request: IncomingRequest): void {
    const { services } = this.#parts;
    const { message } = request;
    const subject = SUBJECTS[this.subject];
    const activity = this.#activity(`${subject.procedure}-subscribe`, message.method);
    new Inbound(services, request, this.party, activity).run((inbound) => {
      if (message.method !== 'SUBSCRIBE') {
        const headers = SipHeaders.of({ Allow: 'SUBSCRIBE' });
        throw new Refusal(405, 'a subscription takes only SUBSCRIBE', { headers });
      }
      const seconds = subject.seconds(inbound);
      this.#clients = this.party.read(message).filter?.tupleIds ?? this.#clients;
      inbound.respond(200, { headers: SipHeaders.of({ Expires: String(seconds) }) });
      this.#renew(seconds, activity);
    });
  }

  #activity(procedure: string, method: string): Activity {
    const origin = method === 'NOTIFY' ? 'server' : 'client';
    const activity = Activity.start(this.#parts.services, { kind: 'request', procedure, method, origin });
    activity.describe({ user: this.subscriber.user, other: this.question?.other });
    if (this.#dialog) activity.addLeg(this.party, this.#dialog.id.callId);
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
    this.#noteChange();
  }

  async #notify(
    state: string,
    how: { withState: boolean; activity?: Activity; onlyNews?: boolean },
  ): Promise<void> {
    const { state: stateOf, procedure } = SUBJECTS[this.subject];
    const { target, question } = this;
    const bodiesFor = stateOf(this.#parts, { target, question, clients: this.#clients, since: this.#since });
    const pId = this.#pIds.shift();
    const summary = hash('sha1', JSON.stringify(bodiesFor()), 'base64');
    if (this.#dialog === undefined || (how.onlyNews && pId === undefined && summary === this.#told)) return;
    this.#told = summary;
    this.#noteChange();

    const activity = how.activity ?? this.#activity(`${procedure}-notify`, 'NOTIFY');
    try {
      const headers = SipHeaders.of({ Event: this.#event, 'Subscription-State': state });
      const bodies = how.withState ? bodiesFor(pId) : undefined;
      const response = await this.#dialog.request(
        'NOTIFY',
        this.party.compose(activity, { method: 'NOTIFY', headers, bodies }),
      );
      activity.end(endingOn(response, this.party));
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
