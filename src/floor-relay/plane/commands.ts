/**
 * What signalling and the relay's two planes say to one another. It is plain data, so that each may have a thread of its
 * own. Signalling chooses the ports, and numbers the legs, bridges and Connects.
 */
import type { TimersConfig } from '../../config/sections/timers.js';
import type { Dialect } from '../../dialect/dialect.js';
import type { CallType, Side } from '../../mcptt/call.js';
import type { IceCredentials, RemoteMedia } from '../../mcptt/media-description.js';
import type { Endpoint } from '../../runtime/address.js';
import { sameEndpoint } from '../ports/addresses.js';
import type {
  Bridge,
  BridgeOptions,
  ConnectDetails,
  ConnectResult,
  Connector,
  FloorKey,
  FloorRights,
  LegOptions,
  PortName,
  SavedLatch,
  SavedLeg,
  SavedSrtcp,
} from '../relay.js';

export type FloorRemote = Pick<RemoteMedia, 'floor' | 'floorParameters'>;
export type SpeechRemote = Pick<RemoteMedia, 'speech' | 'speechControl' | 'refusesSpeech' | 'clockRates'>;
export type SpeechRights = Pick<FloorRights, 'listenOnly' | 'hideTalker'>;

/** False if the party has no RTCP, or takes it on the speech port (RFC 5761). */
export function usesControlPort({ speech, speechControl }: SpeechRemote): boolean {
  return speechControl !== undefined && !sameEndpoint(speech, speechControl);
}

export interface PlaneLegOptions extends Omit<LegOptions, 'dialect' | 'interface'> {
  readonly advertise: string;
  readonly ice: IceCredentials;
}

/** What may come with a party's SDP. */
export interface RemoteChanges {
  /** The leg's own new credentials, which restart ICE. */
  readonly ice?: IceCredentials;
  /** What the leg had learnt on another thread, or before a restart. */
  readonly latches?: SavedLeg['latches'];
  readonly afterRestart?: boolean;
}

export interface SpeechBridgeOptions extends Pick<BridgeOptions, 'activity' | 'hold'> {
  readonly rights: SpeechRights;
}

/** One direction of a call's speech, as the kernel needs it. The two in the middle are the gateway's ports. */
export interface StreamRoute {
  readonly source: Endpoint;
  readonly arrivesAt: Endpoint;
  readonly leavesFrom: Endpoint;
  readonly destination: Endpoint;
}

/**
 * From signalling, to either plane. `bind` comes first for a leg, perhaps long before it has a party. With
 * `descriptors`, it takes over another thread's sockets, and a port that has none is left unbound.
 */
export type SharedCommand<Remote> =
  | readonly ['bind', leg: number, address: string, ports: readonly number[], descriptors?: readonly number[]]
  | readonly ['set-remote', leg: number, Remote, RemoteChanges | undefined]
  | readonly ['close-leg', leg: number]
  | readonly ['move-bridge', bridge: number, client: number]
  | readonly ['close-bridge', bridge: number]
  | readonly ['close'];

/** From signalling. A dialect is sent once, and then goes by its number. */
export type FloorCommand =
  | SharedCommand<FloorRemote>
  | readonly ['set-timers', TimersConfig]
  | readonly ['dialect', id: number, Dialect]
  | readonly ['open', leg: number, PlaneLegOptions, dialect: number, ssrc: number]
  | readonly ['set-keys', leg: number, readonly FloorKey[], saved?: SavedSrtcp]
  | readonly ['connect', leg: number, connect: number, ConnectDetails]
  | readonly ['disconnect', leg: number, Parameters<Connector['disconnect']>[0]]
  | readonly ['stop', leg: number]
  | readonly ['bridge', bridge: number, client: number, server: number, BridgeOptions, speechThread: number]
  | readonly ['release', bridge: number]
  | readonly ['set-call-type', bridge: number, CallType]
  | readonly ['set-rights', bridge: number, FloorRights]
  | readonly ['grant', bridge: number, Parameters<Bridge['grantImplicitly']>[0]];

/**
 * From signalling. `kernel-count` gives the packets that the kernel has forwarded from one side since the last count.
 * `kernel-reset` says that signalling has changed the call and taken it out of the kernel.
 */
export type SpeechCommand =
  | SharedCommand<SpeechRemote>
  | readonly ['open', leg: number, PlaneLegOptions]
  | readonly ['bridge', bridge: number, client: number, server: number, SpeechBridgeOptions]
  | readonly ['set-rights', bridge: number, SpeechRights]
  | readonly ['kernel-count', bridge: number, Side, packets: number, removed: boolean]
  | readonly ['kernel-reset', bridge: number, resets: number];

/**
 * From either plane to signalling. `bridge-closed` follows the bridge's last event. `kernel-route` asks the kernel to
 * forward one side's speech, or with no route, to stop. It is void if it has crossed a `kernel-reset`.
 */
export type Outcome =
  | readonly ['bound', leg: number, descriptors: readonly number[]]
  | readonly ['not-bound', leg: number, reason: string, code: string | undefined]
  | readonly ['latched', leg: number, PortName, SavedLatch | undefined]
  | readonly ['srtcp', leg: number, SavedSrtcp]
  | readonly ['connected', leg: number, connect: number, ConnectResult]
  | readonly ['kernel-route', bridge: number, Side, resets: number, StreamRoute | undefined]
  | readonly ['bridge-closed', bridge: number];

/** From the floor plane to the speech plane. `turn-over`: relay all that side's speech that has come, and end its burst. */
export type SpeechRequest =
  readonly ['release', bridge: number] | readonly ['turn-over', bridge: number, Side];

/**
 * From the speech plane to the floor plane. `spoke` comes with a client's first packet, and each change of SSRC.
 * `caught-up` answers the client's `turn-over`.
 */
export type SpeechNews =
  readonly ['spoke', leg: number, bridge: number, ssrc: number] | readonly ['caught-up', bridge: number];

/** Sends at the end of the present turn. What `canWait` goes with the next message, or within a few milliseconds. */
export type Send<T> = (item: T, canWait?: boolean) => void;

export function known<K, T>(items: ReadonlyMap<K, T>, id: K): T {
  const item = items.get(id);
  if (item === undefined) throw new TypeError(`the relay was never told of ${String(id)}`);
  return item;
}
