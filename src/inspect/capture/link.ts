/** Link layers, by their LINKTYPE_ numbers. */
export const LINKTYPE_RAW = 101;

/** An IP packet, or a name for what was found in its place. */
export type Inner = Buffer | string;

const VLAN_TAGS: ReadonlySet<number> = new Set([0x8100, 0x88a8, 0x9100]);
const IP_ETHERTYPES: ReadonlySet<number> = new Set([0x0800, 0x86dd]);
const PPP_IP: ReadonlySet<number> = new Set([0x0021, 0x0057]);
const ARP = 0x0806;
const BRIDGED_ETHERNET = 0x6558;
const MPLS = 0x8847;
const PPPOE = 0x8864;

/** What follows an EtherType, after any VLAN tags, MPLS labels or PPPoE header. */
export function fromEtherType(first: number, bytes: Buffer): Inner {
  let [type, at] = [first, 0];
  for (;;) {
    const length = type === BRIDGED_ETHERNET ? 14 : VLAN_TAGS.has(type) ? 4 : 0;
    if (length === 0 || at + length > bytes.length) break;
    at += length;
    type = bytes.readUInt16BE(at - 2);
  }
  if (type === MPLS) {
    while (at + 4 < bytes.length && (bytes.readUInt8(at + 2) & 1) === 0) at += 4;
    return bytes.subarray(at + 4);
  }
  if (type === PPPOE && at + 8 <= bytes.length && PPP_IP.has(bytes.readUInt16BE(at + 6)))
    return bytes.subarray(at + 8);
  if (IP_ETHERTYPES.has(type)) return bytes.subarray(at);
  return type === ARP
    ? 'ARP'
    : type < 0x0600
      ? 'IEEE 802.3'
      : `EtherType 0x${type.toString(16).padStart(4, '0')}`;
}

type Unwrap = (frame: Buffer) => Inner;

/** A header of `length` bytes with an EtherType at `typeAt`. */
function afterEtherType(typeAt: number, length: number): Unwrap {
  return (frame) =>
    frame.length < length ? 'too short' : fromEtherType(frame.readUInt16BE(typeAt), frame.subarray(length));
}

export const ethernet = afterEtherType(12, 14);
/** The address family's number and byte order vary by system, so the IP version decides. */
const loopback: Unwrap = (frame) => frame.subarray(4);
const raw: Unwrap = (frame) => frame;

export const LINK_LAYERS: ReadonlyMap<number, Unwrap> = new Map([
  [0, loopback],
  [1, ethernet],
  [12, raw],
  [14, raw],
  [LINKTYPE_RAW, raw],
  [108, loopback],
  [113, afterEtherType(14, 16)],
  [228, raw],
  [229, raw],
  [276, afterEtherType(0, 20)],
]);
