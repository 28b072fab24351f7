/** The parties and times worth asking about: one for every case that the two policies' rules tell apart. */
import type { PolicyDocument } from '../document.js';
import { foldIdentity, anyOf, foldPattern, isPattern } from '../identities.js';
import type { Rule, Selector } from '../schema.js';
import { isOpen, MINUTE_MS, type TimeWindow } from '../time-window.js';

/** Users or groups that no rule of either policy tells apart, so that `id` can stand for them all. */
export interface Alike {
  readonly id: string;
  readonly names: readonly string[];
}

const STRANGER = 'sip:unlisted@unlisted.invalid';
const WEEK_MINUTES = 7 * 24 * 60;

const idLists = (selector: Selector | undefined): (readonly string[])[] =>
  [selector?.id, selector?.not?.id].filter((list) => list !== undefined);

/** An ID that fits the pattern, and that nobody is likely to have. */
export const standInFor = (pattern: string): string =>
  pattern === '*' ? STRANGER : pattern.replace(/^sips:/i, 'sip:').replaceAll('*', 'unlisted');

/**
 * Everyone whom the policies list or name, someone for each pattern, and a stranger. `selectorOf` picks the condition
 * that they are to be tried against.
 */
export function partiesIn(
  documents: readonly PolicyDocument[],
  kind: 'users' | 'groups',
  selectorOf: (rule: Rule) => Selector | undefined,
): Alike[] {
  const lists = documents.flatMap(({ rules }) => rules.flatMap((rule) => idLists(selectorOf(rule))));
  const patterns = [...new Set(lists.flat().filter(isPattern))];
  const names = new Map(patterns.map((pattern) => [standInFor(pattern), `unlisted ${pattern}`]));
  names.set(STRANGER, kind === 'users' ? 'unlisted users' : 'unlisted groups');

  // Two parties are alike if the same is said of them, and of their lookalikes, in the same places.
  const said = new Map<string, string>();
  const note = (id: string, what: string): void => {
    names.set(id, id);
    for (const key of [id, `~${foldIdentity(id)}`]) said.set(key, `${said.get(key) ?? ''}\n${what}`);
  };
  for (const [side, document] of documents.entries()) {
    for (const { id, traits } of document[kind])
      note(id, JSON.stringify([side, traits.agency, traits.roles, traits.tags]));
  }
  for (const [index, list] of lists.entries()) {
    for (const id of list) if (!isPattern(id)) note(id, String(index));
  }
  const matchers = patterns.map((pattern) => [anyOf([pattern]), anyOf([foldPattern(pattern)])] as const);
  const classes = new Map<string, { id: string; names: string[] }>();
  for (const [id, name] of [...names].sort(([, a], [, b]) => (a < b ? -1 : 1))) {
    const folded = foldIdentity(id);
    const fits = matchers.map(([exactly, loosely]) => Number(exactly(id)) + 2 * Number(loosely(folded)));
    const key = JSON.stringify([said.get(id), said.get(`~${folded}`), fits.join('')]);
    if (!classes.get(key)?.names.push(name)) classes.set(key, { id, names: [name] });
  }
  return [...classes.values()];
}

/** From `now` on, one moment for each way in which the windows can be open and shut together. */
export function momentsFor(windows: readonly TimeWindow[], now: number): number[] {
  const edges = windows.flatMap(({ from, until }) => [from, until]);
  const starts = new Set([now, ...edges.filter((edge): edge is number => edge !== undefined && edge > now)]);
  const minutes = windows.some(({ days, hours }) => days ?? hours) ? WEEK_MINUTES : 1;
  const moments = new Map<string, number>();
  for (const start of [...starts].sort((a, b) => a - b)) {
    for (let minute = 0; minute < minutes; minute++) {
      const at = start + minute * MINUTE_MS;
      const state = windows.map((window) => Number(isOpen(window, at))).join('');
      if (!moments.has(state)) moments.set(state, at);
    }
  }
  return [...moments.values()];
}
