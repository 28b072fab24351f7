/** Picks SIP, floor control and RTP headers out of a capture's bytes, and counts every frame that holds none of them. */
import { classifyPacket } from '../../floor-relay/speech/meter.js';
import type { Endpoint } from '../../runtime/address.js';
import { StreamFramer } from '../../sip/stream-framer.js';
import { READING_LIMITS } from '../sip-reading.js';
import { FrameReader, type Frame } from './frames.js';
import { formatAddress, IpReader, TCP, UDP, type IpPacket } from './ip.js';
import { LINK_LAYERS, type Inner } from './link.js';
import { RtpFlows } from './rtp-flows.js';
import { TcpStream } from './tcp.js';
import { tunnelled, withoutIpsec } from './tunnels.js';

export interface Captured {
  readonly at: number;
  readonly plane: 'sip' | 'floor';
  readonly transport: 'udp' | 'tcp';
  readonly from: Endpoint;
  readonly to: Endpoint;
  /** The bytes, one to a character. */
  readonly data: string;
}

export interface CaptureFacts {
  readonly frames: number;
  readonly lastAt: number;
  /** Sentences on what could not be read. */
  readonly notes: string[];
  /** How many frames of each kind were passed over. */
  readonly skipped: Record<string, number>;
  readonly comment: string;
}

/** Not tied to the start of a line: on a stream, the body before it need not end with a line break. */
const SIP_START = /SIP\/2\.0 \d{3} |[A-Z]{3,20} (?:sips?|tel|urn):\S{1,1000} SIP\/2\.0\r?\n/;
/** A datagram or segment that starts a message has its first line within this. */
const FIRST_LINE_BYTES = 1100;
/** The connections that are followed at once. Past it, the one opened first is finished with. */
const MOST_STREAMS = 20_000;
const SYN = 0x02;
const DEEPEST_TUNNEL = 4;
const MOST_KINDS = 30;
const STUN_COOKIE = 0x2112a442;
const PROTOCOLS: ReadonlyMap<number, string> = new Map([
  [1, 'ICMP'],
  [2, 'IGMP'],
  [50, 'encrypted IPsec'],
  [58, 'ICMPv6'],
  [115, 'L2TP'],
  [132, 'SCTP'],
]);
const UDP_SERVICES: ReadonlyMap<number, string> = new Map([
  [53, 'DNS'],
  [123, 'NTP'],
  [500, 'IKE'],
  [1701, 'L2TP'],
  [2123, 'GTP-C'],
  [4500, 'IPsec over UDP'],
  [8805, 'PFCP'],
  [51820, 'WireGuard'],
]);
const NOT_SIP = 'TLS or other TCP';

interface Followed {
  readonly stream: TcpStream;
  readonly initial?: number;
  /** Its segments so far, until it has been seen to carry SIP. */
  readonly unread: { segments?: number };
}

function startsSip(bytes: Buffer): boolean {
  const first = bytes[0] ?? 0;
  if (first > 0x5a || (first < 0x41 && first !== 0x0d)) return false;
  return bytes.toString('latin1', 0, FIRST_LINE_BYTES).trimStart().search(SIP_START) === 0;
}

/** Whether a datagram is RTCP with an APP packet in it, and whether that is floor control in clear. */
function appKind(bytes: Buffer): 'floor' | 'other' | undefined {
  let kind: 'other' | undefined;
  for (let at = 0; at + 12 <= bytes.length; at += 4 * (bytes.readUInt16BE(at + 2) + 1)) {
    const type = bytes.readUInt8(at + 1);
    if (bytes.readUInt8(at) >> 6 !== 2 || type < 200 || type > 207) break;
    if (type !== 204) continue;
    if (/^MCP[TC]$/.test(bytes.toString('latin1', at + 8, at + 12))) return 'floor';
    kind = 'other';
  }
  return kind;
}

