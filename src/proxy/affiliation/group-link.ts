import type { Alarm, AlarmOwner, Alarms } from '../../runtime/alarms.js';
import { randomHex } from '../../runtime/random.js';
import type { SipResponse } from '../../sip/message.js';
import type { AffiliationStatus, ClientAffiliation, GroupAffiliation } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Peer } from '../peer.js';
import type { Services } from '../services.js';
import { attempt } from '../records/attempt.js';
import { changeUser, groupEntry, wantedClients, withStatuses } from '../records/user-record.js';
import { affiliationQuestion } from './admission.js';
import type { Listing } from './documents.js';
import { GroupChannel, type ChannelEnds, type ChannelListener } from './group-channel.js';
import type { Job, JobQueue } from './job-queue.js';

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 60_000;
/** After this long without a failure, the next one is retried soon again. */
const SETTLED_MS = 5 * LONGEST_RETRY_MS;
/** Statuses that say the server is away or busy, rather than what it thinks of the user. */
const PASSING = [408, 480, 503, 504];

export interface LinkOwner {
  readonly services: Services;
  readonly store: Store;
  readonly alarms: Alarms<GroupLink>;
  /** Whether it falls to this node to keep the server up to date. */
  owns(user: string, entry: GroupAffiliation): boolean;
  /** The server no longer knows a subscription that it had agreed to at `agreedAt`. */
  onForgotten(group: string, agreedAt: number): void;
  /** The link is done. Its channel still has to be ended. */
  onRetired(user: string, group: string, channel: GroupChannel): Promise<void>;
}

function refreshDelayMs(grantedSeconds: number): number {
  return Math.max(FIRST_RETRY_MS / 2, grantedSeconds * 500, grantedSeconds * 1000 - 2 * LONGEST_RETRY_MS);
}

/**
 * Keeps a controlling server in step with what the store says of one user in one group, and the store in step with
 * what the server answers. It holds nothing that a restart could lose: a new link starts by stating the whole truth.
 * A node has one for each affiliation, so what only an unsettled link needs is let go once it has settled.
 */
export class GroupLink implements Job, ChannelListener, AlarmOwner {
  readonly #owner: LinkOwner;
  readonly #queue: JobQueue;
  readonly #channel: GroupChannel;
  /** When each step is next needed. */
  #publishAt = 0;
  #subscribeAt = 0;
  #confirmBy = Infinity;
  #subscribedAt = -Infinity;
  /** The last PUBLISH, and the clients in the last one that the server took. */
  #sent: { readonly pId: string; readonly clients: readonly string[] } | undefined;
  #taken: readonly string[] = [];
  /** The clients that the last NOTIFY listed. */
  #listed: readonly string[] = [];
  #traceparent: string | undefined;
  #failures: { readonly count: number; readonly lastAt: number } | undefined;
  #alarm: Alarm<GroupLink> | undefined;
  #closed = false;

  constructor(owner: LinkOwner, ends: ChannelEnds, queue: JobQueue) {
    this.#owner = owner;
    this.#queue = queue;
    this.#channel = new GroupChannel(owner.services, ends, this);
  }

  get peer(): Peer {
    return this.#channel.ends.party.peer;
  }

  get group(): string {
    return this.#channel.ends.group;
  }

  /** The server must be told afresh. A `traceparent` names the client's request that is waiting for that. */
  republish(traceparent?: string): void {
    this.#publishAt = 0;
    this.#traceparent = traceparent;
    this.#queue.add(this, traceparent !== undefined);
  }

