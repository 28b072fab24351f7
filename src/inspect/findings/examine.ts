/** Where peers departed from the specification, and where speech failed. The same rules judge live traffic and captures. */
import type { Side } from '../../mcptt/call.js';
import { nameOf, type Place } from '../parties.js';
import { readTrace, type Reading } from '../readings.js';
import type { Trace } from '../trace.js';
import { findTurns, type Turn } from '../turns.js';
import { BODY_RULES } from './body-rules.js';
import { FLOOR_RULES } from './floor-rules.js';
import { HEADER_RULES } from './header-rules.js';
import { findInNotes } from './note-rules.js';
import { findSilences, findStrayAcks } from './pairing-rules.js';
import { CLAUSES, HARMFUL, type CallObservation, type Observation } from './rule.js';
import { findSpeechFaults } from './speech-rules.js';

export interface Departure extends Observation {
  /** The leg that shows it. */
  readonly side: Side;
  /** The party on that leg, or the middle, and its name. */
  readonly blames: Place;
  readonly peer: string;
  readonly clause: string;
  /** A user would have noticed. */
  readonly harmful: boolean;
  /** The key of the first message that shows it. */
  readonly rung: string;
  count: number;
}

export interface Examination {
  /** One for each peer and kind of departure. */
  readonly findings: Departure[];
  /** How many each message shows, by its key. */
  readonly marked: ReadonlyMap<string, number>;
  readonly turns: readonly Turn[];
}

const SIP_RULES = [...HEADER_RULES, ...BODY_RULES];
const LONGEST_DETAIL = 400;

export function examine(trace: Trace, readings: readonly Reading[] = readTrace(trace)): Examination {
  const findings = new Map<string, Departure>();
  const marked = new Map<string, number>();
  const turns = findTurns(trace, readings);
  const add = ({ code, detail, remedy, advice, side, blamesMiddle, rung }: CallObservation): void => {
    if (rung !== undefined) marked.set(rung, (marked.get(rung) ?? 0) + 1);
    const blames = blamesMiddle ? 'gateway' : side;
    const identity = `${side} ${blames} ${code} ${remedy}`;
    const known = findings.get(identity);
    if (known) {
      known.count++;
      return;
    }
    findings.set(identity, {
      ...{ code, detail: detail.slice(0, LONGEST_DETAIL), remedy, advice, side },
      blames,
      peer: nameOf(trace, blames, side),
      clause: CLAUSES[code],
      harmful: HARMFUL.includes(code),
      rung: rung ?? readings[0]?.key ?? '',
      count: 1,
    });
  };
  const note = (reading: Reading, observation: Observation, culprit: 'sender' | 'receiver'): void => {
    const blamesMiddle = (reading.direction === 'in') !== (culprit === 'sender');
    // What the gateway sends is its peer's dialect, not a departure of a peer's.
    if (blamesMiddle && trace.source === 'gateway') return;
    add({ ...observation, side: reading.side, blamesMiddle, rung: reading.key });
  };

  // A capture may hold ordinary telephony, which owes nothing to these rules.
  if (trace.source === 'capture' && !readings.some(({ data }) => /mcpt|mcpc/i.test(data))) {
    return { findings: [], marked, turns };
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
  for (const observation of findSpeechFaults({ trace, readings, turns })) add(observation);
  for (const observation of findInNotes(trace)) add(observation);
  return { findings: [...findings.values()], marked, turns };
}
