import type { Clock, Timer } from '../../runtime/clock.js';

const PERIOD_MS = 2000;

/** Has a call's figures reported two seconds after they change. A call with no speech has no timer. */
export class ReportTimer {
  readonly #clock: Clock;
  readonly #report: () => void;
  #timer: Timer | undefined;

  constructor(clock: Clock, report: () => void) {
    this.#clock = clock;
    this.#report = report;
  }

  start(): void {
    this.#timer ??= this.#clock.after(PERIOD_MS, this.#fire);
  }

  cancel(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  readonly #fire = (): void => {
    this.#timer = undefined;
    this.#report();
  };
}
