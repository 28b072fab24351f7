/** Takes lines on the call's path and writes them later, in batches. It never blocks, and its memory is bounded. */

export interface LineQueueOptions {
  /** One call at a time. If it rejects, the same lines are offered again later. */
  readonly write: (lines: readonly string[]) => Promise<void>;
  readonly mostCharacters: number;
  /** Gives the line that stands for those that found the queue full. */
  readonly gapLine: (lost: number) => string;
  readonly onError?: (error: unknown) => void;
}

/** Output is paced in real time, so these do not use the clock. */
const BATCH_MS = 50;
const RETRY_MS = 1000;

export class LineQueue {
  readonly #options: LineQueueOptions;
  #lines: string[] = [];
  #characters = 0;
  #lost = 0;
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<void> | undefined;
  #closed = false;

  constructor(options: LineQueueOptions) {
    this.#options = options;
  }

  /** `line` includes its line end. False if there was no room for it. */
  push(line: string): boolean {
    if (this.#closed) return false;
    this.#schedule(BATCH_MS);
    if (this.#lost > 0 || this.#characters + line.length > this.#options.mostCharacters) {
      this.#lost++;
      return false;
    }
    this.#lines.push(line);
    this.#characters += line.length;
    return true;
  }

  /** Tries once more to write what is left. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#writing;
    await (this.#writing ??= this.#flush());
  }

  #schedule(delayMs: number): void {
    if (this.#timer || this.#writing || this.#closed) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#writing = this.#flush();
    }, delayMs);
  }

  async #flush(): Promise<void> {
    const [lines, characters, lost] = [this.#lines, this.#characters, this.#lost];
    if (lines.length === 0 && lost === 0) return;
    this.#lines = [];
    this.#lost = 0;
    let delayMs = BATCH_MS;
    try {
      await this.#options.write(lost > 0 ? [...lines, this.#options.gapLine(lost)] : lines);
      this.#characters -= characters;
    } catch (error) {
      this.#lines = lines.concat(this.#lines);
      this.#lost += lost;
      delayMs = RETRY_MS;
      this.#options.onError?.(error);
    }
    this.#writing = undefined;
    if (this.#lines.length > 0 || this.#lost > 0) this.#schedule(delayMs);
  }
}
