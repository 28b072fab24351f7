/**
 * What first-to-answer calls (TS 24.379 11.1.1), ambient listening (11.1.6) and ad hoc group calls (17) ask of the
 * policy beside their own action.
 */
import type { Bodies } from '../../../mcptt/bodies.js';
import { groupsInCriteria, isFurther, isOneToOne } from '../../../mcptt/call.js';
import type { Ask } from '../../judge.js';
import { Refusal } from '../../refusal.js';
import type { CallSubject } from '../data/requests.js';
import { askAbout, callQuestion, refusalOfCall } from './permit.js';
import type { Rules } from './rules.js';

/** A deny that keeps two users apart, or closes a group, holds for every type of call. It need not name the new ones. */
function deniedAsOrdinary(rules: Rules, subject: CallSubject): string | undefined {
  const { origin, group, callType } = subject;
  const session = group === undefined ? 'private' : 'prearranged';
  const action = origin === 'server' ? 'receive-call' : group === undefined ? 'private-call' : 'group-call';
  const ask: Ask = { ...askAbout(subject, action), callType: { ...callType, session } };
  const { allowed, basis } = rules.peek(ask);
  return !allowed && basis === 'rule' ? rules.ask(ask).why : undefined;
}

export function requireNotDenied(rules: Rules, subject: CallSubject): void {
  const { other, group, callType } = subject;
  if (!isFurther(callType.session) || (other ?? group) === undefined) return;
  const why = deniedAsOrdinary(rules, subject);
  if (why !== undefined) throw refusalOfCall(subject, { why, basis: 'rule' });
}

/** Whether the user may call this entry of a list. Only a refusal is recorded here. */
function mayInvite(rules: Rules, subject: CallSubject, other: string): boolean {
  const policy = rules.policy.current;
  const invitee = { ...subject, other, group: undefined };
  // Only the server knows for certain that an ID is a group, and it would call all of its members.
  const asGroup = { ...subject, other: undefined, group: other };
  if (policy.mayBeDeniedGroup(other) || policy.isGroup(other)) {
    if (deniedAsOrdinary(rules, asGroup) !== undefined) return false;
    if (policy.isGroup(other))
      return !isOneToOne(subject.callType.session) && rules.ask(callQuestion(asGroup)).allowed;
  }
  if (!rules.peek(callQuestion(invitee)).allowed) return rules.ask(callQuestion(invitee)).allowed;
  return deniedAsOrdinary(rules, invitee) === undefined;
}

/** The entries of a list that the user may call. The rest are left out, and the call goes on (11.1.1.3.1.1). */
export function allowedInvitees(
  rules: Rules,
  subject: CallSubject,
  listed: readonly string[],
): [string, ...string[]] {
  const [first, ...rest] = listed.filter((other) => mayInvite(rules, subject, other));
  if (first !== undefined) return [first, ...rest];
  const why = 'the policy lets the user call none of those who are listed';
  if (subject.callType.session === 'adhoc') throw Refusal.warning(185, why);
  const lacksRight = listed.every(
    (other) => rules.peek(callQuestion({ ...subject, other })).basis === 'no-rule',
  );
  throw Refusal.warning(lacksRight ? 156 : 153, why);
}

/** The criteria of an ad hoc call can name a group, whose members the server would then call. */
export function judgeCriteria(rules: Rules, subject: CallSubject, { info }: Bodies): void {
  if (subject.callType.session !== 'adhoc') return;
  for (const group of groupsInCriteria(info?.criteria)) {
    const named = { ...subject, other: undefined, group, affiliated: undefined };
    requireNotDenied(rules, named);
    const ruling = rules.ask(callQuestion(named));
    if (!ruling.allowed) throw Refusal.warning(185, ruling.why);
  }
}

/** A request in an ad hoc call may add users to it, or remove them. Gives the bodies with those that may cross. */
export function judgeMembersChange(rules: Rules, subject: CallSubject, bodies: Bodies): Bodies {
  const entries = bodies.list?.entries ?? [];
  if (subject.callType.session !== 'adhoc' || entries.length === 0) return bodies;
  const allowed = allowedInvitees(
    rules,
    { ...subject, origin: 'client' },
    entries.map(({ uri }) => uri),
  );
  const kept = entries
    .filter(({ uri }) => allowed.includes(uri))
    .map(({ uri, written = '', extras }) => {
      const method = /[;?&]method=(INVITE|BYE)\b/i.exec(written)?.[1]?.toUpperCase();
      return { uri: method === undefined ? uri : `${uri};method=${method}`, extras };
    });
  return { ...bodies, list: { entries: kept } };
}
