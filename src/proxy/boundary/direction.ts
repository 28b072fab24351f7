/** One address may be both a participating and a controlling function. Each request shows which of them sent it. */
import type { Bodies } from '../../mcptt/bodies.js';
import { partiesOf, readDataInfo } from '../../mcptt/data/info.js';
import { isFocus } from '../../mcptt/feature-tags.js';
import type { McpttInfo } from '../../mcptt/info.js';
import { readRegroup } from '../../mcptt/regroup.js';
import type { SipRequest } from '../../sip/message.js';
import { Party } from '../party.js';
import type { Peer } from '../peer.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';

function infoOf(bodies: Bodies): McpttInfo | undefined {
  const data = readDataInfo(bodies);
  // MCData's dispositions have no type, and yet they pass a controlling function.
  return data ? partiesOf(data).with({ requestType: data.requestType ?? 'disposition' }) : bodies.info;
}

/**
 * A controlling function puts the recipient in `mcptt-request-uri`, and any group of its own in
 * `mcptt-calling-group-id`. A participating function puts a group in the first, or leaves it out; only for
 * another participating function does it put a user there, in a MESSAGE that has no type.
 */
function isForUser({ peers }: Services, controlling: Peer, info: McpttInfo | undefined): boolean {
  if (info?.requestUri === undefined) return false;
  if (info.alertReceived === true || info.emergencyReceived === true || info.adhocAlertReceived === true)
    return true;
  if (info.callingGroupId !== undefined) return peers.speaksFor(controlling, info.callingGroupId);
  const type = info.requestType ?? info.responseType;
  return type !== undefined && !type.includes('group');
}

function isFromControlling(services: Services, controlling: Peer, message: SipRequest): boolean {
  // TS 24.379 6.3.3.1.2: only the controlling function is the focus of a call.
  if (message.method === 'INVITE') return isFocus(message.headers.get('Contact') ?? '');
  if (message.method !== 'MESSAGE') return false;
  try {
    const bodies = new Party(services, controlling).read(message);
    // A server announces its own regroups, and asks another server for the rest.
    const regroup = readRegroup(bodies.others, services.config.limits);
    if (regroup) return services.peers.speaksFor(controlling, regroup.id);
    return isForUser(services, controlling, infoOf(bodies));
  } catch (error) {
    // The procedure will find the same fault in the body, and refuse the request for it.
    if (Refusal.from(error)) return false;
    throw error;
  }
}

/** Which of the peers at one address sent this request. */
export function sendingPeer(
  services: Services,
  candidates: readonly Peer[],
  message: SipRequest,
): Peer | undefined {
  const [first] = candidates;
  if (candidates.length <= 1 || first?.config.role === 'access') return first;
  const controlling = candidates.find(({ config }) => config.role === 'controlling');
  const participating = candidates.find(({ config }) => config.role === 'participating');
  if (!controlling || !participating) return first;
  return isFromControlling(services, controlling, message) ? controlling : participating;
}
