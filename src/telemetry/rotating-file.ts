import { mkdir, open, rename, stat } from 'node:fs/promises';
import { dirname, extname } from 'node:path';

const NEWLINE = 0x0a;

function unlessMissing(error: unknown): undefined {
  if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  return undefined;
}

/** A file of lines. When it is full, `audit.jsonl` becomes `audit.1.jsonl`, that becomes `audit.2.jsonl`, and so on. */
export class RotatingFile {
  readonly #path: string;
  readonly #mostBytes: number;
  readonly #keep: number;

  constructor(path: string, mostBytes: number, keep: number) {
    this.#path = path;
    this.#mostBytes = mostBytes;
    this.#keep = keep;
  }

  /** Proves that the file can be written, and ends a line that a crash cut short. */
  async prepare(): Promise<void> {
    await mkdir(dirname(this.#path), { recursive: true });
    const file = await open(this.#path, 'a+', 0o640);
    try {
      const { size } = await file.stat();
      if (size === 0) return;
      const { buffer } = await file.read(Buffer.alloc(1), 0, 1, size - 1);
      if (buffer[0] !== NEWLINE) await file.appendFile('\n');
    } finally {
      await file.close();
    }
  }

  /** Writes all of `text` or none. The file is opened each time, so another tool may move or remove it. */
  async append(text: string): Promise<void> {
    const bytes = Buffer.from(text);
    let size = (await stat(this.#path).catch(unlessMissing))?.size;
    if (size !== undefined && size > 0 && size + bytes.length > this.#mostBytes) {
      await this.#shift(0);
      size = 0;
    }
    if (size === undefined) await mkdir(dirname(this.#path), { recursive: true });
    const file = await open(this.#path, 'a', 0o640);
    try {
      await file.appendFile(bytes);
    } catch (error) {
      await file.truncate(size ?? 0).catch(() => undefined);
      throw error;
    } finally {
      await file.close();
    }
  }

  /** Stops at the first free number, so a rotation that fails half-way costs no more files when it is tried again. */
  async #shift(age: number): Promise<void> {
    const next = this.#name(age + 1);
    if (age + 1 < this.#keep && (await stat(next).catch(unlessMissing))) await this.#shift(age + 1);
    await rename(this.#name(age), next);
  }

  #name(age: number): string {
    const extension = extname(this.#path);
    return age === 0
      ? this.#path
      : `${this.#path.slice(0, this.#path.length - extension.length)}.${age}${extension}`;
  }
}
