import type { InterfaceConfig } from '../../../config/sections/interfaces.js';
import type { LimitsConfig } from '../../../config/sections/limits.js';
import type { Endpoint, Hop } from '../../../runtime/address.js';
import type { Clock } from '../../../runtime/clock.js';
import type { SipTraffic } from '../../engine.js';
import type { SipMessage } from '../../message.js';

/** Waits on a message that was sent. It is never told before `send` has returned. */
export interface Sender {
  onSendFailure(failure: 'transport' | 'unsendable', detail: string): void;
}

export interface OutboundMessage {
  readonly bytes: Buffer;
  readonly callId: string;
  readonly message?: SipMessage;
}

/** A way to one remote address: a connection, or one of our UDP sockets and a destination (RFC 5626 3.1). */
export interface Flow {
  readonly hop: Hop;
  /** Our `host:port` for Via. */
  readonly sentBy: string;
  readonly open: boolean;
  /** False for a connection that the peer made: its port may accept none. */
  readonly canReopen: boolean;
  /** A connection tells `sender` if it closes before `release`. */
  send(outbound: OutboundMessage, sender?: Sender): void;
  release(sender: Sender): void;
}

/** A flow that a message arrived on. */
export interface InboundFlow extends Flow {
  readonly local: Endpoint;
  readonly remote: Endpoint;
  /** Set on a connection that is kept only to tell its first request that this limit has been reached. */
  readonly overLimit?: Error | undefined;
}

/** What the sockets need from the engine above them. */
export interface TransportContext {
  readonly clock: Clock;
  /** A reload replaces these three. */
  config: InterfaceConfig;
  limits: LimitsConfig;
  t1: number;
  isPeer(address: string): boolean;
  onMessage(bytes: Buffer, flow: InboundFlow): void;
  /** A stream cannot be read further. `bytes` is the start of the message at fault. */
  onUnreadable(bytes: Buffer, flow: InboundFlow, error: Error): void;
  onTraffic(traffic: SipTraffic): void;
  onDrop(reason: string, detail: string): void;
}

export function isReliable(flow: Flow): boolean {
  return flow.hop.transport !== 'udp';
}

export function failLater(sender: Sender | undefined, detail: string): void {
  if (sender) queueMicrotask(() => sender.onSendFailure('transport', detail));
}

/** Stands in where there is no way to `hop`, so that the failure arrives as any other does. */
export function deadFlow(hop: Hop, detail: string): Flow {
  return {
    hop,
    sentBy: 'invalid',
    open: false,
    canReopen: true,
    send: (_, sender) => failLater(sender, detail),
    release: () => undefined,
  };
}

/** A connection that the peer had opened to an earlier process. */
export function lostConnection(hop: Hop): Flow {
  return { ...deadFlow(hop, 'the connection has closed'), canReopen: false };
}
