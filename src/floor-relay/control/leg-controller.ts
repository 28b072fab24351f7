/** A leg, its connector and a bridge, as signalling holds them while the real ones are in the two planes. */
import type { CallType } from '../../mcptt/call.js';
import type { LocalMedia, RemoteMedia } from '../../mcptt/media-description.js';
import type { FloorCommand, SpeechCommand, SpeechRights } from '../plane/commands.js';
import { iceFingerprint, newIceCredentials } from '../ports/ice-lite.js';
import type {
  Bridge,
  BridgeOptions,
  ConnectDetails,
  ConnectResult,
  Connector,
  FloorKey,
  FloorRights,
  MediaLeg,
} from '../relay.js';

/** Commands may wait for the end of the present turn, unless they are flushed. */
export interface Planes {
  readonly toFloor: (command: FloorCommand) => void;
  readonly toSpeech: (command: SpeechCommand) => void;
  readonly flush: () => void;
}

export interface Link {
  readonly planes: Planes;
  readonly legs: Map<number, LegController>;
  bridges: number;
  serial: number;
}

/** It is its own connector, since it has only one. */
export class LegController implements MediaLeg, Connector {
  bridge: BridgeController | undefined;
  closed = false;
  readonly #link: Link;
  #remoteIce: string | undefined;
  #keyed = false;
  /** Whether the relay may still be repeating a Connect or a Disconnect. */
  #repeating = false;
  #connect: { readonly id: number; readonly onResult: (result: ConnectResult) => void } | undefined;

  constructor(
    link: Link,
    readonly id: number,
    public local: LocalMedia,
  ) {
    this.#link = link;
    link.legs.set(id, this);
  }

  setRemote(remote: RemoteMedia): void {
    if (this.closed) return;
    const ice = iceFingerprint(remote);
    const renewed =
      this.#remoteIce !== undefined && ice !== this.#remoteIce ? newIceCredentials() : undefined;
    this.#remoteIce = ice;
    if (renewed) this.local = { ...this.local, ice: renewed };
    const { speech, speechControl, floor, floorParameters } = remote;
    this.#link.planes.toSpeech(['set-remote', this.id, { speech, speechControl }, renewed]);
    this.#send(['set-remote', this.id, { floor, floorParameters }, renewed]);
    // The answer that carries the new credentials is written in this turn, and the party's checks follow it at once.
    if (renewed) this.#link.planes.flush();
  }

  setKeys(keys: readonly FloorKey[]): void {
    if (keys.length === 0 && !this.#keyed) return;
    this.#keyed = keys.length > 0;
    this.#send(['set-keys', this.id, keys]);
    // They must be in force before the party hears, later in this turn, that it may use them.
    this.#link.planes.flush();
  }

  close(): void {
    if (this.closed) return;
    this.bridge?.close();
    this.closed = true;
    this.#connect = undefined;
    this.#link.legs.delete(this.id);
    this.#link.planes.toSpeech(['close-leg', this.id]);
    this.#link.planes.toFloor(['close-leg', this.id]);
  }

  connect(details: ConnectDetails, onResult: (result: ConnectResult) => void): void {
    this.#connect = { id: ++this.#link.serial, onResult };
    this.#repeating = true;
    this.#send(['connect', this.id, this.#connect.id, details]);
  }

  disconnect(details: Parameters<Connector['disconnect']>[0]): void {
    this.#connect = undefined;
    this.#repeating = true;
    this.#send(['disconnect', this.id, details]);
  }

  stop(): void {
    if (this.#repeating) this.#send(['stop', this.id]);
    this.#connect = undefined;
    this.#repeating = false;
  }

  /** A result that has crossed a `stop`, or the next Connect, is for nobody. */
  onResult(id: number, result: ConnectResult): void {
    const connect = this.#connect;
    if (connect?.id !== id) return;
    this.#connect = undefined;
    this.#repeating = result.kind === 'refused';
    connect.onResult(result);
  }

  #send(command: FloorCommand): void {
    if (!this.closed) this.#link.planes.toFloor(command);
  }
}

function forSpeech({ listenOnly, hideTalker }: FloorRights): SpeechRights {
  return { listenOnly, hideTalker };
}

export class BridgeController implements Bridge {
  readonly #link: Link;
  readonly #id: number;
  /** Empty once it is closed. */
  #legs: readonly LegController[] = [];

  constructor(link: Link, client: LegController, server: LegController, options: BridgeOptions) {
    this.#link = link;
    this.#id = ++link.serial;
    if (client.closed || server.closed) return;
    this.#legs = [client, server];
    for (const leg of this.#legs) leg.bridge?.close();
    client.bridge = server.bridge = this;
    link.bridges++;
    const { activity, hold, rights } = options;
    link.planes.toSpeech([
      'bridge',
      this.#id,
      client.id,
      server.id,
      { activity, hold, rights: forSpeech(rights) },
    ]);
    this.#send(['bridge', this.#id, client.id, server.id, options]);
  }

  /** The floor plane passes this on to the speech plane, once its own messages have gone. */
  release(): void {
    this.#send(['release', this.#id]);
  }

  setCallType(callType: CallType): void {
    this.#send(['set-call-type', this.#id, callType]);
    // The party may ask for the floor as soon as it has the response that this turn sends.
    this.#link.planes.flush();
  }

  setRights(rights: FloorRights): void {
    if (this.#legs.length === 0) return;
    this.#link.planes.toSpeech(['set-rights', this.#id, forSpeech(rights)]);
    this.#send(['set-rights', this.#id, rights]);
    this.#link.planes.flush();
  }

  grantImplicitly(grant: Parameters<Bridge['grantImplicitly']>[0]): void {
    this.#send(['grant', this.#id, grant]);
  }

  close(): void {
    if (this.#legs.length === 0) return;
    for (const leg of this.#legs) leg.bridge = undefined;
    this.#legs = [];
    this.#link.bridges--;
    this.#link.planes.toSpeech(['close-bridge', this.#id]);
    this.#link.planes.toFloor(['close-bridge', this.#id]);
  }

  #send(command: FloorCommand): void {
    if (this.#legs.length > 0) this.#link.planes.toFloor(command);
  }
}
