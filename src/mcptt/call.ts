import { readIdentity } from './values.js';

/** The two legs of anything that crosses the gateway: toward the user's client, and toward a controlling server. */
export type Side = 'client' | 'server';

export const SESSION_TYPES = [
  'prearranged',
  'chat',
  'private',
  'first-to-answer',
  'ambient-listening',
  'adhoc',
] as const;
export type SessionType = (typeof SESSION_TYPES)[number];

export type Urgency = 'normal' | 'imminent-peril' | 'emergency';

/** What signalling says a call is. Urgency can change during the call. */
export interface CallType {
  readonly session: SessionType;
  readonly urgency: Urgency;
  readonly broadcast: boolean;
}

/** Stands for a user whose identity is withheld (RFC 3323 4.1.1.3). */
export const ANONYMOUS = 'sip:anonymous@anonymous.invalid';

/** Whether the call ends up between two users, and has no group. */
export function isOneToOne(
  session: SessionType,
): session is 'private' | 'first-to-answer' | 'ambient-listening' {
  return session === 'private' || session === 'first-to-answer' || session === 'ambient-listening';
}

/** Whether this type of call has a policy action of its own. */
export function isFurther(
  session: SessionType,
): session is 'first-to-answer' | 'ambient-listening' | 'adhoc' {
  return session === 'first-to-answer' || session === 'ambient-listening' || session === 'adhoc';
}

/** The URIs in an ad hoc group's criteria, whose vocabulary is each system's own. Throws `MalformedInput`. */
export function groupsInCriteria(criteria: string | undefined): string[] {
  const found = criteria?.match(/sips?:[^\s,"'<>()]+/gi) ?? [];
  return [...new Set(found.map((uri) => readIdentity('call-participants-criterias', uri)))];
}
