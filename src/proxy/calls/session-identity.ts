/** The URIs that the gateway mints for its sessions and calls (TS 24.379 4.5). The user part alone names one. */
import { randomHex } from '../../runtime/random.js';
import { percentDecodeText } from '../../sip/percent.js';

type Kind = 'call' | 'session';

const TOKEN_BYTES = 16;
const USER_PART = /^sips?:([^@;?]+)[^@]*@/i;

export function mintToken(kind: Kind): string {
  return `${kind}-${randomHex(TOKEN_BYTES)}`;
}

/** The token in `uri`, if it has the form of one of ours. */
export function tokenIn(uri: string, kind: Kind): string | undefined {
  const written = USER_PART.exec(uri)?.[1] ?? '';
  const user = (written.includes('%') ? percentDecodeText(written) : written).toLowerCase();
  return user.startsWith(`${kind}-`) && user.length === kind.length + 1 + 2 * TOKEN_BYTES ? user : undefined;
}
