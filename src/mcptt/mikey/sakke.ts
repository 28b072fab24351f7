/** SAKKE key encapsulation (RFC 6508) with parameter set 1. Points are uncompressed octet strings. */
import { weierstrass } from '@noble/curves/abstract/weierstrass.js';
import { randomScalar, sha256, toBytes, toInteger } from './integers.js';
import { pairing, pairingPower } from './pairing.js';
import { BASE_PAIRING, BASE_X, BASE_Y, ORDER, PRIME } from './sakke-parameters.js';

const Point = weierstrass({ p: PRIME, n: ORDER, h: 4n, a: PRIME - 3n, b: 0n, Gx: BASE_X, Gy: BASE_Y });
const { Fn } = Point;
/** A copy that has no table of multiples: building one costs more than the few products that need it. */
const BASE = Point.fromAffine({ x: BASE_X, y: BASE_Y });

type CurvePoint = typeof BASE;

const FIELD_BYTES = 128;
const SECRET_BYTES = 16;
const POINT_BYTES = 2 * FIELD_BYTES + 1;

function encode(point: CurvePoint): Buffer {
  const { x, y } = point.toAffine();
  return Buffer.concat([Buffer.of(4), toBytes(x, FIELD_BYTES), toBytes(y, FIELD_BYTES)]);
}

/** `undefined` unless it is a point of order q. */
function decode(bytes: Uint8Array): CurvePoint | undefined {
  try {
    return Point.fromBytes(bytes);
  } catch {
    return undefined;
  }
}

/** 5.1. */
function hashToRange(input: Uint8Array, range: bigint): bigint {
  const seed = sha256(input);
  const blocks: Buffer[] = [];
  let link: Buffer = Buffer.alloc(32);
  while (blocks.length * 256 < (range - 1n).toString(2).length) {
    link = sha256(link);
    blocks.push(sha256(link, seed));
  }
  return toInteger(Buffer.concat(blocks)) % range;
}

function masked(value: Uint8Array, pairingValue: bigint): Buffer {
  const mask = hashToRange(toBytes(pairingValue, FIELD_BYTES), 1n << BigInt(SECRET_BYTES * 8));
  return toBytes(toInteger(value) ^ mask, SECRET_BYTES);
}

/** [b]P + Z. */
function receiverPoint(kmsKey: CurvePoint, id: Uint8Array): CurvePoint {
  return BASE.multiplyUnsafe(Fn.create(toInteger(id))).add(kmsKey);
}

export const randomSakkeSecret = (): bigint => randomScalar(ORDER);

/** Z, from the master secret z (6.1). */
export function sakkePublicKey(kmsSecret: bigint): Buffer {
  return encode(BASE.multiply(kmsSecret));
}

/** The RSK of `id` (6.1.1). */
export function issueReceiverKey(kmsSecret: bigint, id: Uint8Array): Buffer {
  return encode(BASE.multiply(Fn.inv(Fn.create(toInteger(id) + kmsSecret))));
}

/** 6.2.1. */
export function encapsulate(secret: Uint8Array, kmsKey: Uint8Array, id: Uint8Array): Buffer {
  const r = hashToRange(Buffer.concat([secret, id]), ORDER);
  const point = receiverPoint(Point.fromBytes(kmsKey), id).multiply(r);
  return Buffer.concat([encode(point), masked(secret, pairingPower(BASE_PAIRING, r))]);
}

/** One identifier's side of 6.2.2. */
export class SakkeReceiver {
  readonly #id: Uint8Array;
  readonly #point: CurvePoint;
  readonly #key: { readonly x: bigint; readonly y: bigint };

  private constructor(id: Uint8Array, point: CurvePoint, key: CurvePoint) {
    this.#id = id;
    this.#point = point;
    this.#key = key.toAffine();
  }

  /** `undefined` unless this KMS issued `receiverKey` to `id` (6.1.2). */
  static validated(kmsKey: Uint8Array, id: Uint8Array, receiverKey: Uint8Array): SakkeReceiver | undefined {
    const [z, key] = [decode(kmsKey), decode(receiverKey)];
    if (z === undefined || key === undefined) return undefined;
    const point = receiverPoint(z, id);
    return pairing(point.toAffine(), key.toAffine()) === BASE_PAIRING
      ? new SakkeReceiver(id, point, key)
      : undefined;
  }

  /** The shared secret, or `undefined` if `data` was not made for this receiver. */
  decapsulate(data: Uint8Array): Buffer | undefined {
    const point =
      data.length === POINT_BYTES + SECRET_BYTES ? decode(data.subarray(0, POINT_BYTES)) : undefined;
    if (point === undefined) return undefined;
    const secret = masked(data.subarray(POINT_BYTES), pairing(point.toAffine(), this.#key));
    const r = hashToRange(Buffer.concat([secret, this.#id]), ORDER);
    return this.#point.multiply(r).equals(point) ? secret : undefined;
  }
}
