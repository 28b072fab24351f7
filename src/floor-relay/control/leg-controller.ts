/** A leg and its connector, as signalling holds them while the real ones are in the two planes. */
import type { IceCredentials, LocalMedia, RemoteMedia } from '../../mcptt/media-description.js';
import {
  usesControlPort,
  type FloorCommand,
  type Outcome,
  type PlaneLegOptions,
  type RemoteChanges,
} from '../plane/commands.js';
import { iceFingerprint, newIceCredentials } from '../ports/ice-lite.js';
import type {
  ConnectDetails,
  ConnectResult,
  Connector,
  FloorKey,
  MediaLeg,
  SavedLeg,
  SavedSrtcp,
} from '../relay.js';
import { duplicateDescriptor } from '../sockets/epoll-sockets.js';
import type { Planes } from './planes.js';
import type { BoundBlock } from './port-binder.js';

const NO_LATCHES: SavedLeg['latches'] = {};

export interface LegOwner {
  readonly planes: Planes;
  onLegClosed(leg: LegController): void;
}

/** A leg's bridge, as the leg sees it. */
export interface LegBridge {
  /** One of its legs has been given new SDP. */
  onRemote(): void;
  close(): void;
}

/** It is its own connector, since it has only one. */
export class LegController implements MediaLeg, Connector {
  onChange: (() => void) | undefined;
  bridge: LegBridge | undefined;
  closed = false;
  readonly #owner: LegOwner;
  readonly #options: Omit<PlaneLegOptions, 'ice'>;
  #remote: RemoteMedia | undefined;
  #latches = NO_LATCHES;
  #srtcp: SavedSrtcp | undefined;
  #keyed = false;
  /** Whether the relay may still be repeating a Connect or a Disconnect. */
  #repeating = false;
  #connects = 0;
  #onConnected: ((result: ConnectResult) => void) | undefined;

  /** Until the planes hear of the leg, they keep what comes to its ports. So that can wait. */
  constructor(
    owner: LegOwner,
    readonly ports: BoundBlock,
    public local: LocalMedia,
    options: Omit<PlaneLegOptions, 'ice'>,
    dialect: number,
  ) {
    this.#owner = owner;
    this.#options = options;
    const opening = { ice: local.ice, ...options };
    owner.planes.toSpeech(ports.speechThread, ['open', this.id, opening], true);
    owner.planes.toFloor(['open', this.id, opening, dialect, local.floorSsrc], true);
  }

  get id(): number {
    return this.ports.leg;
  }

  /** Whether the party's SDP is known. */
  get located(): boolean {
    return this.#remote !== undefined;
  }

  setRemote(remote: RemoteMedia, localIce?: IceCredentials): void {
    if (this.closed) return;
    const before = this.#remote && iceFingerprint(this.#remote);
    const restarted = before !== undefined && before !== iceFingerprint(remote);
    const ice = localIce ?? (restarted ? newIceCredentials() : this.local.ice);
    const renewed = ice.ufrag !== this.local.ice.ufrag || ice.password !== this.local.ice.password;
    if (renewed) this.local = { ...this.local, ice };
    this.#locate(remote, renewed || restarted ? { ice } : undefined);
    this.bridge?.onRemote();
    // The answer that carries the new credentials is written in this turn, and the party's checks follow it at once.
    if (renewed) this.#owner.planes.flush();
  }

