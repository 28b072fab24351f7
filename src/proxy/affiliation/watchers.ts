import type { Bodies } from '../../mcptt/bodies.js';
import { randomHex } from '../../runtime/random.js';
import type { IncomingSubscribe } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { formatParameters, parseParameters } from '../../sip/parameters.js';
import type { LiveCollection } from '../../store/live.js';
import { policyRefusal } from '../boundary/refusals.js';
import type { Inbound } from '../inbound.js';
import { Party } from '../party.js';
import { Refusal } from '../refusal.js';
import { inTurns } from '../records/in-turns.js';
import type { AffiliationParts } from './parts.js';
import { targetUser, type Sender } from './request.js';
import { SAVED_WATCHER_VERSION, savedWatcherSchema, type SavedWatcher } from './saved-watcher.js';
import { SUBJECTS, type SubjectName } from './subjects.js';
import { Watcher, type EndReason, type WatcherOptions } from './watcher.js';

function checkAccept({ headers }: SipRequest, subject: SubjectName, mediaType: string): void {
  const types = headers.list('Accept').map((item) => parseParameters(item).value.toLowerCase());
  if (types.length === 0 || types.some((type) => [mediaType, 'application/*', '*/*'].includes(type))) return;
  throw new Refusal(406, `${subject} are sent as ${mediaType}`, {
    headers: SipHeaders.of({ Accept: mediaType }),
  });
}

function file(index: Map<string, Set<Watcher>>, key: string, watcher: Watcher): void {
  index.set(key, (index.get(key) ?? new Set<Watcher>()).add(watcher));
}

function unfile(index: Map<string, Set<Watcher>>, key: string, watcher: Watcher): void {
  const watchers = index.get(key);
  watchers?.delete(watcher);
  if (watchers?.size === 0) index.delete(key);
}

/** The subscriptions of this node's clients. They follow the store, so a change made on any node reaches them. */
export class Watchers {
  readonly #parts: AffiliationParts;
  readonly #stored: LiveCollection<unknown>;
  /** With the key that each is stored under. */
  readonly #all = new Map<Watcher, string>();
  readonly #byKey = new Map<string, Watcher>();
  readonly #byTarget = new Map<string, Set<Watcher>>();
  readonly #bySubscriber = new Map<string, Set<Watcher>>();
  readonly #closed = new AbortController();
  readonly #removers: (() => void)[];

