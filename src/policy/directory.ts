/**
 * The listed users, or the listed groups, as two flat buffers. A worker builds them and hands them over whole, so a
 * roster of any length costs the main thread no copying and its garbage collector nothing.
 *
 * `records` holds, for each listing:  number of its traits (4) | length of ID (4) | length of aliases (4) | ID | aliases
 * `slots` is a hash table of pairs: the hash of a folded ID or alias, and its record's offset plus one.
 */
import { foldIdentity } from './identities.js';
import type { UserProfile } from './question.js';

/** What the policy says of a user or group, apart from its URIs. Many listings share one. */
export interface Traits extends Partial<Omit<UserProfile, 'id' | 'sip'>> {
  readonly agency?: string;
  readonly roles?: readonly string[];
  readonly tags?: readonly string[];
}

/** URIs are canonical, and so ASCII with no spaces. */
export interface Listing {
  readonly id: string;
  /** A user's public identities. */
  readonly aliases: readonly string[];
  readonly traits: Traits;
}

/** A user or group in a question, with what the policy lists for it. */
export interface Party {
  readonly id: string;
  readonly listing: Traits | undefined;
  /** The ID in lower case, without parameters in its user part. */
  readonly folded: string;
  /** `listing`, or failing that one whose ID folds to the same. */
  readonly lookalike: Traits | undefined;
  /** Counts from 1, and is the same for all whose `lookalike` is. 0 if there is none. */
  readonly kind: number;
}

export interface Table {
  readonly records: ArrayBuffer;
  readonly slots: ArrayBuffer;
  /** How many different traits there are. */
  readonly kinds: number;
}

const HEADER_BYTES = 12;

/** FNV-1a, with its high bits folded into the low ones that choose a slot. */
function hashOf(folded: string): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = 0; at < folded.length; at++) hash = Math.imul(hash ^ folded.charCodeAt(at), 0x01000193);
  return hash ^ (hash >>> 15);
}

export function packListings(listings: readonly Listing[]): { table: Table; traits: Traits[] } {
  const uris = listings.flatMap(({ id, aliases }) => [id, ...aliases]);
  const records = Buffer.from(
    new ArrayBuffer(uris.reduce((sum, uri) => sum + uri.length + 1, listings.length * HEADER_BYTES)),
  );
  // At most half full, so every search soon meets an empty slot.
  const slots = new Int32Array(2 ** Math.ceil(Math.log2(uris.length + 1)) * 4);
  const numbers = new Map<string, number>();
  const distinct: Traits[] = [];
  let offset = 0;
  for (const { id, aliases, traits } of listings) {
    for (const uri of [id, ...aliases]) {
      const hash = hashOf(foldIdentity(uri));
      let slot = (hash << 1) & (slots.length - 1);
      while (slots[slot + 1] !== 0) slot = (slot + 2) & (slots.length - 1);
      slots.set([hash, offset + 1], slot);
    }
    const key = JSON.stringify(traits);
    const number = numbers.get(key) ?? distinct.push(traits) - 1;
    numbers.set(key, number);
    const joined = aliases.join(' ');
    for (const value of [number, id.length, joined.length]) offset = records.writeUInt32LE(value, offset);
    offset += records.write(id + joined, offset, 'latin1');
  }
  return {
    table: { records: records.buffer, slots: slots.buffer, kinds: distinct.length },
    traits: distinct,
  };
}

export class Directory {
  readonly #records: Buffer;
  readonly #slots: Int32Array;
  readonly #traits: readonly Traits[];

  constructor(table: Table, traits: readonly Traits[]) {
    this.#records = Buffer.from(table.records);
    this.#slots = new Int32Array(table.slots);
    this.#traits = traits;
  }

  party(id: string): Party {
    const folded = foldIdentity(id);
    const exact = this.#find(folded, (record) => this.#hasId(record, id));
    const alike = exact ?? this.#find(folded, (record) => foldIdentity(this.#listing(record).id) === folded);
    const kind = alike === undefined ? 0 : this.#records.readUInt32LE(alike) + 1;
    const lookalike = kind === 0 ? undefined : this.#traits[kind - 1];
    return { id, listing: exact === undefined ? undefined : lookalike, folded, lookalike, kind };
  }

  byId(id: string): Listing | undefined {
    const found = this.#find(foldIdentity(id), (record) => this.#hasId(record, id));
    return found === undefined ? undefined : this.#listing(found);
  }

  byAlias(alias: string): Listing | undefined {
    const found = this.#find(foldIdentity(alias), (record) => this.#listing(record).aliases.includes(alias));
    return found === undefined ? undefined : this.#listing(found);
  }

  #find(folded: string, isIt: (record: number) => boolean): number | undefined {
    const slots = this.#slots;
    const hash = hashOf(folded);
    for (let slot = (hash << 1) & (slots.length - 1); ; slot = (slot + 2) & (slots.length - 1)) {
      const record = (slots[slot + 1] ?? 0) - 1;
      if (record < 0) return undefined;
      if (slots[slot] === hash && isIt(record)) return record;
    }
  }

  #hasId(record: number, id: string): boolean {
    const records = this.#records;
    if (records.readUInt32LE(record + 4) !== id.length) return false;
    for (let at = 0; at < id.length; at++)
      if (records[record + HEADER_BYTES + at] !== id.charCodeAt(at)) return false;
    return true;
  }

  #listing(record: number): Listing {
    const records = this.#records;
    const idEnd = record + HEADER_BYTES + records.readUInt32LE(record + 4);
    const aliases = records.toString('latin1', idEnd, idEnd + records.readUInt32LE(record + 8));
    return {
      id: records.toString('latin1', record + HEADER_BYTES, idEnd),
      aliases: aliases === '' ? [] : aliases.split(' '),
      traits: this.#traits[records.readUInt32LE(record)] ?? {},
    };
  }
}
