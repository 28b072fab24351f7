/**
 * What signalling knows of the media plane (TS 24.380 6.4 and 9.3). A leg is one party's ports; a bridge joins two
 * legs for the length of one call; a connector runs Connect and Disconnect on a pre-established session's leg.
 * Arguments are plain data and results come by callback, so nothing here needs the relay on the caller's thread.
 */
import type { Config } from '../config/schema.js';
import type { Dialect } from '../dialect/dialect.js';
import type { CallType, SessionType, Side } from '../mcptt/call.js';
import type { IceCredentials, LocalMedia, RemoteMedia } from '../mcptt/media-description.js';
import type { Endpoint } from '../runtime/address.js';
import type { Clock } from '../runtime/clock.js';
import type { Emit } from '../telemetry/events.js';

export interface RelayOptions {
  readonly config: Pick<Config, 'media' | 'interfaces' | 'timers' | 'state' | 'directory'>;
  readonly clock: Clock;
  readonly emit: Emit;
}

/** The two functions that settle a promise. */
export interface Resolvers<T> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** No ports are left in the configured range, or a saved leg's own cannot be had. */
export class PortsExhausted extends Error {
  override readonly name = 'PortsExhausted';
}

/** An SRTCP master key and salt, as TS 33.180 9.4.6 derives them from a CSK or SPK. */
export interface FloorKey {
  /** The CSK-ID or SPK-ID, sent as the MKI. */
  readonly id: number;
  readonly masterKey: Buffer;
  readonly masterSalt: Buffer;
}

export interface LegOptions {
  readonly side: Side;
  /** The activity that this leg's events belong to while it is in no bridge. */
  readonly activity: string;
  readonly peer: string;
  /** The SIP interface that the party is reached on, which may have a media address of its own. */
  readonly interface: string;
  readonly dialect: Dialect;
  /** Where the party's signalling comes from. Media may latch to this address, as well as to the SDP's. */
  readonly signallingAddress?: string;
  /** Whether media may come from another port than the SDP names. Default: true for a client, false for a server. */
  readonly behindNat?: boolean;
}

export type PortName = 'speech' | 'speechControl' | 'floor';

/** Where a port sends, if the party's packets or ICE checks have shown more than its SDP said. */
export interface SavedLatch {
  readonly signalled: Endpoint;
  readonly destination: Endpoint;
  /** The priority of the nominated ICE pair. */
  readonly nominated?: number;
}

/** The SRTCP indexes of one leg. Keys go by their IDs, so it holds no secret. */
export interface SavedSrtcp {
  readonly sent: readonly { readonly ssrc: number; readonly first: number; readonly last: number }[];
  readonly received: readonly { readonly keyId: number; readonly ssrc: number; readonly highest: number }[];
}

/** A leg as plain JSON. */
export interface SavedLeg {
  readonly version: 1;
  /** The address that its ports are bound to. */
  readonly address: string;
  readonly local: LocalMedia;
  readonly remote?: RemoteMedia;
  readonly latches: Readonly<Partial<Record<PortName, SavedLatch>>>;
  readonly srtcp?: SavedSrtcp;
}

export interface MediaLeg {
  readonly local: LocalMedia;
  /** Runs when packets have changed what `save` gives: a latch has moved, or an SRTCP index has risen. */
  onChange: (() => void) | undefined;
  /**
   * Takes the party's latest SDP, and lets each port latch once more. `localIce` becomes the leg's own credentials.
   * Without it, the leg makes new ones if the SDP restarts ICE. A port that the SDP has no use for is closed.
   */
  setRemote(remote: RemoteMedia, localIce?: IceCredentials): void;
  /** Protects floor control: the first key sends, and any of them receives. With none it is in clear. */
  setKeys(keys: readonly FloorKey[]): void;
  save(): SavedLeg;
  /** Closes its bridge and connector too, and frees the ports. Safe to repeat. */
  close(): void;
}

/** What policy lets the gateway's user do in a call. */
export interface FloorRights {
  readonly maxPriority?: number;
  /** Floor requests get Floor Deny (receive only), and the user's speech is dropped. */
  readonly listenOnly: boolean;
  /** The user is not told who talks. */
  readonly hideTalker: boolean;
  /** Location fields cross in neither direction. */
  readonly stripLocation: boolean;
  /** Whether the user may set the Floor Indicator's D and E bits. */
  readonly emergency: boolean;
  readonly imminentPeril: boolean;
  /** In a multi-talker call, the user may talk only while nobody else does. */
  readonly soleTalker?: boolean;
  /** The functional aliases that the user may appear under, as URIs or patterns. Default: none. */
  readonly aliases?: readonly string[];
}