function endpointsOf({ source, destination, payload }: IpPacket): Pick<Captured, 'from' | 'to'> {
  return {
    from: { address: formatAddress(source), port: payload.readUInt16BE(0) },
    to: { address: formatAddress(destination), port: payload.readUInt16BE(2) },
  };
}

export class MessageReader {
  readonly rtp = new RtpFlows();
  readonly #onMessage: (message: Captured) => void;
  readonly #frames = new FrameReader((frame) => this.#onFrame(frame));
  readonly #ip = new IpReader();
  readonly #streams = new Map<string, Followed>();
  readonly #skipped = new Map<string, number>();
  readonly #counts = { frames: 0, cut: 0, holes: 0, unframed: 0, otherApp: 0 };
  #lastAt = 0;

  /** Messages from TCP can come late and out of order, when their segments were held back. */
  constructor(onMessage: (message: Captured) => void) {
    this.#onMessage = onMessage;
  }

  /** Throws `NotACapture`, as does `end`. */
  push(chunk: Buffer): void {
    this.#frames.push(chunk);
  }

  end(): CaptureFacts {
    const damage = this.#frames.end();
    for (const followed of this.#streams.values()) this.#finish(followed);
    const { frames, cut, holes, unframed, otherApp } = this.#counts;
    const notes = [
      damage,
      cut > 0 && `Frames cut short by the capture's snap length: ${cut}. Their messages may be missing.`,
      this.#ip.incomplete > 0 &&
        `IP datagrams that lack fragments: ${this.#ip.incomplete}. A capture filter on ports keeps only the first fragment.`,
      holes > 0 && `Gaps in TCP streams of SIP: ${holes}. The messages in them are missing.`,
      unframed > 0 && `SIP messages over TCP whose length could not be told: ${unframed}.`,
      otherApp > 0 &&
        `RTCP APP packets that are not floor control in clear: ${otherApp}. SRTCP cannot be read.`,
    ];
    return {
      frames,
      lastAt: this.#lastAt,
      notes: notes.filter((note) => typeof note === 'string'),
      skipped: Object.fromEntries(this.#skipped),
      comment: this.#frames.comment,
    };
  }

  #onFrame({ at, linkType, bytes, cut }: Frame): void {
    this.#counts.frames++;
    if (cut) this.#counts.cut++;
    this.#lastAt = Math.max(this.#lastAt, at);
    let inner: Inner = LINK_LAYERS.get(linkType)?.(bytes) ?? `of link type ${linkType}`;
    for (let depth = 0; typeof inner !== 'string'; depth++) {
      const read: ReturnType<IpReader['read']> = this.#ip.read(inner, at);
      if (read === undefined) return;
      if (typeof read === 'string') inner = read;
      else {
        const packet = withoutIpsec(read);
        const next: Inner | undefined = tunnelled(packet) ?? this.#onPacket(packet, at, cut);
        if (next === undefined) return;
        inner =
          depth < DEEPEST_TUNNEL || typeof next === 'string'
            ? next
            : `in more than ${DEEPEST_TUNNEL} tunnels`;
      }
    }
    this.#skip(inner);
  }

  #skip(kind: string, count = 1): void {
    const name = this.#skipped.has(kind) || this.#skipped.size < MOST_KINDS ? kind : 'of other kinds';
    this.#skipped.set(name, (this.#skipped.get(name) ?? 0) + count);
  }

