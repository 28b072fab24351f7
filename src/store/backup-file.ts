/**
 * A backup is JSON Lines, the same for either kind of store: a heading, a line for each record, and an ending with the
 * SHA-256 of all that comes before it.
 */
import { createHash } from 'node:crypto';
import { open, rename, rm, writeFile } from 'node:fs/promises';
import { z } from 'zod';
import { describeError, UsageError } from '../runtime/errors.js';
import { checkFormat } from './format.js';
import type { StoredRecord } from './maintenance.js';
import { DURABLE_COLLECTIONS, FORMAT_VERSION } from './records.js';

const KIND = 'mcptt-gateway backup';

const headingSchema = z.object({ kind: z.literal(KIND), format: z.int() });
const lineSchema = z.union([
  z.object({ collection: z.enum(DURABLE_COLLECTIONS), key: z.string(), value: z.unknown() }),
  z.object({ sha256: z.string() }),
]);

function* linesOf(records: readonly StoredRecord[]): Generator<string> {
  const digest = createHash('sha256');
  const line = (data: object): string => {
    const text = `${JSON.stringify(data)}\n`;
    digest.update(text);
    return text;
  };
  yield line({ kind: KIND, format: FORMAT_VERSION, time: new Date().toISOString() });
  for (const { collection, key, json } of records)
    yield line({ collection, key, value: JSON.parse(json) as unknown });
  yield `${JSON.stringify({ sha256: digest.digest('hex') })}\n`;
}

/** An earlier file at `path` is replaced only by a complete one. It holds keys, so its owner alone may read it. */
export async function writeBackup(path: string, records: readonly StoredRecord[]): Promise<void> {
  const partial = `${path}.${process.pid}.partial`;
  try {
    const file = await open(partial, 'wx', 0o600);
    try {
      await writeFile(file, linesOf(records));
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(partial, path);
  } catch (error) {
    await rm(partial, { force: true });
    throw new UsageError(`cannot write ${path}: ${describeError(error)}`);
  }
}

function parse<T>(schema: z.ZodType<T>, text: string): T | undefined {
  try {
    return schema.safeParse(JSON.parse(text)).data;
  } catch {
    return undefined;
  }
}

/** Throws a `UsageError` unless the whole file is sound. */
export async function readBackup(path: string): Promise<StoredRecord[]> {
  const records: StoredRecord[] = [];
  const digest = createHash('sha256');
  let number = 0;
  let ending: string | undefined;
  const take = (text: string): void => {
    if (++number === 1) {
      const heading = parse(headingSchema, text);
      if (!heading) throw new UsageError(`${path} is not a backup made by "store backup"`);
      checkFormat(String(heading.format), path);
    } else {
      const line = ending === undefined ? parse(lineSchema, text) : undefined;
      if (!line) throw new UsageError(`${path} is damaged at line ${number}`);
      if ('sha256' in line) ending = line.sha256;
      else records.push({ collection: line.collection, key: line.key, json: JSON.stringify(line.value) });
    }
    if (ending === undefined) digest.update(`${text}\n`);
  };
  try {
    const file = await open(path);
    try {
      for await (const text of file.readLines()) take(text);
    } finally {
      await file.close();
    }
  } catch (error) {
    throw error instanceof UsageError
      ? error
      : new UsageError(`cannot read ${path}: ${describeError(error)}`);
  }
  if (ending === undefined) throw new UsageError(`${path} is cut short`);
  if (ending !== digest.digest('hex')) throw new UsageError(`${path} is damaged: it fails its checksum`);
  return records;
}
