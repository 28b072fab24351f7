/** One user's part in a call: a leg toward the user, a leg toward the controlling server, and a bridge between. */
import type { FloorRights } from '../../../floor-relay/relay.js';
import type { Bodies, OutgoingBodies } from '../../../mcptt/bodies.js';
import type { CallType, Side, Urgency } from '../../../mcptt/call.js';
import type { Sdp } from '../../../mcptt/sdp.js';
import type { SipRequest } from '../../../sip/message.js';
import type { Ending } from '../../activity.js';
import type { Refusal } from '../../refusal.js';
import type { Device } from '../../users.js';
import type { Leg } from './leg.js';
import type { CallRequest, CallSubject, Destination, Invitation, Reply } from './requests.js';
import type { Session } from './session.js';

/**
 * - `opening`: allowed, and waiting for media ports. Nothing has been given up for it yet.
 * - `reserving`: the caller's network is reserving resources (RFC 3312).
 * - `inviting`: the other side has been asked.
 * - `connecting`: the caller has been answered, or is about to be, and the client has yet to confirm.
 */
export type CallState = 'opening' | 'reserving' | 'inviting' | 'connecting' | 'established' | 'ended';

/** Every change of state that may happen. docs/internals/architecture.md draws it. */
export const CALL_MOVES: Readonly<Record<CallState, readonly CallState[]>> = {
  opening: ['reserving', 'inviting', 'ended'],
  reserving: ['inviting', 'ended'],
  inviting: ['connecting', 'ended'],
  connecting: ['established', 'ended'],
  established: ['ended'],
  ended: [],
};

export interface CallEnding extends Ending {
  /** The side that already knows that the call is over. */
  readonly by?: Side;
  /** The client of a pre-established session has asked to leave it. */
  readonly left?: boolean;
  /** That side's BYE. */
  readonly bye?: SipRequest;
  /** The `release-reason` in that BYE, such as `not selected for call`. */
  readonly releaseReason?: string;
  /** For a request that still waits for this call. Default: one made from `status` and `cause`. */
  readonly refusal?: Refusal;
  /** The cause, in words that a client in a pre-established session may be shown. */
  readonly warningText?: string;
}

/** A call from a user, until it is established. */
export interface Origination {
  readonly request: CallRequest;
  /** The REFER that asked for it, until that is answered. */
  refer?: string;
  /** The Request-URI toward the server, which a 302 changes. */
  uri: string;
  redirects: number;
  /** Whether the server's acceptance affiliates the client to the group. */
  readonly affiliates: boolean;
}

/** One attempt to reach the called user. */
export interface Branch {
  readonly destination: Destination;
  readonly leg: Leg;
  /** Present if it goes over this pre-established session, whose leg it then borrows. */
  readonly session?: Session;
  /** The idle session that its INVITE takes the place of (TS 24.379 6.3.2.2.5.3). */
  replaces?: Session;
  /** `ringing` and `connecting` are for a session: a re-INVITE, or a Connect, has been sent. */
  state: 'opening' | 'inviting' | 'ringing' | 'connecting';
  /** Whether anything has been heard from the client. */
  heard: boolean;
}

/** A call to a user, until one of the user's devices has taken it. */
export interface Delivery {
  readonly invitation: Invitation;
  /** Where it has not been tried yet. */
  untried: Destination[];
  branches: Branch[];
  /** The ids of the sessions that it has been tried on. */
  readonly tried: string[];
  /** The server has been told that the client will answer by itself. */
  unconfirmed: boolean;
  /** The most telling failure so far. */
  failure?: { readonly ending: CallEnding; readonly reply?: Reply };
}

/** What a request in a call would make of the call, once the other side agrees. */
export interface Change {
  readonly before: Urgency;
  readonly urgency: Urgency;
  /** Present if it is the user who raises the urgency. */
  readonly subject?: CallSubject;
}

/** A party's re-INVITE, UPDATE or INFO. */
export interface DialogRequest {
  readonly request: string;
  readonly leg: Leg;
  readonly method: 'INVITE' | 'UPDATE' | 'INFO';
  readonly bodies: Bodies;
  readonly priority: readonly string[];
}

