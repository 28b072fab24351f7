/** What a change of policy does: who gains and who loses which rights, and what else is said of each user. */
import type { Listing } from '../directory.js';
import { parsePolicy, type PolicyDocument } from '../document.js';
import { readPolicyFiles } from '../files.js';
import { loadPolicy } from '../load.js';
import { counted } from '../tools/words.js';
import { changedRights, type RightChange, type Scope, type Version } from './rights.js';

export interface ValueChange {
  /** Absent for a setting. */
  readonly user?: string;
  readonly key: string;
  readonly before: string;
  readonly after: string;
}

export interface PolicyDiff {
  readonly revisions: { readonly before: string; readonly after: string };
  readonly rights: readonly RightChange[];
  readonly values: readonly ValueChange[];
}

const MOST_NAMES_SHOWN = 20;

async function read(path: string): Promise<Version> {
  const { document } = parsePolicy(await readPolicyFiles(path));
  return { document, policy: (await loadPolicy(path)).evaluator };
}

/** What a user's entry says apart from the labels that rules ask for, which show in the rights. */
function valuesOf(listing: Listing | undefined): Record<string, string | number | undefined> {
  return {
    listed: listing ? 'yes' : 'no',
    sip: listing?.aliases.toSorted().join(', '),
    'answer-mode': listing?.traits.answerMode,
    'max-affiliations': listing?.traits.maxAffiliations,
    'implicit-affiliations': listing?.traits.implicitAffiliations?.toSorted().join(', '),
  };
}

function changedValues(before: PolicyDocument, after: PolicyDocument): ValueChange[] {
  type Values = Readonly<Record<string, string | number | boolean | undefined>>;
  const compare = (old: Values, now: Values, user?: string): ValueChange[] =>
    Object.keys(old)
      .map((key) => ({
        user,
        key,
        before: String(old[key] ?? '') || 'none',
        after: String(now[key] ?? '') || 'none',
      }))
      .filter((change) => change.before !== change.after);
  const oldUsers = new Map(before.users.map((user) => [user.id, user]));
  const newUsers = new Map(after.users.map((user) => [user.id, user]));
  return [
    ...compare(before.settings, after.settings),
    ...[...new Set([...oldUsers.keys(), ...newUsers.keys()])]
      .sort()
      .flatMap((id) => compare(valuesOf(oldUsers.get(id)), valuesOf(newUsers.get(id)), id)),
  ];
}

/** Each path is a policy's file or folder. Throws FileFaults. */
export async function diffPolicies(oldPath: string, newPath: string, now: number): Promise<PolicyDiff> {
  const [before, after] = [await read(oldPath), await read(newPath)];
  const revisions = { before: before.document.revision, after: after.document.revision };
  if (revisions.before === revisions.after) return { revisions, rights: [], values: [] };
  return {
    revisions,
    rights: changedRights(before, after, now),
    values: changedValues(before.document, after.document),
  };
}

function list(names: readonly string[]): string {
  const shown = names.slice(0, MOST_NAMES_SHOWN).join(', ');
  return names.length > MOST_NAMES_SHOWN ? `${shown} and ${names.length - MOST_NAMES_SHOWN} more` : shown;
}

function describeScope(key: string, { only = [], except }: Scope): string {
  if (key === 'time') return `at times such as ${only[0] ?? ''}`;
  return except ? `${key}: any but ${list(except)}` : `${key}: ${list(only)}`;
}

function describeRight({ change, limits, where: { actions, ...where } }: RightChange): string {
  const what = (actions?.only ?? []).join(', ');
  const scopes = Object.entries(where).flatMap(([key, scope]) =>
    key === 'user' ? [] : describeScope(key, scope),
  );
  if (change === 'limits') scopes.push(`from ${limits.before ?? ''} to ${limits.after ?? ''}`);
  else if (change === 'gains' && limits.after !== 'none') scopes.push(`limits: ${limits.after ?? ''}`);
  return [`${change === 'limits' ? 'has other limits on' : change} ${what}`, ...scopes].join('; ');
}

/** A paragraph for each set of users with the same changes, then the totals. */
export function diffLines({ revisions, rights, values }: PolicyDiff): string[] {
  const describeValue = ({ key, before, after }: ValueChange): string =>
    `${key}: was ${before}, now ${after}`;
  const byUser = new Map<string, string[]>();
  const add = (user: string, line: string): void => {
    if (!byUser.get(user)?.push(line)) byUser.set(user, [line]);
  };
  for (const right of rights) {
    const line = describeRight(right);
    for (const user of right.where.user?.only ?? []) add(user, line);
  }
  for (const value of values) add(value.user ?? 'settings', describeValue(value));

  const paragraphs = new Map<string, { users: string[]; lines: string[] }>();
  for (const [user, lines] of [...byUser].sort(([a], [b]) => (a < b ? -1 : 1))) {
    const key = lines.sort().join('\n');
    if (!paragraphs.get(key)?.users.push(user)) paragraphs.set(key, { users: [user], lines });
  }
  const total = (change: RightChange['change']): string => {
    const users = [
      ...new Set(rights.flatMap((right) => (right.change === change && right.where.user?.only) || [])),
    ];
    const named = users.filter((user) => !user.startsWith('unlisted '));
    return `${counted(named.length, 'user')}${named.length < users.length ? ' and unlisted ones' : ''}`;
  };
  const summary =
    rights.length === 0
      ? 'Nobody gains or loses a right.'
      : `Rights are gained by ${total('gains')} and lost by ${total('loses')}. Limits change for ${total('limits')}.`;
  return [
    ...[...paragraphs.values()].flatMap(({ users, lines }) => [
      list(users),
      ...lines.map((line) => `  ${line}`),
    ]),
    `${summary} Revision ${revisions.before} to ${revisions.after}.`,
  ];
}
