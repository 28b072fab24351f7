/** A participating server speaks for the users in its `serves`. The gateway keeps no binding for them. */
import type { McpttInfo } from '../../mcptt/info.js';
import { showsAddress } from '../../rewrite/addresses.js';
import { MalformedInput } from '../../runtime/errors.js';
import type { SipRequest } from '../../sip/message.js';
import { parseNameAddr } from '../../sip/name-addr.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import { policyRefusal } from './refusals.js';

export interface VouchedUser {
  readonly user: string;
  /** What may be asserted to the other server for this user. */
  readonly publicIdentity: string;
  /** The participating peer's name, for each question to the policy. */
  readonly userPeer: string;
}

/** Whom a server says that its request is from, or the gateway itself if that would show the server's address. */
export function assertedBy({ config }: Pick<Services, 'config'>, { headers }: SipRequest): string {
  const [first] = headers.list('P-Asserted-Identity');
  return first === undefined || showsAddress(first) ? config.identity : parseNameAddr(first).uri;
}

/**
 * The user for whom a participating server sends a request: the one in `mcptt-calling-user-id`. Throws a `Refusal`
 * if the server does not serve that user.
 */
export function vouchedUser(
  services: Services,
  { party: { peer }, message, activity }: Inbound,
  info: Pick<McpttInfo, 'callingUserId'> | undefined,
): VouchedUser {
  const user = info?.callingUserId;
  if (user === undefined) throw new MalformedInput('the request names no user in mcptt-calling-user-id');
  activity.describe({ user });
  if (services.peers.speaksFor(peer, user)) {
    // TS 24.379 6.8.2: where the server asserts itself and not its user, the gateway stands in for it.
    const asserted = assertedBy(services, message);
    const isServer = peer.config.role !== 'access' && asserted === peer.config.identity;
    return { user, publicIdentity: isServer ? services.config.identity : asserted, userPeer: peer.name };
  }
  throw policyRefusal(peer, peer.name, Refusal.warning(141, `${peer.name} does not serve the user ${user}`));
}
