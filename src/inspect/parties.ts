/** What to call the parties of an activity. */
import type { Side } from '../mcptt/call.js';
import { formatHostPort } from '../runtime/address.js';
import type { Trace } from './trace.js';

/** One of an activity's two ends, or what stands between them. In a capture that may be another vendor's server. */
export type Place = Side | 'gateway';

export function otherSide(side: Side): Side {
  return side === 'client' ? 'server' : 'client';
}

/** Whether it runs from a participating server to a controlling one, with no client on either leg. */
export function isBetweenServers({ legs }: Pick<Trace, 'legs'>): boolean {
  return legs.some(({ role }) => role === 'participating');
}

/** The heading of its lane in a ladder. */
export function titleOf(trace: Trace, place: Place): string {
  if (place === 'server') return 'Controlling';
  if (place === 'client') return isBetweenServers(trace) ? 'Participating' : 'Client';
  return trace.source === 'gateway' || isBetweenServers(trace) ? 'Gateway' : 'Participating';
}

/** For a sentence, such as `the client`. */
export function nounOf(trace: Trace, place: Place): string {
  const title = titleOf(trace, place).toLowerCase();
  return title === 'client' || title === 'gateway' ? `the ${title}` : `the ${title} function`;
}

/** A peer's name. In a capture every party is known by the address of its signalling. */
export function nameOf(trace: Trace, place: Place, facing?: Side): string {
  const leg = trace.legs.find(({ side }) => side === place);
  if (leg) return leg.peer;
  const side = place === 'gateway' ? facing : place;
  const first = trace.entries.find((entry) => entry.type === 'packet' && entry.side === (side ?? entry.side));
  if (first?.type !== 'packet' || (place === 'gateway' && trace.source === 'gateway')) return place;
  const { address, port } = place === 'gateway' ? first.local : first.remote;
  return formatHostPort(address, port);
}
