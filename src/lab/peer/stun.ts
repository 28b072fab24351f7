/** The controlling agent's side of an ICE connectivity check (RFC 8445 7.2, RFC 5389). */
import { createHmac, randomBytes } from 'node:crypto';
import { crc32 } from 'node:zlib';
import type { IceCredentials } from '../../mcptt/media-description.js';

const MAGIC_COOKIE = 0x2112a442;
const HEADER_OCTETS = 20;
const BINDING_REQUEST = 0x0001;
const BINDING_SUCCESS = 0x0101;
const ATTRIBUTES = {
  username: 0x0006,
  integrity: 0x0008,
  mappedAddress: 0x0020,
  priority: 0x0024,
  useCandidate: 0x0025,
  fingerprint: 0x8028,
  controlling: 0x802a,
} as const;

export function isStun(datagram: Buffer): boolean {
  return (
    datagram.length >= HEADER_OCTETS && datagram.readUInt8(0) < 2 && datagram.readUInt32BE(4) === MAGIC_COOKIE
  );
}

function attribute(type: number, value: Buffer): Buffer {
  const bytes = Buffer.alloc(4 + Math.ceil(value.length / 4) * 4);
  bytes.writeUInt16BE(type, 0);
  bytes.writeUInt16BE(value.length, 2);
  value.copy(bytes, 4);
  return bytes;
}

function word(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value >>> 0);
  return bytes;
}

/** A copy whose length counts an attribute of `octets` still to come. */
function expecting(message: Buffer, octets: number): Buffer {
  const copy = Buffer.from(message);
  copy.writeUInt16BE(message.length - HEADER_OCTETS + octets, 2);
  return copy;
}

function integrityOf(message: Buffer, password: string): Buffer {
  return createHmac('sha1', password).update(expecting(message, 24)).digest();
}

export function bindingRequest(localUfrag: string, remote: IceCredentials): Buffer {
  const plain = Buffer.concat([
    word(BINDING_REQUEST << 16),
    word(MAGIC_COOKIE),
    randomBytes(12),
    attribute(ATTRIBUTES.username, Buffer.from(`${remote.ufrag}:${localUfrag}`)),
    attribute(ATTRIBUTES.priority, word(0x6e00_01ff)),
    attribute(ATTRIBUTES.controlling, randomBytes(8)),
    attribute(ATTRIBUTES.useCandidate, Buffer.alloc(0)),
  ]);
  const signed = expecting(
    Buffer.concat([plain, attribute(ATTRIBUTES.integrity, integrityOf(plain, remote.password))]),
    8,
  );
  return Buffer.concat([signed, attribute(ATTRIBUTES.fingerprint, word(crc32(signed) ^ 0x5354554e))]);
}

export function answers(response: Buffer, request: Buffer): boolean {
  return response.subarray(8, HEADER_OCTETS).equals(request.subarray(8, HEADER_OCTETS));
}

/** The port that the peer saw the check come from. Throws unless the response is a success that `password` signed. */
export function mappedPort(response: Buffer, password: string): number {
  if (response.readUInt16BE(0) !== BINDING_SUCCESS) throw new Error('the ICE check was refused');
  let port: number | undefined;
  for (let at = HEADER_OCTETS; at + 4 <= response.length;) {
    const type = response.readUInt16BE(at);
    const value = response.subarray(at + 4, at + 4 + response.readUInt16BE(at + 2));
    if (type === ATTRIBUTES.mappedAddress) port = value.readUInt16BE(2) ^ (MAGIC_COOKIE >>> 16);
    const isSigned =
      type === ATTRIBUTES.integrity && value.equals(integrityOf(response.subarray(0, at), password));
    if (isSigned && port !== undefined) return port;
    at += 4 + Math.ceil(value.length / 4) * 4;
  }
  throw new Error('the answer to the ICE check has no signed XOR-MAPPED-ADDRESS');
}