  setKeys(keys: readonly FloorKey[], saved?: SavedSrtcp): void {
    if (keys.length === 0 && !this.#keyed) return;
    this.#keyed = keys.length > 0;
    this.#send(['set-keys', this.id, keys, saved]);
    // They must be in force before the party hears, later in this turn, that it may use them.
    this.#owner.planes.flush();
  }

  save(): SavedLeg {
    return {
      version: 1,
      address: this.ports.own.address,
      local: this.local,
      latches: this.#latches,
      ...(this.#remote && { remote: this.#remote }),
      ...(this.#srtcp && { srtcp: this.#srtcp }),
    };
  }

  restore({ remote, latches, srtcp }: SavedLeg, keys: readonly FloorKey[]): void {
    this.#latches = latches;
    this.#srtcp = srtcp;
    this.setKeys(keys, srtcp);
    if (remote) this.#locate(remote, { latches, afterRestart: true });
  }

  /** Hands the speech sockets to another thread. They stay bound throughout, so no packet is turned away. */
  moveSpeechTo(thread: number): void {
    const { ports, id } = this;
    const { toSpeech } = this.#owner.planes;
    if (thread === ports.speechThread) return;
    ports.descriptors = ports.descriptors.map(duplicateDescriptor);
    toSpeech(ports.speechThread, ['close-leg', id]);
    ports.speechThread = thread;
    const numbers = [ports.speechPort, ports.speechPort + 1];
    toSpeech(thread, ['bind', id, ports.own.address, numbers, ports.descriptors]);
    toSpeech(thread, ['open', id, { ice: this.local.ice, ...this.#options }]);
    if (this.#remote) this.#locateSpeech(this.#remote, { latches: this.#latches });
  }

  close(): void {
    if (this.closed) return;
    this.bridge?.close();
    this.closed = true;
    this.#onConnected = undefined;
    this.#owner.onLegClosed(this);
  }

  connect(details: ConnectDetails, onResult: (result: ConnectResult) => void): void {
    this.#onConnected = onResult;
    this.#repeating = true;
    this.#send(['connect', this.id, ++this.#connects, details]);
  }

  disconnect(details: Parameters<Connector['disconnect']>[0]): void {
    this.#onConnected = undefined;
    this.#repeating = true;
    this.#send(['disconnect', this.id, details]);
  }

  stop(): void {
    if (this.#repeating) this.#send(['stop', this.id]);
    this.#onConnected = undefined;
    this.#repeating = false;
  }

  hear(outcome: Extract<Outcome, readonly ['connected' | 'latched' | 'srtcp', ...unknown[]]>): void {
    if (outcome[0] === 'connected') {
      this.#onResult(outcome[2], outcome[3]);
      return;
    }
    if (outcome[0] === 'srtcp') this.#srtcp = outcome[2];
    else {
      const latches = Object.entries({ ...this.#latches, [outcome[2]]: outcome[3] });
      this.#latches = Object.fromEntries(latches.filter(([, latch]) => Boolean(latch)));
    }
    this.onChange?.();
  }

  /** A result that has crossed a `stop`, or the next Connect, is for nobody. */
  #onResult(connect: number, result: ConnectResult): void {
    const onConnected = this.#onConnected;
    if (onConnected === undefined || connect !== this.#connects) return;
    this.#onConnected = undefined;
    this.#repeating = result.kind === 'refused';
    onConnected(result);
  }

  #locate(remote: RemoteMedia, changes: RemoteChanges | undefined): void {
    const { floor, floorParameters } = remote;
    this.#remote = remote;
    this.#locateSpeech(remote, changes);
    this.#send(['set-remote', this.id, { floor, floorParameters }, changes]);
  }

  #locateSpeech(remote: RemoteMedia, changes: RemoteChanges | undefined): void {
    const { ports } = this;
    const { speech, speechControl, refusesSpeech, clockRates } = remote;
    // The plane is about to close RTCP's socket, and its descriptor may then become another's.
    if (!usesControlPort(remote)) ports.descriptors = ports.descriptors.slice(0, 1);
    this.#owner.planes.toSpeech(ports.speechThread, [
      'set-remote',
      this.id,
      { speech, speechControl, refusesSpeech, clockRates },
      changes,
    ]);
  }

  #send(command: FloorCommand): void {
    if (!this.closed) this.#owner.planes.toFloor(command);
  }
}

export function controllerOf(leg: MediaLeg): LegController {
  if (!(leg instanceof LegController)) throw new TypeError('expected a leg that this relay opened');
  return leg;
}
