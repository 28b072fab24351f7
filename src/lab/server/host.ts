import type { FloorType } from '../../floor-relay/codec/index.js';
import type { InfoValues } from '../../mcptt/info.js';
import type { Exchange } from '../peer/exchange.js';
import type { Party } from '../peer/party.js';
import type { SipRecord } from '../peer/sip-record.js';
import type { FloorRules } from './arbiter.js';

export interface ServerBehaviour {
  /** With false it sends no floor message of its own accord. */
  arbitrates: boolean;
  floorRules: FloorRules;
  queueing: boolean;
  maxPriority: number;
  /** `mc_floor_ssrc`. */
  floorSsrc: number | undefined;
  /** The messages for which it asks for a Floor Ack. */
  askAck: readonly FloorType[];
  /**
   * How it grants an implicit request: in the answer if `mc_granted` was offered and otherwise by Floor Granted,
   * always in the answer, always by message, or not at all.
   */
  implicitFloor: 'as-offered' | 'sdp' | 'message' | 'ignore';
  /** Refuses a normal prearranged call from a user who is not affiliated. */
  requireAffiliation: boolean;
  /** Keeps a call while anyone is in it. */
  keepCalls: boolean;
  /** The longest PUBLISH or SUBSCRIBE that it grants, in seconds. */
  maxExpires: number;
  /** How its own users answer a request for a remotely initiated call. `undefined`: they do not. */
  remoteCallOutcome: string | undefined;
}

/** The simulated server as its calls, legs and subscriptions see it. Each of those adds the list that it is kept in. */
export interface Host extends Party {
  readonly behaviour: ServerBehaviour;
  isOwn(user: string): boolean;
  admits(exchange: Exchange, group: string, user: string): boolean;
  grantedExpiry(request: SipRecord): string;
  message(info: InfoValues): Promise<SipRecord>;
}
