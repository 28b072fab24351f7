/** Keeps calls and sessions in step with the policy in force, and with who is logged on at each device. */
import type { FloorRights } from '../../../floor-relay/relay.js';
import { Refusal } from '../../refusal.js';
import type { Device } from '../../users.js';
import { hasEnded, isUrgent, outranks, type Call, type CallEnding, type Change } from '../data/call.js';
import type { Session } from '../data/session.js';
import { aliasesFor, permitNow, whyForbidden } from '../rules/permit.js';
import { dropBranch, endCall, endSession } from './ending.js';
import type { Turn } from './turn.js';

/** Whether the user is affiliated to the group, if there is one. */
export function isAffiliated({ world }: Turn, user: string, group: string | undefined): boolean | undefined {
  return group === undefined ? undefined : world.affiliations.clientsIn(user, group).length > 0;
}

/** The rights that the call will have if the other side agrees to `change`. */
export function rightsAfter(
  { world }: Turn,
  call: Call,
  { subject }: Pick<Change, 'subject' | 'urgency'>,
): FloorRights {
  return subject ? permitNow(world.rules(call.id), subject, call).rights : call.rights;
}

/**
 * Tells the floor relay what the call is. A change that is on its way counts already, because the server's first floor
 * message for a new urgency often overtakes its 200.
 */
export function applyRights(turn: Turn, call: Call): void {
  if (!call.bridged) return;
  const purpose = call.reinvite?.purpose;
  const change = purpose?.kind === 'relay' ? purpose.change : { urgency: call.callType.urgency };
  const callType = { ...call.callType, urgency: change.urgency };
  turn.act({ do: 'set-rights', call, rights: rightsAfter(turn, call, change), callType });
}

function review(
  turn: Turn,
  call: Call,
  { endIfForbidden, justBeenJudged }: { endIfForbidden: boolean; justBeenJudged?: boolean },
): void {
  const rules = turn.world.rules(call.id);
  call.subject = { ...call.subject, affiliated: isAffiliated(turn, call.subject.user, call.subject.group) };
  const why = whyForbidden(rules, call.subject, { justBeenJudged });
  if (why !== undefined && endIfForbidden) {
    endCall(turn, call, { outcome: 'refused', cause: `no longer allowed: ${why}`, status: 403 });
    return;
  }
  const { rights, quotas } = permitNow(rules, call.subject, call);
  call.rights = rights;
  call.quotas = quotas;
  applyRights(turn, call);
  turn.act({ do: 'reviewed', call });
}

/** A call that has not reached anyone yet is a request still, so it is never let through against the policy in force. */
export function reviewUnderNewFacts(turn: Turn, call: Call): void {
  const isUnderWay = call.state === 'established' || (call.state === 'connecting' && !call.delivery);
  review(turn, call, { endIfForbidden: !isUnderWay || turn.world.policy.current.endsForbiddenCalls });
}

function loggedOff({ publicIdentity, user }: Device): CallEnding {
  return { outcome: 'completed', cause: `${publicIdentity} no longer stands for ${user}` };
}

/** The user may have logged off since the request came, or since its session was made. That does not stop an urgent call. */
export function requirePresent({ world }: Turn, device: Device, { urgent = false } = {}): void {
  const present = world.users.presentUser(device);
  if (present !== device.user && !(urgent && present === undefined))
    throw Refusal.warning(141, loggedOff(device).cause);
}

/**
 * An urgent call outlasts its user's binding, since a token that runs out must not cut it off. It does not outlast
 * another user's log-on at the same device.
 */
export function checkDevice(turn: Turn, call: Call): void {
  const { board, world } = turn;
  const { device, delivery } = call;
  const isAbsent = (each: Device): boolean => world.users.presentUser(each) !== each.user;
  if (delivery) {
    delivery.untried = delivery.untried.filter((destination) => !isAbsent(destination.device));
    for (const branch of delivery.branches) {
      if (!isAbsent(branch.destination.device)) continue;
      const ending = loggedOff(branch.destination.device);
      dropBranch(turn, call, branch, ending);
      turn.follow({ type: 'branch-gone', call, branch, ending, lost: false });
    }
  }
  if (!device) return;
  const present = world.users.presentUser(device);
  if (present === device.user) board.unattended.delete(call);
  else if (present === undefined && isUrgent(call)) board.unattended.add(call);
  else endCall(turn, call, loggedOff(device));
}

export function checkSession(turn: Turn, session: Session): void {
  const { board, world } = turn;
  const { device } = session;
  if (world.users.presentUser(device) === device.user) return;
  const isNeeded = board
    .callsOf(device.user)
    .some((call) => call.session === session && board.unattended.has(call));
  if (!isNeeded) endSession(turn, session, loggedOff(device));
}

/** Puts in force a change that the other side has agreed to. The policy may have changed since it was judged. */
export function commitChange(turn: Turn, call: Call, { urgency, subject }: Change): void {
  if (hasEnded(call)) return;
  const { world } = turn;
  if (subject) call.subject = { ...subject, peer: call.subject.peer, affiliated: call.subject.affiliated };
  if (urgency !== call.callType.urgency) {
    call.callType = { ...call.callType, urgency };
    turn.act({ do: 'describe', call });
  } else if (!subject) return;
  // A call that was let through only for its urgency does not outlast it.
  const isLowered = outranks(call.subject.callType.urgency, urgency);
  if (isLowered) call.subject = { ...call.subject, callType: call.callType, raised: 'normal' };
  review(turn, call, {
    endIfForbidden: isLowered || world.policy.current.endsForbiddenCalls,
    justBeenJudged: true,
  });
  if (!hasEnded(call)) checkDevice(turn, call);
}

export function onUserChanged(turn: Turn, user: string): void {
  const { board, world } = turn;
  // This user may have logged on at a device where another's urgent call goes on.
  for (const call of [...board.unattended, ...board.callsOf(user)]) {
    if (!hasEnded(call)) checkDevice(turn, call);
  }
  for (const session of board.sessionsOf(user)) checkSession(turn, session);
  for (const call of board.callsOf(user)) {
    const { group, affiliated } = call.subject;
    const hasNewAliases =
      String(aliasesFor(world.rules(call.id), call.subject)) !== String(call.rights.aliases);
    if (hasNewAliases || isAffiliated(turn, user, group) !== affiliated) reviewUnderNewFacts(turn, call);
  }
  if (board.remembers(user) && !world.peers.participatingFor(user) && world.destinations(user).length === 0)
    board.forget(user);
}

export function onRulesChanged(turn: Turn): void {
  const { board, world } = turn;
  for (const call of board.calls.values()) {
    const gone = [call.server, call.client].find((leg) => leg && !world.peers.named(leg.peer, leg.side));
    if (gone)
      endCall(turn, call, { outcome: 'failed', cause: `the peer ${gone.peer} is no longer configured` });
    else checkDevice(turn, call);
    if (!hasEnded(call)) reviewUnderNewFacts(turn, call);
  }
  for (const session of board.sessions.values()) checkSession(turn, session);
}