  /** Finds out whether the server still knows the affiliation, unless it has said so since `since`. */
  verify(since: number): void {
    if (this.#subscribedAt >= since || !this.#channel.subscribed) return;
    this.#subscribeAt = 0;
    this.#queue.add(this, false);
  }

  /** The entry may have gone, or passed to another node. */
  recheck(): void {
    if (!this.#closed && !this.#isMine()) this.#queue.add(this, false);
  }

  async run(): Promise<void> {
    const { clock } = this.#owner.services;
    const traceparent = this.#traceparent;
    this.#traceparent = undefined;
    if (this.#isMine() && clock.elapsed() >= this.#confirmDeadline()) this.#publishAt = this.#subscribeAt = 0;
    if (this.#isMine() && clock.elapsed() >= this.#publishAt) await this.#publish(traceparent);
    if (this.#isMine() && clock.elapsed() >= this.#subscribeDeadline()) await this.#subscribe(traceparent);
    if (this.#isMine()) this.#arm();
    else await this.#retire();
  }

  onAlarmNear(): void {
    this.#arm();
  }

  onAlarm(): void {
    this.#queue.add(this, false);
  }

  onListing({ affiliated, pending, pId }: Listing): void {
    if (!this.#isMine()) return;
    const answered = pId !== undefined && pId === this.#sent?.pId ? this.#sent.clients : [];
    const taken = this.#taken;
    const listed = wantedClients(this.#entry).filter((client) => affiliated.has(client));
    this.#listed = listed.join(' ') === taken.join(' ') ? taken : listed;
    void this.#write(({ client, status }) => {
      if (status === 'deaffiliating' || pending.has(client)) return status;
      if (affiliated.has(client)) return 'affiliated';
      // TS 24.379 9.2.2.2.7: silence refuses a new client only in the NOTIFY that its own PUBLISH caused.
      return answered.includes(client) || (status === 'affiliated' && taken.includes(client))
        ? undefined
        : status;
    });
  }

  onGrant(seconds: number): void {
    this.#subscribeAt = Math.min(this.#subscribeAt, this.#now + refreshDelayMs(seconds));
    this.#arm();
  }

  /** A server that has lost the subscription may have lost the affiliation with it. */
  onSubscriptionLost(): void {
    this.#listed = [];
    this.#subscribeAt = 0;
    this.#retryPublish();
  }

  /** Ends the subscription, and leaves the affiliation as it is for another link to take up. */
  retire(): void {
    void this.#retire();
  }

  close(): void {
    this.#closed = true;
    this.#owner.alarms.cancel(this, this.#alarm);
    this.#channel.close();
  }

  get #user(): string {
    return this.#channel.ends.user;
  }

  get #now(): number {
    return this.#owner.services.clock.elapsed();
  }

  get #entry(): GroupAffiliation | undefined {
    return groupEntry(this.#owner.store.users.get(this.#user), this.group);
  }

  #isMine(): boolean {
    const entry = this.#entry;
    return !this.#closed && entry !== undefined && this.#owner.owns(this.#user, entry);
  }

  #confirmDeadline(): number {
    return this.#entry?.clients.some(({ status }) => status === 'affiliating') ? this.#confirmBy : Infinity;
  }

  /** There is nothing to hear of until the server has taken a PUBLISH. */
  #subscribeDeadline(): number {
    return this.#taken.length > 0 ? this.#subscribeAt : Infinity;
  }

  #arm(): void {
    if (!this.#isMine()) return;
    const at = Math.min(this.#publishAt, this.#subscribeDeadline(), this.#confirmDeadline());
    this.#owner.alarms.cancel(this, this.#alarm);
    this.#alarm = at === Infinity ? undefined : this.#owner.alarms.set(this, at);
  }

  /** When to try again: later after each failure, and spread out so that links which failed together part. */
  #backOff(response?: SipResponse): number {
    const earlier = this.#failures;
    const count = earlier && this.#now - earlier.lastAt <= SETTLED_MS ? earlier.count + 1 : 0;
    this.#failures = { count, lastAt: this.#now };
    const asked = Number.parseInt(response?.headers.get('Retry-After') ?? '', 10) * 1000 || 0;
    const delay = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** count) * (0.5 + Math.random() / 2);
    return this.#now + Math.max(delay, Math.min(asked, SETTLED_MS));
  }

