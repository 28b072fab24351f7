import { Worker } from 'node:worker_threads';
import { describeError } from '../../runtime/errors.js';
import type { Job, Outcome } from './worker.js';

/** A key upload cannot be opened now. Answered with 503. */
export class UploadsUnavailable extends Error {
  override readonly name = 'UploadsUnavailable';
}

interface Waiting {
  resolve(outcome: Outcome): void;
  reject(error: Error): void;
}

/** One worker thread, started when it is first needed and again after it fails. It answers jobs in order. */
export class WorkerQueue {
  readonly #waiting: Waiting[] = [];
  #worker: Worker | undefined;
  #closed = false;

  get length(): number {
    return this.#waiting.length;
  }

  run(job: Job): Promise<Outcome> {
    if (this.#closed) return Promise.reject(new UploadsUnavailable('the gateway is stopping'));
    return new Promise((resolve, reject) => {
      this.#worker ??= this.#start();
      this.#waiting.push({ resolve, reject });
      this.#worker.ref();
      this.#worker.postMessage(job);
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#worker?.terminate();
  }

  #start(): Worker {
    const worker = new Worker(new URL(import.meta.resolve('./worker.js')));
    let cause = 'it was stopped';
    worker.on('message', (outcome: Outcome) => {
      this.#waiting.shift()?.resolve(outcome);
      if (this.#waiting.length === 0 && !this.#closed) worker.unref();
    });
    worker.on('error', (error) => (cause = describeError(error)));
    worker.on('exit', () => {
      this.#worker = undefined;
      for (const waiting of this.#waiting.splice(0)) {
        waiting.reject(new UploadsUnavailable(`the thread that opens key uploads ended: ${cause}`));
      }
    });
    return worker;
  }
}
