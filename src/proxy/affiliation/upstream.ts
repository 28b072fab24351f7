import { hash } from 'node:crypto';
import { Alarms } from '../../runtime/alarms.js';
import type { GroupAffiliation, UserRecord } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Activity } from '../activity.js';
import { Party } from '../party.js';
import type { Peer } from '../peer.js';
import type { ControllingPeer } from '../peers.js';
import type { Services } from '../services.js';
import { inTurns } from '../records/in-turns.js';
import { attempt } from '../records/attempt.js';
import { changeUser, groupEntry, statusOf, wantedClients, withStatuses } from '../records/user-record.js';
import { affiliationQuestion } from './admission.js';
import type { GroupChannel } from './group-channel.js';
import { GroupLink, type LinkOwner } from './group-link.js';
import { JobQueue } from './job-queue.js';

/** Requests under way to one controlling server, so that a restart does not flood it. */
const REQUESTS_AT_ONCE = 64;
/** The least time between checks of one subscription, or of all of a server's, on a mere suspicion. */
const SUSPICION_GAP_MS = 60_000;

interface Server {
  readonly party: Party;
  readonly queue: JobQueue;
  /** When all of its subscriptions were last checked. */
  checkedAt: number;
}

/** Whether the change is one that the server has yet to hear of, rather than one that it reported. */
function isNews(entry: GroupAffiliation, earlier: GroupAffiliation | undefined): boolean {
  return entry.clients.some(({ client, status }) => {
    const before = statusOf(earlier, client);
    return status !== before && !(status === 'affiliated' && before === 'affiliating');
  });
}

/** Holds a link to the controlling server for each affiliation that falls to this node. */
export class Upstream implements LinkOwner {
  readonly services: Services;
  readonly store: Store;
  readonly alarms: Alarms<GroupLink>;
  /** By user. Each list is replaced whole. */
  readonly #links = new Map<string, readonly GroupLink[]>();
  readonly #servers = new Map<ControllingPeer, Server>();
  readonly #ending = new Set<GroupChannel>();
  /** The request that is changing each user's record on this node. */
  readonly #causes = new Map<string, Activity>();
  readonly #closed = new AbortController();
  #removers: (() => void)[] = [];

  constructor(services: Services, store: Store) {
    this.services = services;
    this.store = store;
    this.alarms = new Alarms(services.clock);
  }

  /** Tells the servers of everything that was stored before this run, and follows the store from now on. */
  start(): void {
    const { store, services } = this;
    const adopt = (): void => {
      void inTurns(store.users.entries(), this.#closed.signal, ([user, record]) =>
        this.#follow(user, record, record),
      );
    };
    this.#removers = [
      store.users.onChange((user, record, previous) => this.#follow(user, record, previous)),
      store.onNodesChange(adopt),
      services.lostAffiliations.add((user, group) => this.#publishAgain(user, group)),
      services.peers.onChange((changed) => {
        this.#dropLinksTo(changed);
        if (changed.size > 0) adopt();
      }),
      services.policy.onChange(() => {
        void inTurns(this.#everyLink(), this.#closed.signal, ([user, group, link]) => {
          if (!services.judge.peek(affiliationQuestion(services, user, group)).allowed) link.republish();
        });
      }),
    ];
    adopt();
  }

  /** Makes a write, and puts the requests that it causes in the trace of `activity`. */
  async traced<T>(user: string, activity: Activity, write: () => Promise<T>): Promise<T> {
    this.#causes.set(user, activity);
    try {
      return await write();
    } finally {
      if (this.#causes.get(user) === activity) this.#causes.delete(user);
    }
  }

  /** A dead node's affiliations are shared out by rendezvous hashing, on which all nodes agree without a word. */
  owns(user: string, entry: GroupAffiliation): boolean {
    const { node, nodes } = this.store;
    if (nodes.has(entry.node)) return entry.node === node;
    if (nodes.size === 1) return true;
    const own = hash('sha1', `${node} ${user}`);
    return [...nodes.keys()].every((other) => hash('sha1', `${other} ${user}`) <= own);
  }

  /** A server that has forgotten one subscription has most likely restarted, and forgotten them all. */
  onForgotten(group: string, agreedAt: number): void {
    const { peers, clock } = this.services;
    const peer = peers.controllingFor(group);
    const server = peer && this.#servers.get(peer);
    const now = clock.elapsed();
    if (!server || agreedAt < server.checkedAt || now - server.checkedAt < SUSPICION_GAP_MS) return;
    server.checkedAt = now;
    void inTurns(this.#everyLink(), this.#closed.signal, ([, each, link]) => {
      if (peers.controllingFor(each) === peer) link.verify(now);
    });
  }

