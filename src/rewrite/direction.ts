/** Which way speech flows (RFC 3264 5.1, 6.1). A direction is always from the view of whoever wrote the SDP. */
import { describeSession, type Direction, type Sdp } from '../mcptt/sdp.js';

const DIRECTION_LINE = /^a=(sendrecv|sendonly|recvonly|inactive)$/i;

export const sends = (direction: Direction): boolean => direction.startsWith('send');
export const receives = (direction: Direction): boolean => direction.includes('recv');

export function directionOf(sending: boolean, receiving: boolean): Direction {
  if (sending) return receiving ? 'sendrecv' : 'sendonly';
  return receiving ? 'recvonly' : 'inactive';
}

/** The same flows, as the other end sees them. */
export function mirror(direction: Direction): Direction {
  return directionOf(receives(direction), sends(direction));
}

/** The part of `own` that the other end's `theirs` lets happen. */
export function within(own: Direction, theirs: Direction): Direction {
  return directionOf(sends(own) && receives(theirs), receives(own) && sends(theirs));
}

export function withoutDirection(lines: readonly string[]): string[] {
  return lines.filter((line) => !DIRECTION_LINE.test(line));
}

export function withDirection(sdp: Sdp, direction: Direction): Sdp {
  const { speech } = sdp;
  if (!speech || sdp.direction === direction) return sdp;
  const changed = { ...speech, lines: [...withoutDirection(speech.lines), `a=${direction}`] };
  const sections = sdp.sections.map((section) => (section === speech ? changed : section));
  return describeSession({ ...sdp, lines: withoutDirection(sdp.lines), sections });
}
