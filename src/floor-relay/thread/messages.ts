/** What passes between signalling's thread and a plane's. Each direction keeps its order. */
import type { MessagePort } from 'node:worker_threads';
import type { FloorOnWire, GatewayEvent } from '../../telemetry/events.js';
import type { Outcome } from '../plane/commands.js';
import type { BoundPorts } from '../ports/network.js';
import type { RelayOptions } from '../relay.js';

export interface Start {
  readonly config: RelayOptions['config'];
  readonly boundPorts: BoundPorts;
  readonly otherPlane: MessagePort;
  /** The cells of two `SharedCounter`s: what the plane has relayed, and how many of its reports signalling has read. */
  readonly relayed: Float64Array;
  readonly reportsRead: Float64Array;
}

export type Report =
  | Outcome
  | readonly ['started', portsTotal: number]
  | readonly ['not-started', reason: string]
  /** Its bytes go as text: a Buffer would take with it the whole pool that it is a view of. */
  | readonly ['floor', Omit<FloorOnWire, 'bytes'> & { readonly bytes: string }]
  | readonly ['event', GatewayEvent];

/** Gathers what one turn of the event loop sends into one message, since waking the other thread is the cost. */
export class Outbox<T> {
  readonly #post: (items: T[]) => void;
  #items: T[] = [];

  constructor(post: (items: T[]) => void) {
    this.#post = post;
  }

  readonly push = (item: T): void => {
    if (this.#items.push(item) === 1) process.nextTick(this.flush);
  };

  readonly flush = (): void => {
    const items = this.#items;
    if (items.length === 0) return;
    this.#items = [];
    this.#post(items);
  };
}
