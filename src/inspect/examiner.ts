/**
 * Examines activities and puts their findings on the bus. That costs nearly as much as carrying a call, so it happens
 * later, on a timer. Whatever failed is always examined, as is a call whose speech looks wrong. The rest are examined
 * within a budget: all of them while the gateway is quiet, and a sample under load.
 */
import { setImmediate } from 'node:timers/promises';
import type { Clock, Timer } from '../runtime/clock.js';
import { describeError } from '../runtime/errors.js';
import type { ActivityEnded, Emit, Sink } from '../telemetry/events.js';
import { examine } from './findings/examine.js';
import { looksWrong } from './findings/screen.js';
import type { History } from './history.js';
import { readTrace } from './readings.js';
import { recordOf, type ActivityRecord } from './record.js';
import { redacted } from './redacted.js';
import { summaryOf } from './summary.js';
import type { Trace } from './trace.js';
import type { Problem } from './verdict/problem.js';

/** Activities that are taken up each second whatever the load, and how many of those may be saved up. */
const ALWAYS_A_SECOND = 2;
const MOST_SAVED = 50;
/** Beyond those, one in this many. */
const SAMPLE = 100;
const MOST_SAMPLED = 500;
/** Long enough for an answer that never comes to count as missing. */
const FIRST_LOOK_MS = 1500;
/** After this long with no message, time alone brings no new finding. */
const SETTLED_MS = 5000;
/** Long enough for a talker's silence to show in the relay's reports. */
const TALK_LOOK_MS = 4000;
/** A long call is looked at again this often, if anything has happened in it. */
const NEXT_LOOK_MS = 30_000;

export interface ExaminerOptions {
  readonly history: History;
  readonly clock: Clock;
  readonly emit: Emit;
  /** Runs once for an activity, when it is first seen to have gone wrong. */
  readonly onProblem?: (trace: Trace, problem: Problem) => void;
  /** Runs once for each call, and each other activity that was examined, when nothing more will be learnt of it. */
  readonly onFinished?: (trace: Trace, record: ActivityRecord) => void;
}

interface Watch {
  /** Held here, so that a busy history cannot forget it before it is examined. */
  readonly trace: Trace;
  timer?: Timer;
  dueAt?: number;
}

/** What the last examination of a trace found. */
interface Result {
  readonly record: ActivityRecord;
  /** What the trace was like, if no finding was still waiting on time. */
  readonly settledAs: string | undefined;
  readonly reported: Set<string>;
}

const lastAt = (trace: Trace): number =>
  Math.max(trace.entries.at(-1)?.at ?? trace.startedAt, trace.endedAt ?? 0);

function stateOf(trace: Trace): string {
  const { client, server } = trace.speech ?? {};
  return [
    lastAt(trace),
    client?.received,
    client?.drops.length,
    server?.received,
    server?.drops.length,
  ].join();
}

/** Being asked for a password is the first step of every logon. */
function wentWrong({ outcome, status }: ActivityEnded): boolean {
  return outcome !== 'completed' && status !== 401 && status !== 407;
}

export class Examiner {
  readonly #options: ExaminerOptions;
  readonly #watches = new Map<string, Watch>();
  readonly #results = new WeakMap<Trace, Result>();
  #credit = MOST_SAVED;
  #creditedAt = 0;
  #closed = false;

  constructor(options: ExaminerOptions) {
    this.#options = options;
  }

