import { StoreUnavailable } from '../../store/store.js';
import type { Switchboard } from '../calls/runner/switchboard.js';
import type { LinkContext } from './link.js';

const WRITES_AT_ONCE = 32;

/**
 * Keeps the store's record of whose pre-established sessions this node holds. No request waits for it. Each record
 * lists nodes with the latest session's last, since a client that has moved may have left a dead session behind.
 */
export class Locations {
  readonly #context: Pick<LinkContext, 'store' | 'emit'>;
  readonly #calls: Switchboard;
  /** The users whose record may be wrong, and whether a new session of theirs puts this node last. */
  readonly #stale = new Map<string, boolean>();
  readonly #writers = new Set<Promise<void>>();
  readonly #removers: (() => void)[];

  constructor(context: Pick<LinkContext, 'store' | 'emit'>, calls: Switchboard) {
    const { store } = context;
    this.#context = context;
    this.#calls = calls;
    calls.onSessionChange = (user, change) => this.#note(user, change === 'established');
    this.#removers = [
      // Another node strikes this one out if it takes it for dead.
      store.sessions.onChange((user, nodes) => {
        if (this.#holds(user) !== (nodes?.includes(store.node) ?? false)) this.#note(user, false);
      }),
      store.onResync(() => this.#write()),
    ];
  }

  /** Waits for the writes that are due, unless the store is away. */
  async close(): Promise<void> {
    for (const remove of this.#removers) remove();
    await Promise.all(this.#writers);
  }

  #holds(user: string): boolean {
    return this.#calls.hasSession(user);
  }

  #note(user: string, isLatest: boolean): void {
    this.#stale.set(user, isLatest || this.#stale.get(user) === true);
    this.#write();
  }

  #write(): void {
    while (this.#context.store.available && this.#stale.size > 0 && this.#writers.size < WRITES_AT_ONCE) {
      const writer: Promise<void> = this.#writeStale().then(() => {
        this.#writers.delete(writer);
        this.#write();
      });
      this.#writers.add(writer);
    }
  }

  async #writeStale(): Promise<void> {
    const { store, emit } = this.#context;
    for (const [user, isLatest] of this.#stale) {
      this.#stale.delete(user);
      try {
        await store.sessions.update(user, (nodes) => this.#corrected(user, isLatest, nodes));
      } catch (error) {
        if (error instanceof StoreUnavailable && !store.available) {
          this.#note(user, isLatest);
          return;
        }
        emit({ type: 'notice', level: 'error', message: `cannot record the sessions of ${user}`, error });
      }
    }
  }

  #corrected(
    user: string,
    isLatest: boolean,
    nodes: readonly string[] | undefined,
  ): readonly string[] | undefined {
    const { store } = this.#context;
    const holds = this.#holds(user);
    const listed = nodes?.includes(store.node) ?? false;
    if (holds === listed && (!holds || !isLatest || nodes?.at(-1) === store.node)) return nodes;
    const others = (nodes ?? []).filter((node) => node !== store.node && store.nodes.has(node));
    if (holds) return isLatest ? [...others, store.node] : [store.node, ...others];
    return others.length > 0 ? others : undefined;
  }
}
