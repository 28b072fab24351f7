/** Reads SIP into the forms that the core works with. Each function throws a `Refusal` for what it cannot read. */
import { NO_BODIES, type Bodies } from '../../../mcptt/bodies.js';
import { isFurther, isOneToOne, SESSION_TYPES, type SessionType } from '../../../mcptt/call.js';
import { isFocus } from '../../../mcptt/feature-tags.js';
import type { McpttInfo } from '../../../mcptt/info.js';
import { withoutAddresses } from '../../../rewrite/addresses.js';
import { readCallOptions } from '../../../rewrite/call-headers.js';
import { supports } from '../../../sip/capabilities.js';
import type { SipHeaders } from '../../../sip/headers.js';
import type { SipMessage, SipRequest, SipResponse } from '../../../sip/message.js';
import { parseNameAddr } from '../../../sip/name-addr.js';
import { parseParameters } from '../../../sip/parameters.js';
import { canonicalUri, parseUri } from '../../../sip/uri.js';
import type { Activity } from '../../activity.js';
import type { Inbound } from '../../inbound.js';
import type { Party } from '../../party.js';
import { Refusal } from '../../refusal.js';
import { endingOn } from '../../relayed-response.js';
import type { Services } from '../../services.js';
import type { Device } from '../../users.js';
import type { Board } from '../data/board.js';
import type { CallRequest, Invitation, Reply } from '../data/requests.js';
import type { Session } from '../data/session.js';
import { tokenIn } from '../session-identity.js';
import type { Resources } from './resources.js';

function readSessionType(info: McpttInfo | undefined): SessionType | undefined {
  const written = info?.sessionType;
  const type = SESSION_TYPES.find((known) => known === written);
  if (written === undefined || type) return type;
  throw Refusal.notAllowed(
    'an unsupported session type',
    `the session type ${written.slice(0, 40)} is not supported`,
  );
}

function contactUri({ headers }: SipMessage): string | undefined {
  try {
    const [contact] = headers.list('Contact');
    return contact === undefined ? undefined : parseUri(parseNameAddr(contact).uri).base;
  } catch {
    return undefined;
  }
}

/** Which client a message says that it is from: by its mcptt-info, or by its Contact's instance (RFC 5626 4.1). */
export function clientIdsIn({ headers }: SipMessage, { info }: Bodies): string[] {
  const instance = /\+sip\.instance\s*=\s*"?<([^>]+)>/i.exec(headers.get('Contact') ?? '')?.[1];
  return [info?.clientId, instance, instance?.toLowerCase()].filter((id) => id !== undefined);
}

/** Whether the sender of an INVITE can be made to wait until it has reserved its resources (RFC 3312 11). */
export function mayWaitForResources({ headers }: SipRequest): boolean {
  return supports(headers, 'precondition') && supports(headers, '100rel');
}

/** A glance that is enough to label a REFER. What it does is decided by reading it whole. */
export function looksLikeLeave({ headers }: SipRequest): boolean {
  return /method\s*(?:=|%3d)\s*"?bye/i.test(headers.get('Refer-To') ?? '');
}

/** The session that a REFER outside its dialog names, by Target-Dialog (RFC 4538) or else by its Request-URI. */
export function sessionNamedBy(board: Board, { uri, headers }: SipRequest): Session | undefined {
  const token = tokenIn(uri, 'session');
  const target = headers.get('Target-Dialog');
  if (target === undefined) return token === undefined ? undefined : board.sessionWithToken(token);
  const { value: callId, parameters } = parseParameters(target);
  const [localTag = '', remoteTag = ''] = [parameters.get('local-tag'), parameters.get('remote-tag')];
  const session = board.sessionWithDialog({ callId, localTag, remoteTag });
  return token === undefined || token === session?.token ? session : undefined;
}

/** The Request-URI, where it names the call itself: a session to rejoin, or a group that a plain SIP phone dials. */
export function dialledTarget({ policy }: Services, uri: string): string | undefined {
  const target = canonicalUri(uri);
  return tokenIn(target, 'call') !== undefined || policy.current.isGroup(target) ? target : undefined;
}

/** Whom an INVITE calls. An ad hoc call may name nobody, and leave the choice to its server. */
export function targetOf(services: Services, uri: string, { info, list }: Bodies): string | undefined {
  const dialled = dialledTarget(services, uri);
  if (dialled !== undefined && tokenIn(dialled, 'call') !== undefined) return dialled;
  const [first, second] = list?.entries ?? [];
  if (info?.sessionType === 'adhoc') return info.requestUri ?? first?.uri;
  const listed = second && info?.sessionType !== 'first-to-answer' ? undefined : first?.uri;
  const inList = isOneToOne(readSessionType(info) ?? 'prearranged') && first !== undefined;
  const target = inList ? listed : (info?.requestUri ?? listed ?? dialled);
  if (target === undefined) throw Refusal.warning(145, 'the request names no one to call, or several');
  return target;
}

