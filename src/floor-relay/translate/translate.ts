/** Floor translation: the stages in their order, from a datagram that arrived to the packets that leave. Pure. */
import { extend } from '../../runtime/extend.js';
import {
  FLOOR_SUBTYPES,
  LEGACY_IDS,
  encodeMessage,
  fieldValue,
  isFloorType,
  type DecodedField,
  type DecodedMessage,
  type Message,
  type MessageType,
  type WireFormat,
} from '../codec/index.js';
import {
  addIndicator,
  lacksIndicator,
  maskIndicator,
  setNormalBit,
  setQueueingBit,
  signalledIndicator,
} from './indicator.js';
import { capPriority, limitAlias, limitUrgency, listenOnly, withhold } from './rights.js';
import { wireFormatOf } from './rules.js';
import {
  dropRefusedFields,
  dropRefusedMessage,
  fillRequiredFields,
  orderFields,
  replaceQueuePosition,
  setHeaderSsrc,
} from './shape.js';
import {
  byReceiver,
  removeFields,
  type Change,
  type Crossing,
  type Draft,
  type History,
  type Notes,
  type Stage,
} from './stage.js';
import { refuseSecondTalker, showOneTalker, talkersAfter } from './talkers.js';
import {
  clearUnansweredAck,
  fitPriorities,
  mapCauses,
  setMessageTypeBit,
  sourceOf,
  startDenyPhrase,
} from './values.js';

const dropMalformedFields: Stage = (message, crossing, notes) =>
  removeFields(message, notes, (field) =>
    field.name === 'malformed' ? byReceiver(crossing, 'framing') : undefined,
  );

const GUARDS = [dropMalformedFields, listenOnly, refuseSecondTalker, limitUrgency, limitAlias, withhold];

/** Priority is capped late, so that neither scaling nor filling in can lift it past the user's limit. */
const TRANSLATED: readonly Stage[] = [
  showOneTalker,
  ...GUARDS,
  replaceQueuePosition,
  dropRefusedMessage,
  dropRefusedFields,
  clearUnansweredAck,
  setMessageTypeBit,
  fitPriorities,
  fillRequiredFields,
  mapCauses,
  startDenyPhrase,
  addIndicator,
  maskIndicator,
  setQueueingBit,
  setNormalBit,
  capPriority,
  orderFields,
  setHeaderSsrc,
];

const UNTRANSLATED: readonly Stage[] = [...GUARDS, capPriority, setHeaderSsrc];

/** The MCPT messages of one datagram. */
export interface Arrival {
  readonly bytes: Buffer;
  readonly messages: readonly DecodedMessage[];
  /** Whether the datagram holds nothing but these messages. */
  readonly whole: boolean;
}

export interface Departure {
  readonly bytes: Buffer;
  readonly messages: readonly Message[];
}

export interface Translated {
  readonly departures: readonly Departure[];
  /** For the sender. Each goes through `compose`. */
  readonly replies: readonly Draft[];
  readonly changes: readonly (Change & { readonly message: MessageType })[];
  /** The receiver's history once it has the departures. */
  readonly history: History;
}

function runStages(original: Message, crossing: Crossing, notes: Notes): Message | undefined {
  let message: Message | undefined = original;
  for (const stage of crossing.to.dialect.floor.translate ? TRANSLATED : UNTRANSLATED) {
    const asked: boolean = message.ackRequired;
    message = stage(message, crossing, notes);
    if (asked && !message?.ackRequired) answerAck(original, crossing, notes);
    if (message === undefined) break;
  }
  return message;
}

/** The receiver will never see the request for an ack, so the gateway answers in its name. */
function answerAck({ type }: Message, crossing: Crossing, notes: Notes): void {
  const cause = notes.changes.at(-1);
  if (cause === undefined || !isFloorType(type)) return;
  notes.changes.push({
    what: 'Floor Ack',
    to: 'one from the gateway',
    dialect: cause.dialect,
    entry: cause.entry,
  });
  notes.replies.unshift({
    type: 'FloorAck',
    fields: [
      { name: 'source', value: sourceOf(crossing.toward) },
      { name: 'messageType', value: { type: FLOOR_SUBTYPES[type], ackBit: false } },
    ],
  });
}

