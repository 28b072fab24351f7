/**
 * Hands out SRTCP indexes so that no (key, SSRC, index), and so no GCM nonce, is ever used twice.
 *
 * Peers choose most header SSRCs, so the index alone must keep packets apart:
 * - Peers count up from 0 or 1. The gateway uses only the upper half of the index space.
 * - That half is divided among the nodes of a cluster.
 * - Each (key, SSRC) hashes to one of a fixed number of counters, shared by every leg and call. Pairs that share a
 *   counter only skip indexes.
 * - A counter never passes a mark that is already on disk, and a restart begins at the marks.
 *
 * The file is "MCXI", a 32-bit version, and a 32-bit mark for each counter. It holds nothing of any key.
 */
import { createHash, randomInt } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fdatasyncSync,
  fsyncSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { MediaConfig } from '../../config/sections/media.js';
import { UsageError, describeError, isDiskFull } from '../../runtime/errors.js';
import type { Emit } from '../../telemetry/events.js';
import type { FloorKey } from '../relay.js';

const FILE_NAME = 'srtcp-indexes';
const HEADER = Buffer.from('MCXI\0\0\0\x01', 'latin1');
const COUNTERS = 0x10000;
const FILE_OCTETS = HEADER.length + 4 * COUNTERS;
const UPPER_HALF = 2 ** 30;
/** What each run reserves for every counter at once, and what a busy counter then reserves for itself. */
const FIRST_RESERVE = 1024;
const LATER_RESERVE = 16_384;

/** Stands for a key in `IndexLedger.next`. */
export function keyTag({ masterKey, masterSalt }: FloorKey): number {
  return createHash('sha256')
    .update('SRTCP index counter')
    .update(masterKey)
    .update(masterSalt)
    .digest()
    .readUInt32BE();
}

function offsetOf(counter: number): number {
  return HEADER.length + 4 * counter;
}

function withFile(path: string, flags: string, work: (descriptor: number) => void): void {
  const descriptor = openSync(path, flags, 0o600);
  try {
    work(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

export class IndexLedger {
  readonly #path: string;
  readonly #emit: Emit;
  readonly #start: number;
  readonly #end: number;
  /** From here on, the operator is told to change the key. */
  readonly #nearEnd: number;
  readonly #stored: Buffer | undefined;
  /** Both are in the file's layout. They are made on first use, so that a gateway without keys writes nothing. */
  #tables: { readonly next: Buffer; readonly marks: Buffer } | undefined;
  #isStored = true;
  #lastComplaint: string | undefined;

  private constructor(
    path: string,
    { node, of }: MediaConfig['srtcp-share'],
    stored: Buffer | undefined,
    emit: Emit,
  ) {
    const size = Math.floor(UPPER_HALF / of);
    this.#path = path;
    this.#emit = emit;
    this.#stored = stored;
    this.#start = UPPER_HALF + (node - 1) * size;
    this.#end = this.#start + size;
    this.#nearEnd = this.#end - Math.floor(size / 8);
  }

  static async open(directory: string, share: MediaConfig['srtcp-share'], emit: Emit): Promise<IndexLedger> {
    const path = join(directory, FILE_NAME);
    const stored = await readFile(path).catch((error: unknown) => {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw new UsageError(`${path} cannot be read: ${describeError(error)}`);
    });
    if (stored && (stored.length !== FILE_OCTETS || !stored.subarray(0, HEADER.length).equals(HEADER))) {
      throw new UsageError(
        `${path} is damaged, or from a later version. Replace every CSK and SPK, then delete it`,
      );
    }
    return new IndexLedger(path, share, stored, emit);
  }

  /** An index never given before for this key and SSRC, and no less than `atLeast` if that leaves room. Throws if there is none. */
  next(tag: number, ssrc: number, atLeast = 0): number {
    try {
      return this.#next(Math.imul(tag ^ ssrc, 0x9e3779b1) >>> 16, atLeast < this.#nearEnd ? atLeast : 0);
    } catch (error) {
      this.#complain('error', `protected floor control cannot be sent: ${describeError(error)}`);
      throw error;
    }
  }

  #next(counter: number, atLeast: number): number {
    const { next, marks } = (this.#tables ??= this.#reserveAll());
    const at = offsetOf(counter);
    const index = Math.max(next.readUInt32BE(at), atLeast);
    if (index >= this.#end) throw new Error("a key's SRTCP indexes are used up; replace the key");
    if (index >= this.#nearEnd)
      this.#complain('warn', "a key's SRTCP indexes are nearly used up; replace the key");
    if (this.#isStored && index >= marks.readUInt32BE(at)) {
      const mark = Buffer.alloc(4);
      mark.writeUInt32BE(Math.min(index + LATER_RESERVE, this.#end));
      withFile(this.#path, 'r+', (descriptor) => {
        writeSync(descriptor, mark, 0, mark.length, at);
        fdatasyncSync(descriptor);
      });
      marks.set(mark, at);
    }
    next.writeUInt32BE(index + 1, at);
    return index;
  }

  #reserveAll(): { next: Buffer; marks: Buffer } {
    // With no record, a random start makes a repeat unlikely even if the file was lost or two nodes have one share.
    const fresh = this.#start + randomInt(Math.floor((this.#end - this.#start) / 2));
    const next = Buffer.alloc(FILE_OCTETS);
    const marks = Buffer.concat([HEADER], FILE_OCTETS);
    for (let at = HEADER.length; at < FILE_OCTETS; at += 4) {
      const stored = this.#stored?.readUInt32BE(at) ?? 0;
      const first = stored > this.#start && stored <= this.#end ? stored : fresh;
      next.writeUInt32BE(first, at);
      marks.writeUInt32BE(Math.min(first + FIRST_RESERVE, this.#end), at);
    }
    this.#store(marks);
    return { next, marks };
  }

  #store(marks: Buffer): void {
    const write = (descriptor: number): void => {
      writeFileSync(descriptor, marks);
      fsyncSync(descriptor);
    };
    // In place it needs no room on the disk. Marks only rise, so a write that is cut short does no harm.
    if (this.#stored && existsSync(this.#path)) {
      withFile(this.#path, 'r+', write);
      return;
    }
    const directory = dirname(this.#path);
    try {
      mkdirSync(directory, { recursive: true });
      withFile(`${this.#path}.new`, 'w', write);
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      // The next run will then have no record either, and so also starts at random.
      rmSync(`${this.#path}.new`, { force: true });
      this.#isStored = false;
      this.#complain('warn', `the disk is too full for ${this.#path}, so SRTCP indexes are not recorded`);
      return;
    }
    renameSync(`${this.#path}.new`, this.#path);
    if (process.platform !== 'win32') withFile(directory, 'r', fsyncSync);
  }

  #complain(level: 'warn' | 'error', message: string): void {
    if (message !== this.#lastComplaint) this.#emit({ type: 'notice', level, message });
    this.#lastComplaint = message;
  }
}
