/** The headers and bodies of what the gateway sends in calls and sessions. */
import { NO_BODIES } from '../../../mcptt/bodies.js';
import { CONTACT_TAGS, FOCUS_TAGS } from '../../../mcptt/feature-tags.js';
import { McpttInfo } from '../../../mcptt/info.js';
import { showsAddress, withoutAddresses } from '../../../rewrite/addresses.js';
import { invitationTowardServer } from '../../../rewrite/call-bodies.js';
import {
  CLIENT_EXTENSIONS,
  hasReleaseCapability,
  INFO_PACKAGE,
  invitationHeaders,
  priorityHeader,
  readAnswerState,
  RELEASE_CAPABILITY,
} from '../../../rewrite/call-headers.js';
import { extend } from '../../../runtime/extend.js';
import { SipHeaders } from '../../../sip/headers.js';
import { formatNameAddr } from '../../../sip/name-addr.js';
import type { Inbound } from '../../inbound.js';
import type { AddressedDraft, Draft, Party } from '../../party.js';
import { relayedHeaders } from '../../relayed-response.js';
import type { Services } from '../../services.js';
import { crossingOf, invitationBodies, isAutomatic, responseToward } from '../crossing.js';
import type { ActionOf } from '../data/actions.js';
import type { Call, CallEnding } from '../data/call.js';
import type { Reply } from '../data/requests.js';
import type { Session } from '../data/session.js';

/** The call's session identity as this party knows it. */
export function identityFor({ id, token }: Call, { side, peer, hop }: Party): string {
  // The token lets its holder rejoin, so the controlling server is given the activity's id instead.
  return peer.engine.localUri(side === 'client' ? token : `leg-${id}`, hop);
}

/** Whom a client is told that its call is with. */
function serversIdentity({ peers, config }: Services, { server }: Call): string {
  const peer = peers.named(server.peer, 'server');
  return peer?.config.role === 'controlling' ? peer.config.identity : config.identity;
}

function receivesInfo({ message }: Inbound): string | undefined {
  return message.headers.has('Recv-Info') ? INFO_PACKAGE : undefined;
}

/** TS 24.379 6.3.2.1.3, 6.3.2.1.4. */
export function serverInvite(
  { config }: Services,
  party: Party,
  { call, uri, request, sdp }: ActionOf<'invite-server'>,
): AddressedDraft {
  const { device, options, bodies, callType } = request;
  const from = party.assertedIdentity(device.publicIdentity);
  const headers = invitationHeaders({
    contact: `<${identityFor(call, party)}>${CONTACT_TAGS}`,
    assertedIdentity: from,
    options,
    priority: priorityHeader(options.priority, callType.urgency, config['resource-priority']),
  });
  return {
    uri,
    from,
    headers,
    bodies: extend(invitationTowardServer(bodies, crossingOf(call), bodies.list), { sdp }),
  };
}

/** 6.3.2.2.3. */
export function clientInvite(
  services: Services,
  party: Party,
  action: ActionOf<'invite-client'>,
): AddressedDraft {
  const { call, invitation, destination, sdp, replaces } = action;
  const { options, referredBy } = invitation;
  const { device, requestUri } = destination;
  const from = serversIdentity(services, call);
  // 6.3.2.2.5.2: with no mode in the INVITE, the user's own setting is what the client is told. A server has its own.
  const setting =
    device.userPeer !== undefined ? undefined : isAutomatic(invitation, destination) ? 'Auto' : 'Manual';
  const headers = invitationHeaders({
    contact: `<${identityFor(call, party)}>${FOCUS_TAGS}`,
    assertedIdentity: from,
    options: { ...options, answerMode: options.privAnswerMode ? undefined : (options.answerMode ?? setting) },
    priority: priorityHeader(options.priority, call.callType.urgency, services.config['resource-priority']),
  }).add('Supported', CLIENT_EXTENSIONS);
  if (referredBy !== undefined && !call.rights.hideTalker && !showsAddress(referredBy))
    headers.add('Referred-By', referredBy);
  // RFC 3891 3: the tags are named as the receiver sees them.
  if (replaces)
    headers.add('Replaces', `${replaces.callId};to-tag=${replaces.remoteTag};from-tag=${replaces.localTag}`);
  return {
    uri: requestUri,
    to: device.publicIdentity,
    from,
    headers,
    bodies: extend(invitationBodies(call, invitation), { sdp }),
  };
}