/** TS 24.379 17.3.2.1.1: an ad hoc call lists its users or gives criteria, unless its group exists already. */
function inviteesOf(
  session: SessionType,
  target: string | undefined,
  { info, list }: Bodies,
): string[] | undefined {
  const listed = [...new Set(list?.entries.map(({ uri }) => uri))];
  if (session === 'first-to-answer') return listed.length > 0 || target === undefined ? listed : [target];
  if (session !== 'adhoc') return undefined;
  const hasCriteria = info?.criteria !== undefined;
  if (listed.length > 0 ? hasCriteria : !hasCriteria && target === undefined)
    throw Refusal.warning(187, 'an ad hoc call needs either a list or criteria');
  return listed.length > 0 ? listed : undefined;
}

/** `target` is canonical: a group, a user, or the session identity of a call to rejoin (TS 24.379 10.1.1.3.5). */
export function readCallRequest(
  { board, services: { policy } }: Resources,
  activity: Activity,
  {
    device,
    target,
    headers,
    bodies,
  }: { device: Device; target: string | undefined; headers: SipHeaders; bodies: Bodies },
): CallRequest {
  const token = target === undefined ? undefined : tokenIn(target, 'call');
  const rejoins = token === undefined ? undefined : board.recall(device.user, token);
  if (token !== undefined && !rejoins) throw Refusal.warning(137, 'there is no such call to rejoin');

  const { info } = bodies;
  const isUser =
    target !== undefined && (info?.callsAlias === true || policy.current.user(target) !== undefined);
  const isGroup = target !== undefined && policy.current.isGroup(target);
  let session = rejoins?.type ?? readSessionType(info) ?? (isUser ? 'private' : 'prearranged');
  // Some clients mark a group call private. Judged as one, it would slip past the rules for its group.
  if (session === 'private' && isGroup) session = 'prearranged';
  if (session === 'ambient-listening' && isGroup)
    throw Refusal.warning(145, 'ambient listening is with one user');
  const invitees = rejoins ? undefined : inviteesOf(session, target, bodies);
  const callee = isOneToOne(session) ? target : undefined;
  const named = session === 'adhoc' && invitees?.includes(target ?? '') ? undefined : target;
  const group = isOneToOne(session) ? undefined : (rejoins?.group ?? named);
  const callType = { session, urgency: info?.urgency ?? 'normal', broadcast: info?.broadcast === true };
  activity.describe({ group, other: callee, callType });
  return { device, group, callee, invitees, callType, options: readCallOptions(headers), bodies, rejoins };
}

/** A controlling server's INVITE. */
export function readInvitation({ message, party, activity }: Inbound): Invitation {
  const bodies = party.read(message);
  const { info } = bodies;
  const user = info?.requestUri;
  const { callingGroupId: group, callingUserId: other } = info ?? {};
  if (user !== undefined) activity.describe({ user, other, group });
  if (!isFocus(message.headers.get('Contact') ?? ''))
    throw Refusal.warning(104, 'the Contact has no isfocus');
  if (!info || user === undefined)
    throw new Refusal(400, 'the INVITE has no mcptt-info with an mcptt-request-uri');
  const written = readSessionType(info);
  if (group === undefined && (written === 'prearranged' || written === 'chat'))
    throw new Refusal(400, 'the mcptt-info of a group call has no mcptt-calling-group-id');
  if (group !== undefined && written !== undefined && isFurther(written) && isOneToOne(written))
    throw new Refusal(400, `a call of the type ${written} has no group`);
  const session =
    group === undefined
      ? (written ?? 'private')
      : written === undefined || written === 'private'
        ? 'prearranged'
        : written;
  const callType = { session, urgency: info.urgency, broadcast: info.broadcast === true } as const;
  activity.describe({ callType });
  const options = readCallOptions(message.headers, session);
  return {
    peer: party.peer.name,
    user,
    other,
    group,
    callType,
    options,
    bodies,
    serverIdentity: contactUri(message),
    referredBy: message.headers.get('Referred-By'),
  };
}

/** A response cannot be refused, so a body that cannot be read is only noted. */
export function readReply(party: Party, activity: Activity, response: SipResponse): Reply {
  let bodies = NO_BODIES;
  let unreadable: string | undefined;
  try {
    bodies = party.read(response);
  } catch (error) {
    unreadable = activity.refusalFor(error).message;
  }
  const fork = /;\s*tag\s*=\s*([^\s;]+)[^>]*$/i.exec(response.headers.get('To') ?? '')?.[1] ?? '';
  const ending = endingOn(response, party);
  return {
    response,
    bodies,
    unreadable,
    ending,
    fork,
    contact: contactUri(response),
    clientIds: clientIdsIn(response, bodies),
  };
}

/** A BYE has been answered already, so one whose body cannot be read just gives no reason. */
export function releaseReasonIn(party: Party, bye: SipRequest | undefined): string | undefined {
  try {
    const reason = bye && party.read(bye).info?.releaseReason;
    return reason && withoutAddresses(reason.slice(0, 200));
  } catch (error) {
    if (Refusal.from(error)) return undefined;
    throw error;
  }
}
