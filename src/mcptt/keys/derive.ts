/** The keys that are derived from a CSK or SPK. */
import { createHash, createHmac } from 'node:crypto';
import type { XmlKey } from '../protection/hop.js';

/** A CSK or SPK. */
export interface MasterKey {
  readonly id: number;
  readonly key: Buffer;
  /** The RAND of the MIKEY message that delivered it, if any. */
  readonly rand?: Buffer;
}

/** An SRTCP master key and salt. The id is sent as the MKI. */
export interface SrtcpKey {
  readonly id: number;
  readonly masterKey: Buffer;
  readonly masterSalt: Buffer;
}

/** TS 33.180 E.4.2: the crypto session of MCPTT floor control. */
export const FLOOR_SESSION = 6;

export function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

const hmac = (key: Buffer, data: Buffer): Buffer => createHmac('sha256', key).update(data).digest();

/** TS 33.220 B.2: a function code, then each parameter followed by its length. */
function derivationInput(code: number, parameters: readonly Buffer[]): Buffer {
  const pieces = parameters.flatMap((value) => [value, uint32(value.length).subarray(2)]);
  return Buffer.concat([Buffer.of(code), ...pieces]);
}

/** TS 33.180 F.1.4. `identity` is the client's MCPTT ID, or between servers the sender's service identity. */
export function deriveXmlKey({ id, key }: MasterKey, identity: string): XmlKey {
  const derive = (code: number): Buffer =>
    hmac(key, derivationInput(code, [Buffer.from(identity), uint32(id)])).subarray(16);
  return { id, encryption: derive(0x51), signing: derive(0x52) };
}

/** TS 33.180 9.4.6, by the PRF of RFC 3830 4.1.2 with HMAC-SHA-256, of which one block is enough. */
export function deriveFloorKey({ id, key, rand = Buffer.alloc(0) }: MasterKey): SrtcpKey {
  const derive = (constant: number, bytes: number): Buffer => {
    const label = Buffer.concat([uint32(constant), Buffer.of(FLOOR_SESSION), uint32(id), rand]);
    return hmac(key, Buffer.concat([hmac(key, label), label])).subarray(0, bytes);
  };
  return { id, masterKey: derive(0x2ad01c64, 16), masterSalt: derive(0x39a2c14b, 12) };
}

/** How a KMS divides time, in seconds from the NTP epoch, and names itself. */
export interface KeyPeriods {
  readonly uri: string;
  readonly period: number;
  readonly offset: number;
}

export function periodNumberAt(kms: KeyPeriods, ntpSeconds: number): number {
  return Math.floor((ntpSeconds - kms.offset) / kms.period);
}

function shortestBytes(value: number): Buffer {
  const digits = value.toString(16);
  return Buffer.from(digits.length % 2 === 0 ? digits : `0${digits}`, 'hex');
}

/** TS 33.180 F.2.1: the identifier under which a KMS issues one period's keys to `uri`. */
export function deriveUid(uri: string, kms: KeyPeriods, periodNumber: number): Buffer {
  const texts = ['MIKEY-SAKKE-UID', uri, kms.uri].map((text) => Buffer.from(text));
  const numbers = [kms.period, kms.offset, periodNumber].map(shortestBytes);
  return createHash('sha256')
    .update(derivationInput(0, [...texts, ...numbers]))
    .digest();
}
