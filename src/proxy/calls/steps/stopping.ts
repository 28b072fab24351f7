/** The two ways in which the gateway lets go of its calls. */
import { Refusal } from '../../refusal.js';
import { endCall, endSession } from './ending.js';
import { stopWaiting } from './room.js';
import type { Turn } from './turn.js';

export function shutDown(turn: Turn): void {
  const { board } = turn;
  board.draining = true;
  const ending = { outcome: 'failed', cause: 'the gateway shut down', status: 503 } as const;
  for (const request of board.waiting.keys()) {
    stopWaiting(turn, request, { resume: false });
    turn.act({ do: 'refuse', request, refusal: Refusal.unavailable(ending.cause) });
  }
  // A BYE for the session tells its client of the call's end too.
  for (const session of board.sessions.values())
    endSession(turn, session, { ...ending, outcome: session.call === undefined ? 'completed' : 'failed' });
  for (const call of board.calls.values()) endCall(turn, call, ending);
}

/** Their clients set idle sessions up again, through another node if there is one. */
export function drain(turn: Turn): void {
  const { board } = turn;
  board.draining = true;
  for (const session of board.sessions.values()) {
    const isWanted = board.callsOf(session.device.user).some((call) => call.session === session);
    if (isWanted) session.retiring = true;
    if (session.call === undefined && !isWanted)
      endSession(turn, session, { outcome: 'completed', cause: 'the gateway is draining' });
  }
}