  /** This and the next give a name for what they pass over. */
  #onPacket(packet: IpPacket, at: number, cut: boolean): string | undefined {
    const { protocol, payload } = packet;
    if (protocol === UDP) return payload.length > 8 ? this.#onDatagram(packet, at, cut) : 'empty UDP';
    if (protocol !== TCP) return PROTOCOLS.get(protocol) ?? `of IP protocol ${protocol}`;
    if (payload.length < 20) return 'too short';
    this.#onSegment(packet, at);
    return undefined;
  }

  #onDatagram(packet: IpPacket, at: number, cut: boolean): string | undefined {
    const bytes = packet.payload.subarray(8);
    const ends = endpointsOf(packet);
    const plane = startsSip(bytes) ? 'sip' : appKind(bytes);
    if (plane === 'other') this.#counts.otherApp++;
    else if (plane && cut) return 'cut short';
    else if (plane) this.#onMessage({ at, plane, transport: 'udp', ...ends, data: bytes.toString('latin1') });
    if (plane) return undefined;
    const service = UDP_SERVICES.get(ends.to.port) ?? UDP_SERVICES.get(ends.from.port);
    const kind = classifyPacket(bytes);
    // One DNS message in four starts as RTP does.
    const isLow = Math.min(ends.from.port, ends.to.port) < 1024;
    if (kind === 'speech' && !isLow)
      return this.rtp.add(ends.from, ends.to, bytes, at) ? undefined : 'RTP past the limit';
    if (kind === 'control' && !isLow) return 'RTCP reports';
    return service ?? (bytes.length >= 20 && bytes.readUInt32BE(4) === STUN_COOKIE ? 'STUN' : 'other UDP');
  }

  #onSegment(packet: IpPacket, at: number): void {
    const { source, destination, payload: segment } = packet;
    const key = `${source.toString('latin1')}${destination.toString('latin1')}${segment.readUInt32BE(0)}`;
    const sequence = segment.readUInt32BE(4);
    const syn = (segment.readUInt8(13) & SYN) !== 0;
    const payload = segment.subarray((segment.readUInt8(12) >> 4) * 4);
    let known = this.#streams.get(key);
    // Without its SYN, a connection is followed only once it has carried text.
    if (!known && !syn && !payload.includes('\r\n')) {
      this.#skip(NOT_SIP);
      return;
    }
    if (!known || (syn && known.initial !== sequence)) {
      if (known) this.#finish(known);
      for (const [oldest, followed] of this.#streams) {
        if (this.#streams.size < MOST_STREAMS) break;
        this.#finish(followed);
        this.#streams.delete(oldest);
      }
      const unread = { segments: 0 };
      known = {
        stream: this.#follow(endpointsOf(packet), unread),
        unread,
        initial: syn ? sequence : undefined,
      };
      this.#streams.set(key, known);
    }
    if (known.unread.segments !== undefined) known.unread.segments++;
    known.stream.push({ sequence, syn, payload, at });
  }

  #finish({ stream, unread }: Followed): void {
    stream.end();
    if (unread.segments) this.#skip(NOT_SIP, unread.segments);
  }

  /** Cuts a stream into messages, and looks for the start of one whenever it has lost its place. */
  #follow(ends: Pick<Captured, 'from' | 'to'>, unread: Followed['unread']): TcpStream {
    let framer: StreamFramer | undefined;
    let unplaced = '';
    const onData = (data: Buffer, at: number): void => {
      let bytes = data;
      if (!framer) {
        const text = unplaced + data.toString('latin1');
        const start = text.search(SIP_START);
        unplaced = start < 0 ? ` ${text.slice(-FIRST_LINE_BYTES)}`.slice(1) : '';
        if (start < 0) return;
        unread.segments = undefined;
        framer = new StreamFramer(READING_LIMITS['message-bytes']);
        bytes = Buffer.from(text.slice(start), 'latin1');
      }
      for (const frame of framer.push(bytes)) {
        if (frame.kind === 'message') {
          this.#onMessage({
            at,
            plane: 'sip',
            transport: 'tcp',
            ...ends,
            data: frame.bytes.toString('latin1'),
          });
        } else if (frame.kind === 'error') {
          this.#counts.unframed++;
          framer = undefined;
        }
      }
    };
    const onHole = (): void => {
      if (framer) this.#counts.holes++;
      framer = undefined;
      unplaced = '';
    };
    return new TcpStream({ onData, onHole });
  }
}
