import type { Holding } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import { inTurns } from '../records/in-turns.js';
import type { Services } from '../services.js';
import { questionOn, type Holdings } from './holdings.js';
import { OwnerLink } from './owner-link.js';

const keyOf = (user: string, { kind, target }: Holding): string => `${user} ${kind} ${target}`;

/** Acts on the holdings that fall to this node: keeps clients' aliases up, and withdraws what the policy comes to forbid. */
export class HoldingKeeper {
  readonly #services: Services;
  readonly #store: Store;
  readonly #holdings: Holdings;
  readonly #links = new Map<string, OwnerLink>();
  readonly #retiring = new Set<OwnerLink>();
  readonly #closed = new AbortController();
  #removers: (() => void)[] = [];

  constructor(services: Services, store: Store, holdings: Holdings) {
    this.#services = services;
    this.#store = store;
    this.#holdings = holdings;
  }

  start(): void {
    const store = this.#store;
    const reviewAll = (): void =>
      void inTurns(store.holdings.entries(), this.#closed.signal, ([user, held]) =>
        this.#follow(user, held, held),
      );
    this.#removers = [
      store.holdings.onChange((user, held = [], previous = []) => this.#follow(user, held, previous)),
      store.onNodesChange(reviewAll),
      store.onResync(reviewAll),
      this.#services.policy.onChange(reviewAll),
      // A peer may have moved, gone, or ceased to be watched.
      this.#services.peers.onChange((changed) => {
        if (changed.size === 0) return;
        for (const [key, link] of this.#links) if (changed.has(link.peer)) this.#retire(key, link);
        reviewAll();
      }),
    ];
    reviewAll();
  }

  /** What is held stays as it is at the servers, for the next run or another node to take up. */
  close(): void {
    this.#closed.abort();
    for (const remove of this.#removers) remove();
    for (const link of [...this.#links.values(), ...this.#retiring]) link.close();
    this.#links.clear();
  }

  /** A dead node's holdings fall to the first of the living. */
  #owns(holding: Holding): boolean {
    const { node, nodes } = this.#store;
    return nodes.has(holding.node)
      ? holding.node === node
      : [...nodes.keys()].every((other) => other >= node);
  }

  #follow(user: string, held: readonly Holding[], previous: readonly Holding[]): void {
    const linked = new Set<string>();
    for (const holding of held) {
      if (holding.kind === 'user' || !this.#owns(holding)) continue;
      const isLeaving = holding.status === 'withdrawing';
      if (!isLeaving && !this.#isAllowed(user, holding)) {
        void this.#holdings.change(
          user,
          holding,
          (current) => current && { ...current, status: 'withdrawing' },
        );
      } else if (isLeaving || holding.userPeer === undefined) {
        linked.add(keyOf(user, holding));
        this.#link(user, holding)?.follow();
      }
    }
    for (const key of previous.map((holding) => keyOf(user, holding))) {
      const link = this.#links.get(key);
      if (link && !linked.has(key)) this.#retire(key, link);
    }
  }

  #retire(key: string, link: OwnerLink): void {
    this.#links.delete(key);
    this.#retiring.add(link);
    link.retire(() => this.#retiring.delete(link));
  }

  #isAllowed(user: string, holding: Holding): boolean {
    const { judge } = this.#services;
    const question = questionOn(user, holding);
    // Only a refusal is recorded, and a watched peer's not at each change.
    return judge.peek(question).allowed || judge.review(question).allowed;
  }

  #link(user: string, holding: Holding): OwnerLink | undefined {
    const key = keyOf(user, holding);
    const peer = this.#services.peers.controllingFor(holding.target);
    if (!peer) {
      void this.#holdings.change(user, holding, () => undefined);
      return undefined;
    }
    const link = this.#links.get(key) ?? new OwnerLink(this.#services, this.#holdings, user, holding, peer);
    this.#links.set(key, link);
    return link;
  }
}
