import { commonHosts } from './hosts.js';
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
    locationPrecision: limits['location-precision'],
    maxDataBytes: limits['max-data-bytes'],
    maxFileBytes: limits['max-file-bytes'],
    dataContent: limits['data-content'],
    fileHosts: limits['file-hosts'],
    callsAtOnce: quota(limits['calls-at-once']),
    requestsAMinute: quota(limits['requests-a-minute']),
  };
}

/** One of a limit's two values, or what `choose` makes of them if both are set. */
function either<T>(a: T | undefined, b: T | undefined, choose: (a: T, b: T) => T): T | undefined {
  return a === undefined || b === undefined ? (a ?? b) : choose(a, b);
}

/** The stricter of each limit. */
export function stricter(a: Limits, b: Limits): Limits {
  if (a === NO_LIMITS) return b;
  if (b === NO_LIMITS) return a;
  return {
    maxFloorPriority: either(a.maxFloorPriority, b.maxFloorPriority, Math.min),
    listenOnly: a.listenOnly || b.listenOnly,
    hideTalker: a.hideTalker || b.hideTalker,
    stripLocation: a.stripLocation || b.stripLocation,
    noSilentInitiation: a.noSilentInitiation || b.noSilentInitiation,
    locationPrecision: either(a.locationPrecision, b.locationPrecision, Math.max),
    maxDataBytes: either(a.maxDataBytes, b.maxDataBytes, Math.min),
    maxFileBytes: either(a.maxFileBytes, b.maxFileBytes, Math.min),
    dataContent: either(a.dataContent, b.dataContent, (one, other) =>
      one.filter((kind) => other.includes(kind)),
    ),
    fileHosts: either(a.fileHosts, b.fileHosts, commonHosts),
    callsAtOnce: [...a.callsAtOnce, ...b.callsAtOnce],
    requestsAMinute: [...a.requestsAMinute, ...b.requestsAMinute],
  };
}

type Written = number | true | readonly string[];

/** The limits that are set, under the keys that a policy file uses. */
export function limitsAsWritten(limits: Limits): Record<string, Written> {
  const least = (quotas: readonly Quota[]): number | false =>
    quotas.length > 0 && Math.min(...quotas.map(({ max }) => max));
  const entries = Object.entries({
    'max-floor-priority': limits.maxFloorPriority ?? false,
    'listen-only': limits.listenOnly,
    'hide-talker': limits.hideTalker,
    'strip-location': limits.stripLocation,
    'no-silent-initiation': limits.noSilentInitiation,
    'location-precision': limits.locationPrecision ?? false,
    'max-data-bytes': limits.maxDataBytes ?? false,
    'max-file-bytes': limits.maxFileBytes ?? false,
    'data-content': limits.dataContent ?? false,
    'file-hosts': limits.fileHosts ?? false,
    'calls-at-once': least(limits.callsAtOnce),
    'requests-a-minute': least(limits.requestsAMinute),
  });
  return Object.fromEntries(entries.filter((entry): entry is [string, Written] => entry[1] !== false));
}
