/** The history on disk, as the gateway sees it. Nothing here waits, throws or holds much on a call's path. */
import { Worker } from 'node:worker_threads';
import type { Clock } from '../../runtime/clock.js';
import { describeError } from '../../runtime/errors.js';
import type { Emit } from '../../telemetry/events.js';
import type { Step } from '../overview/steps.js';
import { TIMELINE_MS } from '../overview/timeline.js';
import type { Filter, Found } from '../search.js';
import type { KeptActivity } from './kept-activity.js';
import type { Methods, Reply, Start } from './protocol.js';

const WRITE_EVERY_MS = 1000;
/** Handing over copies the data on the calls' thread, so it goes in small batches. */
const MOST_IN_BATCH = 100;
/** While the disk is this far behind, new activities lose their messages, and then are not kept. */
const MOST_WAITING = { withMessages: 2000, all: 20_000 };
/** A disk that hangs must not hang the console, or the gateway's exit. */
const PATIENCE_MS = 10_000;

export class Archive {
  /** Why the disk could not be used when it was last tried. */
  fault: string | undefined;
  readonly #start: Start;
  readonly #clock: Clock;
  readonly #emit: Emit;
  #worker: Worker | undefined;
  #replies: ((reply: Reply) => void)[] = [];
  #activities: KeptActivity[] = [];
  #steps: Step[] = [];
  #waiting = 0;
  #lost = 0;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(start: Start, clock: Clock, emit: Emit) {
    this.#start = start;
    this.#clock = clock;
    this.#emit = emit;
  }

  add(activity: KeptActivity): void {
    if (this.#waiting >= MOST_WAITING.all) {
      this.#lost++;
      this.#note('the disk does not keep up');
      return;
    }
    this.#activities.push(
      this.#waiting++ < MOST_WAITING.withMessages ? activity : { record: activity.record },
    );
    if (this.#activities.length >= MOST_IN_BATCH) this.#write();
    else this.#writeSoon();
  }

  addStep(step: Step): void {
    this.#steps.push(step);
    this.#writeSoon();
  }

  /** These three give nothing while the disk cannot be used. */
  search(filter: Filter, count: number): Promise<Found | undefined> {
    const from = Math.max(filter.from ?? 0, this.#clock.now() - this.#start.bounds.ageMs);
    return this.#read('search', { ...filter, from }, count);
  }

  get(id: string): Promise<KeptActivity | undefined> {
    return this.#read('get', id);
  }

  steps(): Promise<Step[] | undefined> {
    return this.#read('steps', this.#clock.now() - TIMELINE_MS);
  }

  async close(): Promise<void> {
    await this.#read('close');
    this.#closed = true;
    await this.#worker?.terminate();
  }

  #writeSoon(): void {
    this.#timer ??= setTimeout(() => this.#write(), WRITE_EVERY_MS).unref();
  }

  #write(): void {
    clearTimeout(this.#timer);
    const [activities, steps] = [this.#activities, this.#steps];
    [this.#activities, this.#steps, this.#timer] = [[], [], undefined];
    if (activities.length + steps.length === 0) return;
    void this.#ask(['add', activities, steps]).then(({ fault }) => {
      this.#waiting -= activities.length;
      if (fault !== undefined) this.#lost += activities.length;
      this.#note(fault);
    });
    const now = this.#clock.now();
    void this.#ask(['prune', now, now - TIMELINE_MS]).then(({ fault }) => fault && this.#note(fault));
  }

  async #read<Name extends keyof Methods>(
    name: Name,
    ...values: Parameters<Methods[Name]>
  ): Promise<ReturnType<Methods[Name]> | undefined> {
    this.#write();
    let timer: NodeJS.Timeout | undefined;
    const overdue = new Promise<Reply>((resolve) => {
      timer = setTimeout(resolve, PATIENCE_MS, { fault: 'the disk does not answer' });
    });
    const { value, fault } = await Promise.race([this.#ask([name, ...values]), overdue]);
    clearTimeout(timer);
    if (fault !== undefined) this.#note(fault);
    return value as ReturnType<Methods[Name]> | undefined;
  }

  #ask(request: readonly unknown[]): Promise<Reply> {
    if (this.#closed) return Promise.resolve({});
    (this.#worker ??= this.#startWorker()).postMessage(request);
    return new Promise((resolve) => this.#replies.push(resolve));
  }

  /** One that ends unasked is replaced at the next request. */
  #startWorker(): Worker {
    const worker = new Worker(new URL(import.meta.resolve('./worker.js')), {
      workerData: this.#start,
      resourceLimits: { maxYoungGenerationSizeMb: 8 },
    });
    let fault = 'its thread has ended';
    worker.on('message', (reply: Reply) => this.#replies.shift()?.(reply));
    worker.on('error', (error) => (fault = describeError(error)));
    worker.on('exit', () => {
      this.#worker = undefined;
      for (const resolve of this.#replies.splice(0)) resolve({ fault });
    });
    return worker;
  }

  /** Says so once when the disk fails, and once when it is back. */
  #note(fault: string | undefined): void {
    const { folder } = this.#start;
    if (fault !== undefined && this.fault === undefined) {
      const message = `the history in ${folder} cannot be used, so new calls are kept only in memory: ${fault}`;
      this.#emit({ type: 'notice', level: 'warn', message });
    } else if (fault === undefined && this.fault !== undefined) {
      const message = `the history in ${folder} is being written again; ${this.#lost} activities are missing from it`;
      this.#emit({ type: 'notice', level: 'info', message });
      this.#lost = 0;
    }
    this.fault = fault;
  }
}
