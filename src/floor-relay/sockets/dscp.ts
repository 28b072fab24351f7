/** Marks a socket's packets with a DiffServ code point. node:dgram has no option for it, so this calls setsockopt. */
import { loadLibc } from './libc.js';

/** Throws if the mark could not be set. */
export type Marker = (descriptor: number, family: 4 | 6, dscp: number) => void;

/** The level and name of IP_TOS and IPV6_TCLASS. */
const OPTIONS: Partial<Record<NodeJS.Platform, Record<4 | 6, readonly [number, number]>>> = {
  linux: { 4: [0, 1], 6: [41, 67] },
  darwin: { 4: [0, 3], 6: [41, 36] },
  freebsd: { 4: [0, 3], 6: [41, 61] },
};

/** Throws where the platform, or the install, cannot mark packets. */
export function loadMarker(): Marker {
  const options = OPTIONS[process.platform];
  if (options === undefined) throw new Error(`it is not supported on ${process.platform}`);
  const libc = loadLibc();
  const setsockopt = libc.func('int setsockopt(int, int, int, const void *, uint32_t)');
  const value = new Int32Array(1);
  return (descriptor, family, dscp) => {
    value[0] = dscp << 2;
    libc.checked(setsockopt(descriptor, ...options[family], value, value.byteLength), 'setsockopt');
  };
}
