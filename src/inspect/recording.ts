import type { Side } from '../mcptt/call.js';
import type { Clock } from '../runtime/clock.js';
import type { ActivityFacts, ActivityStarted, PolicyDecision, SpeechReport } from '../telemetry/events.js';
import type { Burst, Entry, Gap, Leg, Speech, Trace, TraceKind } from './trace.js';
import { WireFacts } from './wire-facts.js';

/** A long call keeps its set-up and its latest entries, and loses the middle. */
const MOST_ENTRIES = 600;
const MOST_BYTES = 512 * 1024;
const SET_UP_ENTRIES = 60;
const MOST_BURSTS = 100;
/** The relay reports every two seconds, and its thread may be a little behind. */
const REPORT_LAG_MS = 2500;
/** What the objects around an entry's text take on the heap, rounded up. */
const ENTRY_OVERHEAD = 320;

export function weigh(entry: Entry): number {
  if (entry.type === 'packet') return ENTRY_OVERHEAD + entry.data.length;
  const { event } = entry;
  if (event.type === 'translation') {
    return ENTRY_OVERHEAD + event.what.length + (event.from?.length ?? 0) + (event.to?.length ?? 0);
  }
  if (event.type === 'policy-decision') {
    return ENTRY_OVERHEAD + event.user.length + (event.other?.length ?? 0) + (event.group?.length ?? 0);
  }
  return ENTRY_OVERHEAD + (event.type === 'activity-step' ? 0 : (event.detail?.length ?? 0));
}

/** The trace of an activity that the gateway carries, as it grows. */
export class Recording implements Trace {
  readonly source = 'gateway';
  readonly id: string;
  readonly kind: TraceKind;
  readonly procedure: string;
  readonly origin: Side;
  readonly traceId: string;
  readonly startedAt: number;
  readonly legs: Leg[] = [];
  facts: ActivityFacts = {};
  callTypes: Trace['callTypes'] = [];
  establishedAt: number | undefined;
  endedAt: number | undefined;
  ending: Trace['ending'];
  refusal: PolicyDecision | undefined;
  entries: Entry[] = [];
  gap: Gap | undefined;
  /** The weight of `entries`. */
  bytes = 0;
  readonly wire: WireFacts;
  burstsSince: number | undefined;
  readonly #clock: Clock;
  #bursts: Burst[] = [];
  #report: SpeechReport | undefined;

  constructor(event: ActivityStarted, at: number, clock: Clock) {
    this.id = event.activity;
    this.kind = event.kind;
    this.procedure = event.procedure;
    this.origin = event.origin;
    this.traceId = event.trace.traceId;
    this.startedAt = at;
    this.wire = new WireFacts(event.kind);
    this.#clock = clock;
  }

  get watchedUntil(): number {
    return this.#clock.now();
  }

  /** A call that is up and has had no report has had no speech: the relay reports only what changes. */
  get speech(): Speech | undefined {
    const { client, server, final = false } = this.#report ?? {};
    const isUp = this.kind === 'call' && this.establishedAt !== undefined && this.endedAt === undefined;
    if (!this.#report && !isUp) return undefined;
    return {
      client,
      server,
      countedUntil: final ? (this.endedAt ?? this.watchedUntil) : this.watchedUntil - REPORT_LAG_MS,
    };
  }

  get bursts(): Burst[] {
    const open = (['client', 'server'] as const).flatMap((side) => {
      const burst = this.#report?.[side].talking;
      const hasEnded = this.#bursts.some(
        (each) => each.side === side && each.burst.endedAt >= (burst?.endedAt ?? 0) - 1,
      );
      return burst && !hasEnded ? [{ side, burst }] : [];
    });
    return [...this.#bursts, ...open];
  }

  noteSpeech(report: SpeechReport): void {
    this.#report = report;
  }

  addBurst(burst: Burst): void {
    this.#bursts.push(burst);
    if (this.#bursts.length > MOST_BURSTS) this.burstsSince = this.#bursts.shift()?.burst.endedAt;
  }

  add(entry: Entry): void {
    let index = this.entries.length;
    while (index > 0 && (this.entries[index - 1]?.at ?? 0) > entry.at) index--;
    if (index === this.entries.length) this.entries.push(entry);
    else this.entries.splice(index, 0, entry);
    this.bytes += weigh(entry);
    while (this.entries.length > MOST_ENTRIES || this.bytes > MOST_BYTES) {
      this.#letGo(this.entries.splice(Math.min(SET_UP_ENTRIES, this.entries.length >> 1), 1));
    }
  }

  /** Takes out the entries from `index` on, which turned out to belong to another activity. */
  takeFrom(index: number): Entry[] {
    const taken = this.entries.splice(index);
    for (const entry of taken) this.bytes -= weigh(entry);
    return taken;
  }

  /** Takes out the entries that turned out to belong to no part of this activity. */
  drop(isForeign: (entry: Entry, index: number) => boolean): void {
    for (const entry of this.entries.filter(isForeign)) this.bytes -= weigh(entry);
    this.entries = this.entries.filter((entry, index) => !isForeign(entry, index));
  }

  /** Lets every entry go, and keeps the summary. */
  shed(): void {
    this.#letGo(this.entries);
    this.entries = [];
  }

  #letGo(entries: readonly Entry[]): void {
    for (const entry of entries) {
      this.bytes -= weigh(entry);
      const { from = entry.at, until = entry.at, entries: count = 0 } = this.gap ?? {};
      this.gap = { from: Math.min(from, entry.at), until: Math.max(until, entry.at), entries: count + 1 };
    }
  }
}
