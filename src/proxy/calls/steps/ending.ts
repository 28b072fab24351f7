/** How legs, calls and sessions end, and what each end takes with it. All of these are safe to repeat. */
import type { ConnectResult } from '../../../floor-relay/relay.js';
import type { DialogEnd } from '../../../sip/engine.js';
import { Refusal } from '../../refusal.js';
import { branchOn, hasEnded, moveCall, type Branch, type Call, type CallEnding } from '../data/call.js';
import type { Leg } from '../data/leg.js';
import { moveSession, type Session } from '../data/session.js';
import { expectLateLeave } from './late-leave.js';
import type { Turn } from './turn.js';

/** How long a client has to end a session that is no longer wanted, before the gateway does (RFC 3891 3). */
const RETIRE_MS = 4000;

const DIALOG_ENDS: Readonly<Record<DialogEnd['cause'], string>> = {
  bye: 'sent BYE',
  'no-ack': 'never acknowledged our 200',
  'session-expired': 'let the session timer run out',
  gone: 'no longer answers in the dialog',
  'engine-lost': 'was cut off: its drachtio server went away',
};

export function endingOfDialog(
  { cause, bye, releaseReason }: DialogEnd & Pick<CallEnding, 'releaseReason'>,
  { side }: Leg,
): CallEnding {
  return {
    outcome: cause === 'bye' ? 'completed' : 'failed',
    cause: `the ${side} ${DIALOG_ENDS[cause]}`,
    by: side,
    bye,
    releaseReason,
  };
}

export function endingOfConnect(result: Exclude<ConnectResult, { kind: 'accepted' }>): CallEnding {
  return result.kind === 'refused'
    ? { outcome: 'rejected', cause: `the client refused Connect with reason code ${result.reasonCode}` }
    : { outcome: 'failed', cause: 'the client never acknowledged Connect' };
}

/** `blame`: the gateway turned down what the caller asked for, or the other side did something unusable. */
export function endingOfRefusal(refusal: Refusal, blame: 'request' | 'reply'): CallEnding {
  const { status, message, details } = refusal;
  const isRefused = status === 403 || (blame === 'request' && status !== 500);
  const warningText = details.warning === undefined ? message : undefined;
  return {
    outcome: isRefused ? 'refused' : 'failed',
    cause: message,
    status,
    warning: details.warning,
    refusal,
    warningText,
  };
}

function refusalFor({ refusal, outcome, cause, status = 480 }: CallEnding): Refusal {
  return (
    refusal ??
    (outcome === 'refused' ? Refusal.notAllowed('local policy', cause) : new Refusal(status, cause))
  );
}

export function closeLeg(turn: Turn, leg: Leg, ending: CallEnding): void {
  if (leg.closed) return;
  leg.closed = true;
  if (leg.incoming) turn.act({ do: 'refuse', request: leg.incoming.request, refusal: refusalFor(ending) });
  leg.incoming = leg.outgoing = undefined;
  turn.board.heldAcceptances.delete(leg.id);
  turn.act({ do: 'close-leg', leg, ending });
}

/** The session is offered no more calls, and ends once it has been idle for a moment. */
export function retireSession(turn: Turn, session: Session): void {
  if (hasEnded(session)) return;
  session.retiring = true;
  turn.act({ do: 'start-timer', owner: session.id, name: 'retire', ms: RETIRE_MS });
}

/**
 * Takes a session back from its call. The client gets Disconnect if it knows of the call and did not end it itself.
 * With `told`, the connector has already done all that the client needs.
 */
export function releaseSession(
  turn: Turn,
  session: Session,
  call: Call,
  ending: CallEnding,
  { told = false } = {},
): void {
  if (session.call !== call.id) return;
  session.call = undefined;
  if (hasEnded(session)) return;
  if (session.state === 'in-call' && !ending.left) expectLateLeave(turn, session, call);
  if (session.state === 'in-call' && !told) {
    turn.act(
      ending.by === 'client'
        ? { do: 'stop-connector', session }
        : { do: 'disconnect', call, session, ending },
    );
  }
  moveSession(session, 'idle');
  if (turn.board.draining || session.retiring) retireSession(turn, session);
}

