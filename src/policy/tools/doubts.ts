/** Finds test cases that may pass for the wrong reason: whatever is mistyped in a question tends to get a deny. */
import { didYouMean } from '../../config/nearest.js';
import { PARTIES } from '../conditions.js';
import type { PolicyDocument } from '../document.js';
import { isPattern } from '../identities.js';
import type { Verdict } from '../question.js';
import type { TypedQuestion } from '../typed-question.js';
import { listedIds, namedIds, slipFor } from './known-ids.js';

export interface Doubt {
  readonly key: string;
  readonly message: string;
}

/** Gives a function that reviews a case which expected, and got, a deny. */
export function doubtsAbout(document: PolicyDocument): (asked: TypedQuestion, verdict: Verdict) => Doubt[] {
  const known = PARTIES.map((key) => {
    const named = namedIds(document, key).filter((id) => !isPattern(id));
    return [key, new Set([...listedIds(document, key), ...named])] as const;
  });
  const peers = new Set(document.rules.flatMap(({ peer }) => peer ?? []));

  return (asked, { basis }) => {
    const doubts: Doubt[] = known.flatMap(([key, ids]) => {
      const id = asked[key];
      if (id === undefined || ids.has(id) || ids.size === 0) return [];
      const meant = slipFor(id, ids);
      // The other party is often a stranger, and so may be anyone whom a rule shuts out by a pattern.
      if (meant === undefined && (key === 'other' || basis !== 'no-rule')) return [];
      const guess = meant === undefined ? '' : ` (did you mean ${meant}?)`;
      const remedy = 'if that is meant, add "unlisted: true"';
      return { key, message: `the policy does not know ${id}${guess}, so the deny proves little; ${remedy}` };
    });
    for (const key of ['peer', 'user-peer'] as const) {
      const name = asked[key];
      const guess = name === undefined || peers.has(name) ? '' : didYouMean(name, peers);
      if (guess !== '') doubts.push({ key, message: `no rule names the peer "${name ?? ''}"${guess}` });
    }
    if (asked.group === undefined && (asked.action === 'affiliate' || asked.action === 'group-call'))
      doubts.push({ key: 'action', message: `${asked.action} is never asked without a group` });
    return doubts;
  };
}
