import { foldCase } from './identities.js';
import type { Listing } from './document.js';

/** A user or group in a question, with what the policy lists for it. */
export interface Party {
  readonly id: string;
  readonly listing: Listing | undefined;
  /** The ID in lower case. */
  readonly folded: string;
  /** `listing`, or failing that one whose ID differs only in case. */
  readonly lookalike: Listing | undefined;
}

/** The listed users, or the listed groups. */
export class Directory<T extends Listing> {
  readonly #byId = new Map<string, T>();
  /** Those whose IDs have capitals, by the ID in lower case. */
  readonly #byFoldedId = new Map<string, T>();

  add(listing: T): void {
    this.#byId.set(listing.id, listing);
    const folded = foldCase(listing.id);
    if (folded !== listing.id) this.#byFoldedId.set(folded, listing);
  }

  get(id: string): T | undefined {
    return this.#byId.get(id);
  }

  party(id: string): Party {
    const listing = this.#byId.get(id);
    const folded = foldCase(id);
    return {
      id,
      listing,
      folded,
      lookalike: listing ?? this.#byId.get(folded) ?? this.#byFoldedId.get(folded),
    };
  }
}
