/** What is known of one activity, whether the gateway carried it or a capture holds it. Nothing here is redacted. */
import type { CallType, Side } from '../mcptt/call.js';
import type { Endpoint, Transport } from '../runtime/address.js';
import type {
  ActivityEnded,
  ActivityFacts,
  ActivityStarted,
  ActivityStep,
  Drop,
  PolicyDecision,
  Translation,
} from '../telemetry/events.js';

export type TraceKind = ActivityStarted['kind'];

/** A SIP message or a floor control datagram. `local`, `in` and `out` are as the participating function sees them. */
export interface Packet {
  readonly type: 'packet';
  /** Epoch milliseconds. */
  readonly at: number;
  readonly plane: 'sip' | 'floor';
  readonly side: Side;
  readonly direction: 'in' | 'out';
  readonly transport: Transport;
  readonly local: Endpoint;
  readonly remote: Endpoint;
  /** The bytes, one to a character. A Buffer would keep alive the whole pool or socket read that it is a view of. */
  readonly data: string;
  readonly serial?: number;
  readonly translatedFrom?: number;
}

export interface Note {
  readonly type: 'note';
  readonly at: number;
  readonly event: PolicyDecision | Translation | ActivityStep | Drop;
}

export type Entry = Packet | Note;

export interface Leg {
  readonly side: Side;
  /** A peer's name, or in a capture its address. */
  readonly peer: string;
  readonly dialect?: string;
  readonly callId: string;
}

/** Entries between these times were let go to save memory. */
export interface Gap {
  readonly from: number;
  readonly until: number;
  readonly entries: number;
}

export interface Facts extends Omit<ActivityFacts, 'session'> {
  readonly session?: { readonly activity: string };
}

export interface Trace {
  readonly id: string;
  readonly source: 'gateway' | 'capture';
  readonly kind: TraceKind;
  readonly procedure: string;
  readonly origin: Side;
  readonly traceId?: string;
  readonly facts: Facts;
  /** The latest changes of the call's type, in order. Each holds from its time until the next. */
  readonly callTypes: readonly { readonly at: number; readonly callType: CallType }[];
  readonly legs: readonly Leg[];
  readonly startedAt: number;
  readonly establishedAt?: number;
  readonly endedAt?: number;
  readonly ending?: Pick<ActivityEnded, 'outcome' | 'cause' | 'status' | 'warning'>;
  /** The latest decision that refused something. */
  readonly refusal?: PolicyDecision;
  /** In order of time. */
  readonly entries: readonly Entry[];
  readonly gap?: Gap;
  /** A message that is not in `entries` had not come by this time. */
  readonly watchedUntil: number;
}

export function bytesOf(packet: Pick<Packet, 'data'>): Buffer {
  return Buffer.from(packet.data, 'latin1');
}

export function packetsOf(trace: Trace): Packet[] {
  return trace.entries.filter((entry) => entry.type === 'packet');
}
