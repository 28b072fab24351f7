/** Reads the frames of a pcap or pcapng file, chunk by chunk (draft-ietf-opsawg-pcap and -pcapng). */
import { UsageError } from '../../runtime/errors.js';

export interface Frame {
  /** Epoch milliseconds. */
  readonly at: number;
  readonly linkType: number;
  readonly bytes: Buffer;
  /** The capture's snap length cut it short. */
  readonly cut: boolean;
}

export class NotACapture extends UsageError {
  override readonly name = 'NotACapture';

  constructor() {
    super('not a pcap or pcapng file');
  }
}

/** Larger than any frame that a capture tool writes. A length past it is damage. */
const LARGEST_RECORD = 16 * 2 ** 20;
const PCAP_MICROSECONDS = 0xa1b2c3d4;
const PCAP_NANOSECONDS = 0xa1b23c4d;
export const SECTION_HEADER = 0x0a0d0d0a;
export const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
export const INTERFACE_DESCRIPTION = 1;
const OBSOLETE_PACKET = 2;
const SIMPLE_PACKET = 3;
export const ENHANCED_PACKET = 6;
export const OPT_COMMENT = 1;
const IF_TSRESOL = 9;
const IF_TSOFFSET = 14;
/** The last moment that a Date can show. */
const LATEST_MS = 8.64e15;

interface Interface {
  readonly linkType: number;
  readonly ticksASecond: bigint;
  readonly offsetMs: number;
}

export class FrameReader {
  /** That of a pcapng file, if it comes first among the options. */
  comment = '';
  readonly #onFrame: (frame: Frame) => void;
  #chunks: Buffer[] = [];
  #buffered = 0;
  /** Nothing more can be read until this many bytes are buffered. */
  #needed = 12;
  #offset = 0;
  #format: 'pcap' | 'pcapng' | undefined;
  #littleEndian = true;
  #interfaces: Interface[] = [];
  #lastAt = 0;
  #damage: string | undefined;

  constructor(onFrame: (frame: Frame) => void) {
    this.#onFrame = onFrame;
  }

  /** Throws `NotACapture`. */
  push(chunk: Buffer): void {
    if (this.#damage !== undefined) return;
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered < this.#needed) return;
    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    for (let used = this.#read(rest); used > 0; used = this.#read(rest)) {
      rest = rest.subarray(used);
      this.#offset += used;
    }
    this.#chunks = [rest];
    this.#buffered = rest.length;
  }

  /** Says what kept the file from being read to its end, if anything did. Throws `NotACapture`. */
  end(): string | undefined {
    if (this.#format === undefined) throw new NotACapture();
    if (this.#damage !== undefined || this.#buffered === 0) return this.#damage;
    return `The file is truncated: it ends inside the record at byte ${this.#offset}. Everything before that was read.`;
  }

  /** Gives the bytes used, or 0 if no record can be read yet. */
  #read(bytes: Buffer): number {
    if (!this.#has(bytes, 12)) return 0;
    this.#format ??= this.#detect(bytes);
    if (this.#format === 'pcapng') return this.#readBlock(bytes);
    return this.#offset === 0 ? this.#readFileHeader(bytes) : this.#readRecord(bytes);
  }

  #has(bytes: Buffer, needed: number): boolean {
    this.#needed = needed;
    return bytes.length >= needed;
  }

  #damaged(what: string): 0 {
    this.#damage = `The file is damaged at byte ${this.#offset}: ${what}. Everything before that was read.`;
    return 0;
  }

  #u16(bytes: Buffer, at: number): number {
    return this.#littleEndian ? bytes.readUInt16LE(at) : bytes.readUInt16BE(at);
  }

  #u32(bytes: Buffer, at: number): number {
    return this.#littleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
  }

  #detect(bytes: Buffer): 'pcap' | 'pcapng' {
    for (const littleEndian of [true, false]) {
      this.#littleEndian = littleEndian;
      const magic = this.#u32(bytes, 0);
      if (magic === PCAP_MICROSECONDS || magic === PCAP_NANOSECONDS) return 'pcap';
      if (magic === SECTION_HEADER && this.#u32(bytes, 8) === BYTE_ORDER_MAGIC) return 'pcapng';
    }
    throw new NotACapture();
  }

  #readFileHeader(bytes: Buffer): number {
    if (!this.#has(bytes, 24)) return 0;
    const ticksASecond = this.#u32(bytes, 0) === PCAP_NANOSECONDS ? 10n ** 9n : 10n ** 6n;
    this.#interfaces = [{ linkType: this.#u32(bytes, 20) & 0xffff, ticksASecond, offsetMs: 0 }];
    return 24;
  }

