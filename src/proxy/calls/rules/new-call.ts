/** The whole judgement of a call that is about to start. Each function throws a `Refusal`, and changes nothing. */
import type { AskOptions } from '../../judge.js';
import { Refusal } from '../../refusal.js';
import type { CallRequest, CallSubject, Invitation } from '../data/requests.js';
import {
  judgeAlert,
  judgeAlias,
  judgeAnswerMode,
  judgeIncomingAlert,
  judgeUrgentClaims,
  withoutIdleCancellations,
} from './claims.js';
import { allowedInvitees, judgeCriteria, requireNotDenied } from './further-calls.js';
import { judgeCallee, judgeServersGroups, judgeUsersParties, requireServed } from './named-parties.js';
import { askAbout, judging, requirePermit, type Permit } from './permit.js';
import type { Rules } from './rules.js';

/** A list of aliases is called with the right to call each. */
function requireAliases(rules: Rules, subject: CallSubject): void {
  if (subject.alias === undefined || subject.callType.session === 'private') return;
  for (const alias of subject.invitees ?? [subject.alias]) {
    const ruling = rules.ask({
      ...askAbout(subject, 'call-alias'),
      other: undefined,
      alias,
      direction: 'sent',
    });
    if (!ruling.allowed) throw Refusal.warning(144, ruling.why);
  }
}

/** A user's call. `subject` and `request` are what may cross of it. */
export function judgeOwnCall(
  rules: Rules,
  asked: CallSubject,
  request: CallRequest,
  options: AskOptions,
): { permit: Permit; subject: CallSubject; request: CallRequest } {
  return judging(rules, asked, 'client', () => {
    const invitees = request.invitees && allowedInvitees(rules, asked, request.invitees);
    const subject = invitees ? { ...asked, other: invitees[0], invitees } : asked;
    requireNotDenied(rules, subject);
    requireAliases(rules, subject);
    judgeCriteria(rules, subject, request.bodies);
    judgeCallee(rules, subject);
    const permit = requirePermit(rules, subject, options);
    judgeUrgentClaims(rules, subject, request.options.priority, request.bodies);
    judgeUsersParties(rules, subject, request.bodies);
    const bodies = withoutIdleCancellations(
      judgeAlias(rules, subject, 'client', request.bodies),
      permit.rights,
      'normal',
    );
    const allowed = judgeAnswerMode(rules, subject, request.options);
    return {
      permit,
      subject,
      request: { ...request, options: allowed, bodies: judgeAlert(rules, subject, bodies) },
    };
  });
}

/** A controlling peer speaks only for its own groups, and for the callers whose private calls it controls. */
export function requireAuthority(rules: Rules, subject: CallSubject & { readonly peer: string }): void {
  const { peers } = rules;
  const { user, group, other: caller } = subject;
  if (group === undefined && caller === undefined)
    throw new Refusal(400, 'the mcptt-info names neither a calling group nor a calling user');
  judging(rules, subject, 'server', () => {
    if (group !== undefined) {
      requireServed(rules, subject.peer, group);
      return;
    }
    const peer = peers.named(subject.peer, 'server');
    if (peer && caller !== undefined) {
      if (peers.speaksFor(peer, caller)) return;
      if (!peers.controllingFor(caller) && peers.forPrivateCall(user) === peer) return;
    }
    throw Refusal.notAllowed('local policy', `${subject.peer} does not serve the caller ${caller ?? ''}`);
  });
}

/** A call to a user. `invitation` is what may cross of it. */
export function judgeIncomingCall(
  rules: Rules,
  subject: CallSubject & { readonly peer: string },
  invitation: Invitation,
  options: AskOptions,
): { permit: Permit; invitation: Invitation } {
  return judging(rules, subject, 'server', () => {
    requireNotDenied(rules, subject);
    const permit = requirePermit(rules, subject, options);
    judgeServersGroups(rules, subject, invitation.bodies);
    const bodies = judgeIncomingAlert(
      rules,
      subject,
      judgeAlias(rules, subject, 'server', invitation.bodies),
    );
    return { permit, invitation: { ...invitation, bodies } };
  });
}
