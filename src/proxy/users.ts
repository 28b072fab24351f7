/** What calls need to know of users and their affiliations. */
import type { Activity } from './activity.js';
import type { Inbound } from './inbound.js';
import type { Party } from './party.js';

/** A user, as one public user identity shows them. Both URIs are canonical. */
export interface BoundUser {
  readonly user: string;
  readonly publicIdentity: string;
}

/** A place where a user can be called. */
export interface ReachableClient extends BoundUser {
  readonly party: Party;
  /** The public user identity, or the contact of a client that registered with the gateway. */
  readonly requestUri: string;
  /** Absent if the client has published no settings and the policy gives none. */
  readonly answerMode?: 'automatic' | 'manual';
  /** The clients that this reaches. Empty for a binding from the policy. */
  readonly clientIds: readonly string[];
}

export interface Users {
  /**
   * Authenticates the sender and finds its binding. Gives `inbound.party` its user, and describes the activity.
   * Throws a `Refusal`: a digest challenge, or 404 with warning 141.
   */
  identify(inbound: Inbound): Promise<BoundUser>;
  /** Each distinct destination once, the latest authorised first. Empty if the user has no binding. */
  reach(user: string): Promise<ReachableClient[]>;
  /** Runs when a public user identity no longer stands for a user at all: log-off, expiry, or a new policy. */
  onUnbound(listener: (bound: BoundUser) => void): void;
}

/** The controlling server's answer to the request that implied the affiliation decides it. Only the first call counts. */
export interface ImplicitAffiliation {
  confirm(): void;
  cancel(): void;
}

export interface Affiliations {
  /** The user's clients that are affiliated to the group. */
  clientsIn(user: string, group: string): Promise<readonly string[]>;
  /**
   * TS 24.379 9.2.2.2.12. Gives `undefined` if there is nothing to do: the client is affiliated already, cannot be
   * told from others, or is not allowed to affiliate. Throws a `Refusal`, 486 with warning 102, past N2.
   */
  implicit(
    sender: BoundUser,
    request: { readonly group: string; readonly clientId?: string; readonly activity: Activity },
  ): Promise<ImplicitAffiliation | undefined>;
}
