/** What an affiliation PUBLISH and SUBSCRIBE from a client have in common. */
import { SipHeaders } from '../../sip/headers.js';
import { DEFAULT_EXPIRES, LONGEST_EXPIRES, readExpires } from '../expires.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import type { BoundUser } from '../users.js';

/** A client's user, or one for whom the participating server `userPeer` speaks. */
export type Sender = BoundUser & { readonly userPeer?: string };

export const PRESENCE_EVENT = 'presence';

/** TS 24.379 9.2.2.2.3 and 9.2.2.2.4 take only "until further notice" or 0, unless the dialect is more lenient. */
export function grantedSeconds({ message, party }: Inbound): number {
  const asked = readExpires(message.headers.get('Expires'));
  if (asked === 0 || asked === LONGEST_EXPIRES) return asked;
  if (party.dialect.signalling['short-expires'] === 'accept') return asked ?? DEFAULT_EXPIRES;
  const headers = SipHeaders.of({ 'Min-Expires': String(LONGEST_EXPIRES) });
  throw new Refusal(423, `Expires must be ${LONGEST_EXPIRES} or 0`, { headers });
}

/** The MCPTT ID that a request is about. Some clients name themselves by their public user identity. */
export function targetUser(named: string | undefined, sender: BoundUser): string {
  return named === undefined || named === sender.publicIdentity ? sender.user : named;
}
