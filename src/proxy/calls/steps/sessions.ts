/** A pre-established session from its INVITE (TS 24.379 8.2.2), and its changes between calls (8.3.2). */
import type { Sdp } from '../../../mcptt/sdp.js';
import { withoutKeyMessage } from '../../../rewrite/session-sdp.js';
import { Refusal } from '../../refusal.js';
import { isUrgent, type DialogRequest } from '../data/call.js';
import type { InputOf } from '../data/inputs.js';
import { newLeg } from '../data/leg.js';
import { moveSession, newSession, type Session } from '../data/session.js';
import { accept, answerEarly, incomingInvite, startDeadline } from './answering.js';
import { endSession } from './ending.js';
import { agree, answerAloneOn, offerOn, requireOffer, STANDARD_OFFER } from './negotiation.js';
import { offerInResponse } from './reinvites.js';
import { requirePresent } from './review.js';
import { admitSession, probe } from './room.js';
import type { Turn } from './turn.js';

/** A console may hold hundreds of sessions, and must not have them all tested for each new one. */
const MOST_PROBED = 4;

/** Connect and Disconnect travel on the floor control port, so a session needs one even for calls that have no floor. */
export function requireFloor(sdp: Sdp): Sdp {
  if (!sdp.remote.floor)
    throw new Refusal(488, 'a pre-established session needs an m=application udp MCPTT stream');
  return sdp;
}

/** Notes what the client has said of itself between calls. */
export function takeSessionTerms(session: Session, sdp: Sdp): void {
  session.offered = withoutKeyMessage(sdp);
  session.floorParameters = sdp.remote.floorParameters;
}

export function onSessionInvite(turn: Turn, input: InputOf<'session-invite'>): void {
  const { board, world } = turn;
  const { id, request, device, offer } = input;
  requirePresent(turn, device);
  const leg = newLeg(world.mint('leg'), id, 'client', device.peer, true);
  leg.incoming = incomingInvite(turn, input, leg, offer);
  if (offer) requireFloor(offer);
  const dead = admitSession(turn, input, device.user);
  if (!dead) return;
  for (const older of dead)
    endSession(
      turn,
      older,
      { outcome: 'failed', cause: 'the client no longer answers in the dialog' },
      { lost: true },
    );
  const session = newSession({ id, token: world.mint('session'), device, leg });
  board.addSession(session);
  turn.act({ do: 'begin', owner: session, request });
  turn.act({ do: 'open-leg', leg, request });
}

/** The session has its ports. */
export function acceptSession(turn: Turn, session: Session): void {
  const { leg } = session;
  const { incoming } = leg;
  if (!incoming) return;
  const { request, offer, awaitsResources } = incoming;
  let sdp: Sdp | undefined;
  if (!offer) sdp = leg.sent = leg.offerInResponse = offerOn(leg, STANDARD_OFFER, {});
  else if (awaitsResources) {
    answerEarly(turn, session, incoming, leg, offer);
    startDeadline(turn, session, 'setup');
  } else {
    sdp = answerAloneOn(turn, leg, offer);
    agree(turn, leg, { sent: sdp, received: offer }, 'party');
  }
  accept(turn, { do: 'accept-session', request, session, leg, sdp });
}

/**
 * The session's 200 has left. A radio that makes a session has often just restarted, so the user's latest dialogs are
 * tested. An urgent call is left alone: a probe that is lost would end it.
 */
export function establishSession(turn: Turn, session: Session): void {
  const { board } = turn;
  const { user } = session.device;
  moveSession(session, 'idle');
  if (session.leg.received) takeSessionTerms(session, session.leg.received);
  board.indexDialog(session);
  turn.act({ do: 'stop-timer', owner: session.id, name: 'deadline' });
  turn.act({ do: 'established', owner: session });
  const others = board
    .sessionsOf(user)
    .filter((other) => other !== session)
    .slice(-MOST_PROBED);
  const calls = board.callsOf(user).slice(-MOST_PROBED);
  for (const leg of new Set([...others.map(({ leg }) => leg), ...calls.map(({ client }) => client)])) {
    const call = leg && board.callUsing(leg);
    if (leg?.dialog && !(call && isUrgent(call))) probe(turn, leg);
  }
}

/** A re-INVITE, UPDATE or INFO while the session carries no call. */
export function changeIdleSession(
  turn: Turn,
  session: Session,
  { request, leg, method, bodies: { sdp: offer, info } }: DialogRequest,
): void {
  if (method === 'INFO') throw new Refusal(403, 'the session carries no call');
  if (info && info.urgency !== 'normal') throw new Refusal(403, 'the session carries no call to upgrade');
  let sdp: Sdp | undefined;
  if (offer) {
    sdp = answerAloneOn(turn, leg, requireFloor(requireOffer(turn, leg, offer)));
    agree(turn, leg, { sent: sdp, received: offer }, 'party');
    takeSessionTerms(session, offer);
  } else if (method === 'INVITE') sdp = offerInResponse(leg, undefined);
  turn.act({ do: 'respond', request, leg, sdp });
}
