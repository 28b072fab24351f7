/** A leg is one INVITE dialog with its media ports. */
import type { SdpNeeds } from '../../../dialect/signalling.js';
import type { Side } from '../../../mcptt/call.js';
import type { LocalMedia } from '../../../mcptt/media-description.js';
import type { Direction, Sdp } from '../../../mcptt/sdp.js';
import type { DialogId } from '../../../sip/engine.js';

/** The party's INVITE, until it has had its final response. */
export interface IncomingInvite {
  readonly request: string;
  /** Absent if the party waits for our offer (RFC 3261 13.2.1). */
  readonly offer?: Sdp;
  /** The party has said that it is still reserving resources, and must not get a 200 yet (RFC 3312). */
  awaitsResources: boolean;
}

/** Our INVITE, until its final response. */
export interface OutgoingInvite {
  readonly offer: Sdp;
  /** The answers that came in provisional responses, by To tag: each fork has its own. */
  readonly earlyAnswers: Map<string, Sdp>;
}

export interface Leg {
  readonly id: string;
  /** The session or call that it belongs to. A session only lends its leg to a call. */
  readonly owner: string;
  readonly side: Side;
  readonly peer: string;
  /** Set for a session: Connect and Disconnect need floor control's port, even in a call that has no floor control. */
  readonly keepsFloor: boolean;
  closed: boolean;
  ports?: LocalMedia;
  /** From the party's dialect. Known once it has ports. */
  needs?: SdpNeeds;
  dialog?: DialogId;
  incoming?: IncomingInvite;
  outgoing?: OutgoingInvite;
  /** The last description of ours, and of the party's, that was agreed. */
  sent?: Sdp;
  received?: Sdp;
  /** The direction that the party would like. Its last answer may say less, because our offer allowed less. */
  wish: Direction;
  /** Our offer in a 200, until the ACK brings its answer. */
  offerInResponse?: Sdp;
}

export function newLeg(id: string, owner: string, side: Side, peer: string, keepsFloor = false): Leg {
  // Every field is given, so that all legs have one shape.
  return {
    ...{ id, owner, side, peer, keepsFloor, closed: false, wish: 'sendrecv' },
    ...{ ports: undefined, needs: undefined, dialog: undefined, incoming: undefined, outgoing: undefined },
    ...{ sent: undefined, received: undefined, offerInResponse: undefined },
  };
}
