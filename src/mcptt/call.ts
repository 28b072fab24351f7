/** The two legs of anything that crosses the gateway: toward the user's client, and toward a controlling server. */
export type Side = 'client' | 'server';

export type SessionType = 'prearranged' | 'chat' | 'private';

export type Urgency = 'normal' | 'imminent-peril' | 'emergency';

/** What signalling says a call is. Urgency can change during the call. */
export interface CallType {
  readonly session: SessionType;
  readonly urgency: Urgency;
  readonly broadcast: boolean;
}

/** Stands for a user whose identity is withheld (RFC 3323 4.1.1.3). */
export const ANONYMOUS = 'sip:anonymous@anonymous.invalid';
