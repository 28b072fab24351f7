/** The whole judgement of a call that is about to start. Each function throws a `Refusal`, and changes nothing. */
import type { AskOptions } from '../../judge.js';
import { Refusal } from '../../refusal.js';
import type { CallRequest, CallSubject, Invitation } from '../data/requests.js';
import {
  judgeAlert,
  judgeAnswerMode,
  judgeIncomingAlert,
  judgeUrgentClaims,
  withoutIdleCancellations,
} from './claims.js';
import { judgeCallee, judgeServersGroups, judgeUsersParties, requireServed } from './named-parties.js';
import { judging, requirePermit, type Permit } from './permit.js';
import type { Rules } from './rules.js';

/** A user's call. `request` is what may cross of it. */
export function judgeOwnCall(
  rules: Rules,
  subject: CallSubject,
  request: CallRequest,
  options: AskOptions,
): { permit: Permit; request: CallRequest } {
  return judging(rules, subject, 'client', () => {
    judgeCallee(rules, subject);
    const permit = requirePermit(rules, subject, options);
    judgeUrgentClaims(rules, subject, request.options.priority, request.bodies);
    judgeUsersParties(rules, subject, request.bodies);
    const bodies = withoutIdleCancellations(request.bodies, permit.rights, 'normal');
    const allowed = judgeAnswerMode(rules, subject, request.options);
    return { permit, request: { ...request, options: allowed, bodies: judgeAlert(rules, subject, bodies) } };
  });
}

/** A controlling peer speaks only for its own groups, and for the callers whose private calls it controls. */
export function requireAuthority(rules: Rules, subject: CallSubject & { readonly peer: string }): void {
  const { peers } = rules;
  const { user, group, other: caller } = subject;
  if (group === undefined && caller === undefined)
    throw new Refusal(400, 'the mcptt-info names neither a calling group nor a calling user');
  judging(rules, subject, 'server', () => {
    if (group !== undefined) return requireServed(rules, subject.peer, group);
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
    const permit = requirePermit(rules, subject, options);
    judgeServersGroups(rules, subject, invitation.bodies);
    const bodies = judgeIncomingAlert(rules, subject, invitation.bodies);
    return { permit, invitation: { ...invitation, bodies } };
  });
}
