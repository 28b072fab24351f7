/** What is stored, as JSON. Every URI is canonical, and every time is in milliseconds since the Unix epoch. */
import type { Hop } from '../runtime/address.js';

/** Raised whenever a record changes in a way that an older gateway would misread. */
export const FORMAT_VERSION = 1;

/** A client's published service settings (TS 24.379 7.3.3, 7.3.4). */
export interface Settings {
  readonly etag: string;
  readonly expires: number;
  readonly answerMode?: 'automatic' | 'manual';
}

/** One authorised client of a user (TS 24.379 7.3). */
export interface Binding {
  readonly client: string;
  /** Its public user identity. */
  readonly sip: string;
  /** The access peer that it came through. */
  readonly peer: string;
  readonly userAgent?: string;
  /** What authorised it: a token in one of the two requests, or the `sip` of its entry in the policy. */
  readonly via: 'register' | 'publish' | 'policy';
  /** When it was last authorised. */
  readonly since: number;
  readonly expires: number;
  /** That of the PUBLISH that authorised it. */
  readonly etag?: string;
  readonly settings?: Settings;
  /** The CSK that it used last. */
  readonly keyId?: number;
  /** The CSK that it uploaded (TS 33.180 5.4), in hex. */
  readonly csk?: { readonly id: number; readonly key: string; readonly rand: string };
}

export type AffiliationStatus = 'affiliating' | 'affiliated' | 'deaffiliating';

export interface ClientAffiliation {
  readonly client: string;
  readonly status: AffiliationStatus;
}

/** One user's affiliation to one group, which is what a controlling server is told of (TS 24.379 9.2.2.2.6). */
export interface GroupAffiliation {
  readonly group: string;
  /** The node that last changed it. That node keeps the controlling server up to date for as long as it lives. */
  readonly node: string;
  readonly clients: readonly ClientAffiliation[];
}

/** A PUBLISH of one client's affiliations (RFC 3903). */
export interface Publication {
  readonly client: string;
  /** The public user identity that sent it. Absent if another user did. */
  readonly sip?: string;
  readonly etag: string;
  readonly expires: number;
}

export interface UserRecord {
  readonly bindings: readonly Binding[];
  readonly groups: readonly GroupAffiliation[];
  /** The latest last. */
  readonly publications: readonly Publication[];
  /** Lets every node give its subscribers the `p-id` of the PUBLISH that caused a change. */
  readonly lastPublish?: { readonly etag: string; readonly pId?: string };
}

/** Where a client that registered with the gateway can be reached (RFC 3261 10.3). */
export interface RegisteredContact {
  readonly uri: string;
  /** `+sip.instance` (RFC 5626 4.1), which names the device when its address changes. */
  readonly instance?: string;
  readonly peer: string;
  /** Where the REGISTER came from, and the node that holds that flow. */
  readonly flow: Hop;
  readonly node: string;
  readonly userAgent?: string;
  readonly callId: string;
  readonly sequence: number;
  readonly expires: number;
}

/** A request or an alert that was let through, and whose response may therefore cross. */
export interface AwaitedResponse {
  readonly id: string;
  /** Whether the served user sent the request or received it. */
  readonly role: 'requester' | 'remote';
  /** `alert`, or the `exchange` of its row in the table of MESSAGE procedures. */
  readonly kind: string;
  /** The user at the other end of the request. An alert has none. */
  readonly other?: string;
  /** The group or user that is to be called, or the group that was alerted. Empty if it names neither. */
  readonly target: string;
  /** The controlling peer that carried the request. */
  readonly peer: string;
  readonly expires: number;
}

/** The public user identities that an IMS core has registered together. */
export interface RegistrationSet {
  /** The access peer that reported it. */
  readonly peer: string;
  readonly identities: readonly string[];
  /** The contact that each MCPTT client registered, so that the end of one contact logs off only its client. */
  readonly clients: readonly { readonly client: string; readonly contact: string }[];
  /** The node that subscribes to its `reg` event for as long as it lives. */
  readonly node: string;
  readonly expires: number;
}

/** The last good answer of an identity server. */
export interface TokenKeys {
  /** Public JSON Web Keys. */
  readonly keys: readonly unknown[];
  readonly issuer?: string;
}

/** A functional alias of any user, or what a user behind a participating server has published through the gateway. */
export interface Holding {
  /**
   * `data-group`: an affiliation for MCData. `user`: a change to another user's affiliations, which is kept only for its
   * entity tags.
   */
  readonly kind: 'group' | 'data-group' | 'alias' | 'user';
  readonly target: string;
  /** The server that has `target`. */
  readonly peer: string;
  /** The participating server that speaks for the user. Absent for the gateway's own clients. */
  readonly userPeer?: string;
  /** `contested`: another user has the alias, and it may be taken over. */
  readonly status: 'asked' | 'confirmed' | 'contested' | 'withdrawing';
  /** In a group, those that its server has confirmed. With an alias, those of the gateway's own that asked for it. */
  readonly clients: readonly string[];
  /** Names the client's PUBLISH that asked for the alias. */
  readonly request?: string;
  readonly takeOver?: boolean;
  /** Of a PUBLISH that was passed on: the tag that the gateway gave, and the one that it was given. */
  readonly etag?: string;
  readonly serverEtag?: string;
  readonly expires: number;
  /** The node that last changed it, and acts on it for as long as it lives. */
  readonly node: string;
}

/** A regroup of groups (TS 24.379 16.2), until it is removed. */
export interface JoinedGroups {
  /** The controlling peer that serves it. */
  readonly peer: string;
  readonly groups: readonly string[];
}

export interface Records {
  /** By MCPTT ID. */
  readonly holdings: readonly Holding[];
  /** By MCPTT ID. */
  readonly users: UserRecord;
  /** By public user identity, the latest last. */
  readonly registrations: readonly RegisteredContact[];
  /** By MCPTT ID. */
  readonly awaited: readonly AwaitedResponse[];
  /** By the peer's name and the identity that was registered first. */
  readonly registrationSets: RegistrationSet;
  /** By the regroup's ID. */
  readonly regroups: JoinedGroups;
  /** By the configured URL. */
  readonly tokenKeys: TokenKeys;
  /** By MCPTT ID: the nodes that hold the user's pre-established sessions. Some may have died since. */
  readonly sessions: readonly string[];
}

export type CollectionName = keyof Records;

/** Those that outlive every node. The embedded store writes only these to its disk, and a backup holds only these. */
export const DURABLE_COLLECTIONS = [
  'users',
  'registrations',
  'awaited',
  'holdings',
  'registrationSets',
  'tokenKeys',
  'regroups',
] as const;

export type DurableName = (typeof DURABLE_COLLECTIONS)[number];

export function isDurable(name: string): name is DurableName {
  return (DURABLE_COLLECTIONS as readonly string[]).includes(name);
}

export function makeCollections<C>(make: (name: CollectionName) => C): Record<CollectionName, C> {
  const durable = Object.fromEntries(DURABLE_COLLECTIONS.map((name) => [name, make(name)]));
  return { ...(durable as Record<DurableName, C>), sessions: make('sessions') };
}
