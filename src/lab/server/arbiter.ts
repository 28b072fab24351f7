/**
 * A floor control server's arbitration (TS 24.380 6.3.4, 6.3.5), with no sockets and no clock. Each input gives the
 * messages to send.
 */
import type { FloorType } from '../../floor-relay/codec/index.js';
import type { FloorFields } from '../peer/floor-record.js';

export interface Seat {
  /** The MCPTT ID. */
  readonly user: string;
  readonly queueing: boolean;
  /** The highest priority that it negotiated. */
  readonly maxPriority: number;
  /** True for all but the originator of a broadcast call. */
  readonly receiveOnly: boolean;
  /** The SSRC of its speech. */
  readonly ssrc: number;
}

export interface Output<S extends Seat> {
  readonly to: S;
  readonly type: FloorType;
  readonly fields: FloorFields;
}

export interface FloorRules {
  /** A request at this priority or above pre-empts a talker below it. */
  readonly preemptivePriority: number;
  readonly queueLength: number;
  readonly talkSeconds: number;
}

export const DEFAULT_FLOOR_RULES: FloorRules = { preemptivePriority: 8, queueLength: 8, talkSeconds: 30 };

export const DENY = { taken: 1, receiveOnly: 5, queueFull: 7 } as const;
export const REVOKE = { tooLong: 2, noPermission: 3, preempted: 4 } as const;
const NOT_QUEUED = 254;
/** Puts a request with an emergency or imminent peril indication above any floor priority. */
const URGENT_RANK = 256;

interface Claim<S> {
  readonly seat: S;
  readonly priority: number;
  readonly rank: number;
}

export class FloorArbiter<S extends Seat> {
  readonly #rules: FloorRules;
  readonly #seats = new Set<S>();
  #queue: Claim<S>[] = [];
  #talker: Claim<S> | undefined;
  #revoking = false;
  #sequence = 0;

  constructor(rules = DEFAULT_FLOOR_RULES) {
    this.#rules = rules;
  }

  get talker(): S | undefined {
    return this.#talker?.seat;
  }

  /** The talker has been sent Floor Revoke. Its Floor Release, or `graceOver`, frees the floor. */
  get revoking(): boolean {
    return this.#revoking;
  }

  /** 6.3.5.2.2. An implicit request never pre-empts. */
  join(seat: S, implicitRequest = false): Output<S>[] {
    this.#seats.add(seat);
    if (implicitRequest && !seat.receiveOnly && (!this.#talker || seat.queueing)) {
      return this.request(seat, { priority: Math.min(seat.maxPriority, this.#rules.preemptivePriority - 1) });
    }
    return this.#announce([seat]);
  }

  leave(seat: S): Output<S>[] {
    this.#seats.delete(seat);
    return this.release(seat);
  }

  /** 6.3.4.3.3 and 6.3.5.4.4. */
  request(seat: S, asked: { readonly priority?: number; readonly urgent?: boolean } = {}): Output<S>[] {
    if (seat.receiveOnly) return [this.#deny(seat, DENY.receiveOnly)];
    const priority = Math.min(asked.priority ?? 0, seat.maxPriority);
    const claim = { seat, priority, rank: priority + (asked.urgent ? URGENT_RANK : 0) };
    const talker = this.#talker;
    if (!talker) return this.#grant(claim);
    if (talker.seat === seat) return [this.#granted(talker)];
    if (this.#queue.some((queued) => queued.seat === seat && queued.rank === claim.rank)) {
      return seat.queueing ? this.position(seat) : [];
    }
    const others = this.#queue.filter((queued) => queued.seat !== seat);
    const preempts =
      this.#isPreemptive(claim) && ![talker, ...others].some((rival) => this.#isPreemptive(rival));
    if (!preempts && !seat.queueing) return [this.#deny(seat, DENY.taken)];
    if (!preempts && others.length >= this.#rules.queueLength) return [this.#deny(seat, DENY.queueFull)];
    const ahead = others.filter((queued) => queued.rank >= claim.rank);
    this.#queue = [...ahead, claim, ...others.slice(ahead.length)];
    return preempts ? this.revoke(REVOKE.preempted) : this.position(seat);
  }

  /** From anyone but the talker it withdraws a queued request, and is told who talks. */
  release(seat: S): Output<S>[] {
    this.#queue = this.#queue.filter((queued) => queued.seat !== seat);
    if (this.#talker?.seat === seat) return this.#free();
    return this.#seats.has(seat) ? this.#announce([seat]) : [];
  }

  position(seat: S): Output<S>[] {
    const index = this.#queue.findIndex((queued) => queued.seat === seat);
    const queueInfo = {
      position: index < 0 ? NOT_QUEUED : index + 1,
      priority: this.#queue[index]?.priority ?? 0,
    };
    return [{ to: seat, type: 'FloorQueuePositionInfo', fields: { queueInfo } }];
  }

  revoke(cause: number): Output<S>[] {
    if (!this.#talker) return [];
    this.#revoking = true;
    return [{ to: this.#talker.seat, type: 'FloorRevoke', fields: { rejectCause: { cause, phrase: '' } } }];
  }

  /** Timer T3 has run out. */
  graceOver(): Output<S>[] {
    return this.#revoking ? this.#free() : [];
  }

  #isPreemptive(claim: Claim<S>): boolean {
    return claim.rank >= this.#rules.preemptivePriority;
  }

  #free(): Output<S>[] {
    this.#talker = undefined;
    this.#revoking = false;
    const next = this.#queue.shift();
    return next ? this.#grant(next) : this.#announce([...this.#seats]);
  }

  #grant(claim: Claim<S>): Output<S>[] {
    this.#talker = claim;
    return [this.#granted(claim), ...this.#announce([...this.#seats].filter((seat) => seat !== claim.seat))];
  }

  #granted({ seat, priority }: Claim<S>): Output<S> {
    const fields = { duration: this.#rules.talkSeconds, ssrc: seat.ssrc, floorPriority: priority };
    return { to: seat, type: 'FloorGranted', fields };
  }

  #deny(seat: S, cause: number): Output<S> {
    return { to: seat, type: 'FloorDeny', fields: { rejectCause: { cause, phrase: '' } } };
  }

  /** Floor Taken or Floor Idle, which share one sequence of numbers. */
  #announce(seats: readonly S[]): Output<S>[] {
    const sequenceNumber = (this.#sequence = (this.#sequence + 1) & 0xffff);
    const talker = this.talker;
    return seats.map((to) => {
      if (!talker) return { to, type: 'FloorIdle', fields: { sequenceNumber } };
      const permissionToRequest = to.receiveOnly ? 0 : 1;
      const fields = { grantedPartyId: talker.user, permissionToRequest, sequenceNumber, ssrc: talker.ssrc };
      return { to, type: 'FloorTaken', fields };
    });
  }
}
