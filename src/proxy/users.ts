/** What calls need to know of users and their affiliations. */
import type { Activity } from './activity.js';
import type { Inbound } from './inbound.js';
import type { Party } from './party.js';

/** A user, as one public user identity shows them. Both URIs are canonical. */
export interface BoundUser {
  readonly user: string;
  readonly publicIdentity: string;
}

/** One of a user's radios, as far as the gateway can tell them apart. */
export interface Device extends BoundUser {
  /** The peer that it is reached through. */
  readonly peer: string;
  /** The client that logged on, where that is known. Several may share a public user identity. */
  readonly clientId?: string;
  /** Set, to the same name as `peer`, if that is a participating server. The gateway then keeps no binding. */
  readonly userPeer?: string;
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
  reach(user: string): ReachableClient[];
  /** The device of a bound user at this peer. `clientIds` are what its messages say it may be. */
  device(bound: BoundUser, peer: string, clientIds: readonly string[]): Device;
  /** Who is logged on at this device now, if anyone. */
  presentUser(device: Device): string | undefined;
  /** Runs when a user's bindings or affiliations may have changed. */
  onChange(listener: (user: string) => void): void;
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
  clientsIn(user: string, group: string): readonly string[];
  /**
   * TS 24.379 9.2.2.2.12. Gives `undefined` if there is nothing to do: the client is affiliated already, cannot be
   * told from others, or is not allowed to affiliate. Throws a `Refusal`, 486 with warning 102, past N2.
   */
  implicit(
    sender: BoundUser,
    request: { readonly group: string; readonly clientId?: string; readonly activity: Activity },
  ): ImplicitAffiliation | undefined;
}