/** One that the policy allows. `bodies` is what may cross of it. */
export interface JudgedRequest {
  readonly from: DialogRequest;
  readonly change: Change;
  readonly bodies: Bodies;
}

/** A re-INVITE of ours. */
export interface Reinvite {
  readonly leg: Leg;
  readonly offer: Sdp;
  readonly purpose:
    | ({ readonly kind: 'relay' } & JudgedRequest)
    /** Brings the leg into agreement with the other. */
    | { readonly kind: 'align' }
    /** Tells a session's client that the call is urgent. */
    | { readonly kind: 'announce' }
    /** Asks the user of a session to answer. */
    | { readonly kind: 'ring' };
  /** It took too long, and has been cancelled. */
  overdue?: boolean;
}

export interface Call {
  /** That of its activity. */
  readonly id: string;
  /** The user part of the session identity that the client is given. */
  readonly token: string;
  state: CallState;
  subject: CallSubject & { readonly peer: string };
  /** What it is now. The controlling server may have made it more urgent than `subject` says. */
  callType: CallType;
  rights: FloorRights;
  /** The rules whose `calls-at-once` it counts toward. */
  quotas: readonly string[];
  /** The device that made it or took it. Absent while it is being delivered. */
  device?: Device;
  readonly server: Leg;
  client?: Leg;
  /** The session whose leg `client` is, or will be. */
  session?: Session;
  /** The controlling server's own session identity. */
  serverIdentity?: string;
  bridged: boolean;
  /** Someone is being alerted, which may take longer than set-up may. */
  ringing: boolean;
  /** The ids of the calls that end once this one has its ports. */
  displaces: readonly string[];
  origination?: Origination;
  delivery?: Delivery;
  /** The client has accepted, and only the server's dialog is waited for. */
  clientReady: boolean;
  /** The one re-INVITE that may be under way. */
  reinvite?: Reinvite;
  /** An urgent request that waits for that re-INVITE to end. */
  queued?: JudgedRequest;
  /** The leg to make an offer on if the two disagree, and how many offers have been made for that. */
  alignment?: { readonly side: Side; readonly offers: number };
  /** What a session's client is still to be told of the call's urgency (TS 24.379 6.3.2.1.8.5). */
  announcement?: {
    readonly priority: string;
    readonly bodies?: OutgoingBodies;
    readonly awaitsInfo: boolean;
  };
}

export type NewCall = Pick<Call, 'id' | 'token' | 'subject' | 'rights' | 'quotas' | 'server' | 'displaces'>;

export function newCall({ id, token, subject, rights, quotas, server, displaces }: NewCall): Call {
  // Every field is given, so that all calls have one shape.
  return {
    ...{
      id,
      token,
      state: 'opening',
      subject,
      callType: subject.callType,
      rights,
      quotas,
      server,
      displaces,
    },
    ...{ bridged: false, ringing: false, clientReady: false, device: undefined, client: undefined },
    ...{ session: undefined, serverIdentity: undefined, origination: undefined, delivery: undefined },
    ...{ reinvite: undefined, queued: undefined, alignment: undefined, announcement: undefined },
  };
}

export function moveCall(call: Call, to: CallState): void {
  if (call.state === to) return;
  if (!CALL_MOVES[call.state].includes(to))
    throw new TypeError(`a call cannot go from ${call.state} to ${to}`);
  call.state = to;
}

/** A function, since the answer changes while a step runs. */
export function hasEnded({ state }: Call | Session): boolean {
  return state === 'ended';
}

export function branchOn({ delivery }: Call, leg: Leg): Branch | undefined {
  return delivery?.branches.find((branch) => branch.leg === leg);
}

export function otherLeg(call: Call, { side }: Leg): Leg | undefined {
  return side === 'client' ? call.server : call.client;
}

const URGENCY_RANK: Readonly<Record<Urgency, number>> = { normal: 0, 'imminent-peril': 1, emergency: 2 };

export function outranks(urgency: Urgency, other: Urgency): boolean {
  return URGENCY_RANK[urgency] > URGENCY_RANK[other];
}

export function isUrgent({ callType }: { readonly callType: CallType }): boolean {
  return callType.urgency !== 'normal';
}
