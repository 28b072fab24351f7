/**
 * LevelDB's log format, which its manifest has too. The file is cut into blocks of 32 kB, and a record into fragments
 * that fit them:
 *
 *   | CRC of type and data (4) | length (2) | type (1): whole, first, middle, last | data |
 */
import { ByteReader, crc, masked, type Entry } from './bytes.js';

const BLOCK = 32_768;
const HEADER = 7;
const [WHOLE, FIRST, LAST] = [1, 2, 4];

export interface Log {
  readonly records: readonly Buffer[];
  /** The offsets of damage that has sound records after it. */
  readonly holes: readonly number[];
  /** The offset of a last record that is all there, but wrong. A crash in mid-write leaves it incomplete instead. */
  readonly badEnd?: number;
}

function fragmentAt(file: Buffer, at: number): { type: number; data: Buffer } | undefined {
  if (at + HEADER > file.length) return undefined;
  const [length, type] = [file.readUInt16LE(at + 4), file.readUInt8(at + 6)];
  const end = at + HEADER + length;
  if (type < WHOLE || type > LAST || end > file.length || (at % BLOCK) + HEADER + length > BLOCK)
    return undefined;
  if (masked(crc(file.subarray(at + 6, end))) !== file.readUInt32LE(at)) return undefined;
  return { type, data: file.subarray(at + HEADER, end) };
}

/** Whether the bytes from `at` on are the beginning of a write that never finished. */
function isUnfinished(file: Buffer, at: number): boolean {
  if (at + HEADER > file.length) return true;
  if (at + HEADER + file.readUInt16LE(at + 4) <= file.length) return false;
  // It may be the length that is wrong, and then the checksum fits some shorter one.
  const stored = file.readUInt32LE(at);
  for (let end = at + 6, sum = 0; end < file.length; end++) {
    sum = crc(file.subarray(end, end + 1), sum);
    if (masked(sum) === stored) return false;
  }
  return true;
}

export function readLog(file: Buffer): Log {
  const records: Buffer[] = [];
  const holes: number[] = [];
  let fragments: Buffer[] | undefined;
  let lostAt: number | undefined;
  for (let at = 0; at < file.length;) {
    const room = BLOCK - (at % BLOCK);
    if (room < HEADER) {
      at += room;
      continue;
    }
    const fragment = fragmentAt(file, at);
    if (!fragment) {
      lostAt ??= at;
      fragments = undefined;
      at++;
      continue;
    }
    const { type, data } = fragment;
    const begins = type === WHOLE || type === FIRST;
    if (lostAt !== undefined) holes.push(lostAt);
    else if (begins === (fragments !== undefined) && holes.length === 0) holes.push(at);
    lostAt = undefined;
    if (begins) fragments = [];
    fragments?.push(data);
    if (fragments && (type === WHOLE || type === LAST)) {
      records.push(Buffer.concat(fragments));
      fragments = undefined;
    }
    at += HEADER + data.length;
  }
  return { records, holes, badEnd: lostAt === undefined || isUnfinished(file, lostAt) ? undefined : lostAt };
}

/** A record of the write-ahead log: | sequence (8) | count (4) | then for each change: | 1 key value | or | 0 key |. */
export function* entriesOfBatch(record: Buffer): Generator<Entry> {
  const reader = new ByteReader(record);
  let sequence = Number(reader.take(12).readBigUInt64LE());
  while (!reader.done) {
    const isPut = reader.varint() === 1;
    const key = reader.counted().toString();
    yield { key, sequence: sequence++, value: isPut ? reader.counted().toString() : undefined };
  }
}
