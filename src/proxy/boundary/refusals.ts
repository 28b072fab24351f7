/** What a server is told when the policy refuses its request (TS 24.379 6.8.2, 6.8.3). */
import type { Peer } from '../peer.js';
import { Refusal } from '../refusal.js';

/**
 * `usual` is what a participating function would answer. Between two servers it becomes warning 179 for a request on
 * its way out of the agency's own system, and 180 for one on its way in, unless the sender's dialect wants `usual`.
 * `userPeer` is the question's: with none, the gateway is itself the user's participating function.
 */
export function policyRefusal(sender: Peer, userPeer: string | undefined, usual: Refusal): Refusal {
  const { config, dialect } = sender;
  if (config.role === 'access' || (config.role === 'controlling' && userPeer === undefined)) return usual;
  if (dialect.signalling.refusals === 'participating') return usual;
  return Refusal.warning(config.system === 'own' ? 179 : 180, usual.message, {
    bodies: usual.details.bodies,
  });
}

/** A server with both roles sends the gateway nothing that is its own. Sent back, it would come round without end. */
export function refuseLoop(from: string, to: string | undefined): void {
  if (from !== to) return;
  throw new Refusal(482, `the request would go back to ${from}, which sent it`);
}