/** For provisional and final responses alike, to the INVITE that started a call (6.3.2.1.5, 6.3.2.2.4). */
export function callResponseHeaders(
  services: Services,
  inbound: Inbound,
  call: Call,
  reply?: Reply,
  asserted?: string,
): SipHeaders {
  const { party } = inbound;
  const toClient = party.side === 'client';
  // A client's own word on its answer state is not believed. That of its server is.
  const isFromServer = toClient || call.subject.userPeer !== undefined;
  const identity = asserted ?? (toClient ? serversIdentity(services, call) : services.config.identity);
  const headers = SipHeaders.of({
    Contact: `<${identityFor(call, party)}>${toClient ? FOCUS_TAGS : CONTACT_TAGS}`,
    'P-Asserted-Identity': formatNameAddr({ uri: identity }),
    'P-Answer-State': reply && isFromServer ? readAnswerState(reply.response.headers) : undefined,
    Supported: toClient ? CLIENT_EXTENSIONS : undefined,
    'Recv-Info': receivesInfo(inbound),
    'Feature-Caps':
      toClient &&
      reply &&
      call.callType.session === 'ambient-listening' &&
      hasReleaseCapability(reply.response.headers)
        ? RELEASE_CAPABILITY
        : undefined,
  });
  return reply && isFromServer
    ? headers.addAll(relayedHeaders(reply.response, { side: toClient ? 'server' : 'client' }, services.host))
    : headers;
}

export function callAcceptance(
  services: Services,
  inbound: Inbound,
  { call, sdp, reply, confirms }: ActionOf<'accept-call'>,
): Draft {
  const { party } = inbound;
  const received = reply?.bodies ?? NO_BODIES;
  if (party.side === 'client') {
    const headers = callResponseHeaders(services, inbound, call, reply);
    return { headers, bodies: extend(responseToward('client', call, received), { sdp }) };
  }
  // 6.3.2.2.5.3: answering in a client's place, the gateway asserts the identity that set up its session.
  const standsIn = reply ? undefined : call.session?.device.publicIdentity;
  const headers = callResponseHeaders(
    services,
    inbound,
    call,
    reply,
    standsIn && party.assertedIdentity(standsIn),
  );
  if (!reply) headers.add('P-Answer-State', 'Unconfirmed');
  else if (confirms) headers.add('P-Answer-State', 'Confirmed');
  const answered = { ...received, info: received.info ?? McpttInfo.of({}) };
  return { headers, bodies: extend(responseToward('server', call, answered), { sdp }) };
}

function sessionUri({ party, request }: Inbound, { token }: Session): string {
  return party.peer.engine.localUri(token, request.source);
}

export function sessionResponseHeaders(
  { config, clock }: Services,
  inbound: Inbound,
  session: Session,
): SipHeaders {
  return SipHeaders.of({
    Contact: `<${sessionUri(inbound, session)}>${FOCUS_TAGS}`,
    'P-Asserted-Identity': formatNameAddr({ uri: config.identity }),
    // TS 24.229 7.2.13, with the keys and direction that TS 36.579-1 5.3.3 expects.
    'Resource-Share': `media-sharing;origin=session-initiator;rules="audio::DL,application::DL";timestamp=${Math.floor(clock.now() / 1000)}`,
    Supported: CLIENT_EXTENSIONS,
    'Recv-Info': receivesInfo(inbound),
  });
}

/** RFC 4488: no NOTIFY will follow. */
export function referAcceptanceHeaders(inbound: Inbound, session: Session): SipHeaders {
  return SipHeaders.of({
    Contact: `<${sessionUri(inbound, session)}>`,
    'Refer-Sub': 'false',
    Supported: CLIENT_EXTENSIONS,
  });
}

/** RFC 3326: the other side's own Reason, or ours where the gateway ends the call for a fault or by policy. */
export function byeHeaders(
  { config }: Pick<Services, 'config'>,
  { bye, outcome, status, warningText }: CallEnding,
): SipHeaders {
  const text =
    warningText === undefined
      ? ''
      : `;text="${withoutAddresses(warningText)
          .slice(0, 200)
          .replace(/["\\\p{Cc}]/gu, ' ')}"`;
  const ours =
    outcome === 'refused' || outcome === 'failed' ? `SIP;cause=${status ?? 408}${text}` : undefined;
  return SipHeaders.of({
    'P-Asserted-Identity': formatNameAddr({ uri: config.identity }),
    Reason: bye ? bye.headers.all('Reason').map(withoutAddresses) : ours,
  });
}
