/** How a call's type shows in signalling and on the floor. */
import { INDICATOR } from '../../floor-relay/codec/index.js';
import type { Urgency } from '../../mcptt/call.js';
import type { InfoValues } from '../../mcptt/info.js';
import type { Draft } from './draft.js';

/** Example values. A real system takes its own from service configuration. */
const RESOURCE_PRIORITY = {
  normal: 'mcpttp.1',
  'imminent-peril': 'mcpttp.10',
  emergency: 'mcpttp.15',
} as const;

/** The header and indicators of a request that takes a call from one urgency to another (TS 24.379 6.2.8.1). */
export function urgencyChange(from: Urgency, to: Urgency): Required<Pick<Draft, 'headers' | 'info'>> {
  const indicator = (urgency: Urgency): boolean | undefined =>
    to === urgency || (from === urgency ? false : undefined);
  return {
    headers: {
      'Resource-Priority': from === 'normal' && to === 'normal' ? undefined : RESOURCE_PRIORITY[to],
    },
    info: { emergency: indicator('emergency'), imminentPeril: indicator('imminent-peril') },
  };
}

export function urgencyAfter(current: Urgency, info: InfoValues): Urgency {
  if (info.emergency ?? current === 'emergency') return 'emergency';
  return (info.imminentPeril ?? current === 'imminent-peril') ? 'imminent-peril' : 'normal';
}

/** TS 24.380 8.2.3.15. */
export function floorIndicator(call: { urgency: Urgency; broadcast: boolean }, queueing: boolean): number {
  const urgent = { normal: 0, 'imminent-peril': INDICATOR.imminentPeril, emergency: INDICATOR.emergency };
  const type = urgent[call.urgency] | (call.broadcast ? INDICATOR.broadcast : 0);
  return (type || INDICATOR.normal) | (queueing ? INDICATOR.queueing : 0);
}
