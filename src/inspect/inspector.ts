/** All that one node knows of what has happened: its history in memory and on disk, its timeline and its alarms. */
import { setImmediate } from 'node:timers/promises';
import type { HistoryConfig } from '../config/sections/http.js';
import type { Clock } from '../runtime/clock.js';
import type { Emit, Sink } from '../telemetry/events.js';
import { Archive } from './archive/archive.js';
import { snapshotOf, type KeptActivity, type Messages } from './archive/kept-activity.js';
import { Examiner } from './examiner.js';
import { History } from './history.js';
import { Alarms, type Alarm, type Condition } from './overview/alarms.js';
import { PeerWatch } from './overview/peer-watch.js';
import type { Step } from './overview/steps.js';
import { Timeline } from './overview/timeline.js';
import type { ActivityRecord } from './record.js';
import { conditionsOf, matcherFor, newestOf, type Filter, type Found } from './search.js';
import { packetsOf, type Trace } from './trace.js';

export interface InspectorOptions {
  readonly config: HistoryConfig;
  /** Where the history is kept. Without one it is only in memory. */
  readonly folder?: string;
  readonly clock: Clock;
  readonly emit: Emit;
}

export interface NodeOverview {
  readonly alarms: readonly Alarm[];
  readonly policy: Alarms['policy'];
  readonly steps: readonly Step[];
}

const DAY_MS = 86_400_000;
/** A session's set-up is over this long after its 200. */
const SESSION_ACK_MS = 5000;
const SAMPLE_EVERY_MS = 2000;
/** One search examines no more than this many activities afresh, so that an open console costs a busy gateway little. */
const MOST_EXAMINED = 25;
/** A search gives way to calls this often. */
const TRACES_A_TURN = 250;

export class Inspector {
  readonly history: History;
  readonly peers: PeerWatch;
  /** In the order in which they must see each event. */
  readonly sinks: readonly Sink[];
  readonly #examiner: Examiner;
  readonly #timeline: Timeline;
  readonly #alarms: Alarms;
  readonly #archive: Archive | undefined;
  readonly #archived = new WeakSet<Trace>();
  #condition: (() => Condition) | undefined;
  #sampler: NodeJS.Timeout | undefined;

