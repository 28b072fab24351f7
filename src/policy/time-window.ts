/** When a rule applies: weekly hours in a named zone, between two instants, or both. */
import { z } from 'zod';
import { oneOrMore, parsed } from '../config/values.js';

export const MINUTE_MS = 60_000;
const DAY_MINUTES = 24 * 60;
const DAY_MS = DAY_MINUTES * MINUTE_MS;
/** Zones change their offsets only on a quarter of an hour. */
const STEADY_OFFSET_MS = 15 * MINUTE_MS;
const DAYS = ['monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday', 'sunday'];
const EPOCH_DAY = DAYS.indexOf('thursday');

export interface TimeWindow {
  readonly zone: string;
  /** Monday is 0. Hours that pass midnight belong to the day on which they start. */
  readonly days?: readonly number[];
  /** Minutes after midnight: the first inside, and the first outside. */
  readonly hours?: readonly (readonly [number, number])[];
  /** Epoch milliseconds: the first inside, and the first outside. */
  readonly from?: number;
  readonly until?: number;
}

/** Intl takes microseconds for each answer, so the last one is kept. */
const zones = new Map<string, { format: Intl.DateTimeFormat; period: number; offsetMs: number }>();

function offsetMs(zone: string, at: number): number {
  let known = zones.get(zone);
  if (!known) {
    const format = new Intl.DateTimeFormat('en-US', { timeZone: zone, timeZoneName: 'longOffset' });
    known = { format, period: NaN, offsetMs: 0 };
    zones.set(zone, known);
  }
  const period = Math.floor(at / STEADY_OFFSET_MS);
  if (known.period !== period) {
    const [, sign, hours = 0, minutes = 0] =
      /GMT([+\u2212-])(\d\d):(\d\d)/.exec(known.format.format(at)) ?? [];
    known.period = period;
    known.offsetMs = (sign === '+' ? 1 : -1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
  }
  return known.offsetMs;
}

export function isOpen(window: TimeWindow, at: number): boolean {
  const { days, hours, from = -Infinity, until = Infinity } = window;
  if (at < from || at >= until) return false;
  if (!days && !hours) return true;
  const local = Math.floor((at + offsetMs(window.zone, at)) / MINUTE_MS);
  const day = Math.floor(local / DAY_MINUTES);
  const minute = local - day * DAY_MINUTES;
  const today = days?.includes((day + EPOCH_DAY) % 7) ?? true;
  if (!hours) return today;
  const yesterday = days?.includes((day + EPOCH_DAY + 6) % 7) ?? true;
  return hours.some(([start, end]) =>
    start < end
      ? today && minute >= start && minute < end
      : (today && minute >= start) || (yesterday && minute < end),
  );
}

/** Such as `sat 2026-03-07 18:30 America/Chicago`. */
export function describeInstant(at: number, zone: string): string {
  const local = new Date(at + offsetMs(zone, at));
  const day = DAYS[(local.getUTCDay() + 6) % 7] ?? '';
  return `${day.slice(0, 3)} ${local.toISOString().slice(0, 16).replace('T', ' ')} ${zone}`;
}

export function describeWindow({ zone, days, hours, from, until }: TimeWindow): string {
  const clock = (minute: number): string => new Date(minute * MINUTE_MS).toISOString().slice(11, 16);
  return [
    days?.map((day) => DAYS[day]?.slice(0, 3)).join(', '),
    hours?.map((span) => span.map(clock).join('-')).join(', '),
    from !== undefined && `from ${describeInstant(from, zone)}`,
    until !== undefined && `before ${describeInstant(until, zone)}`,
  ]
    .filter(Boolean)
    .join(' ');
}

/** A date and time as written: the wall clock read as if it were UTC, and its offset if it gave one. */
interface WrittenTime {
  readonly wall: number;
  readonly offsetMs?: number;
  readonly wholeDay: boolean;
}

function readWrittenTime(text: string): WrittenTime | undefined {
  const [, date, time, offset] =
    /^([2-9]\d{3}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?) ?(Z|[+-]\d\d:\d\d)?)?$/i.exec(text) ??
    [];
  if (date === undefined) return undefined;
  const wall = Date.parse(`${date}T${time ?? '00:00'}Z`);
  const instant = Date.parse(`${date}T${time ?? '00:00'}${offset ?? 'Z'}`);
  // Date.parse rolls 30 February over into March.
  if (Number.isNaN(instant) || !new Date(`${date}T00:00Z`).toISOString().startsWith(date)) return undefined;
  return { wall, wholeDay: time === undefined, offsetMs: offset === undefined ? undefined : wall - instant };
}

