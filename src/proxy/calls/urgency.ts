/** Emergency and imminent peril, raised or cancelled during a call (TS 24.379 6.3.2.1.8). */
import type { FloorRights } from '../../floor-relay/relay.js';
import type { Bodies } from '../../mcptt/bodies.js';
import type { Urgency } from '../../mcptt/call.js';
import type { McpttInfo } from '../../mcptt/info.js';
import type { Inbound } from '../inbound.js';
import type { Call } from './call.js';
import type { CallContext } from './context.js';
import {
  judgeAlert,
  judgeIncomingAlert,
  judgeOtherParties,
  judgeServersGroups,
  judgeUrgentClaims,
  withoutIdleCancellations,
} from './extras.js';
import { requirePermit, requireUrgency } from './permit.js';

/** An indicator that is absent changes nothing, and imminent peril does not displace an emergency. */
function urgencyAfter(current: Urgency, info: McpttInfo | undefined): Urgency {
  if (info?.emergency ?? current === 'emergency') return 'emergency';
  return (info?.imminentPeril ?? current === 'imminent-peril') ? 'imminent-peril' : 'normal';
}

export interface Change {
  /** What may cross. */
  readonly bodies: Bodies;
  readonly urgency: Urgency;
  readonly rights: FloorRights;
  /**
   * Tells the floor relay, as the request leaves: the server's first floor message for the new urgency often
   * overtakes its 200. Gives a function that takes it back.
   */
  begin(): () => void;
  /** The other side has agreed. */
  commit(): void;
}

/** Judges what a request would change. Throws the `Refusal` for a user who lacks the right. */
export function judgeChange(
  context: CallContext,
  call: Call,
  { party: { side, peer }, activity }: Inbound,
  received: Bodies,
  priority: readonly string[],
): Change {
  const current = call.callType.urgency;
  const urgency = urgencyAfter(current, received.info);
  const callType = { ...call.callType, urgency };
  const describe = (bodies: Bodies, rights: FloorRights, commit: () => void): Change => ({
    bodies,
    urgency,
    rights,
    commit,
    begin: () => {
      call.bridge?.setCallType(callType);
      call.bridge?.setRights(rights);
      return () => {
        call.bridge?.setCallType(call.callType);
        call.bridge?.setRights(call.rights);
      };
    },
  });
  if (side === 'server') {
    const declared = { ...call.subject, callType };
    judgeServersGroups(context, declared, { peer, bodies: received }, activity);
    const told = judgeIncomingAlert(context, declared, received, activity);
    return describe(told, call.rights, () => call.setUrgency(urgency));
  }

  const raised = received.info?.urgency ?? 'normal';
  const subject = { ...call.subject, callType, raised };
  if (current !== 'normal' && urgency !== current && urgency !== 'emergency') {
    requireUrgency(context.judge, { ...subject, callType: call.callType }, current, activity, {
      holds: true,
    });
  }
  const permit =
    raised === 'normal' ? undefined : requirePermit(context.judge, subject, activity, { newCall: false });
  judgeUrgentClaims(context, subject, { priority, bodies: received }, activity);
  judgeOtherParties(context, subject, received, activity);
  const claimed = withoutIdleCancellations(received, permit?.rights ?? call.rights, current);
  const bodies = judgeAlert(context, subject, claimed, activity);
  if (!permit) return describe(bodies, call.rights, () => call.setUrgency(urgency));
  return describe(bodies, permit.rights, () => call.upgrade(subject, permit));
}
