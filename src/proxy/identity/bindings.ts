import type { Binding, UserRecord } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Peer } from '../peer.js';
import type { Services } from '../services.js';
import { inTurns } from '../records/in-turns.js';
import { Sweeper } from '../records/sweeper.js';
import { changeUser, knownClients, withoutAffiliations, withoutClients } from '../records/user-record.js';

function nextDeadline({ bindings, publications }: UserRecord): number {
  const parts = [...bindings, ...bindings.flatMap(({ settings }) => settings ?? []), ...publications];
  return Math.min(...parts.map(({ expires }) => expires));
}

/** Which user each public user identity stands for (TS 24.379 7.3), and the removal of bindings that have lapsed. */
export class Bindings {
  readonly #services: Services;
  readonly #store: Store;
  /** The users that have a stored binding at each public user identity. */
  readonly #bySip = new Map<string, string[]>();
  readonly #sweeper: Sweeper<UserRecord>;
  readonly #closed = new AbortController();
  readonly #removers: (() => void)[];

  constructor(services: Services, store: Store) {
    this.#services = services;
    this.#store = store;
    for (const [user, record] of store.users.entries()) this.#index(user, record, undefined);
    this.#sweeper = new Sweeper(services, store.users, {
      nextDeadline,
      sweep: (user, record) => changeUser((current) => this.#withoutLapsed(user, current))(record),
    });
    this.#removers = [
      store.users.onChange((user, record, previous) => {
        this.#index(user, record, previous);
        // A user who takes over a radio displaces the one who never logged off.
        for (const { sip } of record?.bindings ?? []) {
          for (const other of this.#bySip.get(sip) ?? []) if (other !== user) this.#sweeper.check(other);
        }
      }),
      services.policy.onChange(() => this.review()),
      services.peers.onChange(() => this.review()),
      store.onResync(() => this.review()),
    ];
  }

  /**
   * The user that `peer` means by this identity: the last to show a token there, or else the one that the policy names.
   * Only users that the peer serves count, so that one peer cannot displace another's.
   */
  holder(peer: Peer, sip: string): string | undefined {
    const { peers, policy } = this.#services;
    const latest = this.#latestToken(sip, (user) => peers.speaksFor(peer, user));
    if (latest) return latest.user;
    const named = policy.current.userBySip(sip)?.id;
    return named !== undefined && peers.speaksFor(peer, named) ? named : undefined;
  }

  /** Whether it stands for a user at all, whoever may speak for them. */
  isBound(sip: string): boolean {
    return (
      this.#latestToken(sip, () => true) !== undefined ||
      this.#services.policy.current.userBySip(sip) !== undefined
    );
  }

  /** A value for `since` that outranks every binding at this identity, whatever the clocks of other nodes say. */
  nextSince(sip: string): number {
    const latest = this.#latestToken(sip, () => true)?.since ?? 0;
    return Math.max(Math.floor(this.#services.clock.now()), latest + 1);
  }

  /** The bindings that are in force, the latest authorised first. */
  of(user: string): Binding[] {
    const bindings = this.#store.users.get(user)?.bindings ?? [];
    return bindings.filter((binding) => this.#stands(user, binding)).sort((a, b) => b.since - a.since);
  }

  /** Whether the user has a binding, stored or from the policy. */
  has(user: string): boolean {
    const { peers, policy } = this.#services;
    const named = (policy.current.user(user)?.sip.length ?? 0) > 0 && peers.accessFor(user).length > 0;
    return named || this.of(user).length > 0;
  }

  /** The clients that are known to be at this identity. */
  clientsAt(user: string, record: UserRecord, sip: string): Set<string> {
    const placed = [...record.bindings, ...record.publications].filter((part) => part.sip !== undefined);
    const identities = new Set([
      ...(this.#services.policy.current.user(user)?.sip ?? []),
      ...placed.map((part) => part.sip),
    ]);
    if (identities.size === 1 && identities.has(sip)) return knownClients(record);
    return new Set(placed.filter((part) => part.sip === sip).map(({ client }) => client));
  }

  /** Drops what the policy or the peers no longer stand behind. */
  review(): void {
    void inTurns(this.#store.users.entries(), this.#closed.signal, ([user]) => this.#sweeper.check(user));
  }

  close(): void {
    this.#closed.abort();
    for (const remove of this.#removers) remove();
    this.#sweeper.close();
  }

  /** While the store is away no refresh can be taken, so nothing expires. */
  #isLive({ expires }: { readonly expires: number }): boolean {
    return expires > this.#services.clock.now() || !this.#store.available;
  }

  #latestToken(sip: string, counts: (user: string) => boolean): { user: string; since: number } | undefined {
    let latest: { user: string; since: number } | undefined;
    for (const user of this.#bySip.get(sip) ?? []) {
      if (!counts(user)) continue;
      for (const binding of this.#store.users.get(user)?.bindings ?? []) {
        if (binding.sip !== sip || binding.via === 'policy' || !this.#isLive(binding)) continue;
        if (binding.since > (latest?.since ?? 0)) latest = { user, since: binding.since };
      }
    }
    return latest;
  }

  #stands(user: string, binding: Binding): boolean {
    const peer = this.#services.peers.named(binding.peer);
    return peer !== undefined && this.#isLive(binding) && this.holder(peer, binding.sip) === user;
  }

  #withoutLapsed(user: string, record: UserRecord): UserRecord {
    const { node } = this.#store;
    const now = this.#services.clock.now();
    const over = ({ expires }: { readonly expires: number }): boolean => expires <= now;
    if (!this.has(user)) return withoutClients(record, knownClients(record), node);

    const gone = record.bindings.filter((binding) => over(binding) || !this.#stands(user, binding));
    let next = withoutClients(record, new Set(gone.map(({ client }) => client)), node);
    if (next.publications.some(over)) {
      const latest = new Map(next.publications.map((publication) => [publication.client, publication]));
      const silent = new Set([...latest.values()].filter(over).map(({ client }) => client));
      next = withoutAffiliations(
        { ...next, publications: next.publications.filter((p) => !over(p)) },
        silent,
        node,
      );
    }
    const bindings = next.bindings.map((binding) =>
      binding.settings && over(binding.settings) ? { ...binding, settings: undefined } : binding,
    );
    return bindings.some((binding, at) => binding !== next.bindings[at]) ? { ...next, bindings } : next;
  }

  #index(user: string, record: UserRecord | undefined, previous: UserRecord | undefined): void {
    for (const { sip } of previous?.bindings ?? []) {
      const others = this.#bySip.get(sip)?.filter((other) => other !== user) ?? [];
      if (others.length === 0) this.#bySip.delete(sip);
      else this.#bySip.set(sip, others);
    }
    for (const { sip } of record?.bindings ?? []) {
      const users = this.#bySip.get(sip) ?? [];
      if (!users.includes(user)) this.#bySip.set(sip, [...users, user]);
    }
  }
}
