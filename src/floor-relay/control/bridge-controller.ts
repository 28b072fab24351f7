/** A bridge, as signalling holds it while the real ones are in the two planes. */
import type { CallType, Side } from '../../mcptt/call.js';
import type { KernelBridge, KernelForwarding } from '../kernel/kernel-forwarding.js';
import type { FloorCommand, SpeechCommand, SpeechRights } from '../plane/commands.js';
import type { Bridge, BridgeOptions, FloorRights, MediaLeg } from '../relay.js';
import { controllerOf, type LegBridge, type LegController } from './leg-controller.js';
import type { Planes } from './planes.js';

export interface BridgeOwner {
  readonly planes: Planes;
  readonly kernel: KernelForwarding | undefined;
  onBridgeOpened(id: number, activity: string): void;
  onBridgeClosed(): void;
}

function forSpeech({ listenOnly, hideTalker }: FloorRights): SpeechRights {
  return { listenOnly, hideTalker };
}

export class BridgeController implements Bridge, LegBridge {
  readonly #owner: BridgeOwner;
  readonly #id: number;
  readonly #speechThread: number;
  readonly #kernel: KernelBridge | undefined;
  /** Undefined once it is closed. */
  #legs: Record<Side, LegController> | undefined;

  constructor(owner: BridgeOwner, id: number, legs: Record<Side, LegController>, options: BridgeOptions) {
    const { client, server } = legs;
    const { activity, hold, rights } = options;
    this.#owner = owner;
    this.#id = id;
    // Both legs' speech must be on one thread. The leg that stays is the one more likely to hold early packets.
    const [staying, moving] = client.located ? [server, client] : [client, server];
    this.#speechThread = staying.ports.speechThread;
    if (client.closed || server.closed) return;
    for (const leg of [client, server]) leg.bridge?.close();
    moving.moveSpeechTo(this.#speechThread);
    client.bridge = server.bridge = this;
    this.#legs = legs;
    owner.onBridgeOpened(id, activity);
    this.#toSpeech(['bridge', id, client.id, server.id, { activity, hold, rights: forSpeech(rights) }]);
    this.#toFloor(['bridge', id, client.id, server.id, options, this.#speechThread]);
    this.#kernel = owner.kernel?.open(id, (command, canWait) => this.#toSpeech(command, canWait));
    this.#takeOver([client, server]);
  }

  /** The floor plane passes this on to the speech plane, once its own messages have gone. */
  release(): void {
    this.#toFloor(['release', this.#id]);
  }

  moveTo(leg: MediaLeg): void {
    const [legs, client] = [this.#legs, controllerOf(leg)];
    if (legs === undefined || client === legs.client) return;
    if (client.closed) {
      this.close();
      return;
    }
    client.bridge?.close();
    client.moveSpeechTo(this.#speechThread);
    // The old client's last count must come before the move.
    this.#leaveKernel();
    legs.client.bridge = undefined;
    legs.client = client;
    client.bridge = this;
    this.#toSpeech(['move-bridge', this.#id, client.id]);
    this.#toFloor(['move-bridge', this.#id, client.id]);
    this.#takeOver([client]);
    this.#leaveKernel();
  }

  setCallType(callType: CallType): void {
    this.#toFloor(['set-call-type', this.#id, callType]);
    // The party may ask for the floor as soon as it has the response that this turn sends.
    this.#owner.planes.flush();
  }

  setRights(rights: FloorRights): void {
    this.#toSpeech(['set-rights', this.#id, forSpeech(rights)]);
    this.#toFloor(['set-rights', this.#id, rights]);
    this.#owner.planes.flush();
    // A reload sets every call's rights. Only this one keeps speech back.
    if (rights.listenOnly) this.#leaveKernel();
  }

  grantImplicitly(grant: Parameters<Bridge['grantImplicitly']>[0]): void {
    this.#toFloor(['grant', this.#id, grant]);
  }

  onRemote(): void {
    this.#leaveKernel();
  }

  close(): void {
    const legs = this.#legs;
    if (legs === undefined) return;
    const wasInKernel = this.#kernel?.forwarding;
    this.#kernel?.close();
    this.#toSpeech(['close-bridge', this.#id]);
    this.#toFloor(['close-bridge', this.#id]);
    if (wasInKernel) this.#owner.planes.flush();
    this.#legs = legs.client.bridge = legs.server.bridge = undefined;
    this.#owner.onBridgeClosed();
  }

  /** The speech plane must have the change before the packets that the kernel now leaves to it. */
  #leaveKernel(): void {
    if (this.#kernel?.forwarding) this.#owner.planes.flush();
    this.#kernel?.reset();
  }

  /** Speech that the kernel has carried through a restart comes back to be judged, and is then given to it again. */
  #takeOver(legs: readonly LegController[]): void {
    const { kernel, planes } = this.#owner;
    if (!kernel?.hasInherited) return;
    planes.flush();
    for (const { ports } of legs) kernel.dropInherited(ports.own.address, ports.speechPort);
  }

  #toSpeech(command: SpeechCommand, canWait?: boolean): void {
    if (this.#legs) this.#owner.planes.toSpeech(this.#speechThread, command, canWait);
  }

  #toFloor(command: FloorCommand): void {
    if (this.#legs) this.#owner.planes.toFloor(command);
  }
}
