/**
 * Puts findings on the bus. Examining a call costs nearly as much as carrying it, so it happens later, on a
 * timer, and within a budget: every activity while the gateway is quiet, and a sample of them under load.
 */
import type { Clock, Timer } from '../runtime/clock.js';
import { describeError } from '../runtime/errors.js';
import type { Emit, Sink } from '../telemetry/events.js';
import { examine } from './findings/examine.js';
import type { History } from './history.js';
import { redacted } from './redacted.js';

/** Activities that are taken up each second whatever the load, and how many of those may be saved up. */
const ALWAYS_A_SECOND = 2;
const MOST_SAVED = 50;
/** Beyond those, one in this many. */
const SAMPLE = 100;
const MOST_WATCHED = 500;
/** Long enough for an answer that never comes to count as missing. */
const FIRST_LOOK_MS = 1500;
const LAST_LOOK_MS = 5000;
/** A long call is looked at again this often, if anything has happened in it. */
const NEXT_LOOK_MS = 30_000;

interface Watch {
  readonly reported: Set<string>;
  timer?: Timer;
  /** When the last entry that has been examined was made. */
  seenUntil?: number;
  /** Only its set-up is examined, so that idle sessions do not take every place. */
  readonly isSession: boolean;
}

export class LiveFindings {
  readonly #history: History;
  readonly #clock: Clock;
  readonly #emit: Emit;
  readonly #watches = new Map<string, Watch>();
  #credit = MOST_SAVED;
  #creditedAt = 0;
  #closed = false;

  constructor({ history, clock, emit }: { history: History; clock: Clock; emit: Emit }) {
    this.#history = history;
    this.#clock = clock;
    this.#emit = emit;
  }

  readonly sink: Sink = (event, at) => {
    if (event.type === 'activity-started') {
      if (!this.#afford(at)) return;
      const watch = { reported: new Set<string>(), isSession: event.kind === 'session' };
      this.#watches.set(event.activity, watch);
      this.#lookAfter(FIRST_LOOK_MS, event.activity, watch);
    } else if (event.type === 'activity-ended') {
      const watch = this.#watches.get(event.activity);
      if (watch) this.#lookAfter(FIRST_LOOK_MS, event.activity, watch);
    }
  };

  close(): void {
    this.#closed = true;
    for (const { timer } of this.#watches.values()) timer?.cancel();
    this.#watches.clear();
  }

  #afford(at: number): boolean {
    const earned = (Math.max(0, at - this.#creditedAt) * ALWAYS_A_SECOND) / 1000 + 1 / SAMPLE;
    this.#credit = Math.min(MOST_SAVED, this.#credit + earned);
    this.#creditedAt = at;
    if (this.#closed || this.#credit < 1 || this.#watches.size >= MOST_WATCHED) return false;
    this.#credit--;
    return true;
  }

  #lookAfter(delayMs: number, activity: string, watch: Watch): void {
    watch.timer?.cancel();
    watch.timer = this.#clock.after(delayMs, () => {
      let next: number | undefined;
      try {
        next = this.#look(activity, watch);
      } catch (error) {
        const message = `could not examine an activity: ${describeError(error)}`;
        this.#emit({ type: 'notice', level: 'error', message, activity, error });
      }
      if (next === undefined || this.#closed) this.#watches.delete(activity);
      else this.#lookAfter(next, activity, watch);
    });
  }

  /** Gives the time until the next look, if one is needed. */
  #look(activity: string, watch: Watch): number | undefined {
    const trace = this.#history.trace(activity);
    if (!trace) return undefined;
    const lastAt = trace.entries.at(-1)?.at ?? trace.startedAt;
    const settled = this.#clock.now() - lastAt >= LAST_LOOK_MS;
    if (watch.seenUntil !== lastAt) {
      for (const { side, peer, code, detail, clause, remedy } of examine(trace).findings) {
        const identity = `${side} ${code} ${remedy}`;
        if (watch.reported.has(identity)) continue;
        watch.reported.add(identity);
        this.#emit(redacted({ type: 'finding', activity, side, peer, code, detail, clause, remedy }));
      }
    }
    if (settled) watch.seenUntil = lastAt;
    if (trace.endedAt !== undefined || watch.isSession) return settled ? undefined : LAST_LOOK_MS;
    return this.#clock.now() - trace.startedAt < LAST_LOOK_MS ? LAST_LOOK_MS : NEXT_LOOK_MS;
  }
}
