/** What a call's two bridges have in common: two legs, and packets that wait until their receiver is ready. */
import type { Side } from '../../mcptt/call.js';
import type { BridgeOptions } from '../relay.js';
import { Backlog } from './backlog.js';
import type { PlaneContext } from './context.js';
import type { Plane } from './drops.js';
import type { CallListener, Leg } from './leg.js';

interface Packet {
  readonly bytes: Buffer;
}

/** One direction of the call. */
export interface Flow<PlaneLeg, Item extends Packet> {
  from: PlaneLeg;
  to: PlaneLeg;
  readonly held: Backlog<Item>;
  /** False while packets must wait. */
  open: boolean;
}

export abstract class PlaneBridge<PlaneLeg extends Leg, Item extends Packet> implements CallListener {
  readonly id: number;
  readonly activity: string;
  /** From the client to the server, and back. */
  protected readonly up: Flow<PlaneLeg, Item>;
  protected readonly down: Flow<PlaneLeg, Item>;
  protected closed = false;
  #holding: boolean;

  constructor(
    plane: Plane,
    id: number,
    { client, server }: Record<Side, PlaneLeg>,
    { activity, hold }: Pick<BridgeOptions, 'activity' | 'hold'>,
    { media }: PlaneContext,
  ) {
    const flow = (from: PlaneLeg, to: PlaneLeg): Flow<PlaneLeg, Item> => {
      const held = new Backlog<Item>(media.hold[plane], () => made.to.drop('hold-overflow'));
      const made = { from, to, held, open: false };
      return made;
    };
    this.id = id;
    this.activity = activity;
    this.#holding = hold;
    this.up = flow(client, server);
    this.down = flow(server, client);
  }

  protected get client(): PlaneLeg {
    return this.up.from;
  }

  /** Packets that were waiting on the legs cross before this returns. */
  start(): void {
    this.#join([this.up.from, this.down.from]);
  }

  /** Stops holding what is for the client. */
  release(): void {
    this.#holding = false;
    this.onRemote();
  }

  /** What is held for the client is kept for the new one. What the old one sent is thrown away. */
  moveTo(client: PlaneLeg): void {
    this.client.endCall();
    this.up.held.drain();
    this.up.from = this.down.to = client;
    this.down.open = false;
    this.#join([client]);
  }

  close(): void {
    this.closed = true;
    for (const flow of [this.up, this.down]) {
      flow.open = false;
      flow.held.drain();
      flow.from.endCall();
    }
  }

  onRemote(): void {
    for (const flow of [this.up, this.down]) {
      if (flow.open || !this.mayOpen(flow)) continue;
      flow.open = true;
      for (const item of flow.held.drain()) this.passHeld(flow, item);
    }
  }

  protected mayOpen(flow: Flow<PlaneLeg, Item>): boolean {
    return !this.closed && flow.to.located && !(flow === this.down && this.#holding);
  }

  /** Takes each packet that waited, in order, once its flow has opened. */
  protected abstract passHeld(flow: Flow<PlaneLeg, Item>, item: Item): void;

  #join(legs: readonly PlaneLeg[]): void {
    for (const leg of legs) leg.call = this;
    this.onRemote();
    for (const leg of legs) leg.beginCall();
  }
}
