/** The two forms of a document about functional aliases (TS 24.379 9A.3.1.2), to and from a user's holdings. */
import { holderOf, type AliasEntry, type Aliases, type AliasStatus } from '../../mcptt/aliases.js';
import type { Holding } from '../../store/records.js';
import type { ChannelForm, View } from '../affiliation/documents.js';
import { LONGEST_EXPIRES } from '../expires.js';
import { Refusal } from '../refusal.js';

const STATUSES: Readonly<Record<Holding['status'], AliasStatus>> = {
  asked: 'activating',
  confirmed: 'activated',
  contested: 'take-over-possible',
  withdrawing: 'deactivating',
};

/** For a client (9A.2.2.2.5). */
export function aliasStatus(
  user: string,
  holdings: readonly Holding[],
  { clients: wanted, shows, since }: View,
): Aliases {
  const expires = new Date(since + LONGEST_EXPIRES * 1000).toISOString();
  const tuples = new Map<string, AliasEntry[]>();
  for (const { kind, target, clients, status } of holdings) {
    if (kind !== 'alias' || !shows(target)) continue;
    for (const client of clients.filter((each) => wanted.length === 0 || wanted.includes(each))) {
      tuples.set(client, [
        ...(tuples.get(client) ?? []),
        { alias: target, status: STATUSES[status], expires },
      ]);
    }
  }
  return { entity: user, tuples: Array.from(tuples, ([id, aliases]) => ({ id, aliases })) };
}

/** What an owner's document says of one user: `undefined` if it does not list the user. */
export function statusListed({ tuples }: Aliases, user: string): AliasStatus | undefined {
  for (const tuple of tuples) {
    const entry = tuple.aliases.find((each) => holderOf(tuple, each) === user);
    if (entry) return entry.status ?? 'activated';
  }
  return undefined;
}

/** For the alias's owner (9A.2.2.2.6, 9A.2.2.2.7). The user stands where an affiliation has clients. */
export function aliasForm(takesOver: () => boolean): ChannelForm {
  return {
    procedure: 'owner-alias',
    filter: (user) => ({ tupleIds: [user], ofAliases: true }),
    write: (user, alias, holders, pId) => {
      const tuples = [{ id: user, aliases: holders.length > 0 ? [{ user }] : [] }];
      return { aliases: { entity: alias, tuples, pId, takeOver: holders.length > 0 && takesOver() } };
    },
    read: ({ aliases, pidf }, user, alias) => {
      // A document that lists nothing may not show that it is about aliases.
      const document = aliases ?? (pidf && { entity: pidf.entity, tuples: [] });
      if (!document) return undefined;
      if (document.entity !== alias) {
        throw Refusal.notAllowed('local policy', `a NOTIFY for ${alias} speaks of ${document.entity}`);
      }
      const status = statusListed(document, user);
      const only = (wanted: AliasStatus): Set<string> => new Set(status === wanted ? [user] : []);
      const isContested = status === 'take-over-possible';
      return { affiliated: only('activated'), pending: only('activating'), pId: aliases?.pId, isContested };
    },
  };
}
