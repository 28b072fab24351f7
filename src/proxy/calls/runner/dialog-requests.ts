/** Turns what happens in a leg's dialog into inputs for the core. */
import { readRefer } from '../../../mcptt/refer.js';
import { INFO_PACKAGE, readPriority } from '../../../rewrite/call-headers.js';
import type { IncomingRequest, InviteHandlers } from '../../../sip/engine.js';
import { SipHeaders } from '../../../sip/headers.js';
import type { SipRequest } from '../../../sip/message.js';
import { Activity } from '../../activity.js';
import { Inbound } from '../../inbound.js';
import { Refusal } from '../../refusal.js';
import type { BoundUser } from '../../users.js';
import type { Session } from '../data/session.js';
import { looksLikeLeave, readCallRequest, releaseReasonIn } from './read-requests.js';
import type { LiveLeg, Resources } from './resources.js';

const DIALOG_METHODS = 'INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, INFO, OPTIONS';

export function methodNotAllowed(method: string, allowed: string): Refusal {
  return new Refusal(405, `${method} is not supported here`, { headers: SipHeaders.of({ Allow: allowed }) });
}

/** Protects floor control under the keys now in force, sending under `keyId` if the party has just used it. */
export function rekey(live: LiveLeg, keyId?: number): void {
  if (keyId !== undefined) live.party = live.party.with({ keyId });
  live.media?.setKeys(live.party.floorKeys());
}

/** A REFER for `session`, inside its dialog or outside. */
export function receiveRefer(
  resources: Resources,
  inbound: Inbound,
  sender: BoundUser,
  session: Session,
): void {
  const { party, message, activity } = inbound;
  const { device, leg } = session;
  if (sender.user !== device.user || party.peer.name !== leg.peer)
    throw Refusal.notAllowed('user authorisation', `the session is not ${sender.user}'s`);
  const refer = party.readWith((options) => readRefer(message.headers, message.body, options));
  const live = resources.legs.get(leg.id);
  if (refer.protectedBy && live) rekey(live, refer.protectedBy.keyId);
  if (refer.kind === 'leave') {
    resources.dispatch({
      type: 'leave',
      request: resources.keep(inbound),
      session,
      identity: refer.sessionIdentity,
    });
    return;
  }
  const headers = refer.headers.clone().addAll(message.headers);
  const bodies = { ...refer.bodies, others: [...refer.bodies.others, ...refer.others] };
  const call = readCallRequest(resources, activity, { device, target: refer.target, headers, bodies });
  resources.dispatch({
    type: 'call-refer',
    request: resources.keep(inbound),
    id: activity.id,
    session,
    call,
  });
}

/** The activity that a request in this leg's dialog belongs to. */
function activityOf({ board, owners, services }: Resources, live: LiveLeg, message: SipRequest): Activity {
  const { leg, party } = live;
  const session = board.sessions.get(leg.owner);
  if (!session) return live.activity.joined();
  const startsCall = message.method === 'REFER' && !looksLikeLeave(message);
  const label = { kind: 'call', procedure: 'refer-call', method: 'REFER', origin: 'client' } as const;
  const carried = session.call === undefined ? undefined : owners.get(session.call)?.activity;
  const activity = startsCall ? Activity.start(services, label) : (carried ?? live.activity).joined();
  if (startsCall || carried) activity.addLeg(party, message.headers.get('Call-ID') ?? '');
  activity.describe({ user: session.device.user });
  return activity;
}

/** RFC 6086. */
function requireInfoPackage({ headers }: SipRequest, hasInfo: boolean): void {
  const named = headers.get('Info-Package');
  if (named === undefined ? hasInfo : named.toLowerCase().startsWith(INFO_PACKAGE)) return;
  throw new Refusal(469, `only the info package ${INFO_PACKAGE} is supported`, {
    headers: SipHeaders.of({ 'Recv-Info': INFO_PACKAGE }),
  });
}

async function receiveInDialog(resources: Resources, { leg }: LiveLeg, inbound: Inbound): Promise<void> {
  const { board, services } = resources;
  const { message, party, activity } = inbound;
  const { method, headers } = message;
  const session = board.sessions.get(leg.owner);
  if (method === 'REFER' && session) {
    // The dialog itself shows who the sender is, unless the network asserts that it is someone else.
    const sender = headers.has('P-Asserted-Identity')
      ? await services.users.identify(inbound)
      : session.device;
    receiveRefer(resources, inbound, sender, session);
    return;
  }
  if (method !== 'INVITE' && method !== 'UPDATE' && method !== 'INFO')
    throw methodNotAllowed(method, session ? `${DIALOG_METHODS}, REFER` : DIALOG_METHODS);
  const bodies = party.read(message);
  if (method === 'INFO' && board.callUsing(leg)) requireInfoPackage(message, bodies.info !== undefined);
  resources.dispatch({
    type: 'dialog-request',
    request: resources.keep(inbound),
    leg,
    method,
    bodies,
    priority: readPriority(headers),
  });
  activity.confirmDecisions();
}

/** Runs `procedure` for a request in the leg's dialog, if it comes from that leg's peer. */
function receive(
  resources: Resources,
  live: LiveLeg,
  request: IncomingRequest,
  procedure: (inbound: Inbound) => Promise<void> | void,
): void {
  const { party } = live;
  new Inbound(resources.services, request, party, activityOf(resources, live, request.message)).run(
    (inbound) => {
      if (party.peer.sourceWidth(request.source.host) === undefined)
        throw new Refusal(403, 'this dialog is with another peer');
      return procedure(inbound);
    },
  );
}

/** An UPDATE or PRACK with a body, before the INVITE's final response. `fork` is set where the INVITE is ours. */
export function receiveEarlyOffer(
  resources: Resources,
  live: LiveLeg,
  request: IncomingRequest,
  fork?: string,
): void {
  receive(resources, live, request, (inbound) => {
    const { sdp: offer } = inbound.party.read(inbound.message);
    if (!offer) {
      inbound.respond(200);
      return;
    }
    resources.dispatch({ type: 'early-offer', request: resources.keep(inbound), leg: live.leg, offer, fork });
  });
}

export function dialogHandlers(resources: Resources, live: LiveLeg): InviteHandlers {
  const { leg, activity } = live;
  const { dispatch, services } = resources;
  return {
    onRequest: (request) =>
      receive(resources, live, request, (inbound) => receiveInDialog(resources, live, inbound)),
    onEnd: (end) => {
      live.dialog = undefined;
      dispatch({
        type: 'dialog-ended',
        leg,
        end: { ...end, releaseReason: releaseReasonIn(live.party, end.bye) },
      });
    },
    onChange: () => resources.changed(leg.owner),
    refreshOffer: () => {
      dispatch({ type: 'refresh', leg });
      return live.party.compose(activity, { method: 'INVITE', bodies: { sdp: leg.sent } });
    },
    onAck: (ack) => {
      if (!leg.offerInResponse) return;
      try {
        dispatch({ type: 'ack', leg, answer: live.party.read(ack).sdp });
      } catch (error) {
        const detail = activity.refusalFor(error).message;
        services.emit({
          type: 'drop',
          plane: 'sip',
          reason: 'unreadable-ack',
          detail,
          activity: activity.id,
        });
        dispatch({ type: 'ack', leg });
      }
    },
  };
}
