/** Joins the events of each activity, once, for the logs, metrics and traces. */
import type { Side } from '../mcptt/call.js';
import type { ActivityFacts, ActivityLeg, ActivityStarted, GatewayEvent, Sink } from './events.js';
import { Recent } from './recent.js';
import { TalkBursts, type BurstOutcome, type TalkBurst } from './talk-burst.js';

export interface TrackedActivity {
  readonly start: ActivityStarted;
  readonly startedAt: number;
  readonly facts: ActivityFacts;
  /** The first leg on each side. */
  readonly legs: Partial<Record<Side, ActivityLeg>>;
  establishedAt?: number;
}

export interface Observer {
  /** `activity` already reflects the event. */
  event(event: GatewayEvent, at: number, activity: TrackedActivity | undefined): void;
  floorGranted?(activity: TrackedActivity, burst: TalkBurst, at: number): void;
  burstEnded?(activity: TrackedActivity, burst: TalkBurst, outcome: BurstOutcome, at: number): void;
}

interface Tracked extends TrackedActivity {
  bursts?: TalkBursts;
}

/** Findings and drops can come a little after their activity has ended. */
const ENDED_REMEMBERED = 500;

/** Gives a sink for each observer, after one that must come first. They are separate so that none can fail another. */
export function trackActivities(observers: readonly Observer[]): Sink[] {
  const live = new Map<string, Tracked>();
  const ended = new Recent<Tracked>(ENDED_REMEMBERED);
  const find = (event: GatewayEvent): Tracked | undefined => {
    const { activity } = event as { activity?: string };
    return activity === undefined ? undefined : (live.get(activity) ?? ended.get(activity));
  };
  const burstsOf = (activity: Tracked): TalkBursts =>
    (activity.bursts ??= new TalkBursts({
      granted: (burst, at) => observers.forEach((each) => each.floorGranted?.(activity, burst, at)),
      ended: (burst, outcome, at) =>
        observers.forEach((each) => each.burstEnded?.(activity, burst, outcome, at)),
    }));

  const track: Sink = (event, at) => {
    if (event.type === 'activity-started') {
      live.set(event.activity, { start: event, startedAt: at, facts: {}, legs: {} });
      return;
    }
    const activity = live.get((event as { activity?: string }).activity ?? '');
    if (!activity) return;
    if (event.type === 'floor') burstsOf(activity).note(event, at);
    else if (event.type === 'activity-described') Object.assign(activity.facts, event.facts);
    else if (event.type === 'activity-leg') activity.legs[event.side] ??= event;
    else if (event.type === 'activity-established') activity.establishedAt ??= at;
    else if (event.type === 'activity-ended') {
      live.delete(event.activity);
      ended.set(event.activity, activity);
      activity.bursts?.end('call-ended', at);
    }
  };
  return [
    track,
    ...observers.map(
      (observer): Sink =>
        (event, at) =>
          observer.event(event, at, find(event)),
    ),
  ];
}
