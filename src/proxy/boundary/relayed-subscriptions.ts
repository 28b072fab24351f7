import type { Bodies } from '../../mcptt/bodies.js';
import { McpttInfo } from '../../mcptt/info.js';
import { randomHex } from '../../runtime/random.js';
import type { IncomingSubscribe } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { formatParameters, parseParameters } from '../../sip/parameters.js';
import type { LiveCollection } from '../../store/live.js';
import { PRESENCE_EVENT } from '../affiliation/request.js';
import { partiesIn, type Subject } from '../holdings/holdings.js';
import type { Inbound } from '../inbound.js';
import type { Ask } from '../judge.js';
import { Party } from '../party.js';
import { inTurns } from '../records/in-turns.js';
import { partyAt, refusalOf, serverOf, type Asker, type RelayParts } from './presence-request.js';
import {
  RelayedSubscription,
  savedSubscriptionSchema,
  type SavedSubscription,
  type SubscriptionEnds,
} from './relayed-subscription.js';
import { questionsOn } from './subscription-view.js';

/**
 * The subscriptions that the gateway passes on to a server: to a user's standing in a group (TS 24.379 9.2.2.2.7) or
 * with an alias (9A.2.2.2.7), to a group's dynamic data (9.2.2.3.9), and to another system's user (9.2.2.2.10).
 */
export class RelayedSubscriptions {
  readonly #parts: RelayParts;
  readonly #saved: LiveCollection<SavedSubscription>;
  /** By user, the oldest first. */
  readonly #byUser = new Map<string, Set<RelayedSubscription>>();
  readonly #byKey = new Map<string, RelayedSubscription>();
  readonly #closed = new AbortController();
  readonly #removers: (() => void)[];

  constructor(parts: RelayParts) {
    this.#parts = parts;
    this.#saved = parts.store.live.collection('relayed-subscriptions', 1);
    this.#saved.onOrphans((records) => {
      for (const record of records.values()) this.#endSaved(record);
    });
    this.#saved.onEndedElsewhere((key) => this.#byKey.get(key)?.end('deactivated'));
    const reviewAll = (): void =>
      void inTurns(this.#all(), this.#closed.signal, (subscription) => this.#review(subscription));
    this.#removers = [parts.services.policy.onChange(reviewAll), parts.services.peers.onChange(reviewAll)];
  }

  get size(): number {
    return this.#byKey.size;
  }

  async subscribe(
    inbound: Inbound<IncomingSubscribe>,
    asker: Asker,
    subject: Subject,
    { info, filter }: Bodies,
  ): Promise<void> {
    const { services } = this.#parts;
    const { user, userPeer } = asker;
    const { kind, target } = subject;
    inbound.activity.describe(partiesIn(subject));
    const found = serverOf(services, subject);
    const interest = { user, userPeer, kind, target, tupleIds: filter?.tupleIds ?? [] };
    const ruling = services.judge.ask(
      this.#bestOf(questionsOn({ ...interest, peer: found?.name })),
      inbound.activity,
    );
    if (!ruling.allowed) throw refusalOf(inbound, asker, kind, ruling.why);
    const [server, peer] = partyAt(services, inbound, found, target);

    // A server that restarts leaves its subscriptions behind, so the oldest makes way.
    const [oldest] = this.#byUser.get(user) ?? [];
    if ((this.#byUser.get(user)?.size ?? 0) >= services.config.limits['subscriptions-per-user'])
      oldest?.end('timeout');
    const id = parseParameters(inbound.message.headers.get('Event') ?? '').parameters.get('id');
    const event = formatParameters(PRESENCE_EVENT, id === undefined ? {} : { id });
    let outgoing = McpttInfo.of({ requestUri: target, callingUserId: user });
    for (const name of kind === 'alias' ? ['request-type', 'req-type'] : []) {
      const type = info?.textOf(name);
      if (type?.endsWith('status-determination')) outgoing = outgoing.withElement(name, type);
    }
    const ends = { interest: { ...interest, peer: peer.name }, subscriber: inbound.party, server, event };
    await this.#add(randomHex(8), ends).start(inbound, peer, {
      info: outgoing,
      filter: interest.tupleIds.length > 0 ? filter : undefined,
    });
  }

  /** Takes up the subscriptions that the last process left, or ends them so that their subscribers make new ones. */
  restore(): void {
    const { services } = this.#parts;
    for (const [key, record] of this.#saved.inherited()) {
      this.#saved.delete(key);
      const { data: saved } = savedSubscriptionSchema.safeParse(record);
      if (!saved) continue;
      const { interest, event } = saved;
      const { peer: name, ...details } = saved.subscriber;
      const from = services.peers.named(name, 'client');
      const to = services.peers.named(interest.peer, saved.serverSide);
      const subscriber = from && new Party(services, from, { ...details, user: interest.user });
      const subscription =
        subscriber && to && this.#add(key, { interest, subscriber, server: new Party(services, to), event });
      if (subscription?.restore(saved)) this.#review(subscription);
      else this.#endSaved(saved);
    }
  }

  /** For a client that has logged off. */
  endAllOf(user: string): void {
    for (const subscription of this.#byUser.get(user) ?? []) subscription.end('rejected');
  }

  /** Tells every subscriber to subscribe again, which another node or the next run of this one will take. */
  close(): void {
    this.#closed.abort();
    for (const remove of this.#removers) remove();
    for (const subscription of this.#all()) subscription.end('deactivated');
  }

  #all(): RelayedSubscription[] {
    return [...this.#byKey.values()];
  }

  #add(key: string, ends: Omit<SubscriptionEnds, 'onChange' | 'onClose'>): RelayedSubscription {
    const { user } = ends.interest;
    const subscription: RelayedSubscription = new RelayedSubscription(this.#parts, {
      ...ends,
      onChange: () => this.#saved.put(key, () => subscription.save()),
      onClose: () => {
        this.#saved.delete(key);
        this.#byKey.delete(key);
        const held = this.#byUser.get(user);
        if (held?.delete(subscription) === true && held.size === 0) this.#byUser.delete(user);
      },
    });
    this.#byKey.set(key, subscription);
    this.#byUser.set(user, (this.#byUser.get(user) ?? new Set<RelayedSubscription>()).add(subscription));
    return subscription;
  }

  #bestOf(questions: readonly [Ask, ...Ask[]]): Ask {
    return questions.find((question) => this.#parts.services.judge.peek(question).allowed) ?? questions[0];
  }

  #review(subscription: RelayedSubscription): void {
    const { judge, peers } = this.#parts.services;
    if (!subscription.peers.every((peer) => peers.has(peer))) {
      subscription.end('deactivated');
      return;
    }
    const question = this.#bestOf(questionsOn(subscription.interest));
    if (!judge.peek(question).allowed && !judge.review(question).allowed) subscription.end('rejected');
  }

  #endSaved(record: unknown): void {
    const { data: saved } = savedSubscriptionSchema.safeParse(record);
    if (!saved) return;
    const { peers } = this.#parts.services;
    const over = SipHeaders.of({ Event: saved.event, 'Subscription-State': 'terminated;reason=deactivated' });
    const leave = SipHeaders.of({ Event: PRESENCE_EVENT, Expires: '0' });
    void peers
      .named(saved.subscriber.peer)
      ?.engine.requestInSaved(saved.downstream, 'NOTIFY', { headers: over });
    void peers
      .named(saved.interest.peer)
      ?.engine.requestInSaved(saved.upstream, 'SUBSCRIBE', { headers: leave });
  }
}
