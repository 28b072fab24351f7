/**
 * What signalling and the relay's two planes say to one another. It is plain data, so that each may have a thread of its
 * own. Signalling numbers the legs, bridges and Connects.
 */
import type { Dialect } from '../../dialect/dialect.js';
import type { CallType } from '../../mcptt/call.js';
import type { IceCredentials, LocalMedia, RemoteMedia } from '../../mcptt/media-description.js';
import type {
  Bridge,
  BridgeOptions,
  ConnectDetails,
  ConnectResult,
  Connector,
  FloorKey,
  FloorRights,
  LegOptions,
} from '../relay.js';

export type FloorRemote = Pick<RemoteMedia, 'floor' | 'floorParameters'>;
export type SpeechRemote = Pick<RemoteMedia, 'speech' | 'speechControl'>;
export type SpeechRights = Pick<FloorRights, 'listenOnly' | 'hideTalker'>;

export interface SpeechLegOptions extends Pick<LegOptions, 'activity' | 'interface' | 'signallingAddress'> {
  /** RTCP takes the next. */
  readonly port: number;
  readonly ice: IceCredentials;
}

export interface SpeechBridgeOptions extends Pick<BridgeOptions, 'activity' | 'hold'> {
  readonly rights: SpeechRights;
}

/** From signalling. A dialect is sent once, and then goes by its number. `renewed` restarts ICE. */
export type FloorCommand =
  | readonly ['dialect', id: number, Dialect]
  | readonly ['open', leg: number, dialect: number, Omit<LegOptions, 'dialect'>]
  | readonly ['set-remote', leg: number, FloorRemote, renewed: IceCredentials | undefined]
  | readonly ['set-keys', leg: number, readonly FloorKey[]]
  | readonly ['close-leg', leg: number]
  | readonly ['connect', leg: number, connect: number, ConnectDetails]
  | readonly ['disconnect', leg: number, Parameters<Connector['disconnect']>[0]]
  | readonly ['stop', leg: number]
  | readonly ['bridge', bridge: number, client: number, server: number, BridgeOptions]
  | readonly ['release', bridge: number]
  | readonly ['set-call-type', bridge: number, CallType]
  | readonly ['set-rights', bridge: number, FloorRights]
  | readonly ['grant', bridge: number, Parameters<Bridge['grantImplicitly']>[0]]
  | readonly ['close-bridge', bridge: number]
  | readonly ['close'];

/** From signalling. */
export type SpeechCommand =
  | readonly ['set-remote', leg: number, SpeechRemote, renewed: IceCredentials | undefined]
  | readonly ['close-leg', leg: number]
  | readonly ['bridge', bridge: number, client: number, server: number, SpeechBridgeOptions]
  | readonly ['set-rights', bridge: number, SpeechRights]
  | readonly ['close-bridge', bridge: number]
  | readonly ['close'];

/** From the floor plane to signalling. */
export type Outcome =
  | readonly ['opened', leg: number, LocalMedia]
  | readonly ['not-opened', leg: number, reason: string]
  | readonly ['connected', leg: number, connect: number, ConnectResult];

/** From the floor plane to the speech plane. `catch-up` asks it to relay all that has reached its ports. */
export type SpeechRequest =
  | readonly ['open', leg: number, SpeechLegOptions]
  | readonly ['release', bridge: number]
  | readonly ['catch-up', bridge: number];

/** From the speech plane to the floor plane. `spoke` comes with a client's first packet, and each change of SSRC. */
export type SpeechNews =
  | readonly ['opened', leg: number]
  | readonly ['not-opened', leg: number, reason: string, code: string | undefined]
  | readonly ['spoke', leg: number, bridge: number, ssrc: number]
  | readonly ['caught-up', bridge: number];

export function known<T>(items: ReadonlyMap<number, T>, id: number): T {
  const item = items.get(id);
  if (item === undefined) throw new TypeError(`the relay was never told of number ${id}`);
  return item;
}
