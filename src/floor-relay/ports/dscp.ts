/** Marks a socket's packets with a DiffServ code point. node:dgram has no option for it, so this calls setsockopt. */
import type { Socket } from 'node:dgram';
import { createRequire } from 'node:module';

/** Throws if the mark could not be set. */
export type Marker = (socket: Socket, family: 4 | 6, dscp: number) => void;

interface Koffi {
  load(library: string | null): { func(prototype: string): (...values: unknown[]) => number };
}

/** The level and name of IP_TOS and IPV6_TCLASS. */
const OPTIONS: Partial<Record<NodeJS.Platform, Record<4 | 6, readonly [number, number]>>> = {
  linux: { 4: [0, 1], 6: [41, 67] },
  darwin: { 4: [0, 3], 6: [41, 36] },
  freebsd: { 4: [0, 3], 6: [41, 61] },
};

let stateKey: symbol | undefined;

/** Node offers no public way to a UDP socket's descriptor. */
function descriptorOf(socket: Socket): number {
  stateKey ??= Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'state symbol');
  const state = stateKey && (Reflect.get(socket, stateKey) as { handle?: { fd?: number } } | undefined);
  const fd = state?.handle?.fd ?? -1;
  if (fd < 0) throw new Error("this version of Node does not show a socket's descriptor");
  return fd;
}

/** Throws where the platform, or the install, cannot mark packets. */
export function loadMarker(): Marker {
  const options = OPTIONS[process.platform];
  if (options === undefined) throw new Error(`it is not supported on ${process.platform}`);
  let koffi: Koffi;
  try {
    koffi = createRequire(import.meta.url)('koffi') as Koffi;
  } catch (cause) {
    throw new Error('the optional package koffi is not installed, or does not load', { cause });
  }
  const setsockopt = koffi.load(null).func('int setsockopt(int, int, int, const void *, uint32_t)');
  const value = new Int32Array(1);
  return (socket, family, dscp) => {
    value[0] = dscp << 2;
    if (setsockopt(descriptorOf(socket), ...options[family], value, value.byteLength) !== 0) {
      throw new Error('setsockopt refused it');
    }
  };
}
