/** Timers for very many owners that each wait a long time. Those due at about the same time share one until then. */
import type { Clock, Timer } from './clock.js';

const SLOT_MS = 10_000;

/** Where an owner waits. The owner keeps it, to cancel by. */
export type Alarm<Owner> = Timer | Slot<Owner>;

interface Slot<Owner> {
  readonly startsAt: number;
  readonly owners: Set<Owner>;
  readonly timer: Timer;
}

export interface AlarmOwner {
  /** The time is near: call `set` again. */
  onAlarmNear(): void;
  onAlarm(): void;
}

export class Alarms<Owner extends AlarmOwner> {
  readonly #clock: Clock;
  readonly #slots = new Map<number, Slot<Owner>>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** `at` is on the clock that never jumps. */
  set(owner: Owner, at: number): Alarm<Owner> {
    const now = this.#clock.elapsed();
    if (at - now < 2 * SLOT_MS) return this.#clock.after(at - now, () => owner.onAlarm());
    const startsAt = at - (at % SLOT_MS);
    const slot = this.#slots.get(startsAt) ?? this.#open(startsAt, startsAt - now);
    slot.owners.add(owner);
    return slot;
  }

  cancel(owner: Owner, alarm: Alarm<Owner> | undefined): void {
    if (alarm === undefined || 'cancel' in alarm) alarm?.cancel();
    else if (alarm.owners.delete(owner) && alarm.owners.size === 0) {
      alarm.timer.cancel();
      this.#slots.delete(alarm.startsAt);
    }
  }

  #open(startsAt: number, delayMs: number): Slot<Owner> {
    const owners = new Set<Owner>();
    const timer = this.#clock.after(delayMs, () => {
      const due = [...owners];
      owners.clear();
      this.#slots.delete(startsAt);
      for (const owner of due) owner.onAlarmNear();
    });
    const slot = { startsAt, owners, timer };
    this.#slots.set(startsAt, slot);
    return slot;
  }
}
