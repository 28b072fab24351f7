/** A bridge, as signalling holds it while the real ones are in the two planes. */
import type { CallType, Side } from '../../mcptt/call.js';
import type { FloorCommand, SpeechCommand, SpeechRights } from '../plane/commands.js';
import type { Bridge, BridgeOptions, FloorRights, MediaLeg } from '../relay.js';
import { controllerOf, type LegBridge, type LegController } from './leg-controller.js';
import type { Planes } from './planes.js';

export interface BridgeOwner {
  readonly planes: Planes;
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
  }

  /** The floor plane passes this on to the speech plane, once its own messages have gone. */
  release(): void {
    this.#toFloor(['release', this.#id]);
  }

  moveTo(leg: MediaLeg): void {
    const [legs, client] = [this.#legs, controllerOf(leg)];
    if (legs === undefined || client === legs.client) return;
    if (client.closed) return this.close();
    client.bridge?.close();
    client.moveSpeechTo(this.#speechThread);
    legs.client.bridge = undefined;
    legs.client = client;
    client.bridge = this;
    this.#toSpeech(['move-bridge', this.#id, client.id]);
    this.#toFloor(['move-bridge', this.#id, client.id]);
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
  }

  grantImplicitly(grant: Parameters<Bridge['grantImplicitly']>[0]): void {
    this.#toFloor(['grant', this.#id, grant]);
  }

  close(): void {
    const legs = this.#legs;
    if (legs === undefined) return;
    this.#toSpeech(['close-bridge', this.#id]);
    this.#toFloor(['close-bridge', this.#id]);
    this.#legs = legs.client.bridge = legs.server.bridge = undefined;
    this.#owner.onBridgeClosed();
  }

  #toSpeech(command: SpeechCommand): void {
    if (this.#legs) this.#owner.planes.toSpeech(this.#speechThread, command);
  }

  #toFloor(command: FloorCommand): void {
    if (this.#legs) this.#owner.planes.toFloor(command);
  }
}
