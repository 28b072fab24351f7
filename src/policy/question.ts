import type { CallType } from '../mcptt/call.js';

/** What an allow with no `actions` covers. The list is closed, so that no policy comes to allow more than it did. */
export const BASIC_ACTIONS = [
  'affiliate',
  'query-affiliation',
  'affiliate-other',
  'group-call',
  'private-call',
  'force-auto-answer',
  'receive-call',
  'emergency',
  'imminent-peril',
  'emergency-alert',
  'receive-alert',
  'see-participants',
  'remote-group-call',
  'remote-private-call',
  'receive-remote-call',
] as const;

/** Allowed only by a rule that names them. Each is asked on both legs of its procedure, with a `direction`. */
export const FURTHER_ACTIONS = [
  'activate-alias',
  'take-over-alias',
  'query-alias',
  'call-alias',
  'report-location',
  'request-location',
  'configure-location',
  'adhoc-call',
  'adhoc-alert',
  'regroup',
  'first-to-answer',
  'ambient-listening',
  'call-back',
  'transfer-call',
  'forward-call',
  'change-selected-group',
  'negotiate-affiliation',
  'see-settings',
  'see-group-data',
  'multi-talker',
  'affiliate-data',
  'short-data',
  'file-link',
] as const;

export const ACTIONS = [...BASIC_ACTIONS, ...FURTHER_ACTIONS] as const;
export type Action = (typeof ACTIONS)[number];

export const DIRECTIONS = ['sent', 'received'] as const;
export type Direction = (typeof DIRECTIONS)[number];

/** May this user do this? Every URI is canonical. */
export interface Question {
  readonly action: Action;
  /** The MCPTT ID of the user whom this gateway serves, whichever way the request goes. */
  readonly user: string;
  /** The other party: the callee, the caller of an incoming call, or the user who is asked about or directed. */
  readonly other?: string;
  readonly group?: string;
  /** The controlling peer that the request goes to or comes from. */
  readonly peer?: string;
  /** The participating peer that serves `user`. Absent for a user whose clients the gateway serves itself. */
  readonly userPeer?: string;
  /** Whether the request comes from `user` or goes to them. Default: `received` for a `receive-` action, else `sent`. */
  readonly direction?: Direction;
  /** The functional alias that is activated, asked about or called. */
  readonly alias?: string;
  /** The functional aliases that `user` holds. */
  readonly heldAliases?: readonly string[];
  readonly callType?: CallType;
  /** Whether `user` is affiliated to `group`. */
  readonly affiliated?: boolean;
  /** Milliseconds since the Unix epoch. */
  readonly at: number;
}

/** A cap on use. Each user has a count for each rule that sets one. */
export interface Quota {
  readonly rule: string;
  readonly max: number;
}

/** The conditions on an allow. Where several rules allow, the strictest of each holds. */
export interface Limits {
  readonly maxFloorPriority?: number;
  readonly listenOnly: boolean;
  readonly hideTalker: boolean;
  readonly stripLocation: boolean;
  /** A remote initiation must notify the remote user. */
  readonly noSilentInitiation: boolean;
  /** The side, in metres, of the squares that a position is rounded to. */
  readonly locationPrecision?: number;
  readonly maxDataBytes?: number;
  readonly maxFileBytes?: number;
  /** The only kinds of MCData content, and the only hosts of file links, that may cross. */
  readonly dataContent?: readonly string[];
  readonly fileHosts?: readonly string[];
  readonly callsAtOnce: readonly Quota[];
  readonly requestsAMinute: readonly Quota[];
}

export interface Verdict {
  readonly allowed: boolean;
  /** `emergency-override`: no rule allowed it, none denied it, and the policy lets an emergency through. */
  readonly basis: 'rule' | 'no-rule' | 'emergency-override';
  /** The rules that decided it, sorted by name. */
  readonly rules: readonly string[];
  readonly limits: Limits;
  /** Names the content of the policy that gave this verdict. */
  readonly revision: string;
  /** What shadow rules, or a candidate policy, would have said. Present only where that differs. */
  readonly shadow?: {
    readonly allowed: boolean;
    readonly rules: readonly string[];
    readonly revision: string;
  };
}

/** What the policy files say of one user. */
export interface UserProfile {
  readonly id: string;
  /** Public user identities that are bound to this user without an access token. */
  readonly sip: readonly string[];
  readonly answerMode?: 'automatic' | 'manual';
  /** N2: how many groups the user may be affiliated to at once. */
  readonly maxAffiliations?: number;
  /** Groups that each client is affiliated to once it is authorised. */
  readonly implicitAffiliations: readonly string[];
}

/** One revision of the policy. It never changes. */
export interface Policy {
  readonly revision: string;
  /** Whether calls in progress are ended when a new policy, or a window that closes, forbids them. */
  readonly endsForbiddenCalls: boolean;
  decide(question: Question): Verdict;
  user(id: string): UserProfile | undefined;
  /** The user whose `sip` holds this canonical public user identity. */
  userBySip(publicIdentity: string): UserProfile | undefined;
  /** Whether this ID or a lookalike is listed under `groups`, or is a rule's `group` and no listed user. */
  isGroup(id: string): boolean;
  /** Whether it is no listed user, and fits a deny's `group` pattern that is narrower than a domain. */
  mayBeDeniedGroup(id: string): boolean;
}

/** The policy in force. */
export interface PolicySource {
  readonly current: Policy;
  /** Runs when a verdict may have changed: after a reload, and when a time window opens or closes. Gives a remover. */
  onChange(listener: () => void): () => void;
}
