/**
 * Keeps each address's queue of free ports in the state folder. After a crash, servers go on sending the old calls'
 * media, so a new process must not begin with those ports. The record is only a hint: without it, all still works.
 */
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import type { Clock } from '../../runtime/clock.js';

const FILE_NAME = 'media-ports.json';
const LEAST_INTERVAL_MS = 1000;

const format = z.object({ version: z.literal(1), queues: z.record(z.string(), z.array(z.number())) });

/** By address. */
export type PortQueues = z.output<typeof format>['queues'];

export class PortRecord {
  readonly #path: string;
  readonly #clock: Clock;
  #writing: Promise<void> | undefined;
  #nextWrite = -Infinity;

  constructor(folder: string, clock: Clock) {
    this.#path = join(folder, FILE_NAME);
    this.#clock = clock;
  }

  async read(): Promise<PortQueues> {
    try {
      return format.parse(JSON.parse(await readFile(this.#path, 'utf8'))).queues;
    } catch {
      return {};
    }
  }

  /** Writes in the background, unless it has just done so. */
  update(queues: () => PortQueues): void {
    const now = this.#clock.elapsed();
    if (this.#writing || now < this.#nextWrite) return;
    this.#nextWrite = now + LEAST_INTERVAL_MS;
    this.#writing = this.#write(queues)
      .catch(() => undefined)
      .finally(() => (this.#writing = undefined));
  }

  async close(): Promise<void> {
    await this.#writing;
  }

  async #write(queues: () => PortQueues): Promise<void> {
    await mkdir(dirname(this.#path), { recursive: true });
    await writeFile(`${this.#path}.new`, JSON.stringify({ version: 1, queues: queues() }));
    await rename(`${this.#path}.new`, this.#path);
  }
}