  #readRecord(bytes: Buffer): number {
    const [source] = this.#interfaces;
    if (!source || !this.#has(bytes, 16)) return 0;
    const length = this.#u32(bytes, 8);
    if (length > LARGEST_RECORD) return this.#damaged(`a frame claims ${length} bytes`);
    if (!this.#has(bytes, 16 + length)) return 0;
    this.#onFrame({
      at: this.#u32(bytes, 0) * 1000 + (this.#u32(bytes, 4) * 1000) / Number(source.ticksASecond),
      linkType: source.linkType,
      bytes: bytes.subarray(16, 16 + length),
      cut: length < this.#u32(bytes, 12),
    });
    return 16 + length;
  }

  #readBlock(bytes: Buffer): number {
    const type = this.#u32(bytes, 0);
    if (type === SECTION_HEADER) {
      this.#littleEndian = bytes.readUInt32LE(8) === BYTE_ORDER_MAGIC;
      this.#interfaces = [];
    }
    const length = this.#u32(bytes, 4);
    if (length < 12 || length % 4 !== 0 || length > LARGEST_RECORD) {
      return this.#damaged(`a block claims ${length} bytes`);
    }
    if (!this.#has(bytes, length)) return 0;
    if (this.#u32(bytes, length - 4) !== length) return this.#damaged("a block's two lengths differ");
    const body = bytes.subarray(8, length - 4);
    if (type === SECTION_HEADER && body.length >= 20 && this.#u16(body, 16) === OPT_COMMENT) {
      this.comment = body.toString('utf8', 20, 20 + this.#u16(body, 18));
    } else if (type === INTERFACE_DESCRIPTION) {
      if (body.length < 8) return this.#damaged('an interface block is too short');
      this.#interfaces.push(this.#readInterface(body));
    } else if (type === ENHANCED_PACKET || type === OBSOLETE_PACKET || type === SIMPLE_PACKET) {
      const frame = type === SIMPLE_PACKET ? this.#readSimplePacket(body) : this.#readPacket(body, type);
      if (!frame) return this.#damaged('a packet block overruns itself, or names an unknown interface');
      this.#onFrame(frame);
    }
    return length;
  }

  #readInterface(body: Buffer): Interface {
    let ticksASecond = 10n ** 6n;
    let offsetMs = 0;
    for (let at = 8; at + 4 <= body.length;) {
      const [code, length] = [this.#u16(body, at), this.#u16(body, at + 2)];
      const value = body.subarray(at + 4, at + 4 + length);
      if (code === IF_TSRESOL && value.length === 1) {
        const resolution = value.readUInt8(0);
        ticksASecond = (resolution & 0x80 ? 2n : 10n) ** BigInt(resolution & 0x7f);
      } else if (code === IF_TSOFFSET && value.length === 8) {
        offsetMs = Number(this.#littleEndian ? value.readBigInt64LE(0) : value.readBigInt64BE(0)) * 1000;
      }
      at += 4 + Math.ceil(length / 4) * 4;
    }
    return { linkType: this.#u16(body, 0), ticksASecond, offsetMs };
  }

  #readPacket(body: Buffer, type: number): Frame | undefined {
    if (body.length < 20) return undefined;
    const source = this.#interfaces[type === ENHANCED_PACKET ? this.#u32(body, 0) : this.#u16(body, 0)];
    const length = this.#u32(body, 12);
    if (!source || 20 + length > body.length) return undefined;
    const ticks = (BigInt(this.#u32(body, 4)) << 32n) | BigInt(this.#u32(body, 8));
    const at = Number((ticks * 1_000_000n) / source.ticksASecond) / 1000 + source.offsetMs;
    this.#lastAt = Math.min(Math.max(at, 0), LATEST_MS);
    const cut = length < this.#u32(body, 16);
    return { at: this.#lastAt, linkType: source.linkType, bytes: body.subarray(20, 20 + length), cut };
  }

  /** It has no time of its own. */
  #readSimplePacket(body: Buffer): Frame | undefined {
    const [source] = this.#interfaces;
    if (!source || body.length < 4) return undefined;
    const length = this.#u32(body, 0);
    const bytes = body.subarray(4, 4 + length);
    return { at: this.#lastAt, linkType: source.linkType, bytes, cut: bytes.length < length };
  }
}
