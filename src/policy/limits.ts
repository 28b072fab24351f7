import type { Limits, Quota } from './question.js';
import type { Rule } from './schema.js';

export const NO_LIMITS: Limits = Object.freeze({
  listenOnly: false,
  hideTalker: false,
  stripLocation: false,
  noSilentInitiation: false,
  callsAtOnce: [],
  requestsAMinute: [],
});

export function limitsOf({ name, limits }: Rule): Limits {
  if (!limits) return NO_LIMITS;
  const quota = (max?: number): Quota[] => (max === undefined ? [] : [{ rule: name, max }]);
  return {
    maxFloorPriority: limits['max-floor-priority'],
    listenOnly: limits['listen-only'] === true,
    hideTalker: limits['hide-talker'] === true,
    stripLocation: limits['strip-location'] === true,
    noSilentInitiation: limits['no-silent-initiation'] === true,
    callsAtOnce: quota(limits['calls-at-once']),
    requestsAMinute: quota(limits['requests-a-minute']),
  };
}

/** The stricter of each limit. */
export function stricter(a: Limits, b: Limits): Limits {
  if (a === NO_LIMITS) return b;
  if (b === NO_LIMITS) return a;
  const priority = Math.min(a.maxFloorPriority ?? Infinity, b.maxFloorPriority ?? Infinity);
  return {
    maxFloorPriority: priority === Infinity ? undefined : priority,
    listenOnly: a.listenOnly || b.listenOnly,
    hideTalker: a.hideTalker || b.hideTalker,
    stripLocation: a.stripLocation || b.stripLocation,
    noSilentInitiation: a.noSilentInitiation || b.noSilentInitiation,
    callsAtOnce: [...a.callsAtOnce, ...b.callsAtOnce],
    requestsAMinute: [...a.requestsAMinute, ...b.requestsAMinute],
  };
}

/** The limits that are set, under the keys that a policy file uses. */
export function limitsAsWritten(limits: Limits): Record<string, number | true> {
  const least = (quotas: readonly Quota[]): number | false =>
    quotas.length > 0 && Math.min(...quotas.map(({ max }) => max));
  const entries = Object.entries({
    'max-floor-priority': limits.maxFloorPriority ?? false,
    'listen-only': limits.listenOnly,
    'hide-talker': limits.hideTalker,
    'strip-location': limits.stripLocation,
    'no-silent-initiation': limits.noSilentInitiation,
    'calls-at-once': least(limits.callsAtOnce),
    'requests-a-minute': least(limits.requestsAMinute),
  });
  return Object.fromEntries(entries.filter((entry): entry is [string, number | true] => entry[1] !== false));
}
