import type { IncomingInvite, IncomingRequest, IncomingSubscribe } from '../sip/engine.js';
import type { SipRequest } from '../sip/message.js';
import type { Activity, ActivityLabel } from './activity.js';
import type { Inbound } from './inbound.js';

/** Who sends a request: a client, a controlling server, or a participating server on behalf of one of its users. */
export type Sender = 'client' | 'server' | 'participating';

/**
 * Which requests outside a dialog start a procedure. The first route that matches is taken. `handle` ends the
 * activity or hands it to what it made; if it throws, the request is refused and the activity ends.
 */
export interface Route<R extends IncomingRequest = IncomingRequest> {
  readonly from: Sender;
  readonly method: string;
  /** The event package, in lower case, of a PUBLISH or SUBSCRIBE. */
  readonly event?: string;
  readonly when?: (message: SipRequest) => boolean;
  readonly procedure: string;
  /** Default: `request`. */
  readonly kind?: ActivityLabel['kind'];
  /** The activity that this request is a part of, where it starts none of its own. */
  readonly joins?: (message: SipRequest) => Activity | undefined;
  readonly handle: (inbound: Inbound<R>) => Promise<void> | void;
}

export interface Routes {
  readonly invites?: readonly Route<IncomingInvite>[];
  readonly subscribes?: readonly Route<IncomingSubscribe>[];
  readonly requests?: readonly Route[];
}
