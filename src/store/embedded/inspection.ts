/**
 * Finds out whether the embedded store is whole. Checksums cannot show that a log has lost its end, so every write also
 * stores a count of writes, which is then copied to a file beside LevelDB's. The store must never be behind that file.
 */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { unlessMissing } from '../../runtime/errors.js';
import { crc } from './leveldb/bytes.js';
import { readLevelFolder } from './leveldb/read.js';

export const WRITES_KEY = 'writes';
export const WRITES_FILE = 'WRITES';

/** Always the same length, so that it can be written in place on a full disk. */
export function writesText(writes: number): string {
  const digits = String(writes).padStart(16, '0');
  return `${digits} ${crc(Buffer.from(digits)).toString(16).padStart(8, '0')}\n`;
}

export interface Inspection {
  /** All that could be read, by key. */
  readonly rows: ReadonlyMap<string, string>;
  readonly writes: number;
  /** Empty if the store is whole. */
  readonly faults: readonly string[];
}

/** Changes nothing, and is safe while a gateway runs. */
export async function inspectFolder(folder: string): Promise<Inspection> {
  const text = (await readFile(join(folder, WRITES_FILE), 'latin1').catch(unlessMissing)) ?? '';
  const stated = Number.parseInt(text, 10);
  const acknowledged = text === writesText(stated) ? stated : undefined;
  const { rows, faults, doubts } = await readLevelFolder(folder);
  const writes = Number(rows.get(WRITES_KEY) ?? 0);
  if (acknowledged === undefined) faults.push(...doubts);
  else if (writes < acknowledged) {
    faults.push(...doubts, `it holds ${writes} of the ${acknowledged} writes that were acknowledged`);
  }
  return { rows, writes, faults };
}