/** A time that the clocks show twice is its first showing, and one that they skip is moved forward. */
function instantIn(zone: string, wall: number): number {
  const before = offsetMs(zone, wall - DAY_MS);
  const after = offsetMs(zone, wall + DAY_MS);
  return wall - ([before, after].find((offset) => offsetMs(zone, wall - offset) === offset) ?? before);
}

function readZone(text: string): string | undefined {
  // Abbreviations are ambiguous, and some, such as EST, ignore daylight saving.
  if (!text.includes('/') && text !== 'UTC') return undefined;
  try {
    offsetMs(text, 0);
    return text;
  } catch {
    return undefined;
  }
}

function readDays(text: string): number[] | undefined {
  const ends = text
    .toLowerCase()
    .split(/[-–]/)
    .map((word) => word.trim());
  const [first = -1, last = first] = ends.map((word) =>
    DAYS.findIndex((day) => word.length >= 3 && day.startsWith(word)),
  );
  if (ends.length > 2 || first < 0 || last < 0) return undefined;
  return Array.from({ length: ((last - first + 7) % 7) + 1 }, (_, step) => (first + step) % 7);
}

function readHours(text: string): [number, number] | undefined {
  const match = /^(\d\d?):([0-5]\d) ?[-–] ?(\d\d?):([0-5]\d)$/.exec(text);
  if (!match) return undefined;
  const start = Number(match[1]) * 60 + Number(match[2]);
  const end = Number(match[3]) * 60 + Number(match[4]);
  return start < DAY_MINUTES && end <= DAY_MINUTES && start !== end ? [start, end] : undefined;
}

/** Gives epoch milliseconds. */
export const instant = parsed(
  'a time with its offset, such as 2026-03-07T18:30-06:00 or 2026-03-07T18:30Z',
  (text) => {
    const time = readWrittenTime(text);
    return time?.offsetMs === undefined ? undefined : time.wall - time.offsetMs;
  },
);

const writtenTime = parsed('a date such as 2026-06-30, or a time such as 2026-06-30T18:00', readWrittenTime);

export const timeWindowSchema = z
  .strictObject({
    zone: parsed('a time zone such as America/Chicago, or UTC', readZone)
      .optional()
      .describe('The IANA time zone that the other keys are read in'),
    days: oneOrMore(parsed('a day such as mon, or a range such as mon-fri', readDays))
      .optional()
      .describe('Days of the week, such as mon-fri or [sat, sun]'),
    hours: oneOrMore(parsed('hours such as 08:00-18:00 or 22:00-06:00', readHours))
      .optional()
      .describe('Hours of the day, such as 08:00-18:00. They may pass midnight'),
    from: writtenTime.optional().describe('The first day or moment at which the rule applies'),
    until: writtenTime.optional().describe('The last day on which the rule applies, or the moment it lapses'),
  })
  .transform(({ zone, days, hours, from, until }, context): TimeWindow => {
    const fault = (message: string, ...path: string[]): void =>
      context.addIssue({ code: 'custom', path, message });
    const resolve = (time: WrittenTime, addMs: number): number =>
      time.offsetMs === undefined ? instantIn(zone ?? 'UTC', time.wall + addMs) : time.wall - time.offsetMs;
    const window = {
      zone: zone ?? 'UTC',
      days: days?.flat(),
      hours,
      from: from && resolve(from, 0),
      until: until && resolve(until, until.wholeDay ? DAY_MS : 0),
    };
    const local = days ?? hours ?? [from, until].find((time) => time && time.offsetMs === undefined);
    if (!(days ?? hours ?? from ?? until)) fault('expected days, hours, from or until');
    else if (local && zone === undefined) fault('expected a zone as well, such as America/Chicago');
    else if ((window.from ?? -Infinity) >= (window.until ?? Infinity)) {
      fault('the rule can never match: expected a time after "from"', 'until');
    }
    return window;
  });