function noteFieldIds(message: Message, format: WireFormat, crossing: Crossing, notes: Notes): void {
  const from = [];
  const to = [];
  for (const field of message.fields as readonly Partial<DecodedField>[]) {
    // A field that the gateway added has no ID to change from.
    if (field.id === undefined) continue;
    const sent = format.legacyIds ? (LEGACY_IDS[field.id] ?? field.id) : field.id;
    if (sent === (field.wireId ?? field.id)) continue;
    from.push(field.wireId ?? field.id);
    to.push(sent);
  }
  if (from.length === 0) return;
  notes.changes.push({
    what: 'field IDs',
    from: from.join(', '),
    to: to.join(', '),
    ...byReceiver(crossing, 'floor.field-ids'),
  });
}

/** Where translation is off but policy has changed a message, it is written back the way its sender writes. */
function formatFor(original: DecodedMessage, { from, to }: Crossing): WireFormat {
  if (to.dialect.floor.translate) return wireFormatOf(to.dialect.floor);
  return {
    ...wireFormatOf(from.dialect.floor),
    legacyIds: original.fields.some((field) => field.wireId !== undefined),
  };
}

function historyAfter(history: History, message: Message): History {
  return {
    ...history,
    headerSsrc: history.headerSsrc ?? message.ssrc,
    sequenceNumber: fieldValue(message, 'sequenceNumber') ?? history.sequenceNumber,
  };
}

/** Padding, spare octets, a field's layout or the sharing of a datagram: what differs when no value does. */
function framingChange(arrival: Arrival, departures: readonly Departure[], crossing: Crossing): Change {
  const shown = (bytes: Buffer): string => `${bytes.length} octets`;
  return {
    what: 'framing',
    from: shown(arrival.bytes),
    to: departures.map(({ bytes }) => shown(bytes)).join(' + '),
    ...byReceiver(crossing, 'framing'),
  };
}

export function translate(arrival: Arrival, crossing: Crossing): Translated {
  const departures: Departure[] = [];
  const replies: Draft[] = [];
  const changes: Translated['changes'][number][] = [];
  let { history } = crossing;
  for (const original of arrival.messages) {
    const notes: Notes = { changes: [], replies: [] };
    const message = runStages(original, { ...crossing, history }, notes);
    if (message) {
      const format = formatFor(original, crossing);
      noteFieldIds(message, format, crossing, notes);
      departures.push({ bytes: encodeMessage(message, format), messages: [message] });
      history = historyAfter(history, message);
    }
    if (crossing.toward === 'client') history = extend(history, { talkers: talkersAfter(history, original) });
    replies.push(...notes.replies);
    for (const change of notes.changes) changes.push(extend(change, { message: original.type }));
  }
  const [first] = arrival.messages;
  if (first && changes.length === 0 && !departures[0]?.bytes.equals(arrival.bytes)) {
    if (arrival.whole && !crossing.to.dialect.floor.translate) {
      return {
        departures: [{ bytes: arrival.bytes, messages: arrival.messages }],
        replies,
        changes,
        history,
      };
    }
    changes.push({ ...framingChange(arrival, departures, crossing), message: first.type });
  }
  return { departures, replies, changes, history };
}

/** A message of the gateway's own making, in the name of `crossing.from`. Dialect and rights apply to it too. */
export function compose(draft: Draft, crossing: Crossing): Translated {
  const fields = lacksIndicator(draft)
    ? [...draft.fields, { name: 'floorIndicator', value: signalledIndicator(crossing) } as const]
    : draft.fields;
  const notes: Notes = { changes: [], replies: [] };
  // Its values are already in the receiver's terms.
  const own = { ...crossing, from: { ...crossing.from, dialect: crossing.to.dialect } };
  const message = runStages(
    { type: draft.type, ackRequired: false, ssrc: crossing.from.ssrc, fields },
    own,
    notes,
  );
  return {
    departures: message
      ? [{ bytes: encodeMessage(message, wireFormatOf(own.to.dialect.floor)), messages: [message] }]
      : [],
    replies: notes.replies,
    changes: notes.changes
      .filter((change) => change.urgencyLost ?? change.dialect === 'policy')
      .map((change) => ({ ...change, message: draft.type })),
    history: message ? historyAfter(crossing.history, message) : crossing.history,
  };
}
