/** Follows each registration at its IMS core, so as to learn of new identities and of de-registration by the network. */
import { hash } from 'node:crypto';
import type { RegistrationSet } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Activity } from '../activity.js';
import { JobQueue } from '../affiliation/job-queue.js';
import { Party } from '../party.js';
import type { Peer } from '../peer.js';
import { inTurns } from '../records/in-turns.js';
import type { Services } from '../services.js';
import type { Authoriser } from './authoriser.js';
import type { Bindings } from './bindings.js';
import { RegSubscription } from './reg-subscription.js';
import { setAfter, type RegInfo } from './reginfo.js';

const REQUESTS_AT_ONCE = 64;

interface Parts {
  readonly services: Services;
  readonly store: Store;
  readonly bindings: Bindings;
  readonly authoriser: Authoriser;
}

export function notifiesOfRegistrations({ config, nextHop }: Peer): boolean {
  return config.role === 'access' && config['reg-event'] && nextHop !== undefined;
}

export class RegEvents {
  readonly #parts: Parts;
  /** By the key of the set. */
  readonly #subscriptions = new Map<string, RegSubscription>();
  readonly #queue = new JobQueue(REQUESTS_AT_ONCE);
  readonly #closed = new AbortController();
  #removers: (() => void)[] = [];

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Once the engines are up. It takes up the sets of an earlier run, and of nodes that have died. */
  start(): void {
    const { store } = this.#parts;
    const adopt = (): void => {
      void inTurns(store.registrationSets.entries(), this.#closed.signal, ([key]) =>
        this.#follow(key, store.registrationSets.get(key)),
      );
    };
    this.#removers = [
      store.registrationSets.onChange((key, set, previous) => {
        if (set && set.expires !== previous?.expires) this.#subscriptions.get(key)?.onRegistered();
        this.#follow(key, set);
      }),
      store.onNodesChange(adopt),
    ];
    adopt();
  }

  close(): void {
    this.#closed.abort();
    for (const remove of this.#removers) remove();
    for (const subscription of this.#subscriptions.values()) subscription.close();
    this.#subscriptions.clear();
  }

  /** A dead node's sets are shared out by rendezvous hashing, on which all nodes agree without a word. */
  #owns(key: string, set: RegistrationSet): boolean {
    const { node, nodes } = this.#parts.store;
    if (nodes.has(set.node)) return set.node === node;
    const own = hash('sha1', `${node} ${key}`);
    return [...nodes.keys()].every((other) => hash('sha1', `${other} ${key}`) <= own);
  }

  #follow(key: string, set: RegistrationSet | undefined): void {
    const { services, store } = this.#parts;
    const peer = set && services.peers.named(set.peer, 'client');
    if (!set || !peer || !notifiesOfRegistrations(peer) || !this.#owns(key, set)) {
      this.#subscriptions.get(key)?.end();
      this.#subscriptions.delete(key);
    } else if (!this.#subscriptions.has(key)) {
      const subscription = new RegSubscription(services, {
        party: new Party(services, peer),
        queue: this.#queue,
        identity: () => (store.registrationSets.get(key) ?? set).identities[0] ?? '',
        onInfo: (info, activity) => this.#apply(key, peer, info, activity),
      });
      this.#subscriptions.set(key, subscription);
    }
  }

  /** Clients are logged off before the set changes, so that a failure between the two is mended by the next NOTIFY. */
  async #apply(key: string, peer: Peer, info: RegInfo, activity: Activity): Promise<void> {
    const { store, bindings, authoriser } = this.#parts;
    const before = store.registrationSets.get(key);
    if (before === undefined) return;
    const after = setAfter(before, info);
    const left = before.clients.filter((client) => !after?.clients.includes(client));
    for (const sip of before.identities) {
      const user = bindings.holder(peer, sip);
      if (user === undefined) continue;
      activity.describe({ user });
      if (!after?.identities.includes(sip)) await authoriser.logOff(user, sip, undefined);
      else for (const { client } of left) await authoriser.logOff(user, sip, client);
    }
    await store.registrationSets.update(key, (set) => set && setAfter(set, info));
  }
}
