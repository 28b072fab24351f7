/** Finds where a capture shows a gateway between two servers. Its first leg looks like any other server's second. */
import { methodOf, readSip } from '../sip-reading.js';
import { bytesOf } from '../trace.js';
import type { CapturedTrace } from './captured-trace.js';
import type { Captured } from './messages.js';
import { likeness, openingOf, type Opening } from './opening.js';
import { place } from './rtp-flows.js';

const PASS_ON_MS = 1000;
const MOST_WAITING = 500;

interface Request {
  readonly message: Captured;
  readonly callId: string;
  readonly opening: Opening;
}

function isMadeFrom(later: Request, earlier: Request): boolean {
  const [first, second] = [earlier.message, later.message];
  if (place(first.from) === place(second.from) || place(first.to) === place(second.to)) return false;
  const sameUser = earlier.opening.user !== undefined && earlier.opening.user === later.opening.user;
  const isAlike = likeness(earlier.opening, later.opening) >= 0;
  const mayBeSameUser = earlier.opening.user === undefined && first.to.address === second.from.address;
  return isAlike && (sameUser || mayBeSameUser);
}

/** The Call-IDs of requests from a participating function that their receiver then passed on under another. */
export function findPassedOn(messages: readonly Captured[]): Set<string> {
  const passedOn = new Set<string>();
  const seen = new Set<string>();
  let waiting: Request[] = [];
  for (const message of messages) {
    if (message.data.startsWith('SIP/') || !message.data.includes('mcptt-calling-user-id')) continue;
    const content = readSip(bytesOf(message));
    const { callId, toTag } = content.envelope ?? {};
    if (callId === undefined || toTag !== '' || methodOf(content) === 'REFER' || seen.has(callId)) continue;
    seen.add(callId);
    const request = { message, callId, opening: openingOf(content) };
    if (request.opening.terminating || !request.opening.asserted) continue;
    waiting = waiting.filter((each) => message.at - each.message.at < PASS_ON_MS).slice(-MOST_WAITING);
    const source = waiting.find((each) => isMadeFrom(request, each));
    if (source) {
      passedOn.add(source.callId);
      waiting.splice(waiting.indexOf(source), 1);
    } else waiting.push(request);
  }
  return passedOn;
}

/** A participating server is known by what it sends. A call toward it is then marked as between servers too. */
export function markParticipating(traces: readonly CapturedTrace[]): void {
  const legs = traces.flatMap((trace) => trace.legs);
  const servers = new Set(legs.flatMap(({ role, peer }) => (role === 'participating' ? peer : [])));
  for (const trace of traces) {
    for (const [index, leg] of trace.legs.entries()) {
      if (leg.side === 'client' && servers.has(leg.peer))
        trace.legs[index] = { ...leg, role: 'participating' };
    }
  }
}
