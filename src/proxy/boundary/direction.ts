/** One address may be both a participating and a controlling function. Each request shows which of them sent it. */
import { partiesOf, readDataInfo } from '../../mcptt/data/info.js';
import { isFocus } from '../../mcptt/feature-tags.js';
import type { McpttInfo } from '../../mcptt/info.js';
import type { SipRequest } from '../../sip/message.js';
import { Party } from '../party.js';
import type { Peer } from '../peer.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';

/** Throws nothing for a bad body: the procedure will find the same fault, and refuse the request for it. */
function infoOf(services: Services, peer: Peer, message: SipRequest): McpttInfo | undefined {
  try {
    const bodies = new Party(services, peer).read(message);
    const data = readDataInfo(bodies);
    // MCData's dispositions have no type, and yet they pass a controlling function.
    return data ? partiesOf(data).with({ requestType: data.requestType ?? 'disposition' }) : bodies.info;
  } catch (error) {
    if (Refusal.from(error)) return undefined;
    throw error;
  }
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
  return (
    message.method === 'MESSAGE' && isForUser(services, controlling, infoOf(services, controlling, message))
  );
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
