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

/** The strictest of each limit that the rules set. */
export function strictest(rules: readonly Rule[]): Limits {
  let all = NO_LIMITS;
  for (const { name, limits } of rules) {
    if (!limits) continue;
    const add = (quotas: readonly Quota[], max?: number): readonly Quota[] =>
      max === undefined ? quotas : [...quotas, { rule: name, max }];
    const priority = Math.min(all.maxFloorPriority ?? Infinity, limits['max-floor-priority'] ?? Infinity);
    all = {
      maxFloorPriority: priority === Infinity ? undefined : priority,
      listenOnly: all.listenOnly || limits['listen-only'] === true,
      hideTalker: all.hideTalker || limits['hide-talker'] === true,
      stripLocation: all.stripLocation || limits['strip-location'] === true,
      noSilentInitiation: all.noSilentInitiation || limits['no-silent-initiation'] === true,
      callsAtOnce: add(all.callsAtOnce, limits['calls-at-once']),
      requestsAMinute: add(all.requestsAMinute, limits['requests-a-minute']),
    };
  }
  return all;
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
