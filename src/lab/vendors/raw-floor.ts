/** A floor control datagram as octets and numbers. The vendors' checks read this, not the gateway's codec. */

export interface RawField {
  readonly id: number;
  readonly value: Buffer;
  /** The octets that fill its last word. */
  readonly padding: Buffer;
}

export interface RawPacket {
  readonly name: string;
  /** Without the acknowledgement bit. */
  readonly subtype: number;
  readonly isPadded: boolean;
  /** Whether another packet follows in the datagram. */
  readonly isShared: boolean;
  readonly fields: readonly RawField[];
}

/** TS 24.380 8.2.2. */
export const SUBTYPE = {
  request: 0,
  granted: 1,
  taken: 2,
  deny: 3,
  idle: 5,
  revoke: 6,
  position: 9,
  ack: 10,
} as const;

const HEADER_OCTETS = 12;

/** The first packet (8.1.2, 8.1.3), or `undefined` if its lengths do not add up. */
export function readRawPacket(datagram: Buffer): RawPacket | undefined {
  if (datagram.length < HEADER_OCTETS) return undefined;
  const first = datagram.readUInt8(0);
  const length = 4 * (datagram.readUInt16BE(2) + 1);
  if (length > datagram.length) return undefined;
  const isPadded = (first & 0x20) !== 0;
  const end = length - (isPadded ? datagram.readUInt8(length - 1) : 0);
  const fields: RawField[] = [];
  for (let at = HEADER_OCTETS; at < end;) {
    const id = datagram.readUInt8(at);
    const start = at + (id >= 192 ? 3 : 2);
    const stop = start + datagram.readUIntBE(at + 1, start - at - 1);
    if (stop > end) return undefined;
    at = Math.ceil(stop / 4) * 4;
    fields.push({ id, value: datagram.subarray(start, stop), padding: datagram.subarray(stop, at) });
  }
  const name = datagram.toString('latin1', 8, HEADER_OCTETS);
  return { name, subtype: first & 0x0f, isPadded, isShared: length < datagram.length, fields };
}

/** The first two octets of a field, as a number. */
export function u16(packet: RawPacket, id: number): number | undefined {
  const value = packet.fields.find((field) => field.id === id)?.value;
  return value && value.length >= 2 ? value.readUInt16BE(0) : undefined;
}
