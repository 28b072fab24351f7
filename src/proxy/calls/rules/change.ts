/** The judgement of a request inside a call. It may raise or cancel an emergency or imminent peril (TS 24.379 6.3.2.1.8). */
import type { Urgency } from '../../../mcptt/call.js';
import type { McpttInfo } from '../../../mcptt/info.js';
import type { Call, DialogRequest, JudgedRequest } from '../data/call.js';
import {
  judgeAlert,
  judgeAlias,
  judgeIncomingAlert,
  judgeUrgentClaims,
  withoutIdleCancellations,
} from './claims.js';
import { judgeCriteria, judgeMembersChange } from './further-calls.js';
import { judgeServersGroups, judgeUsersParties } from './named-parties.js';
import { judging, requirePermit, requireUrgency } from './permit.js';
import type { Rules } from './rules.js';

/** An indicator that is absent changes nothing, and imminent peril does not displace an emergency. */
function urgencyAfter(current: Urgency, info: McpttInfo | undefined): Urgency {
  if (info?.anyEmergency ?? current === 'emergency') return 'emergency';
  return (info?.imminentPeril ?? current === 'imminent-peril') ? 'imminent-peril' : 'normal';
}

/** Gives what the request would change, and what may cross of its bodies. Throws a `Refusal`. */
export function judgeChange(rules: Rules, call: Call, from: DialogRequest): JudgedRequest {
  const {
    leg: { side },
    bodies: received,
    priority,
  } = from;
  const current = call.callType.urgency;
  const urgency = urgencyAfter(current, received.info);
  const callType = { ...call.callType, urgency };
  return judging(rules, call.subject, side, () => {
    if (side === 'server') {
      const declared = { ...call.subject, callType };
      judgeServersGroups(rules, declared, received);
      return {
        from,
        change: { before: current, urgency },
        bodies: judgeIncomingAlert(rules, declared, judgeAlias(rules, declared, side, received)),
      };
    }
    const raised = received.info?.urgency ?? 'normal';
    const subject = { ...call.subject, callType, raised };
    if (current !== 'normal' && urgency !== current && urgency !== 'emergency')
      requireUrgency(rules, { ...subject, callType: call.callType }, current, { holds: true });
    const permit = raised === 'normal' ? undefined : requirePermit(rules, subject);
    judgeUrgentClaims(rules, subject, priority, received);
    judgeUsersParties(rules, subject, received);
    judgeCriteria(rules, { ...subject, origin: 'client' }, received);
    const named = judgeMembersChange(rules, subject, judgeAlias(rules, subject, side, received));
    const claimed = withoutIdleCancellations(named, permit?.rights ?? call.rights, current);
    return {
      from,
      change: { before: current, urgency, subject: permit && subject },
      bodies: judgeAlert(rules, subject, claimed),
    };
  });
}
