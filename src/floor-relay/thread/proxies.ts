/** A leg, its connector and a bridge, as signalling holds them while the real ones are on the relay's thread. */
import type { CallType } from '../../mcptt/call.js';
import type { LocalMedia, RemoteMedia } from '../../mcptt/media-description.js';
import { iceFingerprint, newIceCredentials } from '../ice-lite.js';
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
import type { Command, Outbox } from './mail.js';

export interface Link {
  readonly outbox: Outbox<Command>;
  readonly legs: Map<number, LegProxy>;
  bridges: number;
  serial: number;
}

/** It is its own connector, since it has only one. */
export class LegProxy implements MediaLeg, Connector {
  bridge: BridgeProxy | undefined;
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
    const restarts = this.#remoteIce !== undefined && ice !== this.#remoteIce;
    this.#remoteIce = ice;
    if (!restarts) {
      this.#send(['set-remote', this.id, remote]);
      return;
    }
    // The answer that carries the new credentials is written in this turn, and the party's checks follow it at once.
    this.local = { ...this.local, ice: newIceCredentials() };
    this.#send(['set-remote', this.id, remote, this.local.ice]);
    this.#link.outbox.flush();
  }

  setKeys(keys: readonly FloorKey[]): void {
    if (keys.length === 0 && !this.#keyed) return;
    this.#keyed = keys.length > 0;
    this.#send(['set-keys', this.id, keys]);
    // They must be in force before the party hears, later in this turn, that it may use them.
    this.#link.outbox.flush();
  }

  close(): void {
    if (this.closed) return;
    this.bridge?.close();
    this.#send(['close-leg', this.id]);
    this.closed = true;
    this.#connect = undefined;
    this.#link.legs.delete(this.id);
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

  #send(command: Command): void {
    if (!this.closed) this.#link.outbox.push(command);
  }
}

export class BridgeProxy implements Bridge {
  readonly #link: Link;
  readonly #id: number;
  /** Empty once it is closed. */
  #legs: readonly LegProxy[] = [];

  constructor(link: Link, client: LegProxy, server: LegProxy, options: BridgeOptions) {
    this.#link = link;
    this.#id = ++link.serial;
    if (client.closed || server.closed) return;
    this.#legs = [client, server];
    for (const leg of this.#legs) leg.bridge?.close();
    client.bridge = server.bridge = this;
    link.bridges++;
    this.#send(['bridge', this.#id, client.id, server.id, options]);
  }

  release(): void {
    this.#send(['release', this.#id]);
  }

  setCallType(callType: CallType): void {
    this.#send(['set-call-type', this.#id, callType]);
    // The party may ask for the floor as soon as it has the response that this turn sends.
    this.#link.outbox.flush();
  }

  setRights(rights: FloorRights): void {
    this.#send(['set-rights', this.#id, rights]);
    this.#link.outbox.flush();
  }

  grantImplicitly(grant: Parameters<Bridge['grantImplicitly']>[0]): void {
    this.#send(['grant', this.#id, grant]);
  }

  close(): void {
    if (this.#legs.length === 0) return;
    this.#send(['close-bridge', this.#id]);
    for (const leg of this.#legs) leg.bridge = undefined;
    this.#legs = [];
    this.#link.bridges--;
  }

  #send(command: Command): void {
    if (this.#legs.length > 0) this.#link.outbox.push(command);
  }
}
