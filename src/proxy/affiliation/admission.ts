import type { WarningCode } from '../../mcptt/warnings.js';
import type { UserRecord } from '../../store/records.js';
import type { Activity } from '../activity.js';
import type { Ask } from '../judge.js';
import type { Services } from '../services.js';
import { wantedGroups } from '../records/user-record.js';

export interface Denial {
  readonly group: string;
  readonly warning: Extract<WarningCode, 100 | 102 | 142>;
  readonly why: string;
}

export function affiliationQuestion({ peers }: Services, user: string, group: string): Ask {
  return { action: 'affiliate', user, group, peer: peers.controllingFor(group)?.name };
}

/** Why the user may not affiliate to the group, if there is a reason. A group that is `held` counts toward no quota. */
export function judgeGroup(
  services: Services,
  { user, group, held }: { readonly user: string; readonly group: string; readonly held: boolean },
  activity: Activity,
): Denial | undefined {
  const question = affiliationQuestion(services, user, group);
  const ruling = held ? services.judge.review(question, activity) : services.judge.ask(question, activity);
  if (!ruling.allowed) return { group, warning: 100, why: ruling.why };
  return question.peer === undefined
    ? { group, warning: 142, why: 'no controlling peer serves it' }
    : undefined;
}

/** N2, which counts distinct groups over all of a user's clients. */
function mostGroups({ policy, config }: Services, user: string): [limit: string, most: number] {
  const own = policy.current.user(user)?.maxAffiliations;
  return own === undefined
    ? ['affiliations-per-user', config.limits['affiliations-per-user']]
    : ['max-affiliations', own];
}

/** Splits `groups`, in their order, into those that fit within N2 beside what the record holds, and the rest. */
export function withinN2(
  services: Services,
  user: string,
  record: UserRecord,
  groups: Iterable<string>,
): { fitting: string[]; excess: Denial[] } {
  const [limit, most] = mostGroups(services, user);
  const wanted = wantedGroups(record);
  // Groups that are being left stay in the record until their server answers, so they need a bound as well.
  const recorded = new Set(record.groups.map(({ group }) => group));
  const fitting: string[] = [];
  const excess: Denial[] = [];
  for (const group of groups) {
    if (wanted.has(group) || (wanted.size < most && (recorded.has(group) || recorded.size < 2 * most + 16))) {
      wanted.add(group);
      recorded.add(group);
      fitting.push(group);
    } else excess.push({ group, warning: 102, why: `past the limit ${limit} (${most})` });
  }
  return { fitting, excess };
}

/** The rules allowed these groups and N2 did not, so the audit log gets that refusal in place of the allow. */
export function recordExcess(
  services: Services,
  user: string,
  excess: readonly Denial[],
  activity: Activity,
): void {
  if (excess.length === 0) return;
  const groups = new Set<string | undefined>(excess.map(({ group }) => group));
  for (const decision of activity.withdrawDecisions() ?? []) {
    if (decision.action !== 'affiliate' || !groups.has(decision.group)) activity.report(decision);
  }
  for (const { group, why } of excess)
    services.judge.refuse(affiliationQuestion(services, user, group), why, activity);
}
