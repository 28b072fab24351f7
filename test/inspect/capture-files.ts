/** Capture files built from the formats' own descriptions, sharing nothing with the gateway's writer. */
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const be = (value, size) =>
  hex(
    BigInt.asUintN(size * 8, BigInt(value))
      .toString(16)
      .padStart(size * 2, '0'),
  );
const join = (...parts) => Buffer.concat(parts);
const pad = (bytes) => join(bytes, Buffer.alloc(-bytes.length & 3));

export const udp = (from, to, payload) =>
  join(be(from, 2), be(to, 2), be(8 + payload.length, 2), be(0, 2), payload);

export const tcp = (from, to, sequence, payload, syn = false) =>
  join(
    be(from, 2),
    be(to, 2),
    be(sequence, 4),
    be(0, 4),
    hex(syn ? '6002' : '6018'),
    hex('ffff 0000 0000 01010101'),
    payload,
  );

/** One loopback IP packet, or its fragments of `size` bytes. IPv6 gets a hop-by-hop header as well. */
export function ip(version, protocol, payload, { size = Infinity, id = 1 } = {}) {
  const packets = [];
  for (let at = 0; at < payload.length; at += size) {
    const piece = payload.subarray(at, at + size);
    const more = at + size < payload.length ? 1 : 0;
    if (version === 4) {
      const head = join(hex('4500'), be(20 + piece.length, 2), be(id, 2), be((more << 13) | (at / 8), 2));
      packets.push(join(head, hex('40'), be(protocol, 1), hex('0000 7f000001 7f000001'), piece));
      continue;
    }
    const fragment = at > 0 || more ? [be(protocol << 8, 2), be(at | more, 2), be(id, 4)] : [];
    const rest = join(be(fragment.length ? 44 : protocol, 1), hex('00 010400000000'), ...fragment, piece);
    packets.push(join(hex('60000000'), be(rest.length, 2), hex('0040'), be(1, 16), be(1, 16), rest));
  }
  return packets;
}

const etherType = (packet) => hex(packet[0] >> 4 === 4 ? '0800' : '86dd');

/** A link type, and how it frames an IP packet. */
export const LINKS = {
  ethernet: [1, (packet) => join(Buffer.alloc(12), etherType(packet), packet, hex('deadbeef'))],
  'two VLAN tags': [
    1,
    (packet) => join(Buffer.alloc(12), hex('88a8 0001 8100 0002'), etherType(packet), packet),
  ],
  'Linux cooked': [113, (packet) => join(Buffer.alloc(14), etherType(packet), packet)],
  'Linux cooked v2': [276, (packet) => join(etherType(packet), Buffer.alloc(18), packet)],
  'BSD loopback': [0, (packet) => join(hex(packet[0] >> 4 === 4 ? '02000000' : '1e000000'), packet)],
  raw: [101, (packet) => packet],
};

/** `packets` are `[milliseconds, IP packet]`. */
export function captureFile(
  packets,
  { format = 'pcap', link = 'ethernet', littleEndian = true, nanoseconds = false } = {},
) {
  const [linkType, frameOf] = LINKS[link];
  const number = (value, size = 4) => (littleEndian ? be(value, size).reverse() : be(value, size));
  const perMs = nanoseconds ? 1_000_000 : 1000;
  const frames = packets.map(([ms, packet]) => [ms, frameOf(packet)]);
  const sized = (frame) => join(number(frame.length), number(frame.length), frame);
  if (format === 'pcap') {
    const header = [
      number(nanoseconds ? 0xa1b23c4d : 0xa1b2c3d4),
      number(2, 2),
      number(4, 2),
      be(0, 8),
      number(65535),
      number(linkType),
    ];
    return join(
      ...header,
      ...frames.map(([ms, frame]) =>
        join(number(Math.floor(ms / 1000)), number((ms % 1000) * perMs), sized(frame)),
      ),
    );
  }
  const block = (type, ...parts) => {
    const body = pad(join(...parts));
    return join(number(type), number(body.length + 12), body, number(body.length + 12));
  };
  const resolution = nanoseconds ? [number(9, 2), number(1, 2), hex('09000000'), be(0, 4)] : [];
  return join(
    block(0x0a0d0d0a, number(0x1a2b3c4d), number(1, 2), be(0, 2), be(-1, 8)),
    block(1, number(147, 2), be(0, 6)),
    block(1, number(linkType, 2), be(0, 6), ...resolution),
    block(4, be(0, 4)),
    ...frames.map(([ms, frame]) => {
      const ticks = BigInt(ms) * BigInt(perMs);
      return block(6, number(1), number(ticks >> 32n), number(ticks), sized(frame));
    }),
  );
}

const inEthernet = (packet) => join(Buffer.alloc(12), etherType(packet), packet);
const overUdp = (port, ...parts) => ip(4, 17, udp(port, port, join(...parts)))[0];

/** Each puts an IP packet inside another. */
export const TUNNELS = {
  'GTP-U': (packet) => overUdp(2152, hex('30ff'), be(packet.length, 2), hex('00000001'), packet),
  'GTP-U with a PDU session container': (packet) =>
    overUdp(2152, hex('34ff'), be(8 + packet.length, 2), hex('00000001 0000 00 85 01 0005 00'), packet),
  VXLAN: (packet) => overUdp(4789, hex('08000000 00002a00'), inEthernet(packet)),
  Geneve: (packet) => overUdp(6081, hex('0100 6558 00002a00 ffff0100'), inEthernet(packet)),
  'GRE with a key': (packet) => ip(4, 47, join(hex('2000'), etherType(packet), hex('0000002a'), packet))[0],
  'ERSPAN II': (packet) =>
    ip(4, 47, join(hex('1000 88be 00000001 10000001 00000000'), inEthernet(packet)))[0],
  'ERSPAN III': (packet) =>
    ip(4, 47, join(hex('1000 22eb 00000001 20000001 00000000 00000000'), inEthernet(packet)))[0],
  'MPLS over GRE': (packet) => ip(4, 47, join(hex('0000 8847 00010040 00020140'), packet))[0],
  'IP in IP': (packet) => ip(6, packet[0] >> 4 === 4 ? 4 : 41, packet)[0],
  'ESP without encryption': (packet) => {
    const padding = Buffer.from([1, 2, 3].slice(0, -(packet.length + 2) & 3));
    const trailer = [
      padding,
      be(padding.length, 1),
      be(packet[0] >> 4 === 4 ? 4 : 41, 1),
      Buffer.alloc(12, 0xaa),
    ];
    return ip(4, 50, join(hex('00000100 00000001'), packet, ...trailer))[0];
  },
  'GTP-U in VXLAN': (packet) => TUNNELS.VXLAN(TUNNELS['GTP-U'](packet)),
};
