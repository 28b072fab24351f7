/** Any group or user that a message names, beside those of the call itself. The other side might act on it. */
import type { Bodies } from '../../../mcptt/bodies.js';
import { isOneToOne } from '../../../mcptt/call.js';
import { canonicalUri } from '../../../sip/uri.js';
import type { Ask } from '../../judge.js';
import { Refusal } from '../../refusal.js';
import type { CallSubject, Reply } from '../data/requests.js';
import { askAbout, callQuestion } from './permit.js';
import type { Rules } from './rules.js';

function requireAllowed(rules: Rules, ask: Ask): void {
  const { allowed, why } = rules.ask(ask);
  if (!allowed) throw Refusal.notAllowed('local policy', why);
}

/** The question for a call in another group than the one that was judged. */
function inGroup(subject: CallSubject, group: string): Ask {
  const { callType } = subject;
  const session = isOneToOne(callType.session) ? 'prearranged' : callType.session;
  return callQuestion({ ...subject, group, alias: undefined, callType: { ...callType, session } });
}

/** What a user's request names. */
export function judgeUsersParties(rules: Rules, subject: CallSubject, { info, list }: Bodies): void {
  // The list of an ad hoc call is judged by that call's own action.
  const listed =
    subject.group === undefined || subject.callType.session === 'adhoc'
      ? []
      : (list?.entries ?? []).map(({ uri }) => uri);
  const named = new Set(info?.associatedGroupId === undefined ? listed : [info.associatedGroupId, ...listed]);
  for (const uri of named) {
    if (uri === subject.group) continue;
    const ask = askAbout(subject, 'group-call');
    // What is not one of our users might be a group, so the rules for groups have their say too.
    const isGroup = uri === info?.associatedGroupId || rules.policy.current.isGroup(uri);
    const asUser = isGroup ? [] : [{ ...ask, other: uri }];
    const asGroup = isGroup || rules.peers.accessFor(uri).length === 0 ? [{ ...ask, group: uri }] : [];
    for (const question of [...asUser, ...asGroup]) {
      const ruling = rules.ask(question);
      if (!ruling.allowed) throw Refusal.warning(109, ruling.why);
    }
  }
}

/** Only the server knows whether a callee that fits a denied pattern is a group, so that deny holds either way. */
export function judgeCallee(rules: Rules, subject: CallSubject): void {
  const { other } = subject;
  if (other === undefined || !rules.policy.current.mayBeDeniedGroup(other)) return;
  const ask = inGroup({ ...subject, other: undefined, affiliated: false }, other);
  const { allowed, basis } = rules.peek(ask);
  if (!allowed && basis === 'rule') throw Refusal.warning(144, rules.ask(ask).why);
}

/** A controlling peer speaks only for its own groups. */
export function requireServed({ peers }: Rules, peerName: string, group: string): void {
  const peer = peers.named(peerName, 'server');
  if (!peer || !peers.speaksFor(peer, group))
    throw Refusal.notAllowed('local policy', `${peerName} does not serve the group ${group}`);
}

/** The groups that a server's message names: the client would take the call to be in them. */
export function judgeServersGroups(
  rules: Rules,
  subject: CallSubject & { readonly peer: string },
  { info }: Bodies,
): void {
  for (const group of [info?.callingGroupId, info?.associatedGroupId]) {
    if (group === undefined || group === subject.group) continue;
    // A temporary group's constituent may be another system's.
    if (group === info?.callingGroupId) requireServed(rules, subject.peer, group);
    requireAllowed(rules, inGroup(subject, group));
  }
}

/**
 * A URI to which a server has moved the user's call. It may be a group, a user, or just another name of the server.
 * One that the policy knows must be allowed, and one that it does not know must not be denied.
 */
function judgeNewTarget(rules: Rules, subject: CallSubject, target: string | undefined): void {
  if (
    target === undefined ||
    [subject.user, subject.group, subject.other, ...(subject.invitees ?? [])].includes(target)
  )
    return;
  const policy = rules.policy.current;
  const isPrivate = isOneToOne(subject.callType.session);
  const asGroup = inGroup({ ...subject, other: undefined, affiliated: false }, target);
  const asCallee = { ...askAbout(subject, 'private-call'), other: target };
  if (policy.isGroup(target)) requireAllowed(rules, asGroup);
  else if (policy.user(target)) {
    if (isPrivate) requireAllowed(rules, asCallee);
  } else {
    const mayBeGroup = !isPrivate || policy.mayBeDeniedGroup(target);
    for (const ask of [...(mayBeGroup ? [asGroup] : []), ...(isPrivate ? [asCallee] : [])]) {
      const { allowed, basis } = rules.peek(ask);
      if (!allowed && basis === 'rule') requireAllowed(rules, ask);
    }
  }
}

/** What a server's 2xx names, or the place that its 302 points to. */
export function judgeServersReply(
  rules: Rules,
  subject: CallSubject & { readonly peer: string },
  reply: Reply,
): void {
  const { bodies, contact, response } = reply;
  judgeServersGroups(rules, subject, bodies);
  if (subject.origin === 'server') return;
  judgeNewTarget(rules, subject, bodies.info?.requestUri);
  const callee = bodies.info?.calledPartyId;
  if (
    subject.group === undefined &&
    callee !== undefined &&
    callee !== subject.other &&
    // The server chooses who holds an alias, and who meets an ad hoc call's criteria.
    subject.alias === undefined &&
    subject.callType.session !== 'adhoc' &&
    subject.invitees?.includes(callee) !== true &&
    callee !== subject.user
  )
    requireAllowed(rules, { ...askAbout(subject, 'private-call'), other: callee });
  const target = contact === undefined ? undefined : canonicalUri(contact);
  if (response.status === 302 || (target !== undefined && rules.policy.current.isGroup(target)))
    judgeNewTarget(rules, subject, target);
}
