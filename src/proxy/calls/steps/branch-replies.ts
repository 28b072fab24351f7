/** One attempt to reach a called user: its INVITE, and what the client says to that, to a re-INVITE or to Connect. */
import { isSuccess } from '../../../sip/message.js';
import { isAutomatic } from '../crossing.js';
import { branchOn, type Branch, type Call, type Delivery } from '../data/call.js';
import type { InputOf } from '../data/inputs.js';
import type { Reply } from '../data/requests.js';
import { moveSession } from '../data/session.js';
import { establishIfReady, noteEarlyAnswer, noteRinging, takeAcceptance } from './answering.js';
import { failBranch, serversOffer } from './deliver.js';
import {
  endCall,
  endingOfConnect,
  endingOfDialog,
  endSession,
  releaseSession,
  retireSession,
} from './ending.js';
import { agree, NO_FLOOR_REQUEST, offerOn } from './negotiation.js';
import { requireNewAnswer, takeLateAnswer } from './reinvites.js';
import { answerServer, connectCallee, dropOthers, takeCall } from './take-call.js';
import type { Turn } from './turn.js';

/** What a client answers to a Replaces that names no dialog of its own (RFC 3891 3), or that it does not support. */
const REPLACES_REFUSED: readonly number[] = [400, 420, 481, 501];
/** The branch has its ports, or its INVITE with Replaces has been refused. */
export function inviteClient(turn: Turn, call: Call, delivery: Delivery, branch: Branch): void {
  const { server, rights } = call;
  const { invitation } = delivery;
  const { leg, destination } = branch;
  // 6.3.2.2.5.2: lets the server answer the caller before the client has answered.
  const answersItself = destination.device.userPeer === undefined && isAutomatic(invitation, destination);
  if (answersItself && !delivery.unconfirmed && server.incoming && call.state === 'inviting') {
    delivery.unconfirmed = true;
    turn.act({ do: 'progress', request: server.incoming.request, call, leg: server });
  }
  // The session may have been taken for another call while the ports were being opened.
  if (branch.replaces?.state !== 'idle') branch.replaces = undefined;
  const floor = server.sent && NO_FLOOR_REQUEST;
  const sdp = offerOn(leg, serversOffer(call), { floor, maxPriority: rights.maxPriority });
  branch.state = 'inviting';
  leg.outgoing = { offer: sdp, earlyAnswers: new Map() };
  turn.act({
    do: 'invite-client',
    leg,
    call,
    invitation,
    destination,
    sdp,
    replaces: branch.replaces?.leg.dialog,
  });
}

export function onClientProvisional(
  turn: Turn,
  call: Call,
  delivery: Delivery,
  branch: Branch,
  reply: Reply,
): void {
  const { server } = call;
  const { status } = reply.response;
  branch.heard = true;
  noteEarlyAnswer(branch.leg, reply);
  if (branch.session || status === 180 || status === 182) noteRinging(turn, call);
  if (server.incoming && call.state === 'inviting' && !(delivery.unconfirmed && status === 183))
    turn.act({ do: 'progress', request: server.incoming.request, call, leg: server, reply });
}

export function onClientFinal(
  turn: Turn,
  call: Call,
  delivery: Delivery,
  branch: Branch,
  { reply, dialog }: InputOf<'final'>,
): void {
  const { leg, replaces } = branch;
  const { status } = reply.response;
  if (dialog) {
    const answer = takeAcceptance(turn, leg, reply);
    if (replaces) retireSession(turn, replaces);
    answerServer(turn, call, delivery, answer, call.rights.listenOnly ? NO_FLOOR_REQUEST : undefined, reply);
    takeCall(turn, call, delivery, branch, reply);
    return;
  }
  leg.outgoing = branch.replaces = undefined;
  // RFC 3891 3 has 603 for a dialog that has just ended. Otherwise it is the user who declines.
  const isOfReplaces =
    replaces && (REPLACES_REFUSED.includes(status) || (status === 603 && replaces.state === 'ended'));
  if (!isOfReplaces) {
    failBranch(turn, call, branch, { ending: reply.ending, reply });
    return;
  }
  // A radio that has restarted knows nothing of its old session. It must still get the call, so it is invited afresh.
  if (status === 481) endSession(turn, replaces, endingOfDialog({ cause: 'gone' }, leg), { lost: true });
  inviteClient(turn, call, delivery, branch);
}

/** The response to the re-INVITE that made a session's client ring. */
export function onRung(turn: Turn, { call, reinvite, reply }: InputOf<'reinvited'>): void {
  const { leg, offer } = reinvite;
  const { delivery } = call;
  const branch = branchOn(call, leg);
  const session = turn.board.sessions.get(leg.owner);
  if (!session) return;
  if (!delivery || !branch) {
    takeLateAnswer(turn, reinvite, reply);
    // The client's acceptance has crossed our CANCEL, and it waits for a Connect that will not come.
    if (isSuccess(reply.response) && session.state === 'idle') turn.act({ do: 'disconnect', call, session });
    return;
  }
  // The re-INVITE is over, so there is nothing left to cancel.
  branch.state = 'connecting';
  if (reply.response.status === 481) {
    endSession(turn, session, endingOfDialog({ cause: 'gone' }, leg), { lost: true });
    return;
  }
  if (!isSuccess(reply.response)) {
    // 491: the session is busy with a change of its own, which says nothing of the user's wishes.
    const invite = reply.response.local !== undefined || reply.response.status === 491;
    failBranch(turn, call, branch, { ending: reply.ending, reply }, { invite });
    return;
  }
  moveSession(session, 'in-call');
  const answer = requireNewAnswer(reinvite, reply);
  agree(turn, leg, { sent: offer, received: answer }, 'gateway');
  branch.heard = true;
  dropOthers(turn, call, delivery, branch);
  connectCallee(turn, call, delivery, branch, session, answer, reply);
}

/** What has come of a Connect, for a call in either direction. */
export function onConnectResult(turn: Turn, { call, session, result }: InputOf<'connect-result'>): void {
  if (session.call !== call.id || call.clientReady) return;
  const { delivery } = call;
  const branch = branchOn(call, session.leg);
  session.missedConnect = result.kind === 'unanswered';
  if (result.kind === 'accepted') {
    session.doubted = false;
    if (delivery && branch) {
      takeCall(turn, call, delivery, branch);
      return;
    }
    call.clientReady = true;
    turn.act({ do: 'release', call });
    establishIfReady(turn, call);
    return;
  }
  const ending = endingOfConnect(result);
  releaseSession(turn, session, call, ending, { told: true });
  if (branch) failBranch(turn, call, branch, { ending }, { invite: result.kind === 'unanswered' });
  else endCall(turn, call, ending);
}
