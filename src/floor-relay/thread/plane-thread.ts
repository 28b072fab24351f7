/** One plane's thread, as signalling sees it. */
import { Worker } from 'node:worker_threads';
import { UsageError } from '../../runtime/errors.js';
import type { Emit } from '../../telemetry/events.js';
import type { Outcome } from '../plane/commands.js';
import { SharedCounter } from '../plane/shared-counter.js';
import type { Plane } from '../plane/drops.js';
import type { Resolvers } from '../relay.js';
import { ring } from '../sockets/doorbell.js';
import type { Report, Start } from './messages.js';

/** Nearly all that a plane allocates is dead at once. A small space for it stays in the cache and is quick to clear. */
const YOUNG_GENERATION_MB = 6;

export class PlaneThread<Command extends readonly [string, ...unknown[]]> {
  readonly relayed = new SharedCounter();
  readonly started: Promise<void>;
  readonly ended: Promise<void>;
  /** Settles if the thread ends unasked, as on running out of memory. */
  readonly lost: Promise<void>;
  readonly #worker: Worker;
  #doorbell: number | undefined;
  readonly #emit: Emit;
  readonly #onOutcome: (outcome: Outcome) => void;
  #starting: Resolvers<void> | undefined;
  #endExpected = false;

  constructor(
    plane: Plane,
    start: Omit<Start, 'relayed' | 'reportsRead'>,
    emit: Emit,
    onOutcome: (outcome: Outcome) => void,
  ) {
    const read = new SharedCounter();
    const workerData: Start = { ...start, relayed: this.relayed.cell, reportsRead: read.cell };
    const worker = new Worker(new URL(import.meta.resolve(`./${plane}-worker.js`)), {
      workerData,
      transferList: start.others.map(({ port }) => port),
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
    this.#worker = worker;
    this.#doorbell = start.doorbell;
    this.#emit = emit;
    this.#onOutcome = onOutcome;
    this.started = new Promise((resolve, reject) => (this.#starting = { resolve, reject }));
    this.ended = new Promise((resolve) => worker.once('exit', () => resolve()));
    let error: unknown;
    worker.on('error', (cause) => (error = cause));
    this.lost = new Promise((resolve) =>
      worker.once('exit', () => {
        this.#doorbell = undefined;
        const message = `the media relay's ${plane} thread has ended`;
        if (this.#starting) this.#starting.reject(error ?? new Error(message));
        else if (!this.#endExpected) {
          emit({ type: 'notice', level: 'error', message, error });
          resolve();
        }
      }),
    );
    worker.on('message', (reports: Report[]) => {
      read.add(reports.length);
      for (const report of reports) {
        try {
          this.#read(report);
        } catch (fault) {
          emit({ type: 'notice', level: 'error', message: 'the media relay failed', error: fault });
        }
      }
    });
  }

  post(commands: readonly Command[]): void {
    this.#endExpected ||= commands.at(-1)?.[0] === 'close';
    this.#worker.postMessage(commands);
    ring(this.#doorbell);
  }

  #read(report: Report): void {
    switch (report[0]) {
      case 'started':
        this.#starting?.resolve();
        this.#starting = undefined;
        break;
      case 'not-started':
        this.#starting?.reject(new UsageError(report[1]));
        break;
      case 'floor':
        this.#emit({ ...report[1], bytes: Buffer.from(report[1].bytes, 'latin1') });
        break;
      case 'event':
        this.#emit(report[1]);
        break;
      default:
        this.#onOutcome(report);
    }
  }
}
