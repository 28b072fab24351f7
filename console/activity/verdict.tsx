/** How an activity went, in badges and in a line. */
import type { VNode } from 'preact';
import type { Activity, Problem } from '../api/types.js';
import { Badge, type Tone } from '../parts/widgets.js';

const FAILED = ['refused', 'rejected', 'failed'];
const SIDES: Readonly<Record<Problem['side'], string>> = {
  client: 'Client side',
  server: 'Server side',
  gateway: 'Gateway',
};

export function hasFailed({ state }: Pick<Activity, 'state'>): boolean {
  return FAILED.includes(state);
}

/** Where to look. */
export function sideOf({ side, party }: Problem): string {
  return party === '' || party === side ? SIDES[side] : `${SIDES[side]}, ${party}`;
}

function stateOf(activity: Activity): [string, Tone] {
  const { state, problem } = activity;
  if (hasFailed(activity)) return [state, 'bad'];
  if (state === 'setting-up') return ['setting up', 'info'];
  const word = state === 'established' ? 'live' : state;
  // The signalling of a call in which nobody was heard is faultless.
  if (problem) return [`${word}, with a fault`, 'bad'];
  return [word, state === 'established' ? 'good' : 'plain'];
}

export function StateBadges({ activity }: { activity: Activity }): VNode {
  const [word, tone] = stateOf(activity);
  const { urgency = 'normal', broadcast } = activity.callType ?? {};
  return (
    <>
      <Badge tone={tone}>{word}</Badge>
      {urgency !== 'normal' && <Badge tone="urgent">{urgency.replace('-', ' ')}</Badge>}
      {broadcast && <Badge tone="info">broadcast</Badge>}
      {activity.watched && <Badge tone="warn">would be refused</Badge>}
    </>
  );
}

/** The one line for a list. Absent if all went well. */
export function causeOf(activity: Activity): string | undefined {
  const { problem } = activity;
  if (problem) return `${sideOf(problem)}: ${problem.text}`;
  return hasFailed(activity) ? activity.cause : undefined;
}