  constructor(parts: AffiliationParts) {
    const { services, store, users } = parts;
    this.#parts = parts;
    this.#stored = store.live.collection('subscriptions', SAVED_WATCHER_VERSION);
    this.#stored.onOrphans((records) => {
      void inTurns(records.values(), this.#closed.signal, (record) => {
        const saved = savedWatcherSchema.safeParse(record).data;
        if (saved) this.#endSaved(saved, 'deactivated');
      });
    });
    this.#stored.onEndedElsewhere((key) => this.#byKey.get(key)?.close());
    this.#removers = [
      store.users.onChange((user, record, previous) => {
        const published = record?.lastPublish?.etag !== previous?.lastPublish?.etag;
        const pId = published ? record?.lastPublish?.pId : undefined;
        for (const watcher of this.#byTarget.get(user) ?? [])
          if (watcher.subject !== 'aliases')
            watcher.changed(watcher.subject === 'affiliations' ? pId : undefined);
      }),
      store.holdings.onChange((user) => this.aliasesChanged(user)),
      services.policy.onChange(() => {
        void inTurns(this.#all.keys(), this.#closed.signal, (watcher) => this.#review(watcher));
      }),
      services.peers.onChange(() => {
        for (const watcher of this.#all.keys())
          if (!services.peers.has(watcher.party.peer)) watcher.end('deactivated');
      }),
    ];
    users.onUnbound(({ user, publicIdentity }) => {
      for (const watcher of this.#bySubscriber.get(user) ?? []) {
        // The 200 to a log-off goes first.
        if (watcher.subscriber.publicIdentity === publicIdentity) setImmediate(() => watcher.end('rejected'));
      }
    });
  }

  get size(): number {
    return this.#all.size;
  }

  /** TS 24.379 9.2.2.2.4. */
  async subscribe(
    inbound: Inbound<IncomingSubscribe>,
    subscriber: Sender,
    { info, filter }: Bodies,
    subject: SubjectName,
  ): Promise<void> {
    const { services } = this.#parts;
    const { message, activity } = inbound;
    const { event, mediaType, askedFor, seconds: granted } = SUBJECTS[subject];
    const seconds = granted(inbound);
    checkAccept(message, subject, mediaType);
    const target = targetUser(info?.requestUri, subscriber);
    if (askedFor === 'self' && target !== subscriber.user) {
      throw Refusal.notAllowed(
        'user authorisation',
        `${subscriber.user} asked for the ${subject} of ${target}`,
      );
    }
    const id = parseParameters(message.headers.get('Event') ?? '').parameters.get('id');
    const watcher = this.#make({
      party: inbound.party,
      subscriber,
      target,
      subject,
      clients: filter?.tupleIds ?? [],
      event: formatParameters(event, id === undefined ? {} : { id }),
      since: services.clock.now(),
    });

    if (watcher.question) {
      activity.describe({ other: watcher.question.other });
      const ruling = services.judge.ask(watcher.question, activity);
      if (!ruling.allowed)
        throw policyRefusal(
          inbound.party.peer,
          subscriber.userPeer,
          Refusal.notAllowed('user authorisation', ruling.why),
        );
      if (services.peers.accessFor(target).length === 0) {
        throw Refusal.warning(141, `no access peer serves ${target}`);
      }
    }
    if (seconds > 0) this.#checkRoom(subscriber.user);

    this.#add(watcher, randomHex(8));
    try {
      await watcher.accept(inbound, seconds);
    } catch (error) {
      watcher.close();
      throw error;
    }
  }

  /** `pId` is that of the PUBLISH that caused it. */
  aliasesChanged(user: string, pId?: string): void {
    for (const watcher of this.#byTarget.get(user) ?? [])
      if (watcher.subject === 'aliases') watcher.changed(pId);
  }

  /** Takes up what the last process left. Each subscriber hears of whatever changed meanwhile. */
  restore(): void {
    for (const [key, record] of this.#stored.inherited()) {
      const saved = savedWatcherSchema.safeParse(record).data;
      const refusal = saved && this.#resume(saved, key);
      if (saved && refusal === undefined) continue;
      this.#stored.delete(key);
      if (saved && refusal) this.#endSaved(saved, refusal);
    }
    void inTurns(this.#all.keys(), this.#closed.signal, (watcher) => {
      this.#review(watcher);
      watcher.changed();
    });
  }

  /** Tells every subscriber to subscribe again, which another node or the next run of this one will take. */
  close(): void {
    this.#closed.abort();
    for (const remove of this.#removers) remove();
    for (const watcher of this.#all.keys()) watcher.end('deactivated');
  }

  #make(options: Omit<WatcherOptions, 'onChange' | 'onClose'>): Watcher {
    return new Watcher(this.#parts, { ...options, onChange: this.#store, onClose: this.#remove });
  }

  #add(watcher: Watcher, key: string): void {
    this.#all.set(watcher, key);
    this.#byKey.set(key, watcher);
    file(this.#byTarget, watcher.target, watcher);
    file(this.#bySubscriber, watcher.subscriber.user, watcher);
  }

  /** Gives why the subscription cannot go on, if it cannot. */
  #resume(saved: SavedWatcher, key: string): EndReason | undefined {
    const { services, bindings } = this.#parts;
    const { user, publicIdentity, userPeer } = saved.subscriber;
    const peer = services.peers.named(saved.peer, 'client');
    if (saved.deadline <= services.clock.now()) return 'timeout';
    const speaks =
      peer &&
      (userPeer === undefined
        ? bindings.holder(peer, publicIdentity) === user
        : services.peers.speaksFor(peer, user));
    if (!speaks) return 'rejected';
    const watcher = this.#make({ ...saved, party: new Party(services, peer, saved.party) });
    this.#add(watcher, key);
    if (watcher.resume(saved)) return undefined;
    watcher.close();
    return 'deactivated';
  }

  #endSaved({ peer, dialog, event }: SavedWatcher, reason: EndReason): void {
    const headers = SipHeaders.of({ Event: event, 'Subscription-State': `terminated;reason=${reason}` });
    void this.#parts.services.peers.named(peer)?.engine.requestInSaved(dialog, 'NOTIFY', { headers });
  }

  #checkRoom(user: string): void {
    const most = this.#parts.services.config.limits['subscriptions-per-user'];
    const held = this.#bySubscriber.get(user) ?? new Set<Watcher>();
    const [oldest] = held;
    if (held.size < most || oldest === undefined) return;
    // A client that restarted left its subscriptions behind. Trying them in turn makes room for its next attempt.
    held.delete(oldest);
    held.add(oldest);
    oldest.probe();
    throw new Refusal(486, `past the limit subscriptions-per-user (${most})`);
  }

  #review(watcher: Watcher): void {
    if (watcher.question === undefined) return;
    if (this.#parts.services.judge.review(watcher.question).allowed) watcher.changed();
    else watcher.end('rejected');
  }

  readonly #store = (watcher: Watcher): void => {
    const key = this.#all.get(watcher);
    if (key !== undefined) this.#stored.put(key, () => watcher.save());
  };

  readonly #remove = (watcher: Watcher): void => {
    const key = this.#all.get(watcher);
    if (key === undefined) return;
    this.#stored.delete(key);
    this.#all.delete(watcher);
    this.#byKey.delete(key);
    unfile(this.#byTarget, watcher.target, watcher);
    unfile(this.#bySubscriber, watcher.subscriber.user, watcher);
  };
}
