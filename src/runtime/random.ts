import { randomFillSync } from 'node:crypto';

/** Filled in bulk: one call into the system's generator costs as much as several hundred bytes. */
const pool = Buffer.alloc(4096);
let used = pool.length;

function take(bytes: number): number {
  if (used + bytes > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  used += bytes;
  return used - bytes;
}

/** `bytes` unguessable bytes (at most 4,096) as lower-case hex. */
export function randomHex(bytes: number): string {
  const start = take(bytes);
  return pool.toString('hex', start, start + bytes);
}

export function randomUint32(): number {
  return pool.readUInt32BE(take(4));
}
