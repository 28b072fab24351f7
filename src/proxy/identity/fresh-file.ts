import { stat } from 'node:fs/promises';
import type { Clock } from '../../runtime/clock.js';
import { describeError } from '../../runtime/errors.js';
import type { Emit } from '../../telemetry/events.js';

const CHECK_EVERY_MS = 1000;

export interface FileContext {
  readonly clock: Clock;
  readonly emit: Emit;
}

/** Follows links, so that a renamed file and a swapped Kubernetes Secret both count as a change. */
function stampOf(path: string): Promise<string> {
  return stat(path).then(
    ({ ino, size, mtimeMs, ctimeMs }) => `${ino} ${size} ${mtimeMs} ${ctimeMs}`,
    () => 'missing',
  );
}

/** A file that is read again, when next needed, if it has changed. A broken one leaves the last good one in force. */
export class FreshFile<T> {
  readonly #path: string;
  readonly #read: (path: string) => Promise<T>;
  readonly #context: FileContext;
  #value: Promise<T>;
  #stamp = '';
  #checkedAt: number;

  private constructor(path: string, read: (path: string) => Promise<T>, context: FileContext) {
    this.#path = path;
    this.#read = read;
    this.#context = context;
    this.#checkedAt = context.clock.now();
    this.#value = stampOf(path).then((stamp) => {
      this.#stamp = stamp;
      return read(path);
    });
  }

  /** Rejects as `read` does. */
  static async open<T>(
    path: string,
    read: (path: string) => Promise<T>,
    context: FileContext,
  ): Promise<FreshFile<T>> {
    const file = new FreshFile(path, read, context);
    await file.#value;
    return file;
  }

  current(): Promise<T> {
    const now = this.#context.clock.now();
    if (Math.abs(now - this.#checkedAt) >= CHECK_EVERY_MS) {
      this.#checkedAt = now;
      this.#value = this.#value.then((value) => this.#refresh(value));
    }
    return this.#value;
  }

  async #refresh(last: T): Promise<T> {
    const stamp = await stampOf(this.#path);
    if (stamp === this.#stamp) return last;
    this.#stamp = stamp;
    try {
      const value = await this.#read(this.#path);
      this.#context.emit({ type: 'notice', level: 'info', message: `read ${this.#path} again` });
      return value;
    } catch (error) {
      const message = `keeping the last good ${this.#path}: ${describeError(error)}`;
      this.#context.emit({ type: 'notice', level: 'error', message });
      return last;
    }
  }
}
