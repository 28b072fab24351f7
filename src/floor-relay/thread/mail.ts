/** What passes between signalling's thread and the relay's. Each direction keeps its order. */
import type { Dialect } from '../../dialect/dialect.js';
import type { CallType } from '../../mcptt/call.js';
import type { IceCredentials, LocalMedia, RemoteMedia } from '../../mcptt/media-description.js';
import type { FloorOnWire, GatewayEvent } from '../../telemetry/events.js';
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
import type { RelayOptions } from '../udp-relay.js';

/** The places in the memory that both threads see. */
export const SHARED = { speechPackets: 0, floorMessages: 1, reportsRead: 2, length: 3 } as const;

export interface Start {
  readonly config: RelayOptions['config'];
  readonly shared: Float64Array;
}

/** Signalling numbers the legs, bridges and Connects. A dialect is sent once, and then goes by its number. */
export type Command =
  | readonly ['dialect', id: number, Dialect]
  | readonly ['open', leg: number, dialect: number, Omit<LegOptions, 'dialect'>]
  | readonly ['set-remote', leg: number, RemoteMedia, renewed?: IceCredentials]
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

export type Report =
  | readonly ['started', portsTotal: number]
  | readonly ['not-started', reason: string]
  | readonly ['opened', leg: number, LocalMedia]
  | readonly ['not-opened', leg: number, reason: string]
  | readonly ['connected', leg: number, connect: number, ConnectResult]
  /** Its bytes go as text: a Buffer would take with it the whole pool that it is a view of. */
  | readonly ['floor', Omit<FloorOnWire, 'bytes'> & { readonly bytes: string }]
  | readonly ['event', GatewayEvent];

/** Gathers what one turn of the event loop sends into one message, since waking the other thread is the cost. */
export class Outbox<T> {
  readonly #post: (items: T[]) => void;
  #items: T[] = [];

  constructor(post: (items: T[]) => void) {
    this.#post = post;
  }

  push(item: T): void {
    if (this.#items.push(item) === 1) process.nextTick(this.flush);
  }

  readonly flush = (): void => {
    const items = this.#items;
    if (items.length === 0) return;
    this.#items = [];
    this.#post(items);
  };
}
