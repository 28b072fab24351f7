/**
 * Implicit registration sets (TS 23.228 5.2.1a): the public user identities that an IMS core registers together. A
 * client may register one of them and call as another.
 */
import type { RegistrationSet } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Peer } from '../peer.js';
import { Sweeper } from '../records/sweeper.js';
import type { Services } from '../services.js';
import type { Bindings } from './bindings.js';

/** Canonical public user identities, a SIP URI before a tel URI. */
export type Identities = readonly [string, ...string[]];

/** One peer's word on an identity says nothing of the same identity at another. */
const setKey = (peer: string, sip: string): string => `${peer} ${sip}`;

export class RegistrationSets {
  readonly #store: Store;
  readonly #bindings: Bindings;
  readonly #clock: Services['clock'];
  /** The key of the record that holds each identity, by the identity's own `setKey`. */
  readonly #keys = new Map<string, string>();
  readonly #sweeper: Sweeper<RegistrationSet>;
  readonly #stopListening: () => void;

  constructor(services: Services, store: Store, bindings: Bindings) {
    this.#store = store;
    this.#bindings = bindings;
    this.#clock = services.clock;
    for (const [key, set] of store.registrationSets.entries()) this.#index(key, set, undefined);
    this.#stopListening = store.registrationSets.onChange((key, set, previous) =>
      this.#index(key, set, previous),
    );
    this.#sweeper = new Sweeper(services, store.registrationSets, {
      nextDeadline: ({ expires }) => expires,
      sweep: (_key, set) => (set.expires > services.clock.now() ? set : undefined),
    });
  }

  /** The key under which the set of any of these identities is stored, or else a new set would be. */
  keyOf(peer: Peer, identities: Identities): string {
    const keys = identities.map((sip) => this.#keys.get(setKey(peer.name, sip)));
    return keys.find((key) => key !== undefined) ?? setKey(peer.name, identities[0]);
  }

  /** The identities that are registered together with this one, itself included. */
  membersWith(peer: Peer, sip: string): readonly string[] {
    const set = this.#store.registrationSets.get(this.keyOf(peer, [sip]));
    // The sweeper's write comes a moment after the deadline. While the store is away, nothing expires.
    const isLive = set && (set.expires > this.#clock.now() || !this.#store.available);
    return isLive && set.identities.includes(sip) ? set.identities : [sip];
  }

  /** The identities of a request's sender. If none stands for a user, those of their set that do come first. */
  widen(peer: Peer, asserted: Identities): Identities {
    const isBound = (sip: string): boolean => this.#bindings.holder(peer, sip) !== undefined;
    if (this.#keys.size === 0 || asserted.some(isBound)) return asserted;
    const [first, ...rest] = new Set(asserted.flatMap((sip) => this.membersWith(peer, sip)).filter(isBound));
    return first === undefined ? asserted : [first, ...rest, ...asserted];
  }

  close(): void {
    this.#stopListening();
    this.#sweeper.close();
  }

  #index(key: string, set: RegistrationSet | undefined, previous: RegistrationSet | undefined): void {
    for (const sip of previous?.identities ?? []) {
      const own = setKey(previous?.peer ?? '', sip);
      if (this.#keys.get(own) === key) this.#keys.delete(own);
    }
    for (const sip of set?.identities ?? []) this.#keys.set(setKey(set?.peer ?? '', sip), key);
  }
}
