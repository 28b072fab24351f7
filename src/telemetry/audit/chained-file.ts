import { constants, open } from 'node:fs/promises';
import { unlessMissing } from '../../runtime/errors.js';
import {
  chain,
  CHAIN_BYTES,
  headPath,
  linkToUnchained,
  ORIGIN,
  readChained,
  readHead,
  type Head,
  type Link,
} from './chain.js';
import type { RotatingFile } from './rotating-file.js';

/** Holds several records of any length. */
const SAMPLE_BYTES = 65_536;
/** The head is written in place, so that it needs no room on a full disk. */
const HEAD_BYTES = 127;

/** The lines at one end of a file. That at the other end of the sample may be cut. */
export async function linesAt(path: string, end: 'start' | 'end'): Promise<string[]> {
  const file = await open(path).catch(unlessMissing);
  if (!file) return [];
  try {
    const position = end === 'start' ? 0 : Math.max(0, (await file.stat()).size - SAMPLE_BYTES);
    const { buffer, bytesRead } = await file.read(Buffer.alloc(SAMPLE_BYTES), 0, SAMPLE_BYTES, position);
    return buffer.toString('utf8', 0, bytesRead).split('\n').filter(Boolean);
  } finally {
    await file.close();
  }
}

/** Appends lines to a rotating file, each chained to the one before, across rotations and restarts. */
export class ChainedFile {
  readonly #file: RotatingFile;
  #head: Head | undefined;

  constructor(file: RotatingFile) {
    this.#file = file;
  }

  /** Finds where the chain ends. If the log has lost its end, the chain goes on from the head, so that the loss stays visible. */
  async prepare(): Promise<Head> {
    await this.#file.prepare();
    const head = await readHead(this.#file.path);
    const last = await this.#lastLink();
    this.#head =
      head && head.seq >= last.seq
        ? head
        : { version: 1, ...last, oldest: head?.oldest ?? (await this.#oldest()) };
    return this.#head;
  }

  /** All or nothing, one call at a time. True if the lines began a file. */
  async append(lines: readonly string[]): Promise<boolean> {
    let head = this.#head ?? (await this.prepare());
    const bytes = lines.reduce((sum, line) => sum + Buffer.byteLength(line) + CHAIN_BYTES, 0);
    const isNewFile = (await this.#file.makeRoom(bytes)) === 0;
    if (isNewFile) this.#head = head = { ...head, oldest: await this.#oldest() };
    let last: Link = head;
    const texts = lines.map((line, at) => (last = chain(line, last, isNewFile && at === 0)).text);
    await this.#file.append(texts.join(''));
    this.#head = { ...head, seq: last.seq, hash: last.hash };
    // The records are written, and a head that lags is only a weaker check of them.
    await this.#writeHead(this.#head).catch(() => undefined);
    return isNewFile;
  }

  async #lastLink(): Promise<Link> {
    for (const path of (await this.#file.existing()).reverse()) {
      const lines = (await linesAt(path, 'end')).reverse();
      const last = lines.map(readChained).find((line) => line !== undefined);
      if (last) return { seq: last.seq, hash: last.hash };
      if (lines[0] !== undefined) return linkToUnchained(lines[0]);
    }
    return ORIGIN;
  }

  async #oldest(): Promise<number> {
    const [path = ''] = await this.#file.existing();
    const [first] = await linesAt(path, 'start');
    return first === undefined ? (this.#head?.seq ?? 0) + 1 : (readChained(first)?.seq ?? 1);
  }

  async #writeHead(head: Head): Promise<void> {
    const file = await open(headPath(this.#file.path), constants.O_WRONLY | constants.O_CREAT, 0o640);
    try {
      await file.write(`${JSON.stringify(head).padEnd(HEAD_BYTES)}\n`, 0);
    } finally {
      await file.close();
    }
  }
}
