/** Everything that can happen to a session or a call. `request` names a SIP request that waits for its response. */
import type { SdpNeeds } from '../../../dialect/signalling.js';
import type { ConnectResult } from '../../../floor-relay/relay.js';
import type { LocalMedia } from '../../../mcptt/media-description.js';
import type { Sdp } from '../../../mcptt/sdp.js';
import type { DialogEnd, DialogId } from '../../../sip/engine.js';
import type { Refusal } from '../../refusal.js';
import type { Device } from '../../users.js';
import type { Branch, Call, CallEnding, Change, DialogRequest, Reinvite } from './call.js';
import type { Leg } from './leg.js';
import type { CallRequest, Invitation, Reply } from './requests.js';
import type { Session } from './session.js';

/** A request that starts a session or a call. */
export type Opening = {
  readonly request: string;
  /** The id for what it starts. */
  readonly id: string;
  /** Whether its sender can wait for resources: it supports preconditions and reliable provisional responses. */
  readonly mayWait?: boolean;
  /** The ids of the user's older legs that have been tested for this request, and of those that did not answer. */
  readonly probed?: readonly string[];
  readonly silent?: readonly string[];
} & (
  | { readonly type: 'session-invite'; readonly device: Device; readonly offer?: Sdp }
  | { readonly type: 'call-invite'; readonly call: CallRequest }
  | { readonly type: 'call-refer'; readonly session: Session; readonly call: CallRequest }
  | { readonly type: 'server-invite'; readonly invitation: Invitation }
);

export type TimerName =
  /** A call's or session's limit on set-up, or on ringing. */
  | 'deadline'
  /** Stop waiting for the caller's resources, or for the first device that was tried. */
  | 'patience'
  /** Give up on sessions that were rung and have said nothing. */
  | 'silence'
  /** A re-INVITE has taken too long. */
  | 'reinvite'
  /** Try again after 491. */
  | 'retry'
  /** End a retiring session. */
  | 'retire'
  /** Stop waiting for the answers to probes. Its owner is a request. */
  | 'probes';

export type Input =
  | Opening
  | { readonly type: 'leave'; readonly request: string; readonly session: Session; readonly identity: string }
  | ({ readonly type: 'dialog-request' } & DialogRequest)
  /** The sender of an INVITE has given up. */
  | { readonly type: 'cancelled'; readonly request: string; readonly id: string }
  | {
      readonly type: 'ports-opened';
      readonly leg: Leg;
      readonly ports: LocalMedia;
      readonly needs?: SdpNeeds;
    }
  /** An UPDATE or PRACK with SDP, before the INVITE's final response. `fork` is set if the INVITE is ours. */
  | {
      readonly type: 'early-offer';
      readonly request: string;
      readonly leg: Leg;
      readonly offer: Sdp;
      readonly fork?: string;
    }
  | { readonly type: 'provisional'; readonly leg: Leg; readonly reply: Reply }
  | { readonly type: 'final'; readonly leg: Leg; readonly reply: Reply; readonly dialog?: DialogId }
  /** Our 200 has left. There is no dialog if the INVITE's sender gave up first. */
  | { readonly type: 'accepted'; readonly leg: Leg; readonly dialog?: DialogId }
  | { readonly type: 'ack'; readonly leg: Leg; readonly answer?: Sdp }
  /** The engine is about to repeat our description, to refresh the session (RFC 4028). */
  | { readonly type: 'refresh'; readonly leg: Leg }
  /** `senderGaveUp`: the request that it relays has been cancelled. */
  | {
      readonly type: 'reinvited';
      readonly call: Call;
      readonly reinvite: Reinvite;
      readonly reply: Reply;
      readonly senderGaveUp: boolean;
    }
  | {
      readonly type: 'info-answered';
      readonly call: Call;
      readonly from: DialogRequest;
      readonly change: Change;
      readonly reply: Reply;
    }
  | {
      readonly type: 'connect-result';
      readonly call: Call;
      readonly session: Session;
      readonly result: ConnectResult;
    }
  | { readonly type: 'probe-answered'; readonly leg: Leg }
  | {
      readonly type: 'dialog-ended';
      readonly leg: Leg;
      readonly end: DialogEnd & { readonly releaseReason?: string };
    }
  /** Ports could not be opened, or a message could not be written or sent. */
  | { readonly type: 'failed'; readonly leg: Leg; readonly refusal: Refusal; readonly reinvite?: Reinvite }
  | { readonly type: 'timer'; readonly owner: string; readonly name: TimerName }
  /** The policy or the peers have changed. */
  | { readonly type: 'rules-changed' }
  /** A user has logged on or off, or has changed affiliations. */
  | { readonly type: 'user-changed'; readonly user: string }
  | { readonly type: 'end-call'; readonly call: Call; readonly ending: CallEnding }
  | { readonly type: 'end-session'; readonly session: Session; readonly ending: CallEnding }
  /** What the last process held. `broken` gives, by id, why some of it cannot go on. */
  | {
      readonly type: 'restored';
      readonly sessions: readonly Session[];
      readonly calls: readonly Call[];
      readonly broken: ReadonlyMap<string, string>;
    }
  | { readonly type: 'drain' }
  | { readonly type: 'shut-down' }
  /** A step's own follow-up: the session under this branch has gone. `lost`: its client may still take an INVITE. */
  | {
      readonly type: 'branch-gone';
      readonly call: Call;
      readonly branch: Branch;
      readonly ending: CallEnding;
      readonly lost: boolean;
    };

export type InputOf<Type extends Input['type']> = Extract<Input, { readonly type: Type }>;
