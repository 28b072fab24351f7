/** Which message that left was made from which that arrived. */
import type { Reading } from './readings.js';
import { methodOf, statusOf } from './sip-reading.js';
import type { Trace } from './trace.js';

/** Floor messages are held for as long as a Connect can go unacknowledged. */
const LONGEST_HOLD_MS = 12_000;
/** Each leg has its own. */
const HOP_BY_HOP: ReadonlySet<string> = new Set(['ACK', 'PRACK', 'UPDATE', 'OPTIONS']);

/** A message and what it becomes on the other leg have the same purpose. */
function purposeOf(reading: Reading, source: Trace['source']): string | undefined {
  if (reading.plane === 'floor') {
    if (reading.message?.app !== 'MCPT') return undefined;
    if (source === 'gateway') {
      return `${reading.direction === 'in' ? reading.serial : reading.translatedFrom} ${reading.message.type}`;
    }
    return reading.message.type;
  }
  const method = reading.envelope?.method;
  if (reading.repeat || method === undefined || HOP_BY_HOP.has(method) || statusOf(reading) === 100)
    return undefined;
  if (methodOf(reading) === 'REFER') return reading.refer?.leaves ? '0 BYE' : '0 INVITE';
  return `${statusOf(reading)} ${method}`;
}

/** Holds each pair both ways round. */
export function findCounterparts(
  readings: readonly Reading[],
  source: Trace['source'],
): Map<Reading, Reading> {
  const pairs = new Map<Reading, Reading>();
  const arrived = new Map<string, Reading[]>();
  for (const reading of readings) {
    const purpose = purposeOf(reading, source);
    if (purpose === undefined) continue;
    const from = (reading.direction === 'in') === (reading.side === 'client') ? 'client' : 'server';
    const waiting = arrived.get(`${from} ${purpose}`) ?? [];
    arrived.set(`${from} ${purpose}`, waiting);
    if (reading.direction === 'in') {
      waiting.push(reading);
      continue;
    }
    const original = waiting.pop();
    if (original && reading.at - original.at < LONGEST_HOLD_MS)
      pairs.set(original, reading).set(reading, original);
  }
  return pairs;
}
