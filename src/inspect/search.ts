/** What activities can be searched by. Memory and disk are searched by the same keys. */
import { searchText, type ActivityRecord } from './record.js';

export const FIELDS = [
  'id',
  'kind',
  'user',
  'group',
  'address',
  'peer',
  'status',
  'warning',
  'state',
  'finding',
  'icid',
  'problems',
] as const;

export type Field = (typeof FIELDS)[number];

export interface Filter {
  /** Each must equal one of the activity's values for that field, in any case. */
  readonly fields: Partial<Record<Field, string>>;
  /** Words that must all appear. */
  readonly words: string;
  /** Bounds on when it began, both included, in epoch ms. */
  readonly from?: number;
  readonly until?: number;
}

export interface Found<T = ActivityRecord> {
  /** How many match, counted up to `MOST_COUNTED` on disk. */
  readonly total: number;
  readonly more?: boolean;
  /** The newest, newest first. */
  readonly items: readonly T[];
}

export const MOST_COUNTED = 10_000;

/** An address is found with its port or without. */
function withAndWithoutPort(address: string): string[] {
  return [address, address.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1')];
}

export function valuesOf(record: ActivityRecord, field: Field): string[] {
  const values = (): readonly (string | number | undefined)[] => {
    switch (field) {
      case 'user':
        return [record.user, record.other];
      case 'address':
        return record.addresses.flatMap(withAndWithoutPort);
      case 'peer':
        return record.legs.map(({ peer }) => peer);
      case 'finding':
        return [...(record.findingCodes ?? []), record.problem?.code];
      case 'icid':
        return [record.icid, record.otherIcid];
      case 'problems':
        return [record.problem && 'true'];
      default:
        return [record[field]];
    }
  };
  return values().flatMap((value) => (value === undefined ? [] : String(value).toLowerCase()));
}

export function conditionsOf({ fields }: Filter): [Field, string][] {
  return FIELDS.flatMap((field): [Field, string][] => {
    const wanted = fields[field];
    return wanted === undefined ? [] : [[field, wanted.toLowerCase()]];
  });
}

export function matcherFor(filter: Filter): (record: ActivityRecord) => boolean {
  const { from = -Infinity, until = Infinity } = filter;
  const conditions = conditionsOf(filter);
  const words = filter.words.toLowerCase().split(/\s+/).filter(Boolean);
  return (record) => {
    if (record.startedAt < from || Math.floor(record.startedAt) > until) return false;
    if (!conditions.every(([field, wanted]) => valuesOf(record, field).includes(wanted))) return false;
    const text = words.length === 0 ? '' : searchText(record);
    return words.every((word) => text.includes(word));
  };
}

/** The newest of several lists, each activity once. Of two records of one activity, that of the earlier list counts. */
export function newestOf<T extends ActivityRecord>(lists: readonly (readonly T[])[], count: number): T[] {
  const byId = new Map<string, T>();
  for (const record of lists.flat()) if (!byId.has(record.id)) byId.set(record.id, record);
  return [...byId.values()].sort((a, b) => b.startedAt - a.startedAt).slice(0, count);
}