export interface BridgeOptions {
  readonly activity: string;
  readonly callType: CallType;
  readonly rights: FloorRights;
  /** Start by holding what flows toward the client, within bounds, until `release`. */
  readonly hold: boolean;
}

/**
 * Floor messages and speech that arrive on a leg before its `setRemote`, or for one, are held within bounds and handled
 * in order once the address is known: a server's Floor Granted often overtakes its 200.
 */
export interface Bridge {
  /** Delivers what was held for the client, floor messages first, and stops holding. */
  release(): void;
  /** Gives the call to another client's leg. What is held for the client goes to that one. */
  moveTo(client: MediaLeg): void;
  setCallType(callType: CallType): void;
  setRights(rights: FloorRights): void;
  /**
   * The server granted the floor in SDP, which this client will not see. Unless the server's own Floor Granted comes
   * first, the bridge makes one after `release`.
   */
  grantImplicitly(grant: { readonly speechSsrc?: number; readonly priority?: number }): void;
  /** Stops forwarding and throws away what was held. The legs stay open. Safe to repeat. */
  close(): void;
}

/** The fields of Connect (TS 24.380 8.3.4). */
export interface ConnectDetails {
  readonly activity: string;
  readonly sessionType: SessionType;
  readonly sessionIdentity: string;
  readonly group?: string;
  /** The m-line numbers in use, from 1. Control is 0 without floor control. */
  readonly mediaStreams?: { readonly audio: number; readonly control: number };
  readonly warningText?: string;
  readonly answerState?: 'unconfirmed' | 'confirmed';
  readonly invitingUser?: string;
  readonly invitedUser?: string;
  readonly pckIMessage?: Buffer;
}

/** `refused` carries the Reason Code of the client's Acknowledge. The connector has then sent Disconnect itself. */
export type ConnectResult =
  | { readonly kind: 'accepted' }
  | { readonly kind: 'refused'; readonly reasonCode: number }
  | { readonly kind: 'unanswered' };

/** The state machine of TS 24.380 9.3.2. */
export interface Connector {
  /**
   * Sends Connect until it is acknowledged. A Disconnect still being repeated for the last call is given up.
   * `onResult` runs once, unless `disconnect` or `stop` comes first.
   */
  connect(details: ConnectDetails, onResult: (result: ConnectResult) => void): void;
  /** Sends Disconnect until it is acknowledged. It need not follow a `connect`. */
  disconnect(
    details: Pick<ConnectDetails, 'activity' | 'sessionType' | 'sessionIdentity'> & {
      readonly reasonCause?: number;
      readonly warningText?: string;
    },
  ): void;
  /** The client has left the call, or started the next one: repeat nothing more. */
  stop(): void;
}

export interface RelayStats {
  readonly legs: number;
  readonly bridges: number;
  readonly portsInUse: number;
  readonly portsTotal: number;
  readonly speechPackets: number;
  readonly floorMessages: number;
}

export interface MediaRelay {
  /** Settles if one of its threads ends unasked, as on running out of memory. No leg outlives that. */
  readonly lost: Promise<void>;
  /** All of the leg's ports or none. Rejects with `PortsExhausted`. */
  openLeg(options: LegOptions): Promise<MediaLeg>;
  /**
   * A saved leg on its old ports, with its SDP and latches. `keys` are as for `setKeys`. Rejects with `PortsExhausted`,
   * whose message says why the ports cannot be had.
   */
  reopenLeg(saved: SavedLeg, options: LegOptions, keys?: readonly FloorKey[]): Promise<MediaLeg>;
  bridge(client: MediaLeg, server: MediaLeg, options: BridgeOptions): Bridge;
  /** One for a leg, closed with it. */
  connector(client: MediaLeg): Connector;
  /** An `Emit` for signalling. It holds back a call's `activity-ended` until its bridge has closed and had its say. */
  readonly emitInOrder: Emit;
  /** Takes a reloaded configuration's timers for Connect and Disconnect. */
  setTimers(timers: Config['timers']): void;
  stats(): RelayStats;
  /** Closes every leg. The kernel goes on forwarding for bridges that were still open, until their entries expire. */
  close(): Promise<void>;
}
