/** Follows an audit log's chain through its files, and says where it is broken. */
import { open, readdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { linkToUnchained, readChained, type ChainedLine, type Head, type Link } from './chain.js';
import { linesAt } from './chained-file.js';
import { nameBeside } from './rotating-file.js';

export interface Verification {
  /** Each is a sign of a change or a loss. */
  readonly faults: string[];
  /** What limits the check, or explains something odd. */
  readonly notes: string[];
  records: number;
  first?: Link;
  last?: Link;
}

/** The file and its rotated files, those that exist, oldest first. */
export async function filesOf(path: string): Promise<string[]> {
  const ageOf = (name: string): number | undefined => {
    if (name === basename(path)) return 0;
    const ages = name.match(/\d+/g)?.map(Number);
    return ages?.find((age) => name === basename(nameBeside(path, age)));
  };
  const names = (await readdir(dirname(path))).filter((name) => ageOf(name) !== undefined);
  return names.sort((a, b) => (ageOf(b) ?? 0) - (ageOf(a) ?? 0)).map((name) => join(dirname(path), name));
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function missing(from: number, to: number): string {
  return from === to ? `record ${from} is missing` : `records ${from} to ${to} are missing`;
}

class Verifier {
  readonly result: Verification = { faults: [], notes: [], records: 0 };
  readonly #head: Head | undefined;
  #unchained = 0;
  #before: Link | undefined;

  constructor(head: Head | undefined) {
    this.#head = head;
  }

  take(text: string, place: string): ChainedLine | undefined {
    const { result } = this;
    const line = readChained(text);
    if (line) this.#follow(line, text, place);
    else if (!result.last) {
      this.#unchained++;
      this.#before = linkToUnchained(text);
    } else if (isJson(text)) result.faults.push(`${place}: this record is not in the chain`);
    // If it stands for a record that was acknowledged, the next one shows the gap.
    else result.notes.push(`${place}: this is part of a record, as a crash may leave`);
    return line;
  }

  finish(): Verification {
    const { faults, notes, first, last } = this.result;
    const head = this.#head;
    if (this.#unchained > 0)
      notes.push(`${this.#unchained} records come before the chain, and cannot be checked`);
    if (head && first && first.seq > head.oldest)
      faults.push(`at the start, ${missing(head.oldest, first.seq - 1)}`);
    if (head && head.seq > (last?.seq ?? 0)) {
      faults.push(`at the end, ${missing(last ? last.seq + 1 : head.oldest, head.seq)}`);
    }
    return this.result;
  }

  #follow(line: ChainedLine, text: string, place: string): void {
    const { result } = this;
    const before = this.#before;
    const fault = (what: string): void => void result.faults.push(`${place}: ${what}`);
    const differsFromHead = line.seq === this.#head?.seq && line.hash !== this.#head.hash;
    if (!line.isIntact || differsFromHead) fault(`record ${line.seq} has been changed`);
    else if (!before) {
      if (!line.isFirstInFile) fault('the records before this one in its file are missing');
    } else if (line.seq > before.seq + 1) fault(`${missing(before.seq + 1, line.seq - 1)} before this one`);
    else if (line.seq <= before.seq) fault(`record ${line.seq} comes after record ${before.seq}`);
    else if (line.previous !== before.hash) fault(`what comes before record ${line.seq} has been changed`);
    const lost = /^\{"version":1,"time":"[^"]*","type":"gap","lost":(\d+)/.exec(text)?.[1];
    if (lost !== undefined) fault(`the gateway could not write ${lost} records here`);
    result.records++;
    result.first ??= line;
    this.#before = result.last = line;
  }
}

/**
 * `paths` may be in any order. `head` must have been read first, since a running gateway writes it last. The chain must
 * have a record with each hash in `expected`; those found are removed from it.
 */
export async function verifyChain(
  paths: readonly string[],
  head: Head | undefined,
  expected: Set<string>,
): Promise<Verification> {
  // All are opened first, so that a rotation during the check does not disturb it.
  const files = await Promise.all(
    paths.map(async (path) => {
      const [first = ''] = await linesAt(path, 'start');
      return { path, begins: readChained(first)?.seq ?? 0, handle: await open(path) };
    }),
  );
  const verifier = new Verifier(head);
  for (const { path, handle } of files.sort((a, b) => a.begins - b.begins)) {
    let number = 0;
    for await (const text of handle.readLines()) {
      number++;
      const line = text === '' ? undefined : verifier.take(text, `${path}:${number}`);
      if (line?.isIntact) expected.delete(line.hash);
    }
  }
  return verifier.finish();
}
