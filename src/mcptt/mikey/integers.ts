import { createHash, randomBytes } from 'node:crypto';

export function toInteger(bytes: Uint8Array): bigint {
  return BigInt(`0x0${Buffer.from(bytes).toString('hex')}`);
}

export function toBytes(value: bigint, length: number): Buffer {
  return Buffer.from(value.toString(16).padStart(length * 2, '0'), 'hex');
}

export function sha256(...pieces: Uint8Array[]): Buffer {
  return pieces.reduce((hash, piece) => hash.update(piece), createHash('sha256')).digest();
}

/** From 1 to `order` - 1. The spare bytes leave no bias that could be measured. */
export function randomScalar(order: bigint): bigint {
  return (toInteger(randomBytes(Math.ceil(order.toString(16).length / 2) + 16)) % (order - 1n)) + 1n;
}
