/** Link layers, by their LINKTYPE_ numbers. */
export const LINKTYPE_RAW = 101;

const VLAN_TAGS: ReadonlySet<number> = new Set([0x8100, 0x88a8, 0x9100]);
const IP_ETHERTYPES: ReadonlySet<number> = new Set([0x0800, 0x86dd]);

type Unwrap = (frame: Buffer) => Buffer | undefined;

/** A header of `length` bytes with an EtherType at `typeAt`, then any number of VLAN tags. */
function afterEtherType(typeAt: number, length: number): Unwrap {
  return (frame) => {
    if (frame.length < length) return undefined;
    let type = frame.readUInt16BE(typeAt);
    let at = length;
    for (; VLAN_TAGS.has(type) && at + 4 <= frame.length; at += 4) type = frame.readUInt16BE(at + 2);
    return IP_ETHERTYPES.has(type) ? frame.subarray(at) : undefined;
  };
}

/** The address family's number and byte order vary by system, so the IP version decides. */
const loopback: Unwrap = (frame) => frame.subarray(4);
const raw: Unwrap = (frame) => frame;

/** Each gives the IP packet in a frame, if it holds one. */
export const LINK_LAYERS: ReadonlyMap<number, Unwrap> = new Map([
  [0, loopback],
  [1, afterEtherType(12, 14)],
  [12, raw],
  [14, raw],
  [LINKTYPE_RAW, raw],
  [108, loopback],
  [113, afterEtherType(14, 16)],
  [228, raw],
  [229, raw],
  [276, afterEtherType(0, 20)],
]);
