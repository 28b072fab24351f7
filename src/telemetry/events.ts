/** The one stream of events that feeds logs, traces, metrics, the audit log and the console. */
import type { CallType, Side } from '../mcptt/call.js';
import type { Endpoint } from '../runtime/address.js';
import type { SipTraffic } from '../sip/engine.js';

/** W3C trace context, in lower-case hex. Made for every activity, whether or not anything is exported. */
export interface TraceContext {
  readonly traceId: string;
  /** The activity's root span. */
  readonly spanId: string;
  /** From a trusted peer's traceparent. */
  readonly parentSpanId?: string;
}

/** What is known of an activity. It grows as its request is read. */
export interface ActivityFacts {
  /** The MCPTT ID of the user whom the gateway serves. */
  readonly user?: string;
  readonly other?: string;
  readonly group?: string;
  /** The kind of MESSAGE, such as `emergency-alert`. */
  readonly request?: string;
  /** The display name in the From header of the first request. */
  readonly displayName?: string;
  readonly callType?: CallType;
  /** The pre-established session that carries this call. */
  readonly session?: { readonly activity: string; readonly trace: TraceContext };
}

/** A pre-established session, a call, or any other request with what it causes. */
export interface ActivityStarted {
  readonly type: 'activity-started';
  readonly activity: string;
  readonly kind: 'session' | 'call' | 'request';
  /** One of a fixed few, such as `refer-call`, `terminating-call` or `affiliation-publish`. */
  readonly procedure: string;
  /** The method of the request that began it, and the side that sent it. */
  readonly method: string;
  readonly origin: Side;
  readonly trace: TraceContext;
  /** It began in an earlier process, so its set-up is not seen. */
  readonly resumed?: true;
}

export interface ActivityDescribed {
  readonly type: 'activity-described';
  readonly activity: string;
  readonly facts: ActivityFacts;
}

/**
 * From now until the activity ends, and for a short while after, SIP with this Call-ID belongs to it. So does the
 * request that began it, which has already crossed the wire. A session's Call-ID is also that of calls made inside it.
 */
export interface ActivityLeg {
  readonly type: 'activity-leg';
  readonly activity: string;
  readonly side: Side;
  readonly peer: string;
  /** A `participating` server is on the client's side. */
  readonly role?: 'access' | 'participating' | 'controlling';
  readonly dialect: string;
  readonly callId: string;
}

/** A finished part of an activity. It ran from `startedAt` to the event's time. */
export interface ActivityStep {
  readonly type: 'activity-step';
  readonly activity: string;
  /** `other-leg` runs from the outgoing request to its final response; `connect` from Connect to Acknowledge. */
  readonly step: 'rewrite' | 'other-leg' | 'connect' | 'modify';
  readonly startedAt: number;
  readonly status?: number;
  /** Present if the step failed. */
  readonly error?: string;
}

/** Set-up is over: the session is up, or the call can carry speech. */
export interface ActivityEstablished {
  readonly type: 'activity-established';
  readonly activity: string;
}

export interface ActivityEnded {
  readonly type: 'activity-ended';
  readonly activity: string;
  /** `refused` by the gateway; `rejected` by the other side; `abandoned` by its sender; `failed` through a fault. */
  readonly outcome: 'completed' | 'refused' | 'rejected' | 'abandoned' | 'failed';
  /** A sentence for the engineer. */
  readonly cause: string;
  readonly status?: number;
  /** The MCPTT warning code (TS 24.379 4.4). */
  readonly warning?: number;
}

export interface PolicyDecision {
  readonly type: 'policy-decision';
  /** Absent when the gateway asks again of its own accord, after the policy has changed. */
  readonly activity?: string;
  readonly traceId?: string;
  readonly startedAt: number;
  readonly action: string;
  readonly user: string;
  readonly other?: string;
  readonly group?: string;
  readonly peer?: string;
  /** The participating peer, where the user is behind one. */
  readonly userPeer?: string;
  readonly direction?: 'sent' | 'received';
  readonly alias?: string;
  readonly heldAliases?: readonly string[];
  readonly callType?: CallType;
  readonly affiliated?: boolean;
  /** The verdict that took effect. */
  readonly allowed: boolean;
  /** The policy refused it, and it went ahead because a peer has `mode: watch`. The basis and rules are the refusal's. */
  readonly watched?: boolean;
  /**
   * `limit`: the rules allow it, but the request is past the limit that `limit` names. `gateway`: it was refused for
   * a reason that no rule decides, which `cause` gives.
   */
  readonly basis: 'rule' | 'no-rule' | 'emergency-override' | 'limit' | 'gateway';
  readonly limit?: string;
  readonly cause?: string;
  readonly rules: readonly string[];
  readonly revision: string;
  readonly shadow?: {
    readonly allowed: boolean;
    readonly rules: readonly string[];
    readonly revision: string;
  };
}

