/** This node's last day, step by step. */
import type { Clock } from '../../runtime/clock.js';
import type { Sink } from '../../telemetry/events.js';
import { addTime, emptyStep, mergeSteps, STEP_MS, type Step } from './steps.js';

export const TIMELINE_MS = 24 * 3_600_000;

export interface Sample {
  readonly levels: Step['levels'];
  readonly peers: Step['peers'];
}

export class Timeline {
  readonly #clock: Clock;
  readonly #onClosed: (step: Step) => void;
  #steps: Step[] = [];
  #open: Step | undefined;

  /** `onClosed` gets each step once it is over. */
  constructor(clock: Clock, onClosed: (step: Step) => void) {
    this.#clock = clock;
    this.#onClosed = onClosed;
  }

  readonly sink: Sink = (event) => {
    if (event.type === 'activity-started' && event.kind === 'call') this.#current().calls++;
    else if (event.type === 'access-time') {
      addTime(this.#current(), event.kpi, event.totalMs);
      if (event.gatewayMs !== undefined) addTime(this.#current(), 'gateway', event.gatewayMs);
    }
  };

  countFailure(code: string): void {
    const { failures } = this.#current();
    failures[code] = (failures[code] ?? 0) + 1;
  }

  sample(sample: Sample): void {
    const step = this.#current();
    const [merged] = mergeSteps([step, { ...emptyStep(step.at), ...sample }], STEP_MS, 'time');
    Object.assign(step, merged);
  }

  /** Takes the steps of earlier runs. */
  restore(steps: readonly Step[]): void {
    this.#steps = [...steps, ...this.#steps];
  }

  since(from: number, stepMs: number): Step[] {
    return mergeSteps(
      this.#steps.slice(this.#steps.findLastIndex(({ at }) => at < from) + 1),
      stepMs,
      'time',
    );
  }

  close(): void {
    if (this.#open) this.#onClosed(this.#open);
    this.#open = undefined;
  }

  #current(): Step {
    const at = Math.floor(this.#clock.now() / STEP_MS) * STEP_MS;
    if (this.#open?.at === at) return this.#open;
    this.close();
    this.#steps.push((this.#open = emptyStep(at)));
    while ((this.#steps[0]?.at ?? at) < at - TIMELINE_MS) this.#steps.shift();
    return this.#open;
  }
}
