/** Affiliations as an operator sees them. */
import type { UserRecord } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Emit } from '../../telemetry/events.js';
import type { AffiliationSummary } from '../operations.js';

function summariesOf(user: string, record: UserRecord | undefined): AffiliationSummary[] {
  return (record?.groups ?? []).flatMap(({ group, clients }) =>
    clients.map(({ client, status }) => ({ user, client, group, status })),
  );
}

export function summaries({ users }: Store, user?: string): AffiliationSummary[] {
  if (user !== undefined) return summariesOf(user, users.get(user));
  return [...users.entries()].flatMap(([each, record]) => summariesOf(each, record));
}

/** Emits an event for each change of status, whichever node made it. Gives a function that stops that. */
export function reportChanges({ users }: Store, emit: Emit): () => void {
  const keyOf = ({ group, client }: AffiliationSummary): string => `${group} ${client}`;
  return users.onChange((user, record, previous) => {
    const earlier = new Map(summariesOf(user, previous).map((summary) => [keyOf(summary), summary]));
    for (const summary of summariesOf(user, record)) {
      if (earlier.get(keyOf(summary))?.status !== summary.status) emit({ type: 'affiliation', ...summary });
      earlier.delete(keyOf(summary));
    }
    for (const summary of earlier.values()) emit({ type: 'affiliation', ...summary, status: 'deaffiliated' });
  });
}
