import type { Clock } from '../runtime/clock.js';
import type { Emit, GatewayEvent, Sink } from './events.js';

/** Hands each event to every sink. A sink that throws is reported once, and never reaches the emitter. */
export class EventBus {
  readonly #clock: Clock;
  readonly #reported = new WeakSet<Sink>();
  #sinks: readonly Sink[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Gives a function that removes the sink. */
  subscribe(sink: Sink): () => void {
    this.#sinks = [...this.#sinks, sink];
    return () => {
      this.#sinks = this.#sinks.filter((other) => other !== sink);
    };
  }

  readonly emit: Emit = (event: GatewayEvent): void => {
    // An event from the media relay's threads, or one that waited for them, says when it happened.
    const at = ('at' in event ? event.at : undefined) ?? this.#clock.now();
    for (const sink of this.#sinks) {
      try {
        sink(event, at);
      } catch (error) {
        if (this.#reported.has(sink)) continue;
        this.#reported.add(sink);
        this.emit({
          type: 'notice',
          level: 'error',
          message: `an event sink failed on ${event.type}`,
          error,
        });
      }
    }
  };
}
