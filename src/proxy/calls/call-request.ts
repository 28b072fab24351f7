/** A client's request for a call, read once into the form that is judged and then sent. */
import type { Bodies } from '../../mcptt/bodies.js';
import type { CallType, SessionType } from '../../mcptt/call.js';
import type { McpttInfo } from '../../mcptt/info.js';
import { readCallOptions, type CallOptions } from '../../rewrite/call-headers.js';
import type { SipHeaders } from '../../sip/headers.js';
import { Refusal } from '../refusal.js';
import type { BoundUser } from '../users.js';
import type { KnownSession } from './calls.js';
import type { CallContext } from './context.js';
import { tokenIn } from './session-identity.js';

export interface CallRequest {
  readonly owner: BoundUser;
  /** Exactly one of the two is present. */
  readonly group?: string;
  readonly callee?: string;
  readonly callType: CallType;
  readonly options: CallOptions;
  readonly bodies: Bodies;
  readonly rejoins?: KnownSession;
}

const SESSION_TYPES: readonly SessionType[] = ['prearranged', 'chat', 'private'];

export function readSessionType(info: McpttInfo | undefined): SessionType | undefined {
  const written = info?.sessionType;
  const type = SESSION_TYPES.find((known) => known === written);
  if (written === undefined || type) return type;
  throw Refusal.notAllowed(
    'an unsupported session type',
    `the session type ${written.slice(0, 40)} is not supported`,
  );
}

/** `target` is canonical: a group, a user, or the session identity of a call to rejoin (TS 24.379 10.1.1.3.5). */
export function readCallRequest(
  { calls, policy }: CallContext,
  owner: BoundUser,
  target: string,
  headers: SipHeaders,
  bodies: Bodies,
): CallRequest {
  const token = tokenIn(target, 'call');
  const rejoins = token === undefined ? undefined : calls.recall(owner.user, token);
  if (token !== undefined && !rejoins) throw Refusal.warning(137, 'there is no such call to rejoin');

  const { info } = bodies;
  let session =
    rejoins?.type ?? readSessionType(info) ?? (policy.current.user(target) ? 'private' : 'prearranged');
  // Some clients mark a group call private. Judged as one, it would slip past the rules for its group.
  if (session === 'private' && policy.current.isGroup(target)) session = 'prearranged';
  return {
    owner,
    group: session === 'private' ? undefined : (rejoins?.group ?? target),
    callee: session === 'private' ? target : undefined,
    callType: { session, urgency: info?.urgency ?? 'normal', broadcast: info?.broadcast === true },
    options: readCallOptions(headers),
    bodies,
    rejoins,
  };
}
