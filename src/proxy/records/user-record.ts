/** Pure changes to a user's record. One that changes nothing gives back the record that it was given. */
import type {
  AffiliationStatus,
  ClientAffiliation,
  GroupAffiliation,
  UserRecord,
} from '../../store/records.js';

export const NO_RECORD: UserRecord = { bindings: [], groups: [], publications: [] };

/** The clients that are, or are to be, affiliated. */
export function wantedClients(entry: GroupAffiliation | undefined): string[] {
  return entry?.clients.filter(({ status }) => status !== 'deaffiliating').map(({ client }) => client) ?? [];
}

export function groupEntry(record: UserRecord | undefined, group: string): GroupAffiliation | undefined {
  return record?.groups.find((entry) => entry.group === group);
}

export function statusOf(entry: GroupAffiliation | undefined, client: string): AffiliationStatus | undefined {
  return entry?.clients.find((held) => held.client === client)?.status;
}

/** The groups that one client, or any, is or is to be affiliated to. */
export function wantedGroups(record: UserRecord, client?: string): Set<string> {
  const wants = (entry: GroupAffiliation): boolean =>
    wantedClients(entry).some((held) => client === undefined || held === client);
  return new Set(record.groups.filter(wants).map(({ group }) => group));
}

/** Every client that the record speaks of, but for those that are only leaving groups. */
export function knownClients({ bindings, publications, groups }: UserRecord): Set<string> {
  return new Set([
    ...[...bindings, ...publications].map(({ client }) => client),
    ...groups.flatMap(wantedClients),
  ]);
}

/**
 * Gives each affiliation the status that `next` says, or removes it for `undefined`. With `node`, that node takes
 * charge of the groups that change.
 */
export function withStatuses(
  record: UserRecord,
  next: (held: ClientAffiliation, group: string) => AffiliationStatus | undefined,
  node?: string,
): UserRecord {
  const groups = record.groups.map((entry) => {
    const statuses = entry.clients.map((held) => next(held, entry.group));
    if (entry.clients.every(({ status }, at) => status === statuses[at])) return entry;
    const clients = entry.clients.flatMap(({ client }, at) => {
      const status = statuses[at];
      return status === undefined ? [] : [{ client, status }];
    });
    return { group: entry.group, node: node ?? entry.node, clients };
  });
  if (groups.every((entry, at) => entry === record.groups[at])) return record;
  return { ...record, groups: groups.filter(({ clients }) => clients.length > 0) };
}

/** Gives the client this status in each of `groups` that it is not, and is not yet to be, affiliated to. */
export function withGroups(
  record: UserRecord,
  groups: Iterable<string>,
  joining: ClientAffiliation,
  node: string,
): UserRecord {
  const entries = new Map(record.groups.map((entry) => [entry.group, entry]));
  const fresh = [...groups].filter((group) => !wantedClients(entries.get(group)).includes(joining.client));
  for (const group of fresh) {
    const others = entries.get(group)?.clients.filter(({ client }) => client !== joining.client) ?? [];
    entries.set(group, { group, node, clients: [...others, joining] });
  }
  return fresh.length === 0 ? record : { ...record, groups: [...entries.values()] };
}

/** Takes the clients out of every group. */
export function withoutAffiliations(
  record: UserRecord,
  clients: ReadonlySet<string>,
  node: string,
): UserRecord {
  const left = withStatuses(
    record,
    ({ client, status }) => (clients.has(client) ? 'deaffiliating' : status),
    node,
  );
  const publications = record.publications.filter(({ client }) => !clients.has(client));
  return publications.length === record.publications.length ? left : { ...left, publications };
}

/** TS 24.379 7.3.5: a client that logs off loses its binding, its settings and its affiliations. */
export function withoutClients(record: UserRecord, clients: ReadonlySet<string>, node: string): UserRecord {
  const left = withoutAffiliations(record, clients, node);
  const bindings = record.bindings.filter(({ client }) => !clients.has(client));
  return bindings.length === record.bindings.length ? left : { ...left, bindings };
}

/** Adapts a change for `Collection.update`: a missing record is an empty one, and one left empty is deleted. */
export function changeUser(
  change: (record: UserRecord) => UserRecord,
): (current: UserRecord | undefined) => UserRecord | undefined {
  return (current) => {
    const next = change(current ?? NO_RECORD);
    const empty = next.bindings.length + next.groups.length + next.publications.length === 0;
    // A PUBLISH that has just emptied the record still has a p-id for subscribers to hear.
    return empty && next.lastPublish === current?.lastPublish ? undefined : next;
  };
}
