import { mkdir, open, rename, stat } from 'node:fs/promises';
import { dirname, extname } from 'node:path';
import { unlessMissing } from '../../runtime/errors.js';

const NEWLINE = 0x0a;

/** `audit.jsonl` with `part` 2 is `audit.2.jsonl`. */
export function nameBeside(path: string, part: string | number): string {
  const extension = extname(path);
  return `${path.slice(0, path.length - extension.length)}.${part}${extension}`;
}

/** A file of lines. When it is full, `audit.jsonl` becomes `audit.1.jsonl`, that becomes `audit.2.jsonl`, and so on. */
export class RotatingFile {
  readonly path: string;
  readonly #mostBytes: number;
  readonly #keep: number;

  constructor(path: string, mostBytes: number, keep: number) {
    this.path = path;
    this.#mostBytes = mostBytes;
    this.#keep = keep;
  }

  /** Proves that the file can be written, and ends a line that a crash cut short. */
  async prepare(): Promise<void> {
    await mkdir(dirname(this.path), { recursive: true });
    const file = await open(this.path, 'a+', 0o640);
    try {
      const { size } = await file.stat();
      if (size === 0) return;
      const { buffer } = await file.read(Buffer.alloc(1), 0, 1, size - 1);
      if (buffer[0] !== NEWLINE) await file.appendFile('\n');
    } finally {
      await file.close();
    }
  }

  /** Rotates if this many bytes would not fit. Gives the size of the file that they will go into. */
  async makeRoom(bytes: number): Promise<number> {
    const size = (await stat(this.path).catch(unlessMissing))?.size;
    if (size === undefined) await mkdir(dirname(this.path), { recursive: true });
    if (!size || size + bytes <= this.#mostBytes) return size ?? 0;
    await this.#shift(0);
    return 0;
  }

  /** Writes all of `text` or none. The file is opened each time, so another tool may move or remove it. */
  async append(text: string): Promise<void> {
    const file = await open(this.path, 'a', 0o640);
    try {
      const { size } = await file.stat();
      await file.appendFile(text).catch(async (error: unknown) => {
        await file.truncate(size).catch(() => undefined);
        throw error;
      });
    } finally {
      await file.close();
    }
  }

  /** The file and those before it, oldest first, as far back as they go without a break. */
  async existing(): Promise<string[]> {
    const names = [this.path];
    for (let age = 1; age <= this.#keep && (await stat(this.#name(age)).catch(unlessMissing)); age++) {
      names.unshift(this.#name(age));
    }
    return names;
  }

  /** Stops at the first free number, so a rotation that fails half-way costs no more files when it is tried again. */
  async #shift(age: number): Promise<void> {
    const next = this.#name(age + 1);
    if (age + 1 < this.#keep && (await stat(next).catch(unlessMissing))) await this.#shift(age + 1);
    await rename(this.#name(age), next);
  }

  #name(age: number): string {
    return age === 0 ? this.path : nameBeside(this.path, age);
  }
}