  /** Until it succeeds, a NOTIFY that omits a client may only show that the last publication ran out. */
  #retryPublish(response?: SipResponse): void {
    this.#taken = [];
    this.#publishAt = Math.min(this.#publishAt, this.#backOff(response));
    this.#arm();
  }

  async #write(next: (held: ClientAffiliation) => AffiliationStatus | undefined): Promise<void> {
    const { store, services } = this.#owner;
    const change = changeUser((record) =>
      withStatuses(record, (held, group) => (group === this.group ? next(held) : held.status)),
    );
    const current = store.users.get(this.#user);
    if (this.#closed || (!store.available && change(current) === current)) return;
    if (await attempt(store.users.update(this.#user, change), services.emit)) {
      this.#letGoIfSettled();
      return;
    }
    // Saying it all again brings the same answer again, when it can be stored.
    this.#subscribeAt = Math.min(this.#subscribeAt, this.#now + FIRST_RETRY_MS);
    this.#retryPublish();
  }

  /** With every client confirmed, no NOTIFY can be the answer to a PUBLISH, and no confirmation is awaited. */
  #letGoIfSettled(): void {
    const confirmed = this.#entry?.clients.every(({ status }) => status === 'affiliated');
    if (!confirmed || this.#taken !== this.#sent?.clients) return;
    this.#sent = undefined;
    this.#arm();
  }

  async #publish(traceparent: string | undefined): Promise<void> {
    const { services } = this.#owner;
    const question = affiliationQuestion(services, this.#user, this.group);
    // This is the one place where a group crosses, so one that the policy has come to forbid never does.
    const forbidden = wantedClients(this.#entry).length > 0 && !services.judge.review(question).allowed;
    if (forbidden) await this.#write(() => 'deaffiliating');

    const clients = forbidden ? [] : wantedClients(this.#entry);
    const sent = (this.#sent = { pId: randomHex(8), clients });
    this.#publishAt = this.#confirmBy = Infinity;
    this.#taken = this.#taken.filter((client) => clients.includes(client));
    this.#listed = this.#listed.filter((client) => clients.includes(client));
    const { response, granted } = await this.#channel.publish(clients, sent.pId, traceparent);
    if (this.#closed) return;
    if (!this.#isMine()) return this.#yield(clients);

    const gone = ({ client, status }: ClientAffiliation): boolean =>
      (status === 'deaffiliating' || forbidden) && !clients.includes(client);
    if (granted !== undefined) {
      this.#taken = clients;
      if (clients.length > 0)
        this.#publishAt = Math.min(this.#publishAt, this.#now + refreshDelayMs(granted));
      this.#confirmBy = this.#now + 64 * services.config.timers.t1;
      const confirmed = (held: ClientAffiliation): boolean =>
        held.status === 'affiliating' && this.#listed.includes(held.client);
      await this.#write((held) => (gone(held) ? undefined : confirmed(held) ? 'affiliated' : held.status));
    } else if (response === undefined || response.local !== undefined || PASSING.includes(response.status)) {
      this.#retryPublish(response);
    } else if (response.status >= 500 && response.status < 600) {
      // A server in trouble has refused what is new, but that is no reason to give up what it had agreed to.
      const isNew = ({ client, status }: ClientAffiliation): boolean =>
        status === 'affiliating' && clients.includes(client);
      await this.#write((held) => (isNew(held) ? undefined : held.status));
      this.#retryPublish(response);
    } else {
      await this.#write((held) => (gone(held) || clients.includes(held.client) ? undefined : held.status));
    }
  }

  /** Another node took over while our PUBLISH was on its way, and ours may have reached the server after its own. */
  async #yield(sent: readonly string[]): Promise<void> {
    const clients = wantedClients(this.#entry);
    const alone = this.#owner.store.nodes.size === 1;
    if (!alone && clients.join() !== sent.join()) await this.#channel.publish(clients, randomHex(8));
  }

  async #subscribe(traceparent: string | undefined): Promise<void> {
    const every = this.#owner.services.config.state['reconcile-every'];
    this.#subscribeAt = this.#now + every * (0.5 + Math.random() / 2);
    const refreshing = this.#channel.subscribed;
    const { response, granted } = await this.#channel.subscribe(traceparent);
    if (granted !== undefined) {
      this.#subscribedAt = this.#now;
      this.onGrant(granted);
      return;
    }
    if (!refreshing) {
      this.#subscribeAt = this.#backOff(response);
      return;
    }
    if (response?.status === 481) this.#owner.onForgotten(this.group, this.#subscribedAt);
    this.#channel.close();
    this.onSubscriptionLost();
  }

  async #retire(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#owner.alarms.cancel(this, this.#alarm);
    await this.#owner.onRetired(this.#user, this.group, this.#channel);
  }
}
