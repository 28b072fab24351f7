/**
 * Whether there is room for one more session or call. A radio that has restarted leaves dead ones behind, so before a
 * user is refused for what they already hold, those dialogs are tested.
 */
import { PORTS_FOR_A_LEG } from '../../../config/media-ports.js';
import { LimitExceeded } from '../../../runtime/errors.js';
import type { AskOptions } from '../../judge.js';
import { Refusal } from '../../refusal.js';
import { isUrgent, outranks, type Call } from '../data/call.js';
import type { Opening } from '../data/inputs.js';
import type { Leg } from '../data/leg.js';
import type { CallSubject } from '../data/requests.js';
import type { Session } from '../data/session.js';
import { callQuestion } from '../rules/permit.js';
import type { Turn } from './turn.js';

/** Long enough for a probe to be sent three times over UDP. */
const PROBE_WAIT_MS = 2500;

/** A user's calls, as a new one finds them. */
export interface Crowd extends AskOptions {
  /** Those that will still be there beside it. */
  readonly staying: readonly Call[];
  /** Those whose client has not answered a probe. They end when the new call has its ports. */
  readonly dead: readonly Call[];
}

/** 486: the user has as many as the configuration lets anyone have. */
function busy(limit: string, max: number): Refusal {
  return new Refusal(486, new LimitExceeded(limit, max).message);
}

function reserveOf({ world }: Turn, total: number): number {
  return Math.floor((total * world.config.limits['emergency-reserve']) / 100);
}

/** The last of the ports are for urgent calls. */
function keepReserve(turn: Turn): void {
  if (turn.board.draining) throw Refusal.unavailable('the gateway is shutting down');
  const { portsTotal, portsInUse } = turn.world.ports();
  const reserve = reserveOf(turn, portsTotal);
  if (reserve > 0 && portsTotal - portsInUse <= reserve)
    throw Refusal.unavailable('no media ports are left but the emergency-reserve');
}

/** Past this share of the calls or ports, what is left is kept for the partners that have less than their share. */
const SHARED_FREELY = 0.75;

/** One partner's flood must not cost the others their calls. An urgent call counts only against other urgent ones. */
function keepPartnersShares({ board, world }: Turn, subject: CallSubject): void {
  const { portsTotal, portsInUse } = world.ports();
  const { calls: mostCalls } = world.config.limits;
  if (board.calls.size < SHARED_FREELY * mostCalls && portsInUse < SHARED_FREELY * portsTotal) return;
  const partners = world.peers.partners();
  if (partners.length < 2) return;
  const share = Math.min(mostCalls, portsTotal / (2 * PORTS_FOR_A_LEG)) / partners.length;
  const rivals = [...board.calls.values()].filter((call) => isUrgent(call) || !isUrgent(subject));
  const isWith = (name: string, { peer, userPeer }: CallSubject): boolean =>
    name === peer || name === userPeer;
  for (const name of partners.filter((each) => isWith(each, subject))) {
    if (rivals.filter((call) => isWith(name, call.subject)).length >= share)
      throw Refusal.unavailable('the gateway is nearly full, and this partner has its share of calls');
  }
}

export function probe(turn: Turn, leg: Leg): void {
  const session = turn.board.sessions.get(leg.owner);
  if (session) session.doubted = true;
  turn.act({ do: 'probe', leg });
}

/** Sets the request aside until these legs have answered a probe, or have had the time to. Gives whether it did. */
function waitForProbes(turn: Turn, input: Opening, candidates: readonly (Leg | undefined)[]): boolean {
  // A call may have moved to another device while its first was being tested.
  const { probed = [] } = input;
  const legs = candidates.filter((leg): leg is Leg => leg?.dialog !== undefined && !probed.includes(leg.id));
  if (legs.length === 0) return false;
  turn.board.waiting.set(input.request, {
    input: { ...input, probed: [...probed, ...legs.map(({ id }) => id)] },
    legs,
  });
  for (const leg of legs) probe(turn, leg);
  turn.act({ do: 'start-timer', owner: input.request, name: 'probes', ms: PROBE_WAIT_MS });
  return true;
}

/** Takes up a request that was set aside. */
export function stopWaiting(turn: Turn, request: string, { resume }: { resume: boolean }): void {
  const waiting = turn.board.waiting.get(request);
  if (!waiting) return;
  turn.board.waiting.delete(request);
  turn.act({ do: 'stop-timer', owner: request, name: 'probes' });
  const { input, legs } = waiting;
  if (resume) turn.follow({ ...input, silent: [...(input.silent ?? []), ...legs.map(({ id }) => id)] });
}

