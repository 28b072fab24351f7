/**
 * Reads a datagram of RTCP APP packets (TS 24.380 8.1).
 *
 *     |V=2|P| subtype |    204    |   length in words, less one   |
 *     |                           SSRC                            |
 *     |                      "MCPT" or "MCPC"                     |
 *     |   field ID    |  length   | value, then zeros to a word ...
 */
import {
  FIELDS,
  FIRST_LONG_ID,
  FLOOR_FIELDS,
  LEGACY_IDS,
  SESSION_FIELDS,
  namesById,
  padded,
  type WireFormat,
} from './fields.js';
import {
  ACKNOWLEDGEABLE,
  ACK_BIT,
  FLOOR_SUBTYPES,
  SESSION_SUBTYPES,
  fieldValue,
  type App,
  type DecodedField,
  type DecodedMessage,
  type FieldName,
  type MessageType,
} from './message.js';

export const RTCP_APP = 204;
export const HEADER_OCTETS = 12;

/** Why a whole datagram is refused. */
export type DatagramError = 'length' | 'version' | 'padding';

/** Why one packet in a datagram is skipped. */
export type Ignored = 'not-app' | 'unknown-name' | 'unknown-subtype' | 'field-overrun' | 'missing-mandatory';

export type Decoded =
  | { readonly error: DatagramError }
  | { readonly messages: readonly DecodedMessage[]; readonly ignored: readonly Ignored[] };

function typesBySubtype(subtypes: Partial<Record<MessageType, number>>): ReadonlyMap<number, MessageType> {
  const types = new Map<number, MessageType>();
  for (const [type, subtype] of Object.entries(subtypes) as [MessageType, number][]) {
    types.set(subtype, type);
    if (ACKNOWLEDGEABLE.has(type)) types.set(subtype | ACK_BIT, type);
  }
  return types;
}

const TYPES = { MCPT: typesBySubtype(FLOOR_SUBTYPES), MCPC: typesBySubtype(SESSION_SUBTYPES) };
const NAMES = { MCPT: namesById(FLOOR_FIELDS), MCPC: namesById(SESSION_FIELDS) };
const CURRENT_IDS = new Map(LEGACY_IDS.map((legacy, current) => [legacy, current]));
const MANDATORY: Partial<Record<MessageType, FieldName>> = {
  Connect: 'sessionIdentity',
  Disconnect: 'sessionIdentity',
  Acknowledge: 'reasonCode',
};

/** The message that a subtype stands for, with or without its ack bit. */
export function typeOfSubtype(app: App, subtype: number): MessageType | undefined {
  return TYPES[app].get(subtype);
}

function readField(id: number, wireId: number, name: FieldName | undefined, bytes: Buffer): DecodedField {
  if (name === undefined) return { id, name: 'unknown', value: bytes.toString('hex') };
  const value = FIELDS[name].read(bytes);
  const field =
    value === undefined ? { id, name: 'malformed', value: bytes.toString('hex') } : { id, name, value };
  return (wireId === id ? field : { ...field, wireId }) as DecodedField;
}

function readFields(app: App, body: Buffer, format: WireFormat): DecodedField[] | undefined {
  const fields: DecodedField[] = [];
  for (let at = 0; at < body.length;) {
    const wireId = body.readUInt8(at);
    const id = app === 'MCPT' ? (CURRENT_IDS.get(wireId) ?? wireId) : wireId;
    const name = NAMES[app].get(id);
    if (name === undefined && app === 'MCPT' && format.bareSsrc) {
      if (at + 4 > body.length) return undefined;
      fields.push({ id: FIELDS.ssrc.id, name: 'ssrc', value: body.readUInt32BE(at) });
      at += 4;
      continue;
    }
    const lengthOctets = wireId >= FIRST_LONG_ID ? 2 : 1;
    let start = at + 1 + lengthOctets;
    if (start > body.length) return undefined;
    let length = body.readUIntBE(at + 1, lengthOctets);
    if (name === 'ssrcList' && format.ssrcList === 'no-length') {
      start = at + 1;
      length = 3 + 4 * length;
      if (length > 0xff) return undefined;
    }
    if (start + length > body.length) return undefined;
    fields.push(readField(id, wireId, name, body.subarray(start, start + length)));
    at = padded(start + length);
  }
  return fields;
}

function readPacket(packet: Buffer, format: WireFormat): DecodedMessage | Ignored {
  if (packet[1] !== RTCP_APP) return 'not-app';
  const app = packet.toString('latin1', 8, HEADER_OCTETS);
  if (app !== 'MCPT' && app !== 'MCPC') return 'unknown-name';
  const subtype = packet.readUInt8(0) & 0x1f;
  const type = typeOfSubtype(app, subtype);
  if (type === undefined) return 'unknown-subtype';
  const fields = readFields(app, packet.subarray(HEADER_OCTETS), format);
  if (fields === undefined) return 'field-overrun';
  const mandatory = MANDATORY[type];
  if (mandatory !== undefined && fieldValue({ fields }, mandatory) === undefined) return 'missing-mandatory';
  return { app, subtype, type, ackRequired: (subtype & ACK_BIT) !== 0, ssrc: packet.readUInt32BE(4), fields };
}

/** Never throws. Messages and the reasons for skipped packets are both in wire order. */
export function decodeDatagram(datagram: Buffer, format: WireFormat = {}): Decoded {
  const messages: DecodedMessage[] = [];
  const ignored: Ignored[] = [];
  let at = 0;
  do {
    if (at + 4 > datagram.length) return { error: 'length' };
    const first = datagram.readUInt8(at);
    if (first >> 6 !== 2) return { error: 'version' };
    const end = at + 4 * (datagram.readUInt16BE(at + 2) + 1);
    const headerEnd = at + (datagram[at + 1] === RTCP_APP ? HEADER_OCTETS : 4);
    if (end > datagram.length || end < headerEnd) return { error: 'length' };
    let padding = 0;
    if ((first & 0x20) !== 0) {
      padding = datagram.readUInt8(end - 1);
      if (padding === 0 || end - padding < headerEnd) return { error: 'padding' };
    }
    const result = readPacket(datagram.subarray(at, end - padding), format);
    if (typeof result === 'string') ignored.push(result);
    else messages.push(result);
    at = end;
  } while (at < datagram.length);
  return { messages, ignored };
}
