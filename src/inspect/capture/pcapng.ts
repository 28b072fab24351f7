/** Writes traces as pcapng. The gateway sees payloads, so the IP, UDP and TCP headers are made up around them. */
import { isIPv4 } from 'node:net';
import type { Endpoint } from '../../runtime/address.js';
import { redactFloor, redactSip } from '../../telemetry/redact.js';
import { bytesOf, type Packet } from '../trace.js';
import { EXPORT_COMMENT } from './exported-speech.js';
import {
  BYTE_ORDER_MAGIC,
  ENHANCED_PACKET,
  INTERFACE_DESCRIPTION,
  OPT_COMMENT,
  SECTION_HEADER,
} from './frames.js';
import { TCP, UDP } from './ip.js';
import { LINKTYPE_RAW } from './link.js';

const LARGEST_PAYLOAD = 65_000;
const PUSH_ACK = 0x18;

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(values.length * 4);
  values.forEach((value, index) => bytes.writeUInt32BE(value >>> 0, index * 4));
  return bytes;
}

function padded(bytes: Buffer): Buffer {
  return Buffer.concat([bytes], Math.ceil(bytes.length / 4) * 4);
}

function block(type: number, body: Buffer, comment?: string): Buffer {
  const text = Buffer.from(comment ?? '');
  const options =
    comment === undefined ? [] : [words((OPT_COMMENT << 16) | text.length), padded(text), words(0)];
  const content = Buffer.concat([padded(body), ...options]);
  return Buffer.concat([words(type, content.length + 12), content, words(content.length + 12)]);
}

function addressBytes(address: string, wide: boolean): Buffer {
  if (isIPv4(address) && !wide) return Buffer.from(address.split('.').map(Number));
  // The URL parser writes any IPv6 address as hex groups alone.
  const literal = `http://[${isIPv4(address) ? `::ffff:${address}` : address.replace(/%.*/, '')}]`;
  const text = URL.canParse(literal) ? new URL(literal).hostname.slice(1, -1) : '::';
  const [head = [], tail = []] = text.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex');
}

/** RFC 1071. */
function checksum(bytes: Buffer): number {
  let sum = 0;
  for (let at = 0; at < bytes.length; at += 2) sum += ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
  while (sum > 0xffff) sum = (sum & 0xffff) + Math.floor(sum / 0x10000);
  return ~sum & 0xffff || 0xffff;
}

function ipPacket(from: Endpoint, to: Endpoint, protocol: number, segment: Buffer): Buffer {
  const wide = !isIPv4(from.address) || !isIPv4(to.address);
  const addresses = Buffer.concat([addressBytes(from.address, wide), addressBytes(to.address, wide)]);
  const sum = checksum(Buffer.concat([addresses, words(protocol, segment.length), segment]));
  segment.writeUInt16BE(sum, protocol === TCP ? 16 : 6);
  if (wide) {
    return Buffer.concat([words(6 << 28, (segment.length << 16) | (protocol << 8) | 64), addresses, segment]);
  }
  const header = Buffer.concat([
    words(0x4500_0000 | (20 + segment.length), 0x4000, (64 << 24) | (protocol << 16)),
    addresses,
  ]);
  header.writeUInt16BE(checksum(header), 10);
  return Buffer.concat([header, segment]);
}

/** `sent` counts the bytes of each TCP direction. */
function framesOf(packet: Packet, sent: Map<string, number>): Buffer[] {
  const payload = packet.plane === 'sip' ? redactSip(bytesOf(packet)) : redactFloor(bytesOf(packet));
  const [from, to] =
    packet.direction === 'in' ? [packet.remote, packet.local] : [packet.local, packet.remote];
  const ports = (from.port << 16) | to.port;
  // TLS and WebSocket go as UDP: on their own TCP ports, a dissector would expect their framing.
  if (packet.transport !== 'tcp' && payload.length <= LARGEST_PAYLOAD) {
    return [ipPacket(from, to, UDP, Buffer.concat([words(ports, (8 + payload.length) << 16), payload]))];
  }
  const [forth, back] = [JSON.stringify([from, to]), JSON.stringify([to, from])];
  const frames: Buffer[] = [];
  for (let at = 0; at < payload.length; at += LARGEST_PAYLOAD) {
    const piece = payload.subarray(at, at + LARGEST_PAYLOAD);
    const sequence = sent.get(forth) ?? 1;
    sent.set(forth, sequence + piece.length);
    const header = words(ports, sequence, sent.get(back) ?? 1, (5 << 28) | (PUSH_ACK << 16) | 0xffff, 0);
    frames.push(ipPacket(from, to, TCP, Buffer.concat([header, piece])));
  }
  return frames;
}

/** `packets` are in order of time. Secrets are redacted. */
export function writePcapng(packets: readonly Packet[], about = EXPORT_COMMENT): Buffer {
  const blocks = [
    block(SECTION_HEADER, words(BYTE_ORDER_MAGIC, 1 << 16, -1, -1), about),
    block(INTERFACE_DESCRIPTION, words(LINKTYPE_RAW << 16, 0)),
  ];
  const sent = new Map<string, number>();
  for (const packet of packets) {
    const microseconds = Math.round(packet.at * 1000);
    const comment = `${packet.side} leg, over ${packet.transport}`;
    for (const frame of framesOf(packet, sent)) {
      const head = words(0, Math.floor(microseconds / 2 ** 32), microseconds, frame.length, frame.length);
      blocks.push(block(ENHANCED_PACKET, Buffer.concat([head, frame]), comment));
    }
  }
  return Buffer.concat(blocks);
}
