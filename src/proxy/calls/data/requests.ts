/** What parties say, read out of SIP into the forms that are judged and then sent on. */
import type { Bodies } from '../../../mcptt/bodies.js';
import type { CallType, Side, Urgency } from '../../../mcptt/call.js';
import type { CallOptions } from '../../../rewrite/call-headers.js';
import type { SipResponse } from '../../../sip/message.js';
import type { Ending } from '../../activity.js';
import type { Ask } from '../../judge.js';
import type { PartyDetails } from '../../party.js';
import type { Device } from '../../users.js';

/** A call, as the policy sees it. */
export interface CallSubject extends Omit<Ask, 'action'> {
  readonly origin: Side;
  readonly callType: CallType;
  /** The urgency that the user asked for. One that the controlling server declares needs no right of the user's. */
  readonly raised: Urgency;
  /** Those whom a first-to-answer or an ad hoc call lists. `other` is the first. */
  readonly invitees?: readonly string[];
}

/** A group session at a controlling server that a user has been in, and so may rejoin. */
export interface Rejoinable {
  /** The user part of the session identity that the client was given. */
  readonly token: string;
  /** The controlling server's own session identity. */
  readonly serverIdentity: string;
  readonly group: string;
  readonly type: 'prearranged' | 'chat' | 'adhoc';
}

/** A user's request for a call. */
export interface CallRequest {
  readonly device: Device;
  /** At most one of the two is present. An ad hoc call by criteria has neither. */
  readonly group?: string;
  readonly callee?: string;
  /** Those whom a first-to-answer or an ad hoc call lists. */
  readonly invitees?: readonly string[];
  readonly callType: CallType;
  readonly options: CallOptions;
  readonly bodies: Bodies;
  readonly rejoins?: Rejoinable;
}

/** A controlling server's request that a user be called. */
export interface Invitation {
  readonly peer: string;
  readonly user: string;
  readonly other?: string;
  readonly group?: string;
  readonly callType: CallType;
  readonly options: CallOptions;
  readonly bodies: Bodies;
  readonly serverIdentity?: string;
  readonly referredBy?: string;
}

/** A place where the called user may be: one or more clients behind one address, or the user's own server. */
export interface Destination {
  readonly device: Device;
  readonly requestUri: string;
  readonly details: PartyDetails;
  readonly clientIds: readonly string[];
  /** Absent if the client has published no settings and the policy gives none. */
  readonly answerMode?: 'automatic' | 'manual';
}

/** A response to a request of ours. */
export interface Reply {
  readonly response: SipResponse;
  readonly bodies: Bodies;
  /** Why `bodies` is empty though the response had a body. */
  readonly unreadable?: string;
  /** How the call would end on it. */
  readonly ending: Ending;
  /** The To tag, which tells forks apart. */
  readonly fork: string;
  readonly contact?: string;
  /** Which client it says it is from. */
  readonly clientIds: readonly string[];
}
