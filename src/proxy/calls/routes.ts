import type { IncomingInvite } from '../../sip/engine.js';
import type { SipRequest } from '../../sip/message.js';
import type { Inbound } from '../inbound.js';
import type { Routes } from '../route.js';
import { establishSession } from '../sessions/establish.js';
import { looksLikeLeave, referOutsideDialog } from '../sessions/refer.js';
import { subscribeToConference } from './conference.js';
import type { CallContext } from './context.js';
import { dialledTarget, originateOnDemand } from './on-demand.js';
import { terminate } from './terminating.js';

/** The requests that start a call or a pre-established session. */
export function callRoutes(context: CallContext): Routes {
  /** An INVITE that names no one to call asks for a session (TS 24.379 8.2.1), at whichever of our identities. */
  const clientInvite = async (inbound: Inbound<IncomingInvite>): Promise<void> => {
    const owner = await context.users.identify(inbound);
    const bodies = inbound.party.read(inbound.message);
    const isCall = bodies.info !== undefined || bodies.list !== undefined;
    if (isCall || dialledTarget(context, inbound.message.uri) !== undefined) {
      await originateOnDemand(context, inbound, owner, bodies);
    } else await establishSession(context, inbound, owner, bodies.sdp);
  };
  /** A glance that is enough to label the request. */
  const looksLikeSession = ({ body, uri }: SipRequest): boolean =>
    !body.includes('mcpttinfo') &&
    !body.includes('resource-lists') &&
    dialledTarget(context, uri) === undefined;
  const refer = (inbound: Inbound): Promise<void> => referOutsideDialog(context, inbound);

  return {
    invites: [
      {
        from: 'client',
        method: 'INVITE',
        when: looksLikeSession,
        procedure: 'pre-established-session',
        kind: 'session',
        handle: clientInvite,
      },
      { from: 'client', method: 'INVITE', procedure: 'on-demand-call', kind: 'call', handle: clientInvite },
      {
        from: 'server',
        method: 'INVITE',
        procedure: 'terminating-call',
        kind: 'call',
        handle: (inbound) => terminate(context, inbound),
      },
    ],
    requests: [
      {
        from: 'client',
        method: 'REFER',
        when: looksLikeLeave,
        procedure: 'leave',
        joins: (message) => context.sessions.namedBy(message)?.call?.activity,
        handle: refer,
      },
      { from: 'client', method: 'REFER', procedure: 'refer-call', kind: 'call', handle: refer },
    ],
    subscribes: [
      {
        from: 'client',
        method: 'SUBSCRIBE',
        event: 'conference',
        procedure: 'conference-subscribe',
        handle: (inbound) => subscribeToConference(context, inbound),
      },
    ],
  };
}