  readonly sink: Sink = (event) => {
    if (event.type === 'activity-started') {
      if (this.#afford(1 / SAMPLE)) this.#watch(event.activity, FIRST_LOOK_MS);
    } else if (event.type === 'floor') {
      const begins =
        event.direction === 'out' &&
        event.messages.some((type) => type === 'FloorGranted' || type === 'FloorTaken');
      const dueAt = begins ? (this.#watches.get(event.activity)?.dueAt ?? Infinity) : 0;
      if (dueAt > this.#options.clock.elapsed() + SETTLED_MS && this.#afford(0))
        this.#watch(event.activity, TALK_LOOK_MS);
    } else if (event.type === 'activity-ended') this.#onEnded(event);
  };

  /** As far as it is known without reading any message now. */
  recordOf(trace: Trace): ActivityRecord {
    const record = this.#results.get(trace)?.record;
    return record?.endedAt === undefined ? { ...record, ...summaryOf(trace) } : record;
  }

  hasProblem(trace: Trace): boolean {
    return this.#results.get(trace)?.record.problem !== undefined;
  }

  /** Examines those that have changed, up to `most`, for someone who is about to look at them. */
  async refresh(traces: readonly Trace[], most: number): Promise<void> {
    const stale = traces.filter((trace) => this.#results.get(trace)?.settledAs !== stateOf(trace));
    stale.sort((a, b) => Number(this.#results.has(a)) - Number(this.#results.has(b)));
    for (const trace of stale.slice(0, most)) {
      this.#examine(trace);
      await setImmediate();
    }
  }

  /** What has ended and still waits is finished with now. */
  close(): void {
    this.#closed = true;
    for (const { trace, timer } of this.#watches.values()) {
      timer?.cancel();
      if (trace.endedAt === undefined) continue;
      this.#examine(trace);
      this.#options.onFinished?.(trace, this.recordOf(trace));
    }
    this.#watches.clear();
  }

  #onEnded(event: ActivityEnded): void {
    const trace = this.#options.history.trace(event.activity);
    if (!trace) return;
    const isCall = trace.kind === 'call';
    const isDue = this.#watches.has(trace.id) || this.hasProblem(trace) || wentWrong(event);
    if (isDue || (isCall && looksWrong(trace))) this.#watch(trace.id, FIRST_LOOK_MS);
    else if (isCall) this.#options.onFinished?.(trace, this.recordOf(trace));
  }

  #afford(bonus: number): boolean {
    const now = this.#options.clock.elapsed();
    const earned = ((now - this.#creditedAt) * ALWAYS_A_SECOND) / 1000 + bonus;
    this.#credit = Math.min(MOST_SAVED, this.#credit + earned);
    this.#creditedAt = now;
    if (this.#credit < 1 || this.#watches.size >= MOST_SAMPLED) return false;
    this.#credit--;
    return true;
  }

  #watch(activity: string, delayMs: number): void {
    const { history, clock } = this.#options;
    const trace = this.#watches.get(activity)?.trace ?? history.trace(activity);
    if (!trace || this.#closed) return;
    this.#watches.get(activity)?.timer?.cancel();
    const timer = clock.after(delayMs, () => this.#look(trace));
    this.#watches.set(activity, { trace, timer, dueAt: clock.elapsed() + delayMs });
  }

  #look(trace: Trace): void {
    if (this.#results.get(trace)?.settledAs !== stateOf(trace)) this.#examine(trace);
    const { id, kind, endedAt, watchedUntil } = trace;
    const quietMs = watchedUntil - lastAt(trace);
    // A dead server is sent an INVITE again long after the call's end, and nothing is learnt from that.
    const isOver = endedAt !== undefined && watchedUntil - endedAt >= SETTLED_MS;
    if (
      !isOver &&
      quietMs < SETTLED_MS &&
      (endedAt !== undefined || watchedUntil - trace.startedAt < SETTLED_MS)
    )
      this.#watch(id, SETTLED_MS - FIRST_LOOK_MS);
    // Only a session's set-up is examined, so that idle sessions do not take every place.
    else if (endedAt === undefined && kind !== 'session' && this.#options.history.trace(id))
      this.#watch(id, NEXT_LOOK_MS);
    else {
      this.#watches.delete(id);
      if (endedAt !== undefined) this.#options.onFinished?.(trace, this.recordOf(trace));
    }
  }

  #examine(trace: Trace): void {
    const { emit, onProblem } = this.#options;
    const activity = trace.id;
    const { record: before, reported = new Set<string>() } = this.#results.get(trace) ?? {};
    try {
      const readings = readTrace(trace);
      const { findings } = examine(trace, readings);
      const record = recordOf(trace, readings, findings);
      const settledAs = trace.watchedUntil - lastAt(trace) >= SETTLED_MS ? stateOf(trace) : undefined;
      this.#results.set(trace, { record, settledAs, reported });
      for (const { side, peer, code, detail, clause, remedy, advice } of findings) {
        const identity = `${side} ${code} ${remedy}`;
        if (reported.has(identity)) continue;
        reported.add(identity);
        emit(redacted({ type: 'finding', activity, side, peer, code, detail, clause, remedy, advice }));
      }
      if (record.problem && !before?.problem) onProblem?.(trace, record.problem);
    } catch (error) {
      const message = `could not examine an activity: ${describeError(error)}`;
      emit({ type: 'notice', level: 'error', message, activity, error });
    }
  }
}
