/**
 * STUN messages with short-term credentials (RFC 8489).
 *
 *     |0 0|    message type    |   length of the attributes   |
 *     |                  magic cookie 0x2112A442              |
 *     |                transaction ID (12 octets)             |
 *     |     attribute type     |   length   | value, padded to a word ...
 */
import { createHmac, timingSafeEqual } from 'node:crypto';
import { crc32 } from 'node:zlib';
import type { Endpoint } from '../../runtime/address.js';
import { padded } from '../codec/fields.js';

const COOKIE = 0x2112a442;
const HEADER_OCTETS = 20;
const INTEGRITY_OCTETS = 20;
const FINGERPRINT_MASK = 0x5354554e;

export const BINDING = { request: 0x0001, indication: 0x0011, success: 0x0101, error: 0x0111 } as const;

export const ATTRIBUTE = {
  username: 0x0006,
  integrity: 0x0008,
  errorCode: 0x0009,
  unknownAttributes: 0x000a,
  xorMappedAddress: 0x0020,
  priority: 0x0024,
  useCandidate: 0x0025,
  fingerprint: 0x8028,
  iceControlled: 0x8029,
} as const;

export interface StunMessage {
  readonly type: number;
  readonly transaction: Buffer;
  /** The first of each type, up to and including MESSAGE-INTEGRITY. It does not vouch for later ones (14.5). */
  readonly attributes: ReadonlyMap<number, Buffer>;
  /** The octets before MESSAGE-INTEGRITY, where there is one. */
  readonly signed?: Buffer;
}

/** RTP and RTCP start with the bits 10, STUN with 00 (RFC 7983). */
export function isStun(bytes: Buffer): boolean {
  return bytes.length >= HEADER_OCTETS && bytes.readUInt8(0) < 4 && bytes.readUInt32BE(4) === COOKIE;
}

function fingerprintOf(before: Buffer): number {
  return (crc32(before) ^ FINGERPRINT_MASK) >>> 0;
}

/** The header's length is made to end just after MESSAGE-INTEGRITY. */
function integrityOf(before: Buffer, password: string): Buffer {
  const header = Buffer.from(before.subarray(0, 4));
  header.writeUInt16BE(before.length - HEADER_OCTETS + 4 + INTEGRITY_OCTETS, 2);
  return createHmac('sha1', password).update(header).update(before.subarray(4)).digest();
}

/** Gives `undefined` if the lengths or the FINGERPRINT are wrong. */
export function readStun(bytes: Buffer): StunMessage | undefined {
  if (!isStun(bytes) || bytes.length % 4 !== 0 || bytes.readUInt16BE(2) !== bytes.length - HEADER_OCTETS)
    return undefined;
  const attributes = new Map<number, Buffer>();
  let signed: Buffer | undefined;
  for (let at = HEADER_OCTETS; at < bytes.length;) {
    const type = bytes.readUInt16BE(at);
    const end = at + 4 + bytes.readUInt16BE(at + 2);
    if (end > bytes.length) return undefined;
    if (type === ATTRIBUTE.fingerprint) {
      if (end !== at + 8 || end !== bytes.length) return undefined;
      if (bytes.readUInt32BE(at + 4) !== fingerprintOf(bytes.subarray(0, at))) return undefined;
    } else if (signed === undefined && !attributes.has(type)) {
      attributes.set(type, bytes.subarray(at + 4, end));
      if (type === ATTRIBUTE.integrity) signed = bytes.subarray(0, at);
    }
    at = padded(end);
  }
  return { type: bytes.readUInt16BE(0), transaction: bytes.subarray(8, HEADER_OCTETS), attributes, signed };
}

export function hasIntegrity({ attributes, signed }: StunMessage, password: string): boolean {
  const claimed = attributes.get(ATTRIBUTE.integrity);
  return (
    signed !== undefined &&
    claimed?.length === INTEGRITY_OCTETS &&
    timingSafeEqual(claimed, integrityOf(signed, password))
  );
}

function append(message: Buffer, type: number, value: Buffer): Buffer {
  const longer = Buffer.concat([message], message.length + 4 + padded(value.length));
  longer.writeUInt16BE(longer.length - HEADER_OCTETS, 2);
  longer.writeUInt16BE(type, message.length);
  longer.writeUInt16BE(value.length, message.length + 2);
  longer.set(value, message.length + 4);
  return longer;
}

/** Adds MESSAGE-INTEGRITY if given a password, and FINGERPRINT always. */
export function writeStun(
  type: number,
  transaction: Buffer,
  attributes: readonly (readonly [number, Buffer])[],
  password?: string,
): Buffer {
  let message: Buffer = Buffer.alloc(HEADER_OCTETS);
  message.writeUInt16BE(type, 0);
  message.writeUInt32BE(COOKIE, 4);
  message.set(transaction, 8);
  for (const [attribute, value] of attributes) message = append(message, attribute, value);
  if (password !== undefined) message = append(message, ATTRIBUTE.integrity, integrityOf(message, password));
  message = append(message, ATTRIBUTE.fingerprint, Buffer.alloc(4));
  message.writeUInt32BE(fingerprintOf(message.subarray(0, -8)), message.length - 4);
  return message;
}

function addressOctets(address: string): number[] {
  if (!address.includes(':')) return address.split('.').map(Number);
  const [head = [], tail = []] = address
    .replace(/%.*/, '')
    .split('::')
    .map((half) =>
      half
        .split(':')
        .filter((group) => group !== '')
        .flatMap((group) =>
          group.includes('.') ? addressOctets(group) : [...Buffer.from(group.padStart(4, '0'), 'hex')],
        ),
    );
  return [...head, ...new Array<number>(16 - head.length - tail.length).fill(0), ...tail];
}

export function xorMappedAddress({ address, port }: Endpoint, transaction: Buffer): Buffer {
  const mask = Buffer.concat([Buffer.alloc(4), transaction]);
  mask.writeUInt32BE(COOKIE);
  const octets = addressOctets(address).map((octet, index) => octet ^ mask.readUInt8(index));
  const value = Buffer.from([0, octets.length === 4 ? 1 : 2, 0, 0, ...octets]);
  value.writeUInt16BE(port ^ (COOKIE >>> 16), 2);
  return value;
}
