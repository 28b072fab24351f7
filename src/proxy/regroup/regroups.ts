/** The regroups that the gateway has seen made. It keeps them so that no call to one opens a group that is closed. */
import type { Regroup } from '../../mcptt/regroup.js';
import { stricter } from '../../policy/limits.js';
import type { Verdict } from '../../policy/question.js';
import type { Store } from '../../store/store.js';
import { Refusal } from '../refusal.js';

/** A regroup lasts until it is removed, so a server that never removes one must not fill the store. */
const MOST_FOR_A_PEER = 10_000;

/** The groups that a regroup joins, and those that they join in turn. Empty for any other group. */
export function constituentsOf({ regroups }: Pick<Store, 'regroups'>, id: string): readonly string[] {
  const joined = regroups.get(id)?.groups;
  if (joined === undefined) return [];
  const found = new Set(joined);
  for (const group of found) for (const inner of regroups.get(group)?.groups ?? []) found.add(inner);
  return [...found];
}

/** The verdict on a regroup's own ID, narrowed by the verdict on each constituent: all must allow, and all limits hold. */
export function narrowed(
  own: Verdict,
  constituents: readonly string[],
  decide: (group: string) => Verdict,
): Verdict {
  let verdict = own;
  for (const group of constituents) {
    if (!verdict.allowed) break;
    const next = decide(group);
    verdict = next.allowed
      ? {
          ...(next.basis === 'emergency-override' ? next : verdict),
          rules: [...new Set([...verdict.rules, ...next.rules])].sort(),
          limits: stricter(verdict.limits, next.limits),
        }
      : next;
  }
  return verdict;
}

/** A later notice of the same regroup can only add to it. A regroup of users has no constituent group to keep. */
export async function noteRegroup(
  { regroups }: Store,
  { id, groups }: Regroup,
  peer: string,
  most: number,
): Promise<void> {
  if (groups.length === 0) return;
  await regroups.update(id, (held) => {
    const all = [...new Set([...(held?.groups ?? []), ...groups])];
    if (all.length === held?.groups.length) return held;
    if (all.length > most)
      throw new Refusal(413, `the regroup would be past the limit list-entries (${most})`);
    if (
      !held &&
      [...regroups.entries()].filter(([, other]) => other.peer === peer).length >= MOST_FOR_A_PEER
    ) {
      throw new Refusal(480, `${peer} has ${MOST_FOR_A_PEER} regroups that it has not removed`);
    }
    return { peer, groups: all };
  });
}

export function forgetRegroup({ regroups }: Store, { id }: Regroup): Promise<unknown> {
  return regroups.update(id, () => undefined);
}
