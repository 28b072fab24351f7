/** The two forms of an affiliation document (TS 24.379 9.3.1.2), to and from a user's record. */
import type { Affiliation, Affiliations } from '../../mcptt/affiliations.js';
import type { Bodies, OutgoingBodies } from '../../mcptt/bodies.js';
import type { AffiliationFilter } from '../../mcptt/filter.js';
import type { UserRecord } from '../../store/records.js';
import { LONGEST_EXPIRES } from '../expires.js';
import { knownClients } from '../records/user-record.js';
import { Refusal } from '../refusal.js';

export interface View {
  /** Empty for every client. */
  readonly clients: readonly string[];
  readonly shows: (group: string) => boolean;
  /** When the subscription began. An affiliation that no PUBLISH made lasts "until further notice" from then. */
  readonly since: number;
}

/** For a client. One that is in no group has an empty tuple, which is how a dispatcher learns its ID. */
export function perUserDocument(user: string, record: UserRecord, view: View): Affiliations {
  const tuples = new Map<string, Affiliation[]>([...knownClients(record)].map((client) => [client, []]));
  const deadlines = new Map(record.publications.map(({ client, expires }) => [client, expires]));
  for (const { group, clients } of record.groups) {
    if (!view.shows(group)) continue;
    for (const { client, status } of clients) {
      const expires = new Date(deadlines.get(client) ?? view.since + LONGEST_EXPIRES * 1000).toISOString();
      if (!tuples.has(client)) tuples.set(client, []);
      tuples.get(client)?.push({ group, status, expires });
    }
  }
  return {
    entity: user,
    tuples: [...tuples]
      .filter(([id]) => view.clients.length === 0 || view.clients.includes(id))
      .map(([id, affiliations]) => ({ id, affiliations })),
  };
}

/** For a controlling server. */
function perGroupDocument(
  user: string,
  group: string,
  clients: readonly string[],
  pId: string,
): Affiliations {
  return { entity: group, tuples: [{ id: user, affiliations: clients.map((client) => ({ client })) }], pId };
}

/** What a controlling server says of one user in one group. A client that is in neither set is not affiliated. */
export interface Listing {
  readonly affiliated: ReadonlySet<string>;
  readonly pending: ReadonlySet<string>;
  readonly pId?: string;
  /** Of a functional alias: another user has it, and it may be taken over. */
  readonly isContested?: boolean;
}

/** Takes either form, and nothing of any other user or group. Gives `undefined` for a document about neither. */
function readListing(
  { entity, tuples, pId }: Affiliations,
  user: string,
  group: string,
): Listing | undefined {
  if (entity !== group && entity !== user) return undefined;
  const [affiliated, pending] = [new Set<string>(), new Set<string>()];
  for (const { id, affiliations } of tuples) {
    for (const item of affiliations) {
      const client = entity === group ? id === user && item.client : item.group === group && id;
      if (!client || item.status === 'deaffiliating') continue;
      (item.status === 'affiliating' ? pending : affiliated).add(client);
    }
  }
  return { affiliated, pending, pId };
}

/** What is said to a server about one user and one of its groups, or one of its functional aliases. */
export interface ChannelForm {
  /** Starts the names of its activities. */
  readonly procedure: string;
  filter(user: string): AffiliationFilter;
  write(user: string, group: string, clients: readonly string[], pId: string): OutgoingBodies;
  /** Gives `undefined` for a NOTIFY with no document. Throws a `Refusal` for one about something else. */
  read(bodies: Bodies, user: string, group: string): Listing | undefined;
}

export const AFFILIATION_FORM: ChannelForm = {
  procedure: 'group-affiliation',
  filter: (user) => ({ tupleIds: [user] }),
  write: (user, group, clients, pId) => ({ pidf: perGroupDocument(user, group, clients, pId) }),
  read: ({ pidf }, user, group) => {
    const listing = pidf && readListing(pidf, user, group);
    if (!pidf || listing) return listing;
    throw Refusal.notAllowed('local policy', `a NOTIFY for ${group} speaks of ${pidf.entity}`);
  },
};
