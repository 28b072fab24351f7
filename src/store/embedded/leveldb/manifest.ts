/** The manifest is a log of edits to the list of files that hold the data. Each field of an edit begins with a tag. */
import { ByteReader, Damaged } from './bytes.js';

const TAG = {
  comparator: 1,
  log: 2,
  nextFile: 3,
  lastSequence: 4,
  compactionPoint: 5,
  deletedTable: 6,
  newTable: 7,
  previousLog: 9,
};

export interface Manifest {
  /** Logs with a lower number have been turned into tables. */
  readonly firstLog: number;
  /** Sizes, by file number. */
  readonly tables: ReadonlyMap<number, number>;
}

export function readManifest(edits: readonly Buffer[]): Manifest {
  let firstLog: number | undefined;
  const tables = new Map<number, number>();
  for (const edit of edits) {
    // An edit lists its deletions first, so a table that only moves to another level stays.
    for (const reader = new ByteReader(edit); !reader.done;) {
      const tag = reader.varint();
      if (tag === TAG.comparator) reader.counted();
      else if (tag === TAG.log) firstLog = reader.varint();
      else if (tag === TAG.nextFile || tag === TAG.lastSequence || tag === TAG.previousLog) reader.varint();
      else {
        // These begin with a level.
        reader.varint();
        if (tag === TAG.compactionPoint) reader.counted();
        else if (tag === TAG.deletedTable) tables.delete(reader.varint());
        else if (tag === TAG.newTable) {
          tables.set(reader.varint(), reader.varint());
          // Its smallest and largest keys.
          reader.counted();
          reader.counted();
        } else throw new Damaged(`it has a field of the unknown kind ${tag}`);
      }
    }
  }
  if (firstLog === undefined) throw new Damaged('it names no log');
  return { firstLog, tables };
}
