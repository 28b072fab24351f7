/** What is known of one activity, whether the gateway carried it or a capture holds it. Nothing here is redacted. */
import type { CallType, Side } from '../mcptt/call.js';
import type { Endpoint, Transport } from '../runtime/address.js';
import type {
  AccessTime,
  ActivityEnded,
  ActivityFacts,
  ActivityLeg,
  ActivityStarted,
  ActivityStep,
  Drop,
  LegSpeech,
  PolicyDecision,
  SpeechBurst,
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
  readonly role?: ActivityLeg['role'];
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

export type Ending = Pick<ActivityEnded, 'outcome' | 'cause' | 'status' | 'warning'>;

export interface Speech extends Partial<Record<Side, LegSpeech>> {
  /** Packets that came after this time may not have been counted yet. */
  readonly countedUntil: number;
  /** The capture holds no RTP at all. */
  readonly mayBeFiltered?: boolean;
}

export interface Burst {
  /** The side that the speech came from. */
  readonly side: Side;
  readonly burst: SpeechBurst;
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
  /** The gateway's own account of the end. A capture has only the messages, which `verdictOf` reads. */
  readonly ending?: Ending;
  /** The latest decision that refused something, or would have but for watch mode. */
  readonly refusal?: PolicyDecision;
  /** In order of time. */
  readonly entries: readonly Entry[];
  readonly gap?: Gap;
  /** Absent if speech was not counted, which is not the same as there being none. */
  readonly speech?: Speech;
  /** The latest, with any that has not ended. Those that ended before `burstsSince` were let go. */
  readonly bursts: readonly Burst[];
  readonly burstsSince?: number;
  readonly wire: {
    readonly addresses: readonly string[];
    readonly icids: readonly string[];
    readonly accessTimes: readonly AccessTime[];
  };
  /** A message that is not in `entries` had not come by this time. */
  readonly watchedUntil: number;
}

export function bytesOf(packet: Pick<Packet, 'data'>): Buffer {
  return Buffer.from(packet.data, 'latin1');
}

export function packetsOf(trace: Pick<Trace, 'entries'>): Packet[] {
  return trace.entries.filter((entry) => entry.type === 'packet');
}