export interface PolicyLoaded {
  readonly type: 'policy-loaded';
  /** The revision now in force. */
  readonly revision: string;
  /** If there are any, the files were refused and `revision` is the old one. Each starts `file:line:column`. */
  readonly faults: readonly string[];
}

export interface SipOnWire {
  readonly type: 'sip';
  readonly interface: string;
  readonly traffic: SipTraffic;
}

/** One MCPT or MCPC datagram, in clear, as it arrived or left. */
export interface FloorOnWire {
  readonly type: 'floor';
  readonly activity: string;
  readonly side: Side;
  readonly peer: string;
  readonly direction: 'in' | 'out';
  readonly local: Endpoint;
  readonly remote: Endpoint;
  readonly bytes: Buffer;
  /** The types of the messages in it, such as `FloorRequest`. */
  readonly messages: readonly string[];
  /** Unique among floor events. */
  readonly serial: number;
  /** The serial of the datagram that this one was translated from. Absent if the gateway made it. */
  readonly translatedFrom?: number;
  /** When the relay handled it, in epoch ms. The event itself may reach a sink later, from the relay's thread. */
  readonly at?: number;
}

/** A run of speech from one talker. Its times are the relay's, in epoch ms. */
export interface SpeechBurst {
  readonly source: Endpoint;
  readonly ssrc: number;
  /** When its first and last packets arrived. */
  readonly startedAt: number;
  readonly endedAt: number;
  readonly packets: number;
  /** By sequence numbers. Absent, as is jitter, if the kernel forwarded the burst, since it only counts packets. */
  readonly lost?: number;
  /** The highest that the interarrival jitter of RFC 3550 6.4.1 reached. Absent if the RTP clock rate is unknown. */
  readonly jitterMs?: number;
  readonly payloadTypes: readonly number[];
  /** When its first packet left for the other side. Absent if none has. */
  readonly firstRelayedAt?: number;
  /** How many of its packets had left for the other side when it was reported. */
  readonly relayed: number;
}

/** Packets that one leg dropped on its speech ports, for one reason. */
export interface SpeechDrops {
  /** As in `Drop`. */
  readonly reason: string;
  readonly count: number;
  readonly firstAt: number;
  readonly lastAt: number;
  /** For `unexpected-source`: where the latest came from, and where the leg expected it from. */
  readonly source?: Endpoint;
  readonly expected?: Endpoint;
}

/** One leg's speech since its call began. RTCP is not counted. */
export interface LegSpeech {
  readonly peer: string;
  /** The gateway's speech port. */
  readonly local: Endpoint;
  /** Where the party's SDP says that it receives speech. */
  readonly signalled?: Endpoint;
  /** Where the party's own packets, or its ICE checks, showed it to be. */
  readonly latched?: Endpoint;
  /** Packets that were accepted from the party, whether or not they were then relayed. */
  readonly received: number;
  /** The sum over its bursts, and the highest among them. Absent if no burst has the figure. */
  readonly lost?: number;
  readonly jitterMs?: number;
  readonly payloadTypes: readonly number[];
  /** Packets that were sent to the party. */
  readonly sent: number;
  /** A packet that could not be sent counts on the leg that it was for, and any other on the leg that it came to. */
  readonly drops: readonly SpeechDrops[];
  /** The party's burst that has not yet ended. */
  readonly talking?: SpeechBurst;
}

/** A burst has ended: by a Floor Release or Floor Idle, a change of SSRC, two seconds of silence, or the call's end. */
export interface SpeechBurstEnded {
  readonly type: 'speech-burst';
  readonly activity: string;
  /** The side that the speech came from. */
  readonly side: Side;
  readonly peer: string;
  readonly burst: SpeechBurst;
}

/**
 * A call's speech so far. It comes every two seconds while the figures change, and each replaces the last. The `final`
 * one comes before the call's `activity-ended`, even if no packet ever arrived.
 */
export interface SpeechReport {
  readonly type: 'speech-report';
  readonly activity: string;
  readonly final: boolean;
  readonly client: LegSpeech;
  readonly server: LegSpeech;
}

