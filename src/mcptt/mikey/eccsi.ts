/** ECCSI signatures (RFC 6507) on P-256 with SHA-256. Points are uncompressed octet strings. */
import { p256 } from '@noble/curves/nist.js';
import { randomScalar, sha256, toBytes, toInteger } from './integers.js';

const { Point } = p256;
const { Fn, BASE } = Point;
const N = 32;

export const SIGNATURE_BYTES = 4 * N + 1;

/** What a KMS issues to a signer. */
export interface SigningKeys {
  /** SSK. */
  readonly secret: Uint8Array;
  /** PVT. */
  readonly token: Uint8Array;
}

const encode = (point: typeof BASE): Buffer => Buffer.from(point.toBytes(false));
const scalar = (bytes: Uint8Array): bigint => Fn.create(toInteger(bytes));

/** HS (5.1.1). */
function identityHash(kmsKey: Uint8Array, id: Uint8Array, token: Uint8Array): Buffer {
  return sha256(encode(BASE), kmsKey, id, token);
}

export const randomEccsiSecret = (): bigint => randomScalar(Fn.ORDER);

/** KPAK, from KSAK (4.2). */
export function eccsiPublicKey(kmsSecret: bigint): Buffer {
  return encode(BASE.multiply(kmsSecret));
}

export function isEccsiPoint(bytes: Uint8Array): boolean {
  try {
    Point.fromBytes(bytes);
    return true;
  } catch {
    return false;
  }
}

/** 5.1.1. */
export function issueSigningKeys(kmsSecret: bigint, id: Uint8Array, v = randomEccsiSecret()): SigningKeys {
  const token = encode(BASE.multiply(v));
  const hs = scalar(identityHash(eccsiPublicKey(kmsSecret), id, token));
  return { secret: toBytes(Fn.add(kmsSecret, Fn.mul(hs, v)), N), token };
}

/** 5.2.1. */
export function sign(
  message: Uint8Array,
  kmsKey: Uint8Array,
  id: Uint8Array,
  keys: SigningKeys,
  j = randomEccsiSecret(),
): Buffer {
  const r = toBytes(BASE.multiply(j).x, N);
  const he = sha256(identityHash(kmsKey, id, keys.token), r, message);
  const s = Fn.div(j, Fn.add(scalar(he), Fn.mul(scalar(r), scalar(keys.secret))));
  return Buffer.concat([r, toBytes(s, N), keys.token]);
}

/** 5.2.2. */
export function verify(
  message: Uint8Array,
  signature: Uint8Array,
  kmsKey: Uint8Array,
  id: Uint8Array,
): boolean {
  const [r, s, token] = [signature.subarray(0, N), signature.subarray(N, 2 * N), signature.subarray(2 * N)];
  if (signature.length !== SIGNATURE_BYTES || !isEccsiPoint(token)) return false;
  // With r = 0 the signer's key drops out of the equation.
  if (scalar(r) === 0n || scalar(s) === 0n) return false;
  const hs = identityHash(kmsKey, id, token);
  const y = Point.fromBytes(token).multiplyUnsafe(scalar(hs)).add(Point.fromBytes(kmsKey));
  const sum = BASE.multiplyUnsafe(scalar(sha256(hs, r, message))).add(y.multiplyUnsafe(scalar(r)));
  const j = sum.multiplyUnsafe(scalar(s));
  return !j.is0() && j.x === toInteger(r);
}