  constructor({ config, folder, clock, emit }: InspectorOptions) {
    const bounds = { ageMs: config.days * DAY_MS, bytes: config['disk-megabytes'] * 2 ** 20 };
    this.#archive =
      folder === undefined || config.days === 0 ? undefined : new Archive({ folder, bounds }, clock, emit);
    this.history = new History(config, clock, emit);
    this.peers = new PeerWatch(clock);
    this.#alarms = new Alarms(clock);
    this.#timeline = new Timeline(clock, (step) => this.#archive?.addStep(step));
    this.#examiner = new Examiner({
      ...{ history: this.history, clock, emit },
      onProblem: ({ kind }, { code }) => kind === 'call' && this.#timeline.countFailure(code),
      onFinished: (trace, record) => this.#keep(trace, record),
    });
    this.sinks = [this.history, this.#examiner, this.#timeline, this.peers, this.#alarms].map(
      ({ sink }) => sink,
    );
  }

  /** Call it once the rest of the gateway can say how it is. */
  start(condition: () => Condition): void {
    this.#condition = condition;
    // Not on the clock: a test that lets years pass would have to sit through every sample.
    this.#sampler = setInterval(() => this.#sample(), SAMPLE_EVERY_MS).unref();
    void this.#archive?.steps().then((steps) => this.#timeline.restore(steps ?? []));
  }

  /** The newest `count` activities that match, in memory or on disk. */
  async search(filter: Filter, count: number): Promise<Found> {
    const { kind, problems } = filter.fields;
    const all = this.history.traces().filter((trace) => trace.kind === (kind ?? trace.kind));
    // What has only just failed has had no examination yet, and a search for problems must find it.
    const unexplained = (trace: Trace): boolean =>
      trace.ending !== undefined && trace.ending.outcome !== 'completed' && !this.#examiner.hasProblem(trace);
    await this.#examiner.refresh(all.slice(0, TRACES_A_TURN).filter(unexplained), MOST_EXAMINED);
    const candidates = problems === undefined ? all : all.filter((trace) => this.#examiner.hasProblem(trace));
    const traces = await this.#matching(candidates, filter);
    const newest = traces.slice(0, count);
    await this.#examiner.refresh(newest, MOST_EXAMINED);

    const alsoOnDisk = traces.filter((trace) => this.#archived.has(trace)).length;
    const disk = await this.#archive?.search(filter, count);
    return {
      total: traces.length - alsoOnDisk + Math.max(alsoOnDisk, disk?.total ?? 0),
      more: disk?.more,
      items: newestOf([newest.map((trace) => this.#examiner.recordOf(trace)), disk?.items ?? []], count),
    };
  }

  /** From memory it is not yet redacted. */
  async activity(id: string): Promise<KeptActivity | undefined> {
    const trace = this.history.trace(id);
    return trace
      ? { record: this.#examiner.recordOf(trace), messages: this.#messagesOf(trace) }
      : this.#archive?.get(id);
  }

  overview(from: number, stepMs: number): NodeOverview {
    const condition = this.#sample();
    const alarms = condition ? this.#alarms.list(condition, this.peers) : [];
    const fault = this.#archive?.fault;
    if (fault !== undefined) {
      const text = `New calls are kept only in memory, as the history on disk cannot be used: ${fault}`;
      alarms.unshift({
        side: 'gateway',
        party: 'gateway',
        code: 'history-not-kept',
        text,
        severity: 'warning',
      });
    }
    return { alarms, policy: this.#alarms.policy, steps: this.#timeline.since(from, stepMs) };
  }

  /** Writes out what has ended. */
  async close(): Promise<void> {
    clearInterval(this.#sampler);
    this.#examiner.close();
    this.#timeline.close();
    await this.#archive?.close();
  }

  async #matching(traces: Trace[], filter: Filter): Promise<Trace[]> {
    const { words, from, until } = filter;
    const isNarrowed =
      words !== '' ||
      (from ?? until) !== undefined ||
      conditionsOf(filter).some(([field]) => field !== 'kind');
    if (!isNarrowed) return traces;
    const matches = matcherFor(filter);
    const found: Trace[] = [];
    for (const [index, trace] of traces.entries()) {
      if (index % TRACES_A_TURN === TRACES_A_TURN - 1) await setImmediate();
      if (matches(this.#examiner.recordOf(trace))) found.push(trace);
    }
    return found;
  }

  #messagesOf(trace: Trace): Messages {
    const session = trace.facts.session && this.history.trace(trace.facts.session.activity);
    const until = Math.min(trace.startedAt, (session?.establishedAt ?? 0) + SESSION_ACK_MS);
    const sessionSetUp = session
      ? packetsOf(session).filter(({ at, plane }) => plane === 'sip' && at < until)
      : [];
    return { trace: snapshotOf(trace), sessionSetUp };
  }

  /** Every call is kept, with its messages if it was examined. Of the rest, only what went wrong. */
  #keep(trace: Trace, record: ActivityRecord): void {
    if (!this.#archive || this.#archived.has(trace) || (trace.kind !== 'call' && !record.problem)) return;
    this.#archived.add(trace);
    this.#archive.add({
      record,
      messages: record.findingCount === undefined ? undefined : this.#messagesOf(trace),
    });
  }

  #sample(): Condition | undefined {
    const condition = this.#condition?.();
    if (!condition) return undefined;
    const { calls: activeCalls, portsInUse, portsTotal } = condition.gauges;
    const peers = condition.peers.flatMap((peer) => {
      const { state } = this.peers.healthOf(peer);
      return state === 'unknown' ? [] : [[peer.name, Number(state === 'up')] as const];
    });
    this.#timeline.sample({
      levels: { activeCalls, portsInUse, portsTotal },
      peers: Object.fromEntries(peers),
    });
    return condition;
  }
}
