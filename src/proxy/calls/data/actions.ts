/** Everything that a step can ask for. The runner does these in order, and reports what comes of them as inputs. */
import type { ConnectDetails, FloorRights } from '../../../floor-relay/relay.js';
import type { OutgoingBodies } from '../../../mcptt/bodies.js';
import type { CallType } from '../../../mcptt/call.js';
import type { IceCredentials, RemoteMedia } from '../../../mcptt/media-description.js';
import type { Sdp } from '../../../mcptt/sdp.js';
import type { DialogId } from '../../../sip/engine.js';
import type { Ending } from '../../activity.js';
import type { PartyDetails } from '../../party.js';
import type { Refusal } from '../../refusal.js';
import type { Call, CallEnding, Change, DialogRequest, Reinvite } from './call.js';
import type { Input, TimerName } from './inputs.js';
import type { Leg } from './leg.js';
import type { CallRequest, Destination, Invitation, Reply } from './requests.js';
import type { Session } from './session.js';

/** Responses to a request that waits. */
export type ResponseAction = { readonly request: string } & (
  | { readonly do: 'refuse'; readonly refusal: Refusal }
  /** Passes on the other side's refusal. */
  | { readonly do: 'relay-failure'; readonly call: Call; readonly reply: Reply }
  /** 200 to a request in a dialog, with what may cross of the other side's 200 if there was one. */
  | {
      readonly do: 'respond';
      readonly leg: Leg;
      readonly sdp?: Sdp;
      readonly relayed?: { readonly call: Call; readonly reply: Reply };
    }
  | { readonly do: 'accept-refer'; readonly session: Session; readonly sdp?: Sdp }
  /** A provisional response: the other side's, or our own 183 that says the client will answer by itself. */
  | { readonly do: 'progress'; readonly call: Call; readonly leg: Leg; readonly reply?: Reply }
  /** A reliable 183 with our answer, so that the party can reserve its resources. */
  | { readonly do: 'answer-early'; readonly owner: Call | Session; readonly leg: Leg; readonly sdp: Sdp }
  | { readonly do: 'accept-session'; readonly session: Session; readonly leg: Leg; readonly sdp?: Sdp }
  /** Without `reply` the gateway answers in the client's place. `confirms` follows up an earlier Unconfirmed. */
  | {
      readonly do: 'accept-call';
      readonly call: Call;
      readonly leg: Leg;
      readonly sdp?: Sdp;
      readonly reply?: Reply;
      readonly confirms?: boolean;
    }
);

export type RequestAction = { readonly leg: Leg } & (
  | {
      readonly do: 'invite-server';
      readonly call: Call;
      readonly uri: string;
      readonly request: CallRequest;
      readonly sdp: Sdp;
    }
  | {
      readonly do: 'invite-client';
      readonly call: Call;
      readonly invitation: Invitation;
      readonly destination: Destination;
      readonly sdp: Sdp;
      readonly replaces?: DialogId;
    }
  | {
      readonly do: 'reinvite';
      readonly call: Call;
      readonly reinvite: Reinvite;
      readonly bodies?: OutgoingBodies;
      readonly priority?: string;
    }
  | { readonly do: 'cancel-reinvite' }
  | {
      readonly do: 'send-info';
      readonly call: Call;
      readonly from: DialogRequest;
      readonly change: Change;
      readonly bodies: OutgoingBodies;
    }
  /** Asks, inside the dialog, whether the party is still there. */
  | { readonly do: 'probe' }
  /** Cancels our INVITE or sends BYE, and frees the ports. */
  | { readonly do: 'close-leg'; readonly ending: CallEnding }
);

export type MediaAction =
  /** The party is the sender of `request`, or else the one at the leg's peer that `details` describes. */
  | { readonly do: 'open-leg'; readonly leg: Leg; readonly request?: string; readonly details?: PartyDetails }
  | {
      readonly do: 'set-remote';
      readonly leg: Leg;
      readonly remote: RemoteMedia;
      readonly ice?: IceCredentials;
    }
  /** Joins `leg` to the server's, in place of any other. With `hold`, what flows toward the client waits for `release`. */
  | { readonly do: 'bridge'; readonly call: Call; readonly leg: Leg; readonly hold: boolean }
  | { readonly do: 'release' | 'unbridge'; readonly call: Call }
  | {
      readonly do: 'set-rights';
      readonly call: Call;
      readonly rights: FloorRights;
      readonly callType: CallType;
    }
  | {
      readonly do: 'grant-floor';
      readonly call: Call;
      readonly speechSsrc?: number;
      readonly priority?: number;
    }
  | {
      readonly do: 'connect';
      readonly call: Call;
      readonly session: Session;
      readonly details: Omit<ConnectDetails, 'activity' | 'sessionType' | 'sessionIdentity'>;
    }
  | {
      readonly do: 'disconnect';
      readonly call: Call;
      readonly session: Session;
      readonly ending?: CallEnding;
    }
  /** Repeats no more of the last Connect or Disconnect. */
  | { readonly do: 'stop-connector'; readonly session: Session };

export type BookkeepingAction =
  /** The request has started a session or a call, which takes over its activity. */
  | { readonly do: 'begin'; readonly owner: Call | Session; readonly request: string }
  /** Its session or its urgency has changed. */
  | { readonly do: 'describe'; readonly call: Call }
  | { readonly do: 'established'; readonly owner: Call | Session }
  /** The policy has been asked about the call again. */
  | { readonly do: 'reviewed'; readonly call: Call }
  /** Stops its timers too. */
  | { readonly do: 'finish'; readonly owner: Call | Session; readonly ending: Ending }
  | { readonly do: 'confirm-affiliation'; readonly call: Call }
  /** Takes the place of the owner's running timer of that name. */
  | { readonly do: 'start-timer'; readonly owner: string; readonly name: TimerName; readonly ms: number }
  | { readonly do: 'stop-timer'; readonly owner: string; readonly name: TimerName }
  /** A step has thrown. That is a fault of the gateway's own. */
  | { readonly do: 'report-fault'; readonly input: Input['type']; readonly error: unknown };

export type Action = ResponseAction | RequestAction | MediaAction | BookkeepingAction;

export type ActionOf<Do extends Action['do']> = Action & { readonly do: Do };
