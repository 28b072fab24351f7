/** Nobody appears under a functional alias that is not theirs (TS 24.379 9A, 6.3.2.1). */
import type { McpttInfo } from '../../mcptt/info.js';
import type { Activity } from '../activity.js';
import type { Peer } from '../peer.js';
import type { Services } from '../services.js';

/** How the audit log records an alias that is left out. */
export const SHOW_ALIAS = {
  action: 'show-alias',
  cause: 'the user does not hold this functional alias, so it is left out',
};

/** Whether the peer `from` may show `user` under this alias. A server is believed about the aliases that it serves. */
export function mayShowAlias(
  {
    judge,
    peers,
  }: { readonly judge: Pick<Services['judge'], 'aliasesOf'>; readonly peers: Services['peers'] },
  from: Peer,
  user: string | undefined,
  alias: string,
): boolean {
  if (user !== undefined && judge.aliasesOf(user).includes(alias)) return true;
  if (from.config.role === 'access') return false;
  const owner = peers.controllingFor(alias) ?? peers.participatingFor(alias);
  if (from.config.role === 'participating') return owner?.name === from.name;
  // A controlling server also passes on the aliases of systems that the gateway does not know.
  if (!owner) return peers.accessFor(alias).length === 0;
  // A user's own server has vouched for one of its aliases on the way out, and it comes back to the other members.
  return (
    owner.name === from.name || (user !== undefined && peers.participatingFor(user)?.name === owner.name)
  );
}

/** `info` without an alias that `from` may not show for `user`. That is recorded, and the request goes on. */
export function withoutFalseAlias(
  services: Pick<Services, 'judge' | 'peers'>,
  {
    from,
    user,
    activity,
  }: { readonly from: Peer; readonly user: string | undefined; readonly activity: Activity },
  info: McpttInfo,
): McpttInfo {
  const alias = info.functionalAlias;
  if (alias === undefined || mayShowAlias(services, from, user, alias)) return info;
  const ask = { action: SHOW_ALIAS.action, user: user ?? 'unknown', alias, peer: from.name };
  services.judge.refuse(ask, SHOW_ALIAS.cause, activity);
  return info.with({ functionalAlias: undefined });
}
