/**
 * HEP version 3, as Homer reads it. All numbers are big-endian.
 *
 *     "HEP3" | total length (2) | chunks, each: vendor 0 (2) | type (2) | length, with these 6 bytes (2) | value
 */
import type { Endpoint } from '../runtime/address.js';

export interface Capture {
  readonly source: Endpoint;
  readonly destination: Endpoint;
  readonly overUdp: boolean;
  /** Epoch milliseconds. */
  readonly at: number;
  readonly kind: 'sip' | 'log';
  readonly payload: Buffer;
  readonly correlationId: string | undefined;
}

const LARGEST_DATAGRAM = 65_507;
const KINDS = { sip: 1, log: 100 };

function number(value: number, bytes: number): Buffer {
  const buffer = Buffer.alloc(bytes);
  buffer.writeUIntBE(value, 0, bytes);
  return buffer;
}

const ipv4Bytes = (address: string): Buffer => Buffer.from(address.split('.').map(Number));

function ipv6Bytes(address: string): Buffer {
  // URL turns a dotted ending into groups of hex.
  const text = address.includes(':') ? address.replace(/%.*/, '') : `::ffff:${address}`;
  const [head = '', tail = ''] = new URL(`http://[${text}]`).hostname.slice(1, -1).split('::');
  const hex = (groups: string): string =>
    groups
      .split(':')
      .map((group) => group.padStart(4, '0'))
      .join('');
  return Buffer.from(hex(head).padEnd(32 - (tail && hex(tail)).length, '0') + (tail && hex(tail)), 'hex');
}

/** Undefined if it would not fit in a datagram. */
export function encodeHep(
  capture: Capture,
  agentId: number,
  password: string | undefined,
): Buffer | undefined {
  const { source, destination, at, correlationId } = capture;
  const isV6 = source.address.includes(':') || destination.address.includes(':');
  const addressBytes = isV6 ? ipv6Bytes : ipv4Bytes;
  const chunks: [type: number, value: Buffer][] = [
    [0x01, number(isV6 ? 10 : 2, 1)],
    [0x02, number(capture.overUdp ? 17 : 6, 1)],
    [isV6 ? 0x05 : 0x03, addressBytes(source.address)],
    [isV6 ? 0x06 : 0x04, addressBytes(destination.address)],
    [0x07, number(source.port, 2)],
    [0x08, number(destination.port, 2)],
    [0x09, number(Math.floor(at / 1000), 4)],
    [0x0a, number(Math.floor((at % 1000) * 1000), 4)],
    [0x0b, number(KINDS[capture.kind], 1)],
    [0x0c, number(agentId, 4)],
  ];
  if (password !== undefined) chunks.push([0x0e, Buffer.from(password)]);
  if (correlationId !== undefined) chunks.push([0x11, Buffer.from(correlationId)]);
  chunks.push([0x0f, capture.payload]);

  const length = chunks.reduce((sum, [, value]) => sum + 6 + value.length, 6);
  if (length > LARGEST_DATAGRAM) return undefined;
  const packet = Buffer.allocUnsafe(length);
  let offset = packet.writeUInt16BE(length, packet.write('HEP3'));
  for (const [type, value] of chunks) {
    offset = packet.writeUInt16BE(6 + value.length, packet.writeUInt32BE(type, offset));
    offset += value.copy(packet, offset);
  }
  return packet;
}