  onRetired(user: string, group: string, channel: GroupChannel): Promise<void> {
    const links = this.#links.get(user)?.filter((link) => link.group !== group) ?? [];
    if (links.length > 0) this.#links.set(user, links);
    else this.#links.delete(user);
    this.#ending.add(channel);
    return channel.unsubscribe(() => this.#ending.delete(channel));
  }

  /** Affiliations stay as they are at the servers, for the next run or another node to take up. */
  close(): void {
    this.#closed.abort();
    for (const remove of this.#removers) remove();
    for (const [, , link] of this.#everyLink()) link.close();
    for (const channel of this.#ending) channel.close();
    this.#links.clear();
  }

  *#everyLink(): Generator<[string, string, GroupLink]> {
    for (const [user, links] of this.#links) for (const link of links) yield [user, link.group, link];
  }

  /** The server has said that a user whom we hold to be affiliated is not (warning 120). */
  #publishAgain(user: string, group: string): void {
    const { store, services } = this;
    if (!groupEntry(store.users.get(user), group)?.clients.some(({ status }) => status === 'affiliated'))
      return;
    const link = this.#links.get(user)?.find((each) => each.group === group);
    link?.republish();
    this.onForgotten(group, services.clock.elapsed());
    if (link) return;
    // It is another node's to publish, so this one makes it its own.
    const take = changeUser((record) => ({
      ...record,
      groups: record.groups.map((entry) => (entry.group === group ? { ...entry, node: store.node } : entry)),
    }));
    void attempt(store.users.update(user, take), services.emit);
  }

  /** After a reload, a group that has another server, or a changed one, is published afresh by a new link. */
  #dropLinksTo(changed: ReadonlySet<Peer>): void {
    for (const peer of this.#servers.keys()) if (changed.has(peer)) this.#servers.delete(peer);
    for (const [, group, link] of changed.size > 0 ? this.#everyLink() : []) {
      if (changed.has(link.peer) || this.services.peers.controllingFor(group) !== link.peer) link.retire();
    }
  }

  #follow(user: string, record: UserRecord | undefined, previous: UserRecord | undefined): void {
    const earlier = new Map(previous?.groups.map((entry) => [entry.group, entry]));
    const kept = new Set<string>();
    // A client that states its groups again may have been told by the server that it is not in them.
    const restated = record?.lastPublish?.etag !== previous?.lastPublish?.etag;
    for (const entry of record?.groups ?? []) {
      if (!this.owns(user, entry)) continue;
      kept.add(entry.group);
      const link = this.#links.get(user)?.find(({ group }) => group === entry.group);
      if (link === undefined || isNews(entry, earlier.get(entry.group))) {
        (link ?? this.#open(user, entry))?.republish(this.#causes.get(user)?.traceparent);
      } else if (restated) link.verify(this.services.clock.elapsed() - SUSPICION_GAP_MS);
    }
    for (const link of this.#links.get(user) ?? []) if (!kept.has(link.group)) link.recheck();
  }

  #open(user: string, entry: GroupAffiliation): GroupLink | undefined {
    const { services, store } = this;
    const { group } = entry;
    const peer = services.peers.controllingFor(group);
    if (peer === undefined) {
      const message = `dropping the affiliation of ${user} to ${group}, which no controlling peer serves any longer`;
      if (wantedClients(entry).length > 0) services.emit({ type: 'notice', level: 'warn', message });
      const drop = changeUser((record) =>
        withStatuses(record, ({ status }, held) => (held === group ? undefined : status)),
      );
      void attempt(store.users.update(user, drop), services.emit);
      return undefined;
    }
    const server = this.#servers.get(peer) ?? {
      party: new Party(services, peer),
      queue: new JobQueue(REQUESTS_AT_ONCE),
      checkedAt: -Infinity,
    };
    this.#servers.set(peer, server);
    const link = new GroupLink(
      this,
      { user, group, party: server.party, identity: peer.config.identity },
      server.queue,
    );
    this.#links.set(user, (this.#links.get(user) ?? []).concat(link));
    return link;
  }
}
