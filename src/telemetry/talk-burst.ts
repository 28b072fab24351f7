/** Follows the served user's turns to talk, from the floor messages on the client's side (TS 24.380 6.2.4). */
import type { FloorOnWire } from './events.js';

export interface TalkBurst {
  /** Absent if the grant answers no Floor Request, as when the call's own request asked for the floor. */
  readonly requestedAt?: number;
  grantedAt?: number;
  queued?: boolean;
  revoked?: boolean;
}

export type BurstOutcome = 'released' | 'revoked' | 'denied' | 'cancelled' | 'idle' | 'call-ended';

export interface BurstListener {
  granted(burst: TalkBurst, at: number): void;
  ended(burst: TalkBurst, outcome: BurstOutcome, at: number): void;
}

export class TalkBursts {
  readonly #listener: BurstListener;
  #burst: TalkBurst | undefined;
  /** A repeated grant can cross the release, and starts nothing. */
  #releasing = false;

  constructor(listener: BurstListener) {
    this.#listener = listener;
  }

  note({ side, direction, messages }: FloorOnWire, at: number): void {
    if (side !== 'client') return;
    for (const message of messages) {
      if (direction === 'in') this.#fromClient(message, at);
      else this.#toClient(message, at);
    }
  }

  end(outcome: BurstOutcome, at: number): void {
    const burst = this.#burst;
    this.#burst = undefined;
    if (burst) this.#listener.ended(burst, burst.revoked ? 'revoked' : outcome, at);
  }

  #fromClient(message: string, at: number): void {
    if (message === 'FloorRequest') {
      this.#releasing = false;
      this.#burst ??= { requestedAt: at };
    } else if (message === 'FloorRelease') {
      this.#releasing = true;
      this.end(this.#burst?.grantedAt === undefined ? 'cancelled' : 'released', at);
    }
  }

  #toClient(message: string, at: number): void {
    const burst = this.#burst;
    const talking = burst?.grantedAt !== undefined;
    switch (message) {
      case 'FloorGranted':
        if (talking || this.#releasing) return;
        this.#burst = { ...burst, grantedAt: at };
        {
          this.#listener.granted(this.#burst, at);
          return;
        }
      case 'FloorQueuePositionInfo':
        if (burst) burst.queued = true;
        return;
      case 'FloorRevoke':
        if (talking) burst.revoked = true;
        return;
      case 'FloorDeny':
        if (!talking) this.end('denied', at);
        return;
      case 'FloorIdle':
      case 'FloorTaken':
        this.#releasing = false;
        // Where several may talk at once, another's turn does not end this one.
        if (talking && (message === 'FloorIdle' || burst.revoked)) this.end('idle', at);
    }
  }
}
