/** What arrived beside what was sent, with the translations that account for the differences. Redacted. */
import { formatHostPort } from '../runtime/address.js';
import type { Translation } from '../telemetry/events.js';
import { redactFloor, redactSip } from '../telemetry/redact.js';
import { findCounterparts } from './counterparts.js';
import { floorValues, OWN_TO_EACH_LEG, sipValues, type Value } from './decoded.js';
import { readTrace, type Reading } from './readings.js';
import { redacted } from './redacted.js';
import { labelOf } from './rungs.js';
import { methodOf, readSip, statusOf } from './sip-reading.js';
import { bytesOf, type Trace } from './trace.js';

export interface Row {
  readonly name: string;
  readonly arrived?: string;
  readonly sent?: string;
  readonly change?: 'changed' | 'added' | 'removed';
}

interface Copy {
  readonly label: string;
  readonly route: string;
  /** The text of a SIP message, or a floor datagram in hex. */
  readonly raw: string;
}

export interface Comparison {
  readonly arrived?: Copy;
  readonly sent?: Copy;
  readonly sections: readonly { readonly title: string; readonly rows: readonly Row[] }[];
  readonly translations: readonly Translation[];
}

function decode(reading: Reading): { copy: Copy; values: Value[] } {
  const [local, remote] = [reading.local, reading.remote].map(({ address, port }) =>
    formatHostPort(address, port),
  );
  const route = `${reading.direction === 'in' ? `${remote} → ${local}` : `${local} → ${remote}`}, ${reading.transport}`;
  const label = labelOf(reading);
  const faults =
    reading.fault === undefined ? [] : [{ section: 'Fault', name: 'Unreadable', text: reading.fault }];
  if (reading.plane === 'floor') {
    const raw = redactFloor(bytesOf(reading))
      .toString('hex')
      .replace(/.{8}(?!$)/g, '$& ');
    return { copy: { label, route, raw }, values: [...faults, ...floorValues(reading)] };
  }
  const safe = redactSip(bytesOf(reading));
  const content = readSip(safe);
  if (content.fault !== undefined && reading.fault === undefined) {
    faults.push({ section: 'Body', name: 'Withheld', text: 'Its encoding could hide a secret.' });
  }
  return { copy: { label, route, raw: safe.toString() }, values: [...faults, ...sipValues(content)] };
}

function group<T>(items: readonly T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const members = groups.get(keyOf(item));
    if (members) members.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return groups;
}

/** Values of one name are matched by equal text first, and then in order. */
function alignRows(name: string, arrived: readonly Value[], sent: readonly Value[], marks: boolean): Row[] {
  const unmatched = group(sent, (value) => value.text);
  const equals = arrived.map((value) => unmatched.get(value.text)?.shift());
  const matched = new Set(equals);
  const spare = sent.filter((value) => !matched.has(value)).reverse();
  const row = (before?: Value, after?: Value): Row => {
    const change = before === undefined ? 'added' : after === undefined ? 'removed' : 'changed';
    const differs = marks && before?.text !== after?.text;
    return { name, arrived: before?.text, sent: after?.text, change: differs ? change : undefined };
  };
  const rows = arrived.map((value, index) => row(value, equals[index] ?? spare.pop()));
  return [...rows, ...spare.reverse().map((value) => row(undefined, value))];
}

function align(
  arrived: readonly Value[] | undefined,
  sent: readonly Value[] | undefined,
): Comparison['sections'] {
  const left = new Set(arrived);
  return [...group([...left, ...(sent ?? [])], (value) => value.section)]
    .sort(([a], [b]) => Number(a === OWN_TO_EACH_LEG) - Number(b === OWN_TO_EACH_LEG))
    .map(([title, values]) => ({
      title,
      rows: [...group(values, (value) => value.name.toLowerCase()).values()].flatMap((alike) =>
        alignRows(
          alike[0]?.name ?? '',
          alike.filter((value) => left.has(value)),
          alike.filter((value) => !left.has(value)),
          arrived !== undefined && sent !== undefined && title !== OWN_TO_EACH_LEG,
        ),
      ),
    }));
}

/** A floor translation names the datagram that arrived. Any other goes with the next message that it fits. */
function ownerOf(at: number, event: Translation, readings: readonly Reading[]): Reading | undefined {
  return readings.find((reading) => {
    if (reading.plane === 'floor') {
      if (reading.message?.type !== event.message) return false;
      if (event.serial !== undefined) return reading.serial === event.serial;
    } else if (event.message !== (methodOf(reading) ?? String(statusOf(reading)))) return false;
    return reading.direction === 'out' && reading.side === event.side && reading.at >= at && !reading.repeat;
  });
}

/** Gives a function from a rung's key to its comparison. */
export function comparisonsOf(trace: Trace): (key: string) => Comparison | undefined {
  const readings = readTrace(trace);
  const byKey = new Map(readings.map((reading) => [reading.key, reading]));
  const counterparts = findCounterparts(readings, trace.source);
  const translations = trace.entries.flatMap((entry) =>
    entry.type === 'note' && entry.event.type === 'translation'
      ? [{ event: entry.event, owner: ownerOf(entry.at, entry.event, readings) }]
      : [],
  );
  return (key) => {
    const reading = byKey.get(key);
    if (!reading) return undefined;
    const pair = [reading, counterparts.get(reading)].filter((member) => member !== undefined);
    const [arrived, sent] = (['in', 'out'] as const).map((direction) => {
      const member = pair.find((candidate) => candidate.direction === direction);
      return member && decode(member);
    });
    return redacted({
      arrived: arrived?.copy,
      sent: sent?.copy,
      sections: align(arrived?.values, sent?.values),
      translations: translations
        .filter(({ owner }) => owner && pair.includes(owner))
        .map(({ event }) => event),
    });
  };
}
