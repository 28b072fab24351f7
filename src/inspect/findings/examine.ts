/** Where peers departed from the specification. The same rules judge live traffic and captures. */
import type { Side } from '../../mcptt/call.js';
import { formatHostPort } from '../../runtime/address.js';
import { readTrace, type Reading } from '../readings.js';
import type { Packet, Trace } from '../trace.js';
import { BODY_RULES } from './body-rules.js';
import { FLOOR_RULES } from './floor-rules.js';
import { HEADER_RULES } from './header-rules.js';
import { findSilences, findStrayAcks } from './pairing-rules.js';
import { CLAUSES, type Observation } from './rule.js';

export interface Departure extends Observation {
  readonly side: Side;
  readonly peer: string;
  readonly clause: string;
  /** The key of the first message that shows it. */
  readonly rung: string;
  count: number;
}

export interface Examination {
  /** One for each peer and kind of departure. */
  readonly findings: Departure[];
  /** How many each message shows, by its key. */
  readonly marked: ReadonlyMap<string, number>;
}

const SIP_RULES = [...HEADER_RULES, ...BODY_RULES];
const LONGEST_DETAIL = 400;

/** In a capture the participating function is one more peer, known by the address of its signalling. */
export function peerName(
  trace: Trace,
  packet: Pick<Packet, 'side' | 'local' | 'remote'>,
  end: 'local' | 'remote',
): string {
  const leg = end === 'remote' ? trace.legs.find(({ side }) => side === packet.side) : undefined;
  if (leg) return leg.peer;
  const first = trace.entries.find((entry) => entry.type === 'packet' && entry.side === packet.side);
  const { address, port } = (first?.type === 'packet' ? first : packet)[end];
  return formatHostPort(address, port);
}

export function examine(trace: Trace, readings: readonly Reading[] = readTrace(trace)): Examination {
  const findings = new Map<string, Departure>();
  const marked = new Map<string, number>();
  const note = (reading: Reading, observation: Observation, culprit: 'sender' | 'receiver'): void => {
    const end = (reading.direction === 'in') === (culprit === 'sender') ? 'remote' : 'local';
    // What the gateway sends is its peer's dialect, not a departure of a peer's.
    if (end === 'local' && trace.source === 'gateway') return;
    const { code, remedy } = observation;
    const { side, key: rung } = reading;
    marked.set(rung, (marked.get(rung) ?? 0) + 1);
    const identity = `${side} ${end} ${code} ${remedy}`;
    const known = findings.get(identity);
    if (known) {
      known.count++;
      return;
    }
    const detail = observation.detail.slice(0, LONGEST_DETAIL);
    const peer = peerName(trace, reading, end);
    findings.set(identity, { code, detail, remedy, side, peer, clause: CLAUSES[code], rung, count: 1 });
  };

  // A capture may hold ordinary telephony, which owes nothing to these rules.
  if (trace.source === 'capture' && !readings.some(({ data }) => /mcpt|mcpc/i.test(data))) {
    return { findings: [], marked };
  }
  for (const reading of readings) {
    if (reading.repeat || (trace.source === 'gateway' && reading.direction === 'out')) continue;
    const observations =
      reading.plane === 'sip'
        ? SIP_RULES.flatMap((rule) => [...rule(reading, trace)])
        : FLOOR_RULES.flatMap((rule) => [...rule(reading, trace)]);
    for (const observation of observations) note(reading, observation, 'sender');
  }
  for (const [reading, observation] of findStrayAcks(trace, readings)) note(reading, observation, 'sender');
  for (const [reading, observation] of findSilences(trace, readings)) note(reading, observation, 'receiver');
  return { findings: [...findings.values()], marked };
}
