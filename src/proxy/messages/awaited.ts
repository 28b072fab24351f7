import { randomHex } from '../../runtime/random.js';
import type { AwaitedResponse } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import { attempt } from '../records/attempt.js';
import { listRules, Sweeper } from '../records/sweeper.js';

export type Expectation = Omit<AwaitedResponse, 'id' | 'expires'>;

/** What a response says of the request that it answers. What it leaves out matches anything. */
export type Clue = Pick<Expectation, 'role' | 'kind'> & Partial<Omit<AwaitedResponse, 'expires'>>;

/** The requests that were let through and may still be answered. They are in the store, so any node takes the answer. */
export class Awaited {
  readonly #services: Services;
  readonly #store: Store;
  readonly #sweeper: Sweeper<readonly AwaitedResponse[]>;

  constructor(services: Services, store: Store) {
    this.#services = services;
    this.#store = store;
    this.#sweeper = new Sweeper(
      services,
      store.awaited,
      listRules<AwaitedResponse>(() => services.clock.now()),
    );
  }

  /** Comes before the request is sent on, since its response may overtake its 200. Throws a `Refusal` past the limit. */
  async expect(user: string, expectation: Expectation): Promise<AwaitedResponse> {
    const most = this.#services.config.limits['calls-per-user'];
    const entry = this.#entry(expectation);
    await this.#change(user, (held) => {
      if (held.filter(({ role, kind }) => role === entry.role && kind !== 'alert').length < most)
        return [...held, entry];
      throw new Refusal(486, `past the limit calls-per-user (${most}) in requests that await a response`);
    });
    return entry;
  }

  /** An alert waits for nothing, and is never refused for want of a store. */
  expectReceipt(user: string, group: string, peer: string): void {
    const most = this.#services.config.limits['calls-per-user'];
    const entry = this.#entry({ role: 'requester', kind: 'alert', target: group, peer });
    const write = this.#change(user, (held) => {
      const alerts = held.filter(({ kind, target }) => kind === 'alert' && target !== group).slice(-most);
      return [...held.filter(({ kind }) => kind !== 'alert'), ...alerts, entry];
    });
    void attempt(write, this.#services.emit);
  }

  /** Whether an alert is known to await a receipt. While the store is away that cannot be known, and it may. */
  async awaitsReceipt(user: string, group: string | undefined, peer: string): Promise<boolean> {
    const clue = { role: 'requester', kind: 'alert', target: group, peer } as const;
    // An update that changes nothing waits for the alert's own write, and sees those of other nodes.
    const known = await attempt(
      this.#store.awaited.update(user, (held) => held),
      this.#services.emit,
    );
    return !known || !this.#store.available || this.#find(this.#store.awaited.get(user), clue) !== undefined;
  }

  /** Removes and gives the oldest request that a response fits, so that each request is answered once. */
  async takeIfAny(user: string, clue: Clue): Promise<AwaitedResponse | undefined> {
    const found: { entry?: AwaitedResponse } = {};
    await this.#change(user, (held) => {
      found.entry = this.#find(held, clue);
      return found.entry ? held.filter((other) => other !== found.entry) : held;
    });
    return found.entry;
  }

  /** As `takeIfAny`, but throws a `Refusal` if there is none. */
  async take(user: string, clue: Clue): Promise<AwaitedResponse> {
    const entry = await this.takeIfAny(user, clue);
    if (entry) return entry;
    throw Refusal.notAllowed('a response that answers no request');
  }

  /** The request was not delivered after all. */
  async forget(user: string, { id }: AwaitedResponse): Promise<void> {
    await attempt(
      this.#change(user, (held) => held.filter((other) => other.id !== id)),
      this.#services.emit,
    );
  }

  /** The response was not delivered, so it may be sent again. */
  async restore(user: string, entry: AwaitedResponse): Promise<void> {
    await attempt(
      this.#change(user, (held) => [entry, ...held]),
      this.#services.emit,
    );
  }

  close(): void {
    this.#sweeper.close();
  }

  #entry(expectation: Expectation): AwaitedResponse {
    const { clock, config } = this.#services;
    return {
      ...expectation,
      id: randomHex(8),
      expires: Math.floor(clock.now() + config.timers['remote-call']),
    };
  }

  #find(held: readonly AwaitedResponse[] | undefined, clue: Clue): AwaitedResponse | undefined {
    const now = this.#services.clock.now();
    const fits = (entry: AwaitedResponse): boolean =>
      (['id', 'role', 'kind', 'other', 'target', 'peer'] as const).every(
        (key) => (clue[key] ?? entry[key]) === entry[key],
      );
    return held?.find((entry) => entry.expires > now && fits(entry));
  }

  #change(
    user: string,
    change: (held: readonly AwaitedResponse[]) => readonly AwaitedResponse[],
  ): Promise<unknown> {
    return this.#store.awaited.update(user, (held) => {
      const next = change(held ?? []);
      return next.length === 0 ? undefined : next;
    });
  }
}
