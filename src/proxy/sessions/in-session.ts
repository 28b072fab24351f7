/** Requests inside a pre-established session's dialog. */
import { answerAlone } from '../../rewrite/sdp.js';
import { Activity } from '../activity.js';
import type { CallContext } from '../calls/context.js';
import { answerUnchanged, DIALOG_METHODS, handleInCall, methodNotAllowed } from '../calls/in-call.js';
import { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import { requireSessionOffer } from './establish.js';
import { handleRefer, looksLikeLeave } from './refer.js';
import type { Session } from './session.js';

export async function handleInSession(
  context: CallContext,
  session: Session,
  inbound: Inbound,
): Promise<void> {
  const { message, request, party } = inbound;
  const { call, leg } = session;
  if (message.method === 'REFER') {
    referInDialog(context, session, inbound);
  } else if (call) {
    call.activity.addLeg(party, message.headers.get('Call-ID') ?? '');
    await handleInCall(context, call, leg, new Inbound(context, request, party, call.activity.joined()));
  } else if (message.method === 'INVITE' || message.method === 'UPDATE') {
    modify(session, inbound);
  } else if (message.method === 'INFO') {
    throw new Refusal(403, 'the session carries no call');
  } else {
    throw methodNotAllowed(message.method, `${DIALOG_METHODS}, REFER`);
  }
}

function referInDialog(context: CallContext, session: Session, { message, request, party }: Inbound): void {
  const leaving = looksLikeLeave(message);
  const label = { kind: 'call', procedure: 'refer-call', method: 'REFER', origin: 'client' } as const;
  const activity = leaving ? (session.call ?? session).activity.joined() : Activity.start(context, label);
  activity.addLeg(party, message.headers.get('Call-ID') ?? '');
  activity.describe({ user: session.owner.user });
  new Inbound(context, request, party, activity).run(async (inbound) => {
    // The dialog itself shows who the sender is, unless the network asserts that it is someone else.
    const asserted = message.headers.has('P-Asserted-Identity');
    await handleRefer(
      context,
      inbound,
      asserted ? await context.users.identify(inbound) : session.owner,
      session,
    );
  });
}

/** TS 24.379 8.3.2, between calls. */
function modify(session: Session, inbound: Inbound): void {
  const { leg } = session;
  const { sdp, info } = leg.party.read(inbound.message);
  if (info && info.urgency !== 'normal') throw new Refusal(403, 'the session carries no call to upgrade');
  if (!sdp) {
    answerUnchanged(leg, inbound, undefined);
    return;
  }
  const offer = requireSessionOffer(sdp, leg.party);
  const answer = answerAlone(offer, leg.answering(offer));
  leg.agree(answer, offer);
  session.floorParameters = offer.remote.floorParameters;
  inbound.respond(200, { bodies: { sdp: answer } });
}
