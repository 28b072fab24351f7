/** The media port numbers of one address, in blocks of three neighbours. A block goes by its lowest port. */
import { randomInt } from 'node:crypto';
import { PORTS_FOR_A_LEG } from '../../config/media-ports.js';
import type { MediaConfig } from '../../config/sections/media.js';

/** RTCP has the port after speech's. */
export interface LegPorts {
  readonly speechPort: number;
  readonly floorPort: number;
}

/** Speech takes the even port and RTCP the next (RFC 3550 11), so floor control is first or last by turns. */
export function portsOfBlock(block: number): LegPorts {
  return block % 2 === 0
    ? { speechPort: block, floorPort: block + 2 }
    : { speechPort: block + 1, floorPort: block };
}

export function blockOf({ speechPort, floorPort }: LegPorts): number {
  return Math.min(speechPort, floorPort);
}

/** First in, first out, and any item can be taken out of turn. */
class Queue {
  readonly items = new Set<number>();
  /** A new iterator would step over every item deleted so far. */
  #head = this.items.values();

  shift(): number | undefined {
    const { value } = this.#head.next();
    if (value === undefined) this.#head = this.items.values();
    else this.items.delete(value);
    return value;
  }
}

/**
 * The order for a new process. The last one was about to use the head of its queue and had just freed the tail, so the
 * middle has rested longest. What it held comes last. With no record of it, a random start is the best guess.
 */
function orderAfterRestart(blocks: readonly number[], lastQueue: readonly number[] | undefined): number[] {
  const inRange = new Set(blocks);
  const queue = lastQueue?.filter((block) => inRange.has(block)) ?? blocks;
  const third = Math.floor(queue.length / 3);
  const start = lastQueue ? Math.ceil(queue.length / 3) : third + randomInt(third + 1);
  return [...queue.slice(start), ...queue.slice(0, start), ...blocks];
}

export class PortPool {
  readonly total: number;
  /** Freed blocks go to the back, so that an ended call's stray packets find nobody. */
  readonly #free = new Queue();
  /** Blocks in which another program held a port. */
  readonly #busy = new Queue();

  /** `lastQueue` is what `queue` gave before the restart. */
  constructor({ first, last }: MediaConfig['ports'], lastQueue?: readonly number[]) {
    const length = Math.floor((last - first + 1) / PORTS_FOR_A_LEG);
    const blocks = Array.from({ length }, (_, n) => first + n * PORTS_FOR_A_LEG);
    this.total = length * PORTS_FOR_A_LEG;
    for (const block of orderAfterRestart(blocks, lastQueue)) this.#free.items.add(block);
  }

  get freeBlocks(): number {
    return this.#free.items.size;
  }

  get busyBlocks(): number {
    return this.#busy.items.size;
  }

  /** The free blocks, in the order in which they will be used. */
  queue(): number[] {
    return [...this.#free.items];
  }

  /** A free block, or else one that was busy. */
  take(): number | undefined {
    return this.#free.shift() ?? this.#busy.shift();
  }

  /** False if it is held already, or is no block of this range. */
  takeExactly(block: number): boolean {
    return this.#free.items.delete(block) || this.#busy.items.delete(block);
  }

  give(block: number, state: 'free' | 'busy'): void {
    (state === 'free' ? this.#free : this.#busy).items.add(block);
  }
}
