/** The simple values of MCPTT's XML bodies. `what` names the place, for the error. */
import { MalformedInput } from '../runtime/errors.js';
import { canonicalUri } from '../sip/uri.js';
import { ENCRYPTION_DOMAIN } from './protection/cipher.js';
import { ProtectionFailure } from './protection/hop.js';

export function withoutAngleBrackets(text: string): string {
  return text.startsWith('<') && text.endsWith('>') ? text.slice(1, -1) : text;
}

/** An MCPTT ID or group ID, in the form in which it is judged and sent on. */
export function readIdentity(what: string, text: string): string {
  let identity: string;
  try {
    identity = canonicalUri(withoutAngleBrackets(text));
  } catch (error) {
    throw error instanceof MalformedInput ? new MalformedInput(`in ${what}, ${error.message}`) : error;
  }
  // The next hop would decrypt this into an identity that policy never saw.
  if (identity.endsWith(ENCRYPTION_DOMAIN)) {
    throw new ProtectionFailure(140, `${what} is an encrypted URI that cannot be read`);
  }
  return identity;
}

/** A client ID is a UUID URN (TS 24.379 4.10), whose case does not count. Where a user may stand, so may an MCPTT ID. */
export function readClientOrUser(what: string, text: string): string {
  if (/^(sips?|tel):/i.test(text)) return readIdentity(what, text);
  return /^urn:uuid:/i.test(text) ? text.toLowerCase() : text;
}

export function readBoolean(what: string, text: string): boolean {
  const lower = text.toLowerCase();
  if (lower === 'true' || lower === '1') return true;
  if (lower === 'false' || lower === '0') return false;
  throw new MalformedInput(`${what} must be true or false`);
}
