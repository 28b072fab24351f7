/**
 * The MIKEY-SAKKE I_MESSAGE (RFC 3830 6, RFC 6043 6, RFC 6509 4, TS 33.180 E.4). Each payload starts with the type of
 * the next, but for SIGN, which is last.
 *
 *   HDR    version 1 | type 26 | next | V, PRF | CSB ID (4) | #CS | map type | map
 *   T      next | type | value (8 or 4)
 *   RAND   next | length | value
 *   IDR    next | role | type | length (2) | value
 *   SAKKE  next | parameter set | ID scheme | length (2) | value
 *   SIGN   type (4 bits), length (12 bits) | value
 */
import { MalformedInput } from '../../runtime/errors.js';
import { FLOOR_SESSION, uint32 } from '../keys/derive.js';

const PAYLOAD = {
  sign: 4,
  time: 5,
  id: 6,
  certificate: 7,
  policy: 10,
  rand: 11,
  role: 14,
  extension: 21,
  sakke: 26,
};
const SAKKE_MESSAGE = 26;
const ECCSI = 2;

export const ROLE = {
  initiator: 1,
  responder: 2,
  initiatorKms: 6,
  responderKms: 7,
  initiatorUid: 8,
  responderUid: 9,
};

/** Seconds from 1900 to 1970. */
export const NTP_EPOCH_OFFSET = 2_208_988_800;

export interface MikeyFields {
  /** The CSB ID, which is the id of the key that is carried. */
  readonly keyId: number;
  /** NTP seconds, modulo 2³². */
  readonly time: number;
  readonly rand: Buffer;
  readonly identities: ReadonlyMap<number, Buffer>;
  readonly encapsulated: Buffer;
}

export interface MikeyMessage extends MikeyFields {
  /** All that comes before the signature's value. */
  readonly signed: Buffer;
  readonly signature: Buffer;
}

const malformed = (cause: string): MalformedInput => new MalformedInput(`the MIKEY message ${cause}`);

class Reader {
  at = 0;

  constructor(readonly bytes: Buffer) {}

  take(length: number): Buffer {
    if (this.at + length > this.bytes.length) throw malformed('is cut short');
    return this.bytes.subarray(this.at, (this.at += length));
  }

  number(length: 1 | 2 | 4): number {
    return this.take(length).readUIntBE(0, length);
  }

  /** A value that follows its length. */
  counted(lengthBytes: 1 | 2): Buffer {
    return this.take(this.number(lengthBytes));
  }
}

function skipSessionMap(reader: Reader): void {
  const [sessions, type] = [reader.number(1), reader.number(1)];
  if (type > 2) throw malformed('has an unknown kind of session map');
  if (type === 0) reader.take(9 * sessions);
  for (let left = type === 2 ? sessions : 0; left > 0; left--) {
    reader.take(2);
    reader.take(reader.number(1) & 0x7f);
    reader.counted(2);
    reader.counted(1);
  }
}

function readTime(reader: Reader): number {
  const type = reader.number(1);
  if (type === 2 || type > 3) throw malformed('has a timestamp that is not a time');
  return reader.take(type === 3 ? 4 : 8).readUInt32BE();
}

function once<T>(name: string, earlier: T | undefined, value: T): T {
  if (earlier !== undefined) throw malformed(`has two ${name} payloads`);
  return value;
}

export function parseMikey(bytes: Buffer): MikeyMessage {
  const reader = new Reader(bytes);
  if (reader.number(1) !== 1 || reader.number(1) !== SAKKE_MESSAGE)
    throw malformed('is not a SAKKE I_MESSAGE');
  let type = reader.number(1);
  reader.take(1);
  const keyId = reader.number(4);
  skipSessionMap(reader);

  const identities = new Map<number, Buffer>();
  let time: number | undefined;
  let rand: Buffer | undefined;
  let encapsulated: Buffer | undefined;
  while (type !== PAYLOAD.sign) {
    if (type === 0) throw malformed('is not signed');
    const next = reader.number(1);
    if (type === PAYLOAD.time) time = once('T', time, readTime(reader));
    else if (type === PAYLOAD.rand) rand = once('RAND', rand, reader.counted(1));
    else if (type === PAYLOAD.role) {
      const role = reader.take(2).readUInt8();
      identities.set(role, once('like IDR', identities.get(role), reader.counted(2)));
    } else if (type === PAYLOAD.sakke) {
      if (reader.take(2).readUInt8() !== 1) throw malformed('uses a SAKKE parameter set other than 1');
      encapsulated = once('SAKKE', encapsulated, reader.counted(2));
    } else if ([PAYLOAD.policy, PAYLOAD.id, PAYLOAD.certificate, PAYLOAD.extension].includes(type)) {
      reader.take(type === PAYLOAD.policy ? 2 : 1);
      reader.counted(2);
    } else throw malformed(`has a payload of the unknown type ${type}`);
    type = next;
  }

  const heading = reader.number(2);
  if (heading >> 12 !== ECCSI) throw malformed('is not signed with ECCSI');
  const signed = bytes.subarray(0, reader.at);
  const signature = reader.take(heading & 0xfff);
  if (time === undefined || rand === undefined || encapsulated === undefined) {
    throw malformed('lacks its T, RAND or SAKKE payload');
  }
  if (rand.length < 16) throw malformed('has a RAND of under 16 bytes');
  return { keyId, time, rand, identities, encapsulated, signed, signature };
}

/** A CSK upload, up to where a signature of `signatureBytes` follows. */
export function writeUnsignedMikey(fields: MikeyFields, signatureBytes: number): Buffer {
  const counted = (value: Buffer, ...before: number[]): Buffer =>
    Buffer.concat([Buffer.of(...before, value.length >> 8, value.length & 0xff), value]);
  // TS 33.180 E.4.2: AES-GCM, with 16 bytes of key, 12 of salt and 16 of tag.
  const policy = Buffer.of(0, 1, 6, 1, 1, 16, 4, 1, 12, 5, 1, 0, 6, 1, 0, 20, 1, 16);
  const payloads: [number, Buffer][] = [
    [PAYLOAD.time, Buffer.concat([Buffer.of(0), uint32(fields.time), uint32(0)])],
    [PAYLOAD.rand, Buffer.concat([Buffer.of(fields.rand.length), fields.rand])],
    ...Array.from(fields.identities, ([role, id]): [number, Buffer] => [PAYLOAD.role, counted(id, role, 1)]),
    [PAYLOAD.policy, counted(policy, 0, 0)],
    [PAYLOAD.sakke, counted(fields.encapsulated, 1, 2)],
  ];
  const id = uint32(fields.keyId);
  const sessionMap = Buffer.of(1, 2, FLOOR_SESSION, 0, 1, 0, 0, 0, id.length, ...id);
  return Buffer.concat([
    Buffer.of(1, SAKKE_MESSAGE, PAYLOAD.time, 1, ...id),
    sessionMap,
    ...payloads.flatMap(([, body], at) => [Buffer.of(payloads[at + 1]?.[0] ?? PAYLOAD.sign), body]),
    Buffer.of((ECCSI << 4) | (signatureBytes >> 8), signatureBytes & 0xff),
  ]);
}
