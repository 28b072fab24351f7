/** Where a MESSAGE names its parties (TS 24.379 10.1.5.3, 10.1.5.4). The controlling function moves them about. */
import { MalformedInput } from '../../runtime/errors.js';
import { Refusal } from '../refusal.js';
import type { Message, Names } from './procedure.js';

/** A response may leave out what its request said. */
const mayLeaveOut = ({ info }: Message): boolean => info.responseType !== undefined;

function required(message: Message, value: string | undefined, element: string): string | undefined {
  if (value !== undefined || mayLeaveOut(message)) return value;
  throw Refusal.warning(145, `the request has no ${element}`);
}

/** The user at the other end: the one in the list that a user sends, or the caller that a controlling server names. */
export function otherUser(message: Message): Names {
  const { info, bodies, direction } = message;
  if (direction === 'received') {
    if (info.callingUserId !== undefined || mayLeaveOut(message)) return { other: info.callingUserId };
    throw new MalformedInput('the request has no mcptt-calling-user-id');
  }
  const [other, second] = new Set(bodies.list?.entries.map(({ uri }) => uri));
  if (other !== undefined && second === undefined) return { other };
  throw Refusal.warning(145, 'the resource list must name exactly one user');
}

/** For a MESSAGE that passes no controlling function, and so has its recipient in `mcptt-request-uri` throughout. */
export function addressedUser(message: Message): Names {
  if (message.direction === 'received') return otherUser(message);
  return { other: required(message, message.info.requestUri, 'mcptt-request-uri') };
}

export function groupIn({ info, direction }: Message): string | undefined {
  return direction === 'sent' ? (info.requestUri ?? info.callingGroupId) : info.callingGroupId;
}

export function otherUserAndGroup(message: Message): Names {
  const element = message.direction === 'sent' ? 'mcptt-request-uri' : 'mcptt-calling-group-id';
  return { ...otherUser(message), group: required(message, groupIn(message), element) };
}

export function otherUserAndCallee(message: Message): Names {
  return {
    ...otherUser(message),
    callee: required(message, message.info.calledPartyId, 'mcptt-called-party-id'),
  };
}

/** For a request that `other` call someone else. The policy is asked about that user too, under each name it has. */
export function otherUserAndNewTarget(message: Message): Names {
  const { calledPartyId, forwardingTarget } = message.info;
  required(message, calledPartyId ?? forwardingTarget, 'mcptt-called-party-id or forwarding-target-id');
  const targets = new Set([calledPartyId, forwardingTarget].filter((target) => target !== undefined));
  return { ...otherUser(message), callee: calledPartyId, further: [...targets].map((other) => ({ other })) };
}
