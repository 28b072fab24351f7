/** Adds, counts and removes the entries of the table in `ruleset.ts`. Each method throws what `Netlink` throws. */
import type { Endpoint } from '../../runtime/address.js';
import type { StreamRoute } from '../plane/commands.js';
import { addressBytes, addressFromBytes, familyOf } from '../ports/addresses.js';
import { FLAG, Netlink, attribute, encode, valuesAt } from './netlink.js';

/** An entry that is not renewed within this time is dropped by the kernel. */
export const LIFETIME_MS = 30_000;

/** The numbers of linux/netfilter/nf_tables.h. */
const MESSAGE = { add: 12, get: 13, delete: 14 } as const;
const FAMILY = { 4: 2, 6: 10 } as const;
const [TABLE, SET, ELEMENTS, ELEMENT] = [1, 2, 3, 1];
const [KEY, DATA, TIMEOUT, EXPRESSION, VALUE] = [1, 2, 4, 7, 1];
const COUNTED_PACKETS = [ELEMENTS, ELEMENT, EXPRESSION, 2, 2];

const SETS = ['streams', 'from-address', 'from-port', 'to-address', 'to-port'] as const;
type SetName = (typeof SETS)[number];

const text = (value: string): Buffer => Buffer.from(`${value}\0`);
const portBytes = (port: number): Buffer => Buffer.of(port >> 8, port & 0xff);
/** Each part of a key is padded to 4 octets. */
const keyOf = ({ address, port }: Endpoint): Buffer =>
  Buffer.concat([addressBytes(address), Buffer.of(port >> 8, port & 0xff, 0, 0)]);

function endpointIn(key: Buffer): Endpoint {
  return { address: addressFromBytes(key.subarray(0, -4)), port: key.readUInt16BE(key.length - 4) };
}

function packetsIn(answers: readonly Buffer[]): number {
  const [count] = answers.flatMap((answer) => valuesAt(answer, COUNTED_PACKETS));
  return count ? Number(count.readBigUInt64BE()) : 0;
}

const lifetime = Buffer.alloc(8);
lifetime.writeBigUInt64BE(BigInt(LIFETIME_MS));
const EXPIRY = attribute(TIMEOUT, lifetime);

/** One stream's requests, made once. */
export interface Entry {
  readonly add: Buffer;
  readonly remove: Buffer;
  readonly count: Buffer;
}

/** An entry lives long. A slice of Buffer's shared pool would keep the whole pool alive with it. */
function packTogether(add: Buffer, remove: Buffer, count: Buffer): Entry {
  const bytes = Buffer.alloc(add.length + remove.length + count.length, Buffer.concat([add, remove, count]));
  return {
    add: bytes.subarray(0, add.length),
    remove: bytes.subarray(add.length, -count.length),
    count: bytes.subarray(-count.length),
  };
}

export class StreamTable {
  readonly #netlink = new Netlink();
  readonly #table: Buffer;

  constructor(name: string) {
    this.#table = attribute(TABLE, text(name));
  }

  entryFor({ source, arrivesAt, leavesFrom, destination }: StreamRoute): Entry {
    const family = familyOf(source.address);
    const [arrival, departure] = [keyOf(arrivesAt), keyOf(leavesFrom)];
    const stream = Buffer.concat([keyOf(source), arrival]);
    const elements: [SetName, key: Buffer, data?: Buffer][] = [
      ['streams', stream],
      ['from-address', arrival, addressBytes(leavesFrom.address)],
      ['from-port', arrival, portBytes(leavesFrom.port)],
      ['to-address', departure, addressBytes(destination.address)],
      ['to-port', departure, portBytes(destination.port)],
    ];
    const value = (type: number, bytes: Buffer): Buffer => attribute(type, [attribute(VALUE, bytes)]);
    const add = elements.map(([set, key, data]) =>
      this.#request(MESSAGE.add, FLAG.create, family, set, [
        value(KEY, key),
        EXPIRY,
        ...(data ? [value(DATA, data)] : []),
      ]),
    );
    // The echo of a deleted stream holds its last count.
    const remove = elements.map(([set, key]) =>
      this.#request(MESSAGE.delete, set === 'streams' ? FLAG.echo : 0, family, set, [value(KEY, key)]),
    );
    const count = this.#request(MESSAGE.get, 0, family, 'streams', [value(KEY, stream)]);
    return packTogether(Buffer.concat(add), Buffer.concat(remove), count);
  }

  add(entry: Entry): void {
    this.#netlink.change(entry.add);
  }

  /** The packets that it has forwarded since it was added or renewed. */
  count(entry: Entry): number {
    return packetsIn(this.#netlink.ask(entry.count));
  }

  /** Begins its lifetime and its count again, in one step that no packet falls into. Gives the old count. */
  renew(entry: Entry): number {
    return packetsIn(this.#netlink.change(entry.remove, entry.add));
  }

  /** Gives its last count. */
  remove(entry: Entry): number {
    return packetsIn(this.#netlink.change(entry.remove));
  }

  /** The streams that are in the table now. */
  list(family: 4 | 6): StreamRoute[] {
    const [streams, fromAddress, fromPort, toAddress, toPort] = SETS.map((set) => this.#read(family, set));
    const look = (
      key: Buffer,
      addresses = new Map<string, Buffer>(),
      ports = addresses,
    ): Endpoint | undefined => {
      const [address, port] = [addresses.get(key.toString('hex')), ports.get(key.toString('hex'))];
      return address && port && { address: addressFromBytes(address), port: port.readUInt16BE() };
    };
    return [...(streams?.keys() ?? [])].flatMap((hex) => {
      const key = Buffer.from(hex, 'hex');
      const [source, arrival] = [key.subarray(0, key.length / 2), key.subarray(key.length / 2)];
      const leavesFrom = look(arrival, fromAddress, fromPort);
      const destination = leavesFrom && look(keyOf(leavesFrom), toAddress, toPort);
      if (!leavesFrom || !destination) return [];
      return { source: endpointIn(source), arrivesAt: endpointIn(arrival), leavesFrom, destination };
    });
  }

  close(): void {
    this.#netlink.close();
  }

  /** Each element's data, by its key in hex. */
  #read(family: 4 | 6, set: SetName): Map<string, Buffer> {
    const answers = this.#netlink.ask(this.#request(MESSAGE.get, FLAG.dump, family, set));
    const elements = answers.flatMap((answer) => valuesAt(answer, [ELEMENTS, ELEMENT]));
    const part = (element: Buffer, type: number): Buffer =>
      valuesAt(element, [type, VALUE])[0] ?? Buffer.of();
    return new Map(elements.map((element) => [part(element, KEY).toString('hex'), part(element, DATA)]));
  }

  #request(type: number, flags: number, family: 4 | 6, set: SetName, element?: Buffer[]): Buffer {
    const attributes = [this.#table, attribute(SET, text(set))];
    if (element) attributes.push(attribute(ELEMENTS, [attribute(ELEMENT, element)]));
    return encode({ type, flags, family: FAMILY[family], attributes });
  }
}
