export interface Job {
  /** Never rejects. */
  run(): Promise<void>;
}

/** Runs a bounded number of jobs at once, urgent ones first. A job waits at most once, and never runs twice at once. */
export class JobQueue {
  readonly #width: number;
  readonly #urgent = new Set<Job>();
  readonly #ordinary = new Set<Job>();
  /** With the urgency at which each is to run again, if it was added while it ran. */
  readonly #running = new Map<Job, boolean | undefined>();
  #scheduled = false;

  constructor(width: number) {
    this.#width = width;
  }

  /** It starts on a later turn of the event loop, so the request that caused it is answered first. */
  add(job: Job, urgent: boolean): void {
    if (this.#running.has(job)) {
      this.#running.set(job, urgent || this.#running.get(job) === true);
      return;
    }
    if (urgent) this.#ordinary.delete(job);
    if (!this.#urgent.has(job)) (urgent ? this.#urgent : this.#ordinary).add(job);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      // Ordinary jobs fill only half, so that a backlog of requests that time out leaves room for urgent ones.
      this.#start(this.#urgent, this.#width);
      this.#start(this.#ordinary, this.#width / 2);
    });
  }

  #start(waiting: Set<Job>, width: number): void {
    for (const job of waiting) {
      if (this.#running.size >= width) return;
      waiting.delete(job);
      this.#running.set(job, undefined);
      void job.run().then(() => {
        const again = this.#running.get(job);
        this.#running.delete(job);
        if (again !== undefined) this.add(job, again);
        this.#schedule();
      });
    }
  }
}
