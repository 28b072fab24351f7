/** What all of LevelDB's files share: variable-length integers, checksums and numbered changes. */
import crc32c from 'crc-32/crc32c.js';

/** One write to one key. Of those to the same key, the one with the highest sequence number stands. */
export interface Entry {
  readonly key: string;
  readonly sequence: number;
  /** Absent for a deletion. */
  readonly value?: string;
}

/** A file's bytes are not what LevelDB wrote. */
export class Damaged extends Error {
  override readonly name = 'Damaged';
}

/** CRC-32C. `seed` is that of the bytes before these. */
export function crc(bytes: Uint8Array, seed = 0): number {
  return crc32c.buf(bytes, seed) >>> 0;
}

/** LevelDB stores a CRC rotated and offset. */
export function masked(value: number): number {
  return (((value >>> 15) | (value << 17)) + 0xa282ead8) >>> 0;
}

export class ByteReader {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get done(): boolean {
    return this.#at >= this.#bytes.length;
  }

  take(length: number): Buffer {
    if (this.#at + length > this.#bytes.length) throw new Damaged('a record ends too soon');
    return this.#bytes.subarray(this.#at, (this.#at += length));
  }

  varint(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.#bytes[this.#at++];
      if (byte === undefined) throw new Damaged('a record ends too soon');
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }

  /** Bytes that follow their own length. */
  counted(): Buffer {
    return this.take(this.varint());
  }
}
