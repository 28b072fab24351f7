import type { LegSpeech, SpeechDrops } from '../../telemetry/events.js';
import type { PlaneContext } from '../plane/context.js';
import type { DropFacts } from '../plane/drops.js';
import { SpeechMeter } from './meter.js';
import type { SpeechLeg } from './speech-leg.js';

/** What one leg has received, sent and dropped in one call. Each burst is an event as it ends. */
export class LegFigures {
  readonly meter: SpeechMeter;
  sent = 0;
  readonly #leg: SpeechLeg;
  readonly #context: PlaneContext;
  #drops: readonly SpeechDrops[] = [];

  constructor(leg: SpeechLeg, activity: string, context: PlaneContext) {
    const { clock, emit } = context;
    const { side, peer } = leg.options;
    this.#leg = leg;
    this.#context = context;
    this.meter = new SpeechMeter(
      (burst) => emit({ type: 'speech-burst', activity, side, peer, burst }),
      () => clock.now() - clock.elapsed(),
    );
  }

  countDrop(reason: string, { source, expected }: DropFacts = {}): void {
    const lastAt = this.#context.clock.now();
    const before = this.#drops.find((drops) => drops.reason === reason);
    const drops = {
      reason,
      count: (before?.count ?? 0) + 1,
      firstAt: before?.firstAt ?? lastAt,
      lastAt,
      ...(source && { source }),
      ...(expected && { expected }),
    };
    this.#drops = before
      ? this.#drops.map((other) => (other === before ? drops : other))
      : [...this.#drops, drops];
  }

  describe(): LegSpeech {
    const leg = this.#leg;
    const { latch } = leg.speechPort;
    const { signalled } = latch;
    const latched = latch.latched ?? latch.save()?.destination;
    return {
      peer: leg.options.peer,
      local: leg.endpointOf(leg.speechPort),
      sent: this.sent,
      drops: this.#drops,
      ...this.meter.totals(),
      ...(signalled && { signalled }),
      ...(latched && { latched }),
    };
  }
}
