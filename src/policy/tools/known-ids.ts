/** Tells an ID that a policy knows from one that is a slip for it. */
import { distance } from 'fastest-levenshtein';
import { PARTIES } from '../conditions.js';
import type { PolicyDocument } from '../document.js';
import { isPattern } from '../identities.js';
import type { Warning } from '../lint.js';

export type PartyKey = (typeof PARTIES)[number];

const MOST_EDITS = 2;
/** Each is compared with every listed ID. */
const MOST_IDS_COMPARED = 200;

/** Radios are numbered, and engine-8 is no slip for engine-7. */
const withoutNumbers = (id: string): string => id.replace(/\d+/g, '#');

export function listedIds({ users, groups }: PolicyDocument, key: PartyKey): Set<string> {
  return new Set((key === 'group' ? groups : users).map(({ id }) => id));
}

export function namedIds({ rules }: PolicyDocument, key: PartyKey): string[] {
  return rules.flatMap((rule) => [...(rule[key]?.id ?? []), ...(rule[key]?.not?.id ?? [])]);
}

/** The known ID that `id` differs from by a letter or two, or by case. */
export function slipFor(id: string, known: Iterable<string>): string | undefined {
  const [typed, shape] = [id.toLowerCase(), withoutNumbers(id)];
  for (const other of known) {
    if (Math.abs(other.length - id.length) > MOST_EDITS) continue;
    if (distance(typed, other.toLowerCase()) <= MOST_EDITS && withoutNumbers(other) !== shape) return other;
  }
  return undefined;
}

/** IDs in rules that are not listed, but are close to one that is. A deny with such a slip stops nobody. */
export function mistypedIds(document: PolicyDocument): Warning[] {
  let compared = 0;
  return PARTIES.flatMap((key) => {
    const listed = listedIds(document, key);
    return document.rules.flatMap((rule) =>
      namedIds({ ...document, rules: [rule] }, key).flatMap((id) => {
        if (isPattern(id) || listed.has(id) || ++compared > MOST_IDS_COMPARED) return [];
        const meant = slipFor(id, listed);
        if (meant === undefined) return [];
        return { rule: rule.name, path: [key], message: `${id} is not listed; did you mean ${meant}?` };
      }),
    );
  });
}
