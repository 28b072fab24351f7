/** What a stage of floor translation is given, and the edits that it can make. Every edit reports itself. */
import type { Dialect } from '../../dialect/dialect.js';
import type { CallType, Side } from '../../mcptt/call.js';
import {
  INDICATOR,
  describeField,
  messageTitle,
  type Field,
  type FieldName,
  type FieldValues,
  type Message,
} from '../codec/index.js';
import type { FloorRights } from '../relay.js';

export interface Party {
  readonly dialect: Dialect;
  /** Whether its leg negotiated `mc_queueing`. */
  readonly queueing: boolean;
  /** The header SSRC that it asked for with `mc_floor_ssrc`. */
  readonly wantedSsrc?: number | undefined;
  /** The header SSRC that it sends, as far as is known. Messages made in its name carry this. */
  readonly ssrc: number;
}

/** What has already happened in the call, for the fields that are filled in. */
export interface History {
  /** The first header SSRC that the receiver got. */
  readonly headerSsrc?: number | undefined;
  /** The last Message Sequence Number that the receiver got. */
  readonly sequenceNumber?: number | undefined;
  /** The priority of the client's last Floor Request. */
  readonly requestedPriority?: number | undefined;
  /** The SSRC of the client's speech. */
  readonly speechSsrc?: number | undefined;
  /** Whether the client was last told that it has the floor, and has not released it. */
  readonly talking?: boolean | undefined;
  /** In a multi-talker call, the other users who hold the floor. */
  readonly talkers?: readonly string[] | undefined;
}

export interface Crossing {
  readonly toward: Side;
  readonly from: Party;
  readonly to: Party;
  readonly callType: CallType;
  readonly rights: FloorRights;
  readonly history: History;
}

/** The key that causes a change. `dialect` is a dialect's name, or `policy`. */
export interface Reason {
  readonly dialect: string;
  readonly entry: string;
}

export interface Change extends Reason {
  readonly what: string;
  readonly from?: string;
  readonly to?: string;
  readonly urgencyLost?: true;
}

/** A message that the gateway makes. It gets its header SSRC and Floor Indicator on the way out. */
export type Draft = Pick<Message, 'type' | 'fields'>;

/** What a stage leaves beside the message. */
export interface Notes {
  readonly changes: Change[];
  /** For the message's sender, in the receiver's name. */
  readonly replies: Draft[];
}

/** Gives the message that goes on, or `undefined` if none does. */
export type Stage = (message: Message, crossing: Crossing, notes: Notes) => Message | undefined;

export const URGENT_BITS = INDICATOR.emergency | INDICATOR.imminentPeril;

export function byReceiver(crossing: Crossing, entry: string): Reason {
  return { dialect: crossing.to.dialect.name, entry };
}

function urgencyOf(field: Field | undefined): number {
  return field?.name === 'floorIndicator' ? field.value & URGENT_BITS : 0;
}

function fieldChange(message: Message, reason: Reason, field: Field, after?: Field): Change {
  const { title, text } = describeField(field, message.type);
  return {
    what: title,
    from: text,
    ...(after && { to: describeField(after, message.type).text }),
    ...reason,
    ...((urgencyOf(field) & ~urgencyOf(after)) !== 0 && { urgencyLost: true }),
  };
}

export function removeFields(
  message: Message,
  notes: Notes,
  reasonFor: (field: Field) => Reason | undefined,
): Message {
  const fields = message.fields.filter((field) => {
    const reason = reasonFor(field);
    if (reason) notes.changes.push(fieldChange(message, reason, field));
    return !reason;
  });
  return fields.length === message.fields.length ? message : { ...message, fields };
}

/** Edits every repeat of the field, since a peer may read any of them. `edit` gives its argument back for no change. */
export function editField<Name extends FieldName>(
  message: Message,
  name: Name,
  reason: Reason,
  notes: Notes,
  edit: (value: FieldValues[Name]) => FieldValues[Name],
): Message {
  let fields: Field[] | undefined;
  for (const [index, field] of message.fields.entries()) {
    if (field.name !== name) continue;
    const value = edit(field.value as FieldValues[Name]);
    if (value === field.value) continue;
    const edited = { ...field, value } as Field;
    (fields ??= [...message.fields])[index] = edited;
    notes.changes.push(fieldChange(message, reason, field, edited));
  }
  return fields ? { ...message, fields } : message;
}

export function addField(message: Message, field: Field, reason: Reason, notes: Notes): Message {
  const { title, text } = describeField(field, message.type);
  notes.changes.push({ what: title, to: text, ...reason });
  return { ...message, fields: [...message.fields, field] };
}

/** Reports a message that goes no further. */
export function noteDropped(message: Message, reason: Reason, notes: Notes): void {
  const urgent = message.fields.some((field) => urgencyOf(field) !== 0);
  notes.changes.push({
    what: 'message',
    from: messageTitle(message.type),
    ...reason,
    ...(urgent && { urgencyLost: true }),
  });
}

export function denial(cause: number): Draft {
  return { type: 'FloorDeny', fields: [{ name: 'rejectCause', value: { cause, phrase: '' } }] };
}

/** Turns the server's offer of the floor, or of a place in its queue, into Floor Deny, and gives it back. */
export function decline(message: Message, cause: number, reason: Reason, notes: Notes): Message {
  const { type, fields } = denial(cause);
  notes.changes.push({
    what: 'message',
    from: messageTitle(message.type),
    to: messageTitle(type),
    ...reason,
  });
  notes.replies.push({ type: 'FloorRelease', fields: [] });
  const indicators = message.fields.filter((field) => field.name === 'floorIndicator');
  return { type, ackRequired: false, ssrc: message.ssrc, fields: [...fields, ...indicators] };
}
