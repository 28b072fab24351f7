/**
 * How audit records are chained. Each line ends with
 *
 *   ,"seq":<its number>,"previous":"<the hash of the record before>","hash":"<its own hash>"}
 *
 * and its hash is the first 128 bits of the SHA-256 of all that comes before `,"hash"`. The first record of a file has
 * `"first":true` before `seq`. A head file says where the log begins and ends, which no record can.
 */
import { hash as digest } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { z } from 'zod';
import { unlessMissing } from '../../runtime/errors.js';

export interface Link {
  readonly seq: number;
  readonly hash: string;
}

export interface ChainedLine extends Link {
  readonly previous: string;
  readonly isFirstInFile: boolean;
  /** Whether its hash fits its text. */
  readonly isIntact: boolean;
}

/** What the first record of all follows. */
export const ORIGIN: Link = { seq: 0, hash: '0'.repeat(32) };
/** The most that chaining adds to a line. */
export const CHAIN_BYTES = 128;

const ENDING = /(,"first":true)?,"seq":(\d+),"previous":"(\w{32})"(,"hash":"(\w{32})"\})$/;

function hashOf(text: string): string {
  return digest('sha256', text).slice(0, 32);
}

/** What the first record follows in a log that release 0.1.0 began: the end of its last line. */
export function linkToUnchained(line: string): Link {
  return { seq: 0, hash: hashOf(line.slice(-1000)) };
}

/** `line` is a JSON object and a line end, as is the result. */
export function chain(line: string, after: Link, isFirstInFile: boolean): Link & { readonly text: string } {
  const seq = after.seq + 1;
  const body = `${line.slice(0, -2)}${isFirstInFile ? ',"first":true' : ''},"seq":${seq},"previous":"${after.hash}"`;
  const hash = hashOf(body);
  return { seq, hash, text: `${body},"hash":"${hash}"}\n` };
}

export function readChained(line: string): ChainedLine | undefined {
  const [, first, seq, previous = '', last = '', hash = ''] = ENDING.exec(line.slice(-CHAIN_BYTES)) ?? [];
  if (seq === undefined) return undefined;
  const isIntact = hashOf(line.slice(0, -last.length)) === hash;
  return { seq: Number(seq), hash, previous, isFirstInFile: first !== undefined, isIntact };
}

const headSchema = z.object({
  version: z.literal(1),
  /** The last record written. */
  seq: z.int(),
  hash: z.string().length(32),
  /** The number of the oldest record that rotation has left. */
  oldest: z.int(),
});

export type Head = z.output<typeof headSchema>;

export function headPath(log: string): string {
  return `${log}.head`;
}

/** Gives `undefined` if there is none that can be read. */
export async function readHead(log: string): Promise<Head | undefined> {
  const text = await readFile(headPath(log), 'utf8').catch(unlessMissing);
  try {
    return headSchema.parse(JSON.parse(text ?? ''));
  } catch {
    return undefined;
  }
}
