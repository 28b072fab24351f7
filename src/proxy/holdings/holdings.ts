/**
 * What users hold at a controlling server, besides the affiliations that the gateway keeps for its own clients: every
 * user's functional aliases, and the affiliations of users who are behind a participating server.
 */
import type { Holding } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Ask } from '../judge.js';
import { attempt } from '../records/attempt.js';
import { listRules, Sweeper } from '../records/sweeper.js';
import type { Services } from '../services.js';

export type Subject = Pick<Holding, 'kind' | 'target'>;

/** A subject as an activity's facts name it. */
export function partiesIn({ kind, target }: Subject): { group: string } | { other: string } {
  return kind === 'group' || kind === 'data-group' ? { group: target } : { other: target };
}

/** Later than any time that is asked about. */
export const NEVER = Number.MAX_SAFE_INTEGER;

const NONE: readonly Holding[] = [];

/** The aliases whose owner has confirmed them, or `undefined` if there are none. */
export function aliasesHeld({ holdings }: Pick<Store, 'holdings'>, user: string): string[] | undefined {
  const held = holdings.get(user)?.filter(({ kind, status }) => kind === 'alias' && status === 'confirmed');
  return held?.length ? held.map(({ target }) => target) : undefined;
}

/** What the policy must go on allowing for as long as the user holds it. */
export function questionOn(
  user: string,
  { kind, target, peer, userPeer }: Omit<Holding, 'clients' | 'status' | 'expires' | 'node'>,
): Ask {
  if (kind === 'alias') return { action: 'activate-alias', user, alias: target, peer, userPeer };
  if (kind === 'data-group') return { action: 'affiliate-data', user, group: target, peer, userPeer };
  if (kind === 'group') return { action: 'affiliate', user, group: target, peer, userPeer };
  return { action: 'affiliate-other', user, other: target, peer, userPeer };
}

export class Holdings {
  readonly #services: Services;
  readonly #store: Store;
  readonly #sweeper: Sweeper<readonly Holding[]>;
  /** A PUBLISH that only refreshes or removes may have no body, and is then known by its entity tag alone. */
  readonly #userByEtag = new Map<string, string>();
  readonly #stopIndexing: () => void;

  constructor(services: Services, store: Store) {
    this.#services = services;
    this.#store = store;
    this.#sweeper = new Sweeper(
      services,
      store.holdings,
      listRules<Holding>(() => services.clock.now()),
    );
    const index = (user: string, held = NONE, previous = NONE): void => {
      for (const { etag } of previous) if (etag !== undefined) this.#userByEtag.delete(etag);
      for (const { etag } of held) if (etag !== undefined) this.#userByEtag.set(etag, user);
    };
    for (const [user, held] of store.holdings.entries()) index(user, held);
    this.#stopIndexing = store.holdings.onChange(index);
  }

  of(user: string): readonly Holding[] {
    return this.#store.holdings.get(user) ?? NONE;
  }

  find(user: string, { kind, target }: Subject): Holding | undefined {
    return this.of(user).find((each) => each.kind === kind && each.target === target);
  }

  withEtag(etag: string): { readonly user: string; readonly holding: Holding } | undefined {
    const user = this.#userByEtag.get(etag);
    const holding = user === undefined ? undefined : this.of(user).find((each) => each.etag === etag);
    return user === undefined || holding === undefined ? undefined : { user, holding };
  }

  /** The user's clients that the group's server has confirmed. */
  clientsIn(user: string, group: string): readonly string[] {
    const holding = this.find(user, { kind: 'group', target: group });
    return holding?.status === 'confirmed' ? holding.clients : [];
  }

  /** Rejects if the store is away, or with what `change` throws. */
  async changeAll(user: string, change: (held: readonly Holding[]) => readonly Holding[]): Promise<void> {
    await this.#store.holdings.update(user, (held) => {
      const next = change(held ?? NONE);
      if (JSON.stringify(next) === JSON.stringify(held ?? NONE)) return held;
      return next.length === 0 ? undefined : next;
    });
  }

  /** Notes what a server has said. That is so whether or not it can be stored, so this never rejects. */
  async change(
    user: string,
    { kind, target }: Subject,
    change: (held: Holding | undefined) => Omit<Holding, 'node'> | undefined,
  ): Promise<void> {
    const write = this.changeAll(user, (all) => {
      const held = all.find((each) => each.kind === kind && each.target === target);
      const changed = change(held);
      if (changed === held) return all;
      const next = changed ? [{ ...changed, node: this.#store.node }] : [];
      return held ? all.flatMap((each) => (each === held ? next : each)) : [...all, ...next];
    });
    await attempt(write, this.#services.emit);
  }

  close(): void {
    this.#stopIndexing();
    this.#sweeper.close();
  }
}
