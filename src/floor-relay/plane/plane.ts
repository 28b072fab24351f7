/** What the two planes have in common: their legs and bridges by number, from binding to closing. */
import type { Side } from '../../mcptt/call.js';
import { describeError } from '../../runtime/errors.js';
import { BoundSockets } from './bound-sockets.js';
import { known, type RemoteChanges, type SharedCommand } from './commands.js';
import type { PlaneContext } from './context.js';
import type { Plane } from './drops.js';

interface PlaneLeg<Remote> {
  setRemote(remote: Remote, changes: RemoteChanges | undefined): void;
  close(): void;
}

interface BridgeOf<Leg> {
  readonly id: number;
  start(): void;
  moveTo(client: Leg): void;
  close(): void;
}

export abstract class RelayPlane<Remote, Leg extends PlaneLeg<Remote>, Bridge extends BridgeOf<Leg>> {
  protected readonly legs = new Map<number, Leg>();
  protected readonly bridges = new Map<number, Bridge>();
  readonly #context: PlaneContext;
  readonly #dscp: number;
  /** The sockets of legs that have not been opened yet. */
  readonly #bound = new Map<number, BoundSockets>();
  #closed = false;

  constructor(plane: Plane, context: PlaneContext) {
    this.#context = context;
    this.#dscp = context.media.dscp[plane];
  }

  protected runShared(command: SharedCommand<Remote>): void {
    switch (command[0]) {
      case 'bind': {
        const [, leg, address, ports, descriptors] = command;
        const bound = new BoundSockets(leg, address, ports);
        if (descriptors) {
          bound.adopt(this.#context.sockets, descriptors);
          this.#bound.set(leg, bound);
        } else void this.#bind(bound);
        break;
      }
      case 'set-remote':
        known(this.legs, command[1]).setRemote(command[2], command[3]);
        break;
      case 'close-leg':
        this.#closeLeg(command[1]);
        break;
      case 'move-bridge':
        known(this.bridges, command[1]).moveTo(known(this.legs, command[2]));
        break;
      case 'close-bridge':
        this.#closeBridge(command[1]);
        break;
      case 'close':
        this.#closed = true;
        for (const id of this.bridges.keys()) this.#closeBridge(id);
        for (const id of [...this.legs.keys(), ...this.#bound.keys()]) this.#closeLeg(id);
        break;
    }
  }

  protected openLeg(id: number, make: (bound: BoundSockets) => Leg): void {
    const bound = known(this.#bound, id);
    this.legs.set(id, make(bound));
    this.#bound.delete(id);
    bound.replay();
  }

  protected openBridge(client: number, server: number, make: (legs: Record<Side, Leg>) => Bridge): void {
    const bridge = make({ client: known(this.legs, client), server: known(this.legs, server) });
    this.bridges.set(bridge.id, bridge);
    bridge.start();
  }

  async #bind(bound: BoundSockets): Promise<void> {
    const { sockets, report } = this.#context;
    try {
      await bound.bind(sockets, this.#dscp);
    } catch (error) {
      report(['not-bound', bound.leg, describeError(error), (error as NodeJS.ErrnoException).code]);
      return;
    }
    if (this.#closed) {
      bound.close();
      return;
    }
    this.#bound.set(bound.leg, bound);
    report(['bound', bound.leg, bound.sockets.flatMap(({ descriptor }) => descriptor ?? [])]);
  }

  /** There is nothing to close if this plane could not bind the leg's ports. */
  #closeLeg(id: number): void {
    (this.legs.get(id) ?? this.#bound.get(id))?.close();
    this.legs.delete(id);
    this.#bound.delete(id);
  }

  #closeBridge(id: number): void {
    try {
      known(this.bridges, id).close();
    } finally {
      this.bridges.delete(id);
      this.#context.report(['bridge-closed', id], true);
    }
  }
}
