import type { FillableKey } from '../../dialect/floor.js';
import {
  describeField,
  FIELDS,
  fieldValue,
  INDICATOR,
  messageTitle,
  type FieldName,
  type MessageType,
} from '../../floor-relay/codec/index.js';
import type { CallType } from '../../mcptt/call.js';
import { isDownlink, type FloorReading } from '../readings.js';
import { bytesOf, type Trace } from '../trace.js';
import type { Rule } from './rule.js';

type FloorRule = Rule<FloorReading>;

const UPLINK_ONLY: ReadonlySet<MessageType> = new Set([
  'FloorRequest',
  'FloorRelease',
  'FloorRevokeRequest',
  'FloorQueuePositionRequest',
  'UnicastMediaFlowControl',
  'Acknowledge',
] as const);
const EITHER_WAY: ReadonlySet<MessageType> = new Set(['FloorAck', 'QueuedFloorRequests'] as const);

/** The fields that every release requires on-network, each with the name under which a dialect can fill it in. */
const REQUIRED: Partial<Record<MessageType, Partial<Record<FieldName, FillableKey | undefined>>>> = {
  FloorGranted: { duration: 'duration' },
  FloorTaken: { sequenceNumber: 'sequence-number' },
  FloorIdle: { sequenceNumber: 'sequence-number' },
  FloorDeny: { rejectCause: 'reject-cause' },
  FloorRevoke: { rejectCause: 'reject-cause' },
  FloorQueuePositionInfo: { queueInfo: 'queue-info' },
  FloorAck: { source: 'source', messageType: undefined },
};
/** In a special call these must carry the Floor Indicator. The others are judged only if they do. */
const INDICATED: ReadonlySet<MessageType> = new Set([
  'FloorRequest',
  'FloorGranted',
  'FloorTaken',
  'FloorIdle',
] as const);
/** Floor control and signalling take different paths, so around a change of type either type will do. */
const CHANGE_OVER_MS = 500;
const URGENT = INDICATOR.emergency | INDICATOR.imminentPeril;

/** Whether the floor control server sends this type. `undefined` if either end may. */
export function comesFromServer(type: MessageType): boolean | undefined {
  return EITHER_WAY.has(type) ? undefined : !UPLINK_ONLY.has(type);
}

const encoding: FloorRule = function* (reading) {
  const { message, fault } = reading;
  if (!message) {
    yield { code: 'malformed-floor-packet', detail: `A floor control packet cannot be read: ${fault}.` };
    return;
  }
  const title = messageTitle(message.type);
  const old = message.fields.find((field) => field.wireId !== undefined);
  if (old) {
    const detail = `${title} gives ${describeField(old, message.type).title} the ID ${old.wireId} of V13.0.2, not ${old.id}.`;
    yield { code: 'old-field-ids', detail, remedy: 'floor: { field-ids: legacy }' };
  }
  if (reading.bareSsrc) {
    const detail = `${title} holds an SSRC with no field ID or length.`;
    yield { code: 'bare-ssrc', detail, remedy: 'floor: { ssrc-field: bare }' };
  }
  const ssrc = fieldValue(message, 'ssrc');
  if (ssrc !== undefined) {
    const short = Buffer.from([FIELDS.ssrc.id, 4, 0, 0, 0, 0]);
    short.writeUInt32BE(ssrc, 2);
    if (bytesOf(reading).indexOf(short) % 4 === 0) {
      yield { code: 'short-ssrc', detail: `The SSRC field of ${title} has the length 4, not 6.` };
    }
  }
  const malformed = message.fields.find((field) => field.name === 'malformed');
  if (malformed) {
    yield {
      code: 'malformed-floor-field',
      detail: `Field ${malformed.id} of ${title} has an impossible length.`,
    };
  }
};

const fields: FloorRule = function* ({ message }) {
  if (!message) return;
  const title = messageTitle(message.type);
  for (const [name, key] of Object.entries(REQUIRED[message.type] ?? {}) as [FieldName, FillableKey?][]) {
    if (fieldValue(message, name) !== undefined) continue;
    const entry = `floor: { messages: { ${title.toLowerCase().replaceAll(' ', '-')}: { require: [${key}] } } }`;
    const remedy = key && `${entry} # in the dialect of the peer that receives it`;
    yield { code: 'missing-floor-field', detail: `${title} lacks its ${FIELDS[name].title} field.`, remedy };
  }
};

const direction: FloorRule = function* (reading) {
  const type = reading.message?.type;
  if (type === undefined || comesFromServer(type) !== !isDownlink(reading)) return;
  const sender = isDownlink(reading) ? 'a client' : 'the network';
  yield { code: 'wrong-direction', detail: `It sent ${messageTitle(type)}, which only ${sender} may send.` };
};

function callTypesAround(at: number, { callTypes }: Trace): CallType[] {
  if (at < (callTypes[0]?.at ?? Infinity)) return [];
  return callTypes
    .filter(
      (change, index) =>
        change.at <= at + CHANGE_OVER_MS && (callTypes[index + 1]?.at ?? Infinity) >= at - CHANGE_OVER_MS,
    )
    .map((change) => change.callType);
}

function fits(indicator: number, { urgency, broadcast }: CallType): boolean {
  if (broadcast !== ((indicator & INDICATOR.broadcast) !== 0)) return false;
  if (urgency === 'normal') return (indicator & URGENT) === 0;
  return (indicator & (urgency === 'emergency' ? INDICATOR.emergency : INDICATOR.imminentPeril)) !== 0;
}

const indicator: FloorRule = function* ({ message, at }, trace) {
  if (message?.app !== 'MCPT') return;
  const title = messageTitle(message.type);
  const value = fieldValue(message, 'floorIndicator');
  const shown = describeField({ name: 'floorIndicator', value: value ?? 0 }, message.type).text;
  if (value !== undefined && (value & INDICATOR.normal) !== 0 && (value & URGENT) !== 0) {
    const detail = `${title} has the Floor Indicator ${shown}: normal and urgent at once.`;
    yield {
      code: 'conflicting-floor-indicator',
      detail,
      remedy: 'floor: { indicator: { normal-bit: always } }',
    };
  }
  const types = callTypesAround(at, trace);
  const signalled = types.at(-1);
  if (!signalled || types.some((type) => fits(value ?? 0, type))) return;
  const kind = `${signalled.urgency.replace('-', ' ')}${signalled.broadcast ? ' broadcast' : ''}`;
  if (value !== undefined) {
    const detail = `${title} has the Floor Indicator ${shown}, but the call is signalled as ${kind}.`;
    yield { code: 'wrong-floor-indicator', detail };
  } else if (INDICATED.has(message.type)) {
    const detail = `${title} has no Floor Indicator, but the call is signalled as ${kind}.`;
    yield { code: 'wrong-floor-indicator', detail, remedy: 'floor: { indicator: { omitted: true } }' };
  }
};

export const FLOOR_RULES = [encoding, fields, direction, indicator];
