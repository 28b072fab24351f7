/** What a roster or a user profile says, and the policy file that says the same. */
import { createHash } from 'node:crypto';
import { Document, isScalar, visit } from 'yaml';
import type { z } from 'zod';
import { FileFaults, type Fault, type Position } from '../../config/faults.js';
import { chunks } from '../chunks.js';
import type { Action } from '../question.js';
import type { userSchema } from '../schema.js';

/** A rule without its name or users. */
export interface Grant {
  readonly effect: 'allow' | 'deny';
  /** Absent in a deny of everything. */
  readonly actions?: readonly Action[];
  readonly group?: readonly string[];
  readonly other?: readonly string[];
  readonly call?: { readonly type: 'private' };
  readonly limits?: { readonly 'listen-only': true };
}

export interface ImportedUser {
  readonly id: string;
  readonly entry: z.output<typeof userSchema>;
  readonly grants: readonly Grant[];
  readonly position: Position;
}

export interface Imported {
  readonly users: readonly ImportedUser[];
  /** What was read but left out. */
  readonly notes: readonly Fault[];
}

/** What belonging to a group gives. */
export const MEMBER_ACTIONS: readonly Action[] = ['affiliate', 'group-call', 'receive-call'];

/** For a disabled user. Giving nothing is not enough, since other rules may allow by agency, role or domain. */
export const DENY_EVERYTHING: Grant = { effect: 'deny' };

/** The gateway takes in a rule at one go, between speech packets. */
const USERS_A_RULE = 1000;

const sorted = <T extends string>(values: readonly T[]): T[] => [...new Set(values)].sort();

/** No grant at all where it would have no actions, or be confined to an empty list. */
export function allow(actions: readonly Action[], scope: Omit<Grant, 'effect' | 'actions'> = {}): Grant[] {
  const { group, other, call, limits } = scope;
  if (actions.length === 0 || group?.length === 0 || other?.length === 0) return [];
  return [
    {
      effect: 'allow',
      actions: sorted(actions),
      group: group && sorted(group),
      other: other && sorted(other),
      call,
      limits,
    },
  ];
}

function refuseRepeats(users: readonly ImportedUser[]): void {
  const first = new Map<string, Position>();
  const faults: Fault[] = [];
  for (const { id, entry, position } of users) {
    for (const what of [
      `the user ${id}`,
      ...sorted(entry.sip ?? []).map((uri) => `the public identity ${uri}`),
    ]) {
      const earlier = first.get(what);
      if (earlier)
        faults.push({ ...position, message: `${what} is already given at ${earlier.file}:${earlier.line}` });
      else first.set(what, position);
    }
  }
  if (faults.length > 0) throw new FileFaults(faults);
}

/** Users with the same right share a rule. It is named after that right, so the name outlives changes to the roster. */
export function writePolicy(users: readonly ImportedUser[], prefix: string): string {
  refuseRepeats(users);
  const rules = new Map<string, { grant: Grant; ids: string[] }>();
  for (const { id, grants } of users) {
    for (const grant of grants) {
      const name = `${prefix}-${createHash('sha256').update(JSON.stringify(grant)).digest('hex').slice(0, 10)}`;
      const rule = rules.get(name) ?? { grant, ids: [] };
      if (rule.ids.at(-1) !== id) rule.ids.push(id);
      rules.set(name, rule);
    }
  }
  const document = new Document(
    {
      version: 1,
      users: Object.fromEntries(users.map(({ id, entry }) => [id, entry])),
      rules: [...rules].flatMap(([name, { grant, ids }]) =>
        Array.from(chunks(ids, USERS_A_RULE), (user, part) => ({
          name: part === 0 ? name : `${name}-${part + 1}`,
          ...grant,
          user,
        })),
      ),
    },
    { aliasDuplicateObjects: false },
  );
  visit(document, {
    Seq(_key, list) {
      list.flow = list.items.length <= 8 && list.items.every(isScalar);
    },
    Scalar(_key, scalar) {
      if (/^[“”„‘’]/.test(String(scalar.value))) scalar.type = 'QUOTE_DOUBLE';
    },
  });
  document.commentBefore =
    ' Written by `mcptt-gateway policy import`. Keep your own rules in another file of the same folder.';
  return document.toString({ lineWidth: 110, flowCollectionPadding: false });
}
