/** What passes between signalling's thread and a plane's. Each direction keeps its order. */
import type { MessagePort } from 'node:worker_threads';
import type { FloorOnWire, GatewayEvent } from '../../telemetry/events.js';
import type { Outcome, Send } from '../plane/commands.js';
import type { BoundPorts } from '../ports/network.js';
import type { RelayOptions } from '../relay.js';

/** The way to a thread of the other plane. */
export interface OtherPlane {
  readonly port: MessagePort;
  /** To be rung after each message, if that thread has one. */
  readonly doorbell?: number;
}

export interface Start {
  readonly config: RelayOptions['config'];
  readonly boundPorts: BoundPorts;
  /** The floor thread has one for each speech thread, in their order. */
  readonly others: readonly OtherPlane[];
  /** Given to a speech thread that is to use Linux's own calls. */
  readonly doorbell?: number;
  /** The cells of two `SharedCounter`s: what the plane has relayed, and how many of its reports signalling has read. */
  readonly relayed: Float64Array;
  readonly reportsRead: Float64Array;
}

export type Report =
  | Outcome
  | readonly ['started']
  | readonly ['not-started', reason: string]
  /** Its bytes go as text: a Buffer would take with it the whole pool that it is a view of. */
  | readonly ['floor', Omit<FloorOnWire, 'bytes'> & { readonly bytes: string }]
  | readonly ['event', GatewayEvent];

/** The longest that an item waits for company, and the most that wait together. */
const LONGEST_WAIT_MS = 20;
const MOST_WAITING = 256;

/** Gathers items into as few messages as it can, since waking the other thread is the cost. */
export class Outbox<T> {
  readonly #post: (items: T[]) => void;
  #items: T[] = [];
  #due = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(post: (items: T[]) => void) {
    this.#post = post;
  }

  readonly push: Send<T> = (item, canWait = false) => {
    const waiting = this.#items.push(item);
    if (this.#due) return;
    if (canWait && waiting < MOST_WAITING) this.#timer ??= setTimeout(this.flushAll, LONGEST_WAIT_MS);
    else {
      this.#due = true;
      process.nextTick(this.flush);
    }
  };

  /** Sends everything now, unless all of it can wait. */
  readonly flush = (): void => {
    if (this.#due) this.flushAll();
  };

  readonly flushAll = (): void => {
    const items = this.#items;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#items = [];
    this.#due = false;
    if (items.length > 0) this.#post(items);
  };
}
