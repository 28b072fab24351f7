import { Party } from '../party.js';
import { Refusal } from '../refusal.js';
import type { ReachableClient } from '../users.js';
import type { MessageParts } from './parts.js';

/** Where a MESSAGE for a user goes: to each of the user's clients, or to the user's participating server. */
export interface Recipients {
  readonly clients: readonly ReachableClient[];
  readonly userPeer?: string;
}

/** Throws a `Refusal` if the user can be reached nowhere. */
export function recipientsOf({ services, users }: MessageParts, user: string): Recipients {
  const clients = users.reach(user);
  if (clients.length > 0) return { clients };
  const peer = services.peers.participatingFor(user);
  if (!peer) throw Refusal.warning(141, `${user} has no binding`);
  const { identity } = peer.config;
  const party = new Party(services, peer);
  return {
    clients: [{ user, party, publicIdentity: identity, requestUri: identity, clientIds: [] }],
    userPeer: peer.name,
  };
}
