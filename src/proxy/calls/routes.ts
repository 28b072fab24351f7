/** The requests outside a dialog that start a call or a pre-established session, or concern one. */
import type { Bodies } from '../../mcptt/bodies.js';
import type { IncomingInvite, IncomingSubscribe } from '../../sip/engine.js';
import type { SipRequest } from '../../sip/message.js';
import { vouchedUser } from '../boundary/vouched-user.js';
import type { Inbound } from '../inbound.js';
import type { Party } from '../party.js';
import { Refusal } from '../refusal.js';
import type { Route, Routes } from '../route.js';
import type { Device } from '../users.js';
import { subscribeToConference } from './conference.js';
import { receiveRefer } from './runner/dialog-requests.js';
import {
  clientIdsIn,
  dialledTarget,
  looksLikeLeave,
  mayWaitForResources,
  readCallRequest,
  readInvitation,
  sessionNamedBy,
  targetOf,
} from './runner/read-requests.js';
import type { Resources } from './runner/resources.js';

/** Keeps an INVITE for the core, and tells the core if its sender gives up. */
function opening(
  resources: Resources,
  inbound: Inbound<IncomingInvite>,
): { request: string; id: string; mayWait: boolean } {
  const { id } = inbound.activity;
  // The sender may have given up while it was being identified.
  if (inbound.request.answered) throw new Refusal(487, `the ${inbound.party.side} gave up`);
  const request = resources.keep(inbound);
  inbound.request.onCancel(() => {
    resources.forget(request);
    resources.dispatch({ type: 'cancelled', request, id });
    inbound.activity.end({ outcome: 'abandoned', cause: `the ${inbound.party.side} gave up`, status: 487 });
  });
  return { request, id, mayWait: mayWaitForResources(inbound.message) };
}

/** TS 24.379 8.1A: this warning makes a client fall back to on-demand calls. */
function requireSessionSupport({ peer, dialect }: Party): void {
  const detail = 'pre-established session not supported';
  if (!peer.engine.carriesReferOutsideDialog)
    throw Refusal.notAllowed(
      detail,
      "the interface's drachtio server would drop this session's REFER requests",
    );
  if (!dialect.signalling['pre-established'])
    throw Refusal.notAllowed(detail, `the dialect ${dialect.name} does not use pre-established sessions`);
}

function startCall(
  resources: Resources,
  inbound: Inbound<IncomingInvite>,
  device: Device,
  bodies: Bodies,
): void {
  const { uri, headers } = inbound.message;
  const target = targetOf(resources.services, uri, bodies);
  const call = readCallRequest(resources, inbound.activity, { device, target, headers, bodies });
  resources.dispatch({ type: 'call-invite', call, ...opening(resources, inbound) });
}

/** An INVITE that names no one to call asks for a session (8.2.1), at whichever of our identities. */
async function inviteFromClient(resources: Resources, inbound: Inbound<IncomingInvite>): Promise<void> {
  const { services } = resources;
  const { message } = inbound;
  const sender = await services.users.identify(inbound);
  const bodies = inbound.party.read(message);
  const device = services.users.device(sender, inbound.party.peer.name, clientIdsIn(message, bodies));
  if (bodies.info || bodies.list || dialledTarget(services, message.uri) !== undefined) {
    startCall(resources, inbound, device, bodies);
    return;
  }
  requireSessionSupport(inbound.party);
  resources.dispatch({ type: 'session-invite', device, offer: bodies.sdp, ...opening(resources, inbound) });
}

function inviteFromParticipating(resources: Resources, inbound: Inbound<IncomingInvite>): void {
  const bodies = inbound.party.read(inbound.message);
  const sender = vouchedUser(resources.services, inbound, bodies.info);
  startCall(resources, inbound, { ...sender, peer: sender.userPeer }, bodies);
}

async function referOutsideDialog(resources: Resources, inbound: Inbound): Promise<void> {
  const sender = await resources.services.users.identify(inbound).catch((error: unknown) => {
    const unknownUser = error instanceof Refusal && error.details.warning === 141;
    // 6.3.2.1.7 gives this warning with 403, where every other clause has 404.
    throw unknownUser && looksLikeLeave(inbound.message)
      ? new Refusal(403, error.message, error.details)
      : error;
  });
  const session = sessionNamedBy(resources.board, inbound.message);
  if (!session) throw new Refusal(481, 'the request names no pre-established session that exists');
  receiveRefer(resources, inbound, sender, session);
}

export function callRoutes(resources: Resources): Routes {
  const { board, owners, services } = resources;
  /** A glance that is enough to label the request. */
  const looksLikeSession = ({ body, uri }: SipRequest): boolean =>
    !body.includes('mcpttinfo') &&
    !body.includes('resource-lists') &&
    dialledTarget(services, uri) === undefined;
  const fromClient = (inbound: Inbound<IncomingInvite>): Promise<void> =>
    inviteFromClient(resources, inbound);
  const refer = (inbound: Inbound): Promise<void> => referOutsideDialog(resources, inbound);
  const conference = (from: Route['from']): Route<IncomingSubscribe> => ({
    from,
    method: 'SUBSCRIBE',
    event: 'conference',
    procedure: 'conference-subscribe',
    handle: (inbound) => subscribeToConference(resources, inbound),
  });

  return {
    invites: [
      {
        from: 'client',
        method: 'INVITE',
        when: looksLikeSession,
        procedure: 'pre-established-session',
        kind: 'session',
        handle: fromClient,
      },
      { from: 'client', method: 'INVITE', procedure: 'on-demand-call', kind: 'call', handle: fromClient },
      {
        from: 'participating',
        method: 'INVITE',
        procedure: 'on-demand-call',
        kind: 'call',
        handle: (inbound) => inviteFromParticipating(resources, inbound),
      },
      {
        from: 'server',
        method: 'INVITE',
        procedure: 'terminating-call',
        kind: 'call',
        handle: (inbound) =>
          resources.dispatch({
            type: 'server-invite',
            invitation: readInvitation(inbound),
            ...opening(resources, inbound),
          }),
      },
    ],
    requests: [
      {
        from: 'client',
        method: 'REFER',
        when: looksLikeLeave,
        procedure: 'leave',
        joins: (message) => owners.get(sessionNamedBy(board, message)?.call ?? '')?.activity,
        handle: refer,
      },
      { from: 'client', method: 'REFER', procedure: 'refer-call', kind: 'call', handle: refer },
    ],
    subscribes: [conference('client'), conference('participating')],
  };
}
