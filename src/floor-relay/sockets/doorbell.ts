/** Wakes a speech thread that waits for packets outside Node's event loop, where a message alone would not reach it. */
import { closeSync, writeSync } from 'node:fs';
import { IS_KNOWN_LINUX, loadLibc } from './libc.js';

const NONBLOCK_AND_CLOEXEC = 0o4000 | 0o2000000;
const ONE = Buffer.of(1, 0, 0, 0, 0, 0, 0, 0);

/** An eventfd, or `undefined` where speech must use node:dgram. */
export function openDoorbell(): number | undefined {
  if (!IS_KNOWN_LINUX) return undefined;
  let libc;
  try {
    libc = loadLibc();
  } catch {
    return undefined;
  }
  return libc.checked(libc.func('int eventfd(unsigned int, int)')(0, NONBLOCK_AND_CLOEXEC), 'eventfd');
}

export function ring(doorbell: number | undefined): void {
  if (doorbell !== undefined) writeSync(doorbell, ONE);
}

export function closeDoorbell(doorbell: number | undefined): void {
  if (doorbell !== undefined) closeSync(doorbell);
}
