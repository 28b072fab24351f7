/** A plane's events reach signalling late. This keeps a call's `activity-ended` back until its bridges have sent theirs. */
import type { Clock } from '../../runtime/clock.js';
import type { ActivityEnded, Emit } from '../../telemetry/events.js';

/** The floor plane and the speech plane each say when they have closed a bridge. */
const PLANES = 2;

interface Call {
  readonly activity: string;
  /** How many closings of its bridges are still to be heard of. */
  awaited: number;
  ended?: ActivityEnded & { readonly at: number };
}

export class LastEvents {
  readonly #emit: Emit;
  readonly #clock: Clock;
  readonly #calls = new Map<string, Call>();
  readonly #bridges = new Map<number, { readonly call: Call; awaited: number }>();

  constructor(emit: Emit, clock: Clock) {
    this.#emit = emit;
    this.#clock = clock;
  }

  readonly emit: Emit = (event) => {
    const call = event.type === 'activity-ended' ? this.#calls.get(event.activity) : undefined;
    if (call && event.type === 'activity-ended') call.ended = { at: this.#clock.now(), ...event };
    else this.#emit(event);
  };

  bridgeOpened(bridge: number, activity: string): void {
    const call = this.#calls.get(activity) ?? { activity, awaited: 0 };
    call.awaited += PLANES;
    this.#calls.set(activity, call);
    this.#bridges.set(bridge, { call, awaited: PLANES });
  }

  planeClosed(id: number): void {
    const bridge = this.#bridges.get(id);
    if (bridge === undefined) return;
    if (--bridge.awaited === 0) this.#bridges.delete(id);
    const { call } = bridge;
    if (--call.awaited > 0) return;
    this.#calls.delete(call.activity);
    const { ended } = call;
    // The rest of the same message goes first. It may hold the call's Disconnect.
    if (ended) queueMicrotask(() => this.#emit(ended));
  }

  /** The planes have ended, so nothing more will come. */
  close(): void {
    for (const { ended } of this.#calls.values()) if (ended) this.#emit(ended);
    this.#calls.clear();
    this.#bridges.clear();
  }
}
