/**
 * Reads a LevelDB folder without LevelDB, and changes nothing in it. LevelDB itself, as Node's bindings open it, skips
 * a damaged log record, does not check a table's checksums, and deletes every file that it does not expect.
 */
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { unlessMissing } from '../../../runtime/errors.js';
import { Damaged, type Entry } from './bytes.js';
import { entriesOfBatch, readLog } from './log.js';
import { readManifest, type Manifest } from './manifest.js';
import { readTable } from './table.js';

const DATA_FILE = /^(\d+)\.(log|ldb|sst)$/;
const MOST_READS = 5;

export interface Contents {
  /** All that could be read. */
  readonly rows: Map<string, string>;
  /** Each names its file. */
  readonly faults: string[];
  /** A log's last record is wrong. That is harmless if it was never acknowledged, as after a power cut. */
  readonly doubts: string[];
}

/** Gives what is wrong, if the list of files cannot be had. */
async function manifestOf(folder: string): Promise<Manifest | string> {
  const current = await readFile(join(folder, 'CURRENT'), 'latin1').catch(unlessMissing);
  if (current === undefined) return 'CURRENT is missing';
  const name = /^(MANIFEST-\d+)\n$/.exec(current)?.[1];
  if (name === undefined) return 'CURRENT names no manifest';
  const file = await readFile(join(folder, name)).catch(unlessMissing);
  if (!file) return `${name}, which CURRENT names, is missing`;
  const { records, holes, badEnd } = readLog(file);
  const [at = badEnd] = holes;
  if (at !== undefined) return `${name}: the record at byte ${at} fails its checksum`;
  try {
    return readManifest(records);
  } catch (error) {
    if (!(error instanceof Damaged)) throw error;
    return `${name}: ${error.message}`;
  }
}

async function readOnce(folder: string, names: readonly string[]): Promise<Contents> {
  const files = names.flatMap((name) => {
    const [, number, kind] = DATA_FILE.exec(name) ?? [];
    return number === undefined ? [] : [{ name, number: Number(number), isLog: kind === 'log' }];
  });
  const contents: Contents = { rows: new Map(), faults: [], doubts: [] };
  const { rows, faults, doubts } = contents;
  if (files.length === 0 && !names.includes('CURRENT')) return contents;

  const found = await manifestOf(folder);
  const manifest = typeof found === 'string' ? void faults.push(found) : found;
  const expect = (number: number, extension: string): void => {
    if (files.some((file) => file.number === number && file.isLog === (extension === 'log'))) return;
    faults.push(`${String(number).padStart(6, '0')}.${extension} is missing`);
  };
  for (const number of manifest?.tables.keys() ?? []) expect(number, 'ldb');
  if (manifest && manifest.firstLog > 0) expect(manifest.firstLog, 'log');
  // When the list does not fit the folder, every file is read, so that as much as possible can be salvaged.
  const trusted = faults.length === 0 ? manifest : undefined;

  const sequences = new Map<string, number>();
  const take = ({ key, sequence, value }: Entry): void => {
    if (sequence < (sequences.get(key) ?? 0)) return;
    sequences.set(key, sequence);
    if (value === undefined) rows.delete(key);
    else rows.set(key, value);
  };
  for (const { name, number, isLog } of files) {
    if (trusted && (isLog ? number < trusted.firstLog : !trusted.tables.has(number))) continue;
    const file = await readFile(join(folder, name)).catch(unlessMissing);
    if (!file) faults.push(`${name} is missing`);
    else if (isLog) {
      const { records, holes, badEnd } = readLog(file);
      const describe = (at: number): string => `${name}: the record at byte ${at} fails its checksum`;
      faults.push(...holes.map(describe));
      if (badEnd !== undefined) doubts.push(describe(badEnd));
      for (const record of records) for (const entry of entriesOfBatch(record)) take(entry);
    } else {
      const size = manifest?.tables.get(number) ?? file.length;
      if (size !== file.length) faults.push(`${name} has ${file.length} bytes, and should have ${size}`);
      faults.push(...readTable(file.subarray(0, size), take).map((fault) => `${name}: ${fault}`));
    }
  }
  return contents;
}

/** A folder that does not exist is empty. One that a gateway is using is read again if its files change meanwhile. */
export async function readLevelFolder(folder: string): Promise<Contents> {
  const list = async (): Promise<string[]> => ((await readdir(folder).catch(unlessMissing)) ?? []).sort();
  for (let reads = 1; ; reads++) {
    const names = await list();
    const contents = await readOnce(folder, names);
    if (reads === MOST_READS || (await list()).join() === names.join()) return contents;
  }
}