/** The leg has answered its probe, or has ended. */
export function settleProbe(turn: Turn, leg: Leg): void {
  for (const [request, waiting] of turn.board.waiting) {
    waiting.legs = waiting.legs.filter((other) => other !== leg);
    if (waiting.legs.length === 0) stopWaiting(turn, request, { resume: true });
  }
}

/**
 * The user's other calls. Those on `session` are left out, since only one call stays on a session. Gives `undefined`
 * if the request has been set aside.
 */
export function findCrowd(
  turn: Turn,
  input: Opening,
  subject: CallSubject,
  session?: Session,
): Crowd | undefined {
  const { board, world } = turn;
  const others = board
    .callsOf(subject.user)
    .filter((call) => !session || (call.session !== session && call.id !== session.call));
  // Silence for a moment is not proof enough to end an urgent call.
  const dead = others.filter(
    (call) => !isUrgent(call) && call.client && input.silent?.includes(call.client.id),
  );
  const staying = others.filter((call) => !dead.includes(call));
  const callsUnder = (rule: string): number => staying.filter(({ quotas }) => quotas.includes(rule)).length;
  const crowd = { staying, dead, callsUnder };
  if (staying.length === 0 || subject.callType.urgency === 'emergency') return crowd;
  const { allowed, limits } = world.rules(input.request).peek(callQuestion(subject));
  const isFull =
    limits.callsAtOnce.some(({ rule, max }) => callsUnder(rule) >= max) ||
    (!isUrgent(subject) && staying.length >= world.config.limits['calls-per-user']);
  return allowed &&
    isFull &&
    waitForProbes(
      turn,
      input,
      staying.map(({ client }) => client),
    )
    ? undefined
    : crowd;
}

/** The least urgent call, and of those the oldest. A server's call never displaces a user's own of equal urgency. */
function leastNeeded({ staying }: Crowd, { callType: { urgency }, origin }: CallSubject): Call | undefined {
  const mayGo = ({ callType, subject }: Call): boolean =>
    outranks(urgency, callType.urgency) ||
    (urgency === callType.urgency && (origin === 'client' || subject.origin === 'server'));
  return staying
    .filter(mayGo)
    .reduce<Call | undefined>(
      (least, call) => (!least || outranks(least.callType.urgency, call.callType.urgency) ? call : least),
      undefined,
    );
}

/** Throws a `Refusal` if there is no room. Gives the ids of the calls that must make way. */
export function admitCall(turn: Turn, subject: CallSubject, crowd: Crowd): string[] {
  const { board, world } = turn;
  const { limits } = world.config;
  const urgent = isUrgent(subject);
  if (!urgent) keepReserve(turn);
  keepPartnersShares(turn, subject);
  const displaced = [...crowd.dead];
  // A user at the limit can still have one urgent call more. Past that an older call makes way, so that nobody can fill
  // the reserve alone.
  const max = limits['calls-per-user'];
  const isFull = crowd.staying.length >= max + (urgent ? 1 : 0);
  const leaving = board.callsOf(subject.user).length - crowd.staying.length;
  const isCrowded = board.calls.size - leaving >= limits.calls - (urgent ? 0 : reserveOf(turn, limits.calls));
  const least = urgent && (isFull || isCrowded) ? leastNeeded(crowd, subject) : undefined;
  if (least) displaced.push(least);
  else if (isCrowded) throw Refusal.unavailable(new LimitExceeded('calls', limits.calls).message);
  else if (isFull) throw busy('calls-per-user', max);
  return displaced.map(({ id }) => id);
}

/** Throws a `Refusal` if there is no room. Gives the sessions that must make way, or `undefined` if the request has been set aside. */
export function admitSession(turn: Turn, input: Opening, user: string): Session[] | undefined {
  const { board, world } = turn;
  keepReserve(turn);
  const max = world.config.limits['sessions-per-user'];
  const held = board.sessionsOf(user);
  const mayBeDead = held.filter((session) => {
    const call = board.callOn(session);
    return !call || !isUrgent(call);
  });
  const dead = mayBeDead.filter(({ leg }) => input.silent?.includes(leg.id));
  if (held.length - dead.length < max) return dead;
  if (
    waitForProbes(
      turn,
      input,
      held.map(({ leg }) => leg),
    )
  )
    return undefined;
  throw busy('sessions-per-user', max);
}
