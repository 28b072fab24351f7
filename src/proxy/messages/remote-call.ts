/** What remotely initiated calls (TS 24.379 10.1.5 and 11.1.7) need beyond their rows in the table. */
import { judgeUsually, questionOf, refusalOf } from './judgement.js';
import { groupIn } from './names.js';
import type { Allowed, Crossing, Message } from './procedure.js';

const TYPE = /^remotely-initiated-(group|private)-call-(?:request|response)$/;

export function isRemoteCall(message: Message, kind: 'group' | 'private'): boolean {
  const { requestType, responseType, calledPartyId } = message.info;
  const named = TYPE.exec(requestType ?? responseType ?? '')?.[1];
  // The text of 10.1.5.2.1 gives a group request the private type, and clients have followed it.
  const isGroup = named === 'group' || (calledPartyId === undefined && groupIn(message) !== undefined);
  return named !== undefined && isGroup === (kind === 'group');
}

/** Applies `no-silent-initiation`. */
export function judgeRemoteCall(crossing: Crossing): Allowed {
  const { parts, info, inbound } = crossing;
  const allowed = judgeUsually(crossing);
  const { bodies, limits, ruling } = allowed;
  if (!limits.noSilentInitiation) return allowed;
  // A request that does not say could be taken either way, so it is made to say.
  if (info.notifyRemoteUser !== false) {
    return { limits, bodies: { ...bodies, info: bodies.info?.with({ notifyRemoteUser: true }) } };
  }
  const limit = 'no-silent-initiation';
  if (!parts.services.judge.breaksLimit(questionOf(crossing), ruling, limit, inbound.activity))
    return allowed;
  throw refusalOf(crossing, `the remote user must be notified: ${limit}`);
}