/** KPI 1 (`access`) or KPI 2 (`end-to-end`) of TS 22.179 6.15.3, from a request's arrival until the grant leaves. */
export interface AccessTime {
  readonly kpi: 'access' | 'end-to-end';
  /** When the grant left, in epoch ms. */
  readonly at: number;
  readonly totalMs: number;
  /** The part for which the gateway waited on nobody. Absent if only one leg was seen. */
  readonly gatewayMs?: number;
}

export interface AccessTimed extends AccessTime {
  readonly type: 'access-time';
  readonly activity: string;
  /** The peers on the call's two sides. */
  readonly clientPeer: string;
  readonly serverPeer: string;
}

/** The gateway changed something on its way across. */
export interface Translation {
  readonly type: 'translation';
  readonly activity: string;
  readonly plane: 'floor' | 'signalling';
  /** The side that the changed message goes to. */
  readonly side: Side;
  /** The floor message's type, or the SIP method or status. */
  readonly message: string;
  readonly what: string;
  readonly from?: string;
  readonly to?: string;
  /** The dialect's name, or `policy`. */
  readonly dialect: string;
  /** The key that caused it, such as `floor.field-ids`, with nothing of the message in it. */
  readonly entry: string;
  /** For floor messages, the serial of the datagram that arrived. */
  readonly serial?: number;
  /** An emergency or imminent peril indication was lost. */
  readonly urgencyLost?: boolean;
}

/** A peer departed from the specification, or a call's speech did not get through. */
export interface Finding {
  readonly type: 'finding';
  readonly activity: string;
  readonly side: Side;
  readonly peer: string;
  /** One of a fixed few, such as `missing-feature-tag`. */
  readonly code: string;
  readonly detail: string;
  readonly clause: string;
  /** The dialect entry that would make up for it, as YAML. */
  readonly remedy?: string;
  /** What to check or change, as a sentence. */
  readonly advice?: string;
}

/** Input was thrown away, or refused before it became an activity. */
export interface Drop {
  readonly type: 'drop';
  readonly plane: 'sip' | 'floor' | 'speech';
  /** One of a fixed few, fit for a metric label. */
  readonly reason: string;
  readonly detail?: string;
  readonly activity?: string;
  /** Default: 1. */
  readonly count?: number;
  /** The leg that dropped it, or for SIP the side that its interface faces. */
  readonly side?: Side;
  /** For `unexpected-source`: where it came from, and where the leg expected it from. */
  readonly source?: Endpoint;
  readonly expected?: Endpoint;
}

export interface PeerHealth {
  readonly type: 'peer-health';
  readonly peer: string;
  readonly address: string;
  readonly up: boolean;
  readonly detail: string;
}

export interface AffiliationChanged {
  readonly type: 'affiliation';
  readonly user: string;
  readonly client: string;
  readonly group: string;
  readonly status: 'affiliating' | 'affiliated' | 'deaffiliating' | 'deaffiliated';
}

/** Someone signed in or out of the admin API, or asked it for a change. */
export interface AdminAction {
  readonly type: 'admin-action';
  /** One of a fixed few, such as `end-call`, `add-key` or `sign-in`. */
  readonly action: string;
  /** The call, key or other thing that it was done to. */
  readonly target?: string;
  /** `forbidden`: the author's role does not allow it. */
  readonly outcome: 'done' | 'forbidden' | 'failed';
  /** A token's name, the name that the OpenID provider gave, or `local`. */
  readonly author: string;
  /** The provider's lasting identifier for the author. */
  readonly subject?: string;
  /** Absent for someone whom the provider knows but who has no role. */
  readonly role?: string;
  readonly via: 'token' | 'oidc' | 'local';
  readonly address: string;
}

/** A line for the operator's log. */
export interface Notice {
  readonly type: 'notice';
  readonly level: 'info' | 'warn' | 'error';
  readonly message: string;
  readonly activity?: string;
  readonly error?: unknown;
}

export type GatewayEvent =
  | ActivityStarted
  | ActivityDescribed
  | ActivityLeg
  | ActivityStep
  | ActivityEstablished
  | ActivityEnded
  | PolicyDecision
  | PolicyLoaded
  | SipOnWire
  | FloorOnWire
  | SpeechBurstEnded
  | SpeechReport
  | AccessTimed
  | Translation
  | Finding
  | Drop
  | PeerHealth
  | AffiliationChanged
  | AdminAction
  | Notice;

export type Emit = (event: GatewayEvent) => void;

/** Runs on the call's path, so it must only take note: no waiting, and no unbounded queue. `at` is in epoch ms. */
export type Sink = (event: GatewayEvent, at: number) => void;
