/** A pre-established session (TS 24.379 8): a client's dialog and ports, lent to one call at a time. */
import type { FloorParameters } from '../../../mcptt/media-description.js';
import type { Sdp } from '../../../mcptt/sdp.js';
import type { Device } from '../../users.js';
import type { Leg } from './leg.js';

/**
 * - `opening`: its INVITE has not been accepted yet.
 * - `reserved`: lent to a call that the client has not been told of.
 * - `in-call`: the client knows of the call, so it needs a Disconnect when that ends.
 */
export type SessionState = 'opening' | 'idle' | 'reserved' | 'in-call' | 'ended';

/** Every change of state that may happen. docs/internals/architecture.md draws it. */
export const SESSION_MOVES: Readonly<Record<SessionState, readonly SessionState[]>> = {
  opening: ['idle', 'ended'],
  idle: ['reserved', 'ended'],
  reserved: ['in-call', 'idle', 'ended'],
  'in-call': ['idle', 'ended'],
  ended: [],
};

/** A call that the session has carried. The client's request to leave it may still be on its way. */
export interface FormerCall {
  /** What such a request may call it: its token, its group or callee, the server's identity for it. */
  readonly names: readonly string[];
  /** By `Clock.elapsed`. */
  readonly until: number;
}

export interface Session {
  /** That of its activity. */
  readonly id: string;
  /** The user part of its URI. */
  readonly token: string;
  readonly device: Device;
  readonly leg: Leg;
  state: SessionState;
  /** The id of the call that it is lent to. */
  call?: string;
  /** What the client can do, by its last offer. Each call starts from this, whatever the last one agreed. */
  offered?: Sdp;
  /** What holds for a REFER that has no offer of its own (6.4): those of the last offer made between calls. */
  floorParameters?: FloorParameters;
  former: FormerCall[];
  /** The client did not acknowledge the last Connect, so calls to it go by INVITE until it acknowledges one. */
  missedConnect: boolean;
  /** The client has been asked whether it still knows the session, and has not said so yet. */
  doubted: boolean;
  /** It is offered no more calls, and ends when it has been idle for a moment. */
  retiring: boolean;
}

export function newSession({
  id,
  token,
  device,
  leg,
}: Pick<Session, 'id' | 'token' | 'device' | 'leg'>): Session {
  return {
    ...{ id, token, device, leg, state: 'opening', call: undefined, former: [], offered: undefined },
    ...{ floorParameters: undefined, missedConnect: false, doubted: false, retiring: false },
  };
}

/** Whether a call to the client may use it. */
export function isAvailable({ state, missedConnect, doubted, retiring, offered }: Session): boolean {
  return state === 'idle' && !missedConnect && !doubted && !retiring && offered !== undefined;
}

export function moveSession(session: Session, to: SessionState): void {
  if (session.state === to) return;
  if (!SESSION_MOVES[session.state].includes(to))
    throw new TypeError(`a session cannot go from ${session.state} to ${to}`);
  session.state = to;
}
