/** Takes a packet out of the tunnels that mobile cores, data centres and mirror ports put it in. */
import { TCP, UDP, type IpPacket } from './ip.js';
import { ethernet, fromEtherType, type Inner } from './link.js';

const GTP_PDU = 255;

/** TS 29.281 5.1, 5.2. */
function gtpUser(bytes: Buffer): Inner | undefined {
  const flags = bytes[0] ?? 0;
  if (bytes.length < 8 || flags >> 4 !== 3) return undefined;
  if (bytes[1] !== GTP_PDU) return 'GTP-U signalling';
  let at = flags & 7 ? 12 : 8;
  // Each extension header starts with its length in words, and ends with the type of the next.
  while (flags & 4 && bytes[at - 1]) {
    if (!bytes[at]) return 'damaged GTP-U';
    at += 4 * (bytes[at] ?? 0);
  }
  return bytes.subarray(at);
}

/** RFC 7348 5. */
function vxlan(bytes: Buffer): Inner | undefined {
  return bytes[0] === 0x08 ? ethernet(bytes.subarray(8)) : undefined;
}

/** RFC 8926 3.4. */
function geneve(bytes: Buffer): Inner | undefined {
  if (bytes.length < 8 || bytes.readUInt8(0) >> 6 !== 0) return undefined;
  return fromEtherType(bytes.readUInt16BE(2), bytes.subarray(8 + 4 * (bytes.readUInt8(0) & 0x3f)));
}

const ERSPAN_II = 0x88be;
const ERSPAN_III = 0x22eb;

/** RFC 2890 2, and the mirrored frames of draft-foschiano-erspan. */
function gre(bytes: Buffer): Inner {
  if (bytes.length < 4) return 'damaged GRE';
  const [flags, type] = [bytes.readUInt8(0), bytes.readUInt16BE(2)];
  const rest = bytes.subarray(4 + 4 * [0x80, 0x20, 0x10].filter((field) => flags & field).length);
  // Type I has no sequence number, and no header of its own.
  if (type === ERSPAN_II) return ethernet(rest.subarray(flags & 0x10 ? 8 : 0));
  if (type === ERSPAN_III) return ethernet(rest.subarray((rest[11] ?? 0) & 1 ? 20 : 12));
  return fromEtherType(type, rest);
}

const BY_PORT: ReadonlyMap<number, (payload: Buffer) => Inner | undefined> = new Map([
  [2152, gtpUser],
  [4789, vxlan],
  [8472, vxlan],
  [6081, geneve],
]);
const IP_IN_IP: ReadonlySet<number> = new Set([4, 41]);
const GRE = 47;
const ESP = 50;
const AH = 51;

/** The IP packet in a tunnel's packet, or a name for what the tunnel holds instead. Nothing if it is no tunnel. */
export function tunnelled({ protocol, payload }: IpPacket): Inner | undefined {
  if (IP_IN_IP.has(protocol)) return payload;
  if (protocol === GRE) return gre(payload);
  if (protocol !== UDP || payload.length < 8) return undefined;
  return BY_PORT.get(payload.readUInt16BE(2))?.(payload.subarray(8));
}

/** The lengths of the usual integrity check values. */
const CHECK_OCTETS = [12, 16];

/** Removes IPsec that only authenticates, as IMS access often does. Null ESP is told by its trailer (RFC 5879 8). */
export function withoutIpsec(packet: IpPacket): IpPacket {
  const { protocol, payload } = packet;
  if (protocol === AH && payload.length >= 12)
    return {
      ...packet,
      protocol: payload.readUInt8(0),
      payload: payload.subarray(4 * (payload.readUInt8(1) + 2)),
    };
  for (const check of protocol === ESP ? CHECK_OCTETS : []) {
    const trailer = payload.length - check - 2;
    const [padding = 0, next = 0] = [payload[trailer], payload[trailer + 1]];
    const inner = payload.subarray(8, Math.max(8, trailer - padding));
    if (
      inner.length < 8 ||
      !payload.subarray(trailer - padding, trailer).every((byte, at) => byte === at + 1)
    )
      continue;
    const fits = next === UDP ? inner.readUInt16BE(4) === inner.length : next === TCP || IP_IN_IP.has(next);
    if (fits) return { ...packet, protocol: next, payload: inner };
  }
  return packet;
}
