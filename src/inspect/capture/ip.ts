/** IPv4 (RFC 791) and IPv6 (RFC 8200), with their fragments put back together. */
import { SocketAddress } from 'node:net';

export const TCP = 6;
export const UDP = 17;

export interface IpPacket {
  /** 4 or 16 bytes each. */
  readonly source: Buffer;
  readonly destination: Buffer;
  readonly protocol: number;
  readonly payload: Buffer;
}

interface Fragment {
  readonly id: number;
  readonly offset: number;
  readonly more: boolean;
}

interface Partial {
  readonly since: number;
  readonly pieces: Map<number, Buffer>;
  held: number;
  length?: number;
  protocol?: number;
}

const IPV6_FRAGMENT = 44;
const IPV6_OPTION_HEADERS: ReadonlySet<number> = new Set([0, 43, 60]);
const REASSEMBLY_MS = 60_000;
const MOST_PARTIALS = 1024;
const MOST_PIECES = 256;
const LARGEST_DATAGRAM = 65_535;

export function formatAddress(address: Buffer): string {
  if (address.length === 4) return address.join('.');
  const groups = address.toString('hex').replace(/(.{4})(?!$)/g, '$1:');
  return new SocketAddress({ address: groups, family: 'ipv6' }).address;
}

function skipOptions(packet: IpPacket): IpPacket {
  let { protocol, payload } = packet;
  while (IPV6_OPTION_HEADERS.has(protocol) && payload.length >= 8) {
    [protocol, payload] = [payload.readUInt8(0), payload.subarray((payload.readUInt8(1) + 1) * 8)];
  }
  return { ...packet, protocol, payload };
}

export class IpReader {
  readonly #partials = new Map<string, Partial>();
  #abandoned = 0;

  /** Datagrams of which only some fragments were seen. */
  get incomplete(): number {
    return this.#abandoned + this.#partials.size;
  }

  /** Gives nothing for a fragment that leaves its datagram incomplete. */
  read(bytes: Buffer, at: number): IpPacket | 'not IP' | undefined {
    const version = (bytes[0] ?? 0) >> 4;
    if (version === 4 && bytes.length >= 20) return this.#readV4(bytes, at);
    return version === 6 && bytes.length >= 40 ? this.#readV6(bytes, at) : 'not IP';
  }

  #readV4(bytes: Buffer, at: number): IpPacket | undefined {
    const flags = bytes.readUInt16BE(6);
    const packet = {
      source: bytes.subarray(12, 16),
      destination: bytes.subarray(16, 20),
      protocol: bytes.readUInt8(9),
      // Segmentation offload leaves the length 0.
      payload: bytes.subarray((bytes.readUInt8(0) & 0x0f) * 4, bytes.readUInt16BE(2) || bytes.length),
    };
    if ((flags & 0x3fff) === 0) return packet;
    const fragment = {
      id: bytes.readUInt16BE(4),
      offset: (flags & 0x1fff) * 8,
      more: (flags & 0x2000) !== 0,
    };
    return this.#reassemble(packet, fragment, at);
  }

  #readV6(bytes: Buffer, at: number): IpPacket | undefined {
    const packet = skipOptions({
      source: bytes.subarray(8, 24),
      destination: bytes.subarray(24, 40),
      protocol: bytes.readUInt8(6),
      payload: bytes.subarray(40, 40 + (bytes.readUInt16BE(4) || bytes.length)),
    });
    const { protocol, payload } = packet;
    if (protocol !== IPV6_FRAGMENT || payload.length < 8) return packet;
    const flags = payload.readUInt16BE(2);
    const whole = this.#reassemble(
      { ...packet, protocol: payload.readUInt8(0), payload: payload.subarray(8) },
      { id: payload.readUInt32BE(4), offset: flags & 0xfff8, more: (flags & 1) !== 0 },
      at,
    );
    return whole && skipOptions(whole);
  }

  #reassemble(packet: IpPacket, fragment: Fragment, at: number): IpPacket | undefined {
    const end = fragment.offset + packet.payload.length;
    if (end > LARGEST_DATAGRAM) return undefined;
    const key = `${packet.source.toString('hex')} ${packet.destination.toString('hex')} ${fragment.id}`;
    // An identification is used again, so stale pieces must not join a new datagram.
    for (const [old, { since }] of this.#partials) {
      if (at - since < REASSEMBLY_MS && this.#partials.size < MOST_PARTIALS) break;
      this.#partials.delete(old);
      this.#abandoned++;
    }
    const partial = this.#partials.get(key) ?? { since: at, pieces: new Map<number, Buffer>(), held: 0 };
    this.#partials.set(key, partial);
    const known = partial.pieces.get(fragment.offset)?.length ?? 0;
    if (
      packet.payload.length > known &&
      partial.pieces.size < MOST_PIECES &&
      partial.held < 2 * LARGEST_DATAGRAM
    ) {
      partial.pieces.set(fragment.offset, Buffer.from(packet.payload));
      partial.held += packet.payload.length - known;
    }
    if (!fragment.more) partial.length = end;
    if (fragment.offset === 0) partial.protocol = packet.protocol;
    if (partial.length === undefined || partial.protocol === undefined || partial.held < partial.length) {
      return undefined;
    }

    const payload = Buffer.alloc(partial.length);
    let filled = 0;
    for (const [offset, piece] of [...partial.pieces].sort(([a], [b]) => a - b)) {
      if (offset > filled || offset >= payload.length) break;
      filled = Math.max(filled, offset + piece.copy(payload, offset));
    }
    if (filled < payload.length) return undefined;
    this.#partials.delete(key);
    return { ...packet, protocol: partial.protocol, payload };
  }
}
