/** One line of a ladder for each message, and for each decision or mishap between them. */
import {
  describeField,
  fieldValue,
  indicatorBits,
  messageTitle,
  type MessageType,
} from '../floor-relay/codec/index.js';
import type { Side } from '../mcptt/call.js';
import { parseWarnings } from '../mcptt/warnings.js';
import type { FloorReading, Reading, SipReading } from './readings.js';
import { infoFlag, infoValue, sdpOf, statusOf } from './sip-reading.js';
import { describeDecision } from './summary.js';
import { topicsOf } from './topics.js';
import type { Note, Trace } from './trace.js';

export interface Rung {
  readonly at: number;
  readonly plane: 'sip' | 'floor' | 'note';
  readonly label: string;
  readonly detail: string;
  readonly failed: boolean;
  /** These are absent from a note. */
  readonly key?: string;
  readonly side?: Side;
  readonly direction?: 'in' | 'out';
  readonly repeat?: boolean;
  readonly findings?: number;
  /** Since the message that this one answers. */
  readonly tookMs?: number;
}

const LONGEST_LABEL = 60;
/** The fields that tell most at a glance. */
const TELLING: ReadonlySet<string> = new Set([
  'grantedPartyId',
  'rejectCause',
  'queueInfo',
  'reasonCode',
  'reasonCause',
  'warningText',
]);
const ANSWERS: Partial<Record<MessageType, readonly MessageType[]>> = {
  FloorGranted: ['FloorRequest'],
  FloorDeny: ['FloorRequest'],
  FloorQueuePositionInfo: ['FloorQueuePositionRequest', 'FloorRequest'],
  Acknowledge: ['Connect', 'Disconnect'],
};

export function labelOf(reading: Reading): string {
  if (reading.plane === 'floor')
    return reading.message ? messageTitle(reading.message.type) : 'Unreadable floor packet';
  const { message, envelope } = reading;
  if (!message) return 'Unreadable SIP';
  if (message.kind === 'response') return `${message.status} ${message.reason}`.slice(0, LONGEST_LABEL);
  return message.method === 'INVITE' && envelope?.toTag
    ? 're-INVITE'
    : message.method.slice(0, LONGEST_LABEL);
}

function sipDetails(reading: SipReading): (string | false | undefined)[] {
  const { message, envelope, refer } = reading;
  if (!message) return [];
  if (message.kind === 'response') {
    const [warning] = parseWarnings(message.headers);
    return [warning?.text ?? envelope?.method, sdpOf(reading) && 'SDP'];
  }
  return [
    refer?.leaves && 'leave',
    infoFlag(reading, 'emergency-ind') && 'emergency',
    infoFlag(reading, 'imminentperil-ind') && 'imminent peril',
    infoFlag(reading, 'alert-ind') && 'alert',
    infoValue(reading, 'session-type') ??
      infoValue(reading, 'request-type') ??
      infoValue(reading, 'response-type'),
    message.headers.get('event'),
    ...topicsOf(reading),
    sdpOf(reading) && 'SDP',
  ];
}

function floorDetails({ message }: FloorReading): (string | false | undefined)[] {
  if (!message) return [];
  const bits = indicatorBits(fieldValue(message, 'floorIndicator') ?? 0).map((bit) => bit.slice(2));
  const telling = message.fields.filter((field) => TELLING.has(field.name));
  return [
    ...bits.filter((bit) => bit !== 'normal' && bit !== 'queueing'),
    ...telling.map((field) =>
      describeField(field, message.type).text.replace(/^\d+ \((.*)\)$|^sips?:/, '$1'),
    ),
    message.ackRequired && message.app === 'MCPT' && 'ack wanted',
  ];
}

function noteRung({ at, event }: Note): Rung | undefined {
  const note = (label: string, detail: string, failed: boolean): Rung => ({
    at,
    plane: 'note',
    label,
    detail,
    failed,
  });
  switch (event.type) {
    case 'policy-decision':
      return note(
        event.watched ? 'Policy, in watch mode' : 'Policy',
        describeDecision(event),
        !event.allowed,
      );
    case 'activity-step':
      return event.error === undefined ? undefined : note(`Failed at ${event.step}`, event.error, true);
    case 'drop':
      return note(`Dropped ${event.plane}`, [event.reason, event.detail].filter(Boolean).join(', '), true);
    case 'translation':
      return event.urgencyLost ? note('Urgency lost', event.what, true) : undefined;
  }
}

export function buildRungs(
  trace: Trace,
  readings: readonly Reading[],
  findings: ReadonlyMap<string, number>,
): Rung[] {
  const asked = new Map<string, number>();
  const answeredSince = (reading: Reading): number | undefined => {
    if (reading.repeat) return undefined;
    if (reading.plane === 'sip') return statusOf(reading) > 100 ? reading.request?.at : undefined;
    if (!reading.message) return undefined;
    asked.set(`${reading.side} ${reading.message.type}`, reading.at);
    const keys = (ANSWERS[reading.message.type] ?? []).map((type) => `${reading.side} ${type}`);
    const times = keys.flatMap((key) => asked.get(key) ?? []);
    for (const key of keys) asked.delete(key);
    return times.length === 0 ? undefined : Math.max(...times);
  };

  const rungs = readings.map((reading): Rung => {
    const { at, plane, key, side, direction, repeat } = reading;
    const since = answeredSince(reading);
    const refuses =
      reading.plane === 'sip' ? statusOf(reading) >= 400 : reading.message?.type === 'FloorDeny';
    const details = reading.plane === 'sip' ? sipDetails(reading) : floorDetails(reading);
    return {
      ...{ at, plane, key, side, direction, repeat },
      label: labelOf(reading),
      detail: details.filter(Boolean).join(', '),
      failed: refuses || reading.message === undefined,
      findings: findings.get(key) ?? 0,
      tookMs: since === undefined ? undefined : at - since,
    };
  });
  for (const entry of trace.entries) {
    const rung = entry.type === 'note' ? noteRung(entry) : undefined;
    if (rung) rungs.push(rung);
  }
  if (trace.gap) {
    const detail = `${trace.gap.entries} entries, to keep the history within its bounds`;
    rungs.push({ at: trace.gap.from, plane: 'note', label: 'Left out', detail, failed: false });
  }
  return rungs.sort((a, b) => a.at - b.at);
}
