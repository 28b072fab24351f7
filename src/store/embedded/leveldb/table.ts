/**
 * LevelDB's table format: data blocks, a block that lists the filter blocks, an index block that lists the data blocks,
 * and a footer that says where those two lists are. Each block is followed by | compression (1) | CRC (4) |.
 */
import snappy from 'snappyjs';
import { ByteReader, crc, Damaged, masked, type Entry } from './bytes.js';

const FOOTER = 48;
const MAGIC = Buffer.from('57fb808b247547db', 'hex');
const SNAPPY = 1;

/** `handle` gives the block's offset and size. */
function blockAt(file: Buffer, handle: ByteReader): Buffer {
  const offset = handle.varint();
  const end = offset + handle.varint();
  if (end + 5 > file.length || masked(crc(file.subarray(offset, end + 1))) !== file.readUInt32LE(end + 1)) {
    throw new Damaged(`the block at byte ${offset} fails its checksum`);
  }
  const block = file.subarray(offset, end);
  if (file[end] !== SNAPPY) return block;
  const { buffer, byteOffset, length } = snappy.uncompress(block);
  return Buffer.from(buffer, byteOffset, length);
}

/** Each key gives only what differs from the one before. The block ends with offsets for seeking, and their count. */
function* rowsOf(block: Buffer): Generator<[key: Buffer, value: Buffer]> {
  const seekPoints = block.readUInt32LE(block.length - 4);
  const reader = new ByteReader(block.subarray(0, block.length - 4 * (seekPoints + 1)));
  for (let key = Buffer.alloc(0); !reader.done;) {
    const [shared, fresh, size] = [reader.varint(), reader.varint(), reader.varint()];
    key = Buffer.concat([key.subarray(0, shared), reader.take(fresh)]);
    yield [key, reader.take(size)];
  }
}

/** Gives every entry that is sound to `take`. Returns what is wrong with the rest. */
export function readTable(file: Buffer, take: (entry: Entry) => void): string[] {
  const faults: string[] = [];
  const attempt = (read: () => void): void => {
    try {
      read();
    } catch (error) {
      if (!(error instanceof Damaged)) throw error;
      faults.push(error.message);
    }
  };
  const readData = (handle: Buffer): void => {
    for (const [key, value] of rowsOf(blockAt(file, new ByteReader(handle)))) {
      // A key ends with | 1 for a put or 0 for a deletion (1) | sequence (7) |.
      const end = key.length - 8;
      const sequence = Number(key.readBigUInt64LE(end) >> 8n);
      take({
        key: key.toString('utf8', 0, end),
        sequence,
        value: key[end] === 1 ? value.toString() : undefined,
      });
    }
  };

  if (file.length < FOOTER) return ['it is too short to be a table'];
  if (!file.subarray(-MAGIC.length).equals(MAGIC)) faults.push('it does not end as a table does');
  const footer = new ByteReader(file.subarray(-FOOTER));
  attempt(() => {
    for (const [, handle] of rowsOf(blockAt(file, footer))) blockAt(file, new ByteReader(handle));
  });
  attempt(() => {
    for (const [, handle] of rowsOf(blockAt(file, footer))) attempt(() => readData(handle));
  });
  return faults;
}