/** Gives up the call's re-INVITE, and answers the requests that wait on it with `status`. */
function abandonReinvite(turn: Turn, call: Call, status: 487 | 491, why: string): void {
  const { reinvite, queued } = call;
  call.reinvite = call.queued = undefined;
  if (!reinvite) return;
  turn.act({ do: 'stop-timer', owner: call.id, name: 'reinvite' });
  // A session's dialog outlives the call. Any other is about to end, and its re-INVITE with it.
  if (reinvite.leg.keepsFloor || !hasEnded(call)) turn.act({ do: 'cancel-reinvite', leg: reinvite.leg });
  for (const waiting of [reinvite.purpose.kind === 'relay' ? reinvite.purpose : undefined, queued]) {
    if (waiting) turn.act({ do: 'refuse', request: waiting.from.request, refusal: new Refusal(status, why) });
  }
}

/** Gives up one attempt to reach the called user. With `keepBridge`, the caller moves the bridge to another. */
export function dropBranch(
  turn: Turn,
  call: Call,
  branch: Branch,
  ending: CallEnding,
  { keepBridge = false } = {},
): void {
  const { delivery } = call;
  const { leg, session } = branch;
  if (!delivery?.branches.includes(branch)) return;
  delivery.branches = delivery.branches.filter((other) => other !== branch);
  if (call.client === leg) {
    abandonReinvite(turn, call, 491, 'the call is moving to another device');
    call.client = call.session = undefined;
    if (call.bridged && !keepBridge) {
      call.bridged = false;
      turn.act({ do: 'unbridge', call });
    }
  }
  if (!session) {
    closeLeg(turn, leg, ending);
    return;
  }
  if (branch.state === 'ringing' && !leg.closed) turn.act({ do: 'cancel-reinvite', leg });
  releaseSession(turn, session, call, ending);
}

export function endCall(turn: Turn, call: Call, ending: CallEnding): void {
  if (hasEnded(call)) return;
  const { board } = turn;
  const { client, session, origination } = call;
  const gaveUp = ending.outcome === 'completed' && call.state !== 'established';
  moveCall(call, 'ended');
  if (call.bridged) turn.act({ do: 'unbridge', call });
  call.bridged = false;
  abandonReinvite(turn, call, 487, 'the call has ended');
  if (session && origination?.refer !== undefined) {
    turn.act({ do: 'refuse', request: origination.refer, refusal: refusalFor(ending) });
    if (!ending.left) expectLateLeave(turn, session, call);
  }
  // Whoever ended the call speaks for one device at most.
  for (const branch of call.delivery?.branches ?? [])
    dropBranch(turn, call, branch, { ...ending, by: undefined });
  if (session) releaseSession(turn, session, call, ending);
  else if (client) closeLeg(turn, client, ending);
  closeLeg(turn, call.server, ending);
  call.origination = call.delivery = undefined;
  // A session that was kept only for this call ends now.
  if (board.unattended.has(call)) turn.follow({ type: 'user-changed', user: call.subject.user });
  board.deleteCall(call);
  const { outcome, cause, status, warning } = ending;
  turn.act({
    do: 'finish',
    owner: call,
    ending: { outcome: gaveUp ? 'abandoned' : outcome, cause, status, warning },
  });
}

/**
 * The session can no longer carry its call. A call that is still being delivered goes on to the user's other devices,
 * and with `lost` to this one by INVITE. Any other ends.
 */
export function vacateSession(turn: Turn, session: Session, ending: CallEnding, { lost = false } = {}): void {
  const call = turn.board.callOn(session);
  if (!call) return;
  const branch = branchOn(call, session.leg);
  if (!branch) {
    endCall(turn, call, ending);
    return;
  }
  dropBranch(turn, call, branch, ending);
  turn.follow({ type: 'branch-gone', call, branch, ending, lost });
}

/** TS 24.379 8.4. `lost`: the client no longer knows the session, as after a restart. */
export function endSession(turn: Turn, session: Session, ending: CallEnding, { lost = false } = {}): void {
  if (hasEnded(session)) return;
  const { board } = turn;
  moveSession(session, 'ended');
  const ofItsCall = {
    outcome: ending.outcome,
    status: ending.status,
    cause: `its session ended: ${ending.cause}`,
    by: 'client',
  } as const;
  vacateSession(turn, session, ofItsCall, { lost });
  for (const call of board.callsOf(session.device.user)) {
    if (call.session !== session) continue;
    endCall(turn, call, { ...ofItsCall, refusal: new Refusal(481, 'the pre-established session has ended') });
  }
  closeLeg(turn, session.leg, ending);
  board.deleteSession(session);
  const { outcome, cause, status, warning } = ending;
  turn.act({ do: 'finish', owner: session, ending: { outcome, cause, status, warning } });
}
