/** The value octets of each field (TS 24.380 8.2.3 and 8.3.3). */
import type { FieldName, FieldValues, FloorValues, Location, SessionValues } from './message.js';
import { readText, writeText } from './text.js';

export interface ValueCodec<Value> {
  /** Gives `undefined` for a length that the field cannot have. */
  read(bytes: Buffer): Value | undefined;
  write(value: Value): Buffer;
}

export interface FieldSpec<Value> extends ValueCodec<Value> {
  readonly id: number;
  readonly title: string;
}

export function padded(length: number): number {
  return (length + 3) & ~3;
}

function octets(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(values.length);
  values.forEach((value, index) => bytes.writeUInt8(value, index));
  return bytes;
}

function readWords(bytes: Buffer, start: number): number[] {
  const words = [];
  for (let at = start; at < bytes.length; at += 4) words.push(bytes.readUInt32BE(at));
  return words;
}

export function writeWords(words: readonly number[]): Buffer {
  const bytes = Buffer.allocUnsafe(words.length * 4);
  words.forEach((word, index) => bytes.writeUInt32BE(word, index * 4));
  return bytes;
}

function pair<Value>(
  read: (first: number, second: number) => Value,
  write: (value: Value) => [number, number],
): ValueCodec<Value> {
  return {
    read: (bytes) => (bytes.length === 2 ? read(bytes.readUInt8(0), bytes.readUInt8(1)) : undefined),
    write: (value) => octets(...write(value)),
  };
}

const u16 = pair(
  (high, low) => (high << 8) | low,
  (value) => [value >> 8, value & 0xff],
);

const text: ValueCodec<string> = { read: readText, write: writeText };

/** A count, then that many items with nothing between or after them. `size` reads an item's first octet. */
function list<Item>(
  item: ValueCodec<Item>,
  size: (first: number) => number | undefined,
): ValueCodec<readonly Item[]> {
  return {
    read(bytes) {
      const items: Item[] = [];
      let at = 1;
      while (at < bytes.length) {
        const length = size(bytes.readUInt8(at));
        const value = length === undefined ? undefined : item.read(bytes.subarray(at, at + 1 + length));
        if (length === undefined || value === undefined) return undefined;
        items.push(value);
        at += 1 + length;
      }
      return at === bytes.length && items.length === bytes[0] ? items : undefined;
    },
    write: (items) => Buffer.concat([octets(items.length), ...items.map((value) => item.write(value))]),
  };
}

const uris = list<string>(
  {
    read: (bytes) => readText(bytes.subarray(1)),
    write(uri) {
      const bytes = writeText(uri);
      return Buffer.concat([octets(bytes.length), bytes]);
    },
  },
  (length) => length,
);

/** Value octets by location type. */
const LOCATION_LENGTHS = [0, 7, 5, 3, 2, 1, 6, 2];

/** TS 23.032 6.1: a latitude is this bit and a magnitude, though a longitude is in two's complement. */
const SOUTH = 0x800000;

const readLatitude = (coded: number): number => (coded >= SOUTH ? -(coded - SOUTH) : coded);

/** A southern zero keeps its bit, so that the field crosses unchanged. */
const codeLatitude = (latitude: number): number =>
  latitude < 0 || Object.is(latitude, -0) ? SOUTH - latitude : latitude;

const location: ValueCodec<Location> = {
  read(bytes) {
    const type = bytes[0];
    if (type === undefined) return undefined;
    const length = LOCATION_LENGTHS[type];
    if (length !== undefined && bytes.length !== 1 + length) return undefined;
    if (type === 0) return { type };
    if (type === 6)
      return { type, latitude: readLatitude(bytes.readUIntBE(1, 3)), longitude: bytes.readIntBE(4, 3) };
    return { type, hex: bytes.toString('hex', 1) };
  },
  write(value) {
    if ('hex' in value) return Buffer.concat([octets(value.type), Buffer.from(value.hex, 'hex')]);
    if (value.type === 0) return octets(0);
    const bytes = Buffer.alloc(7, value.type);
    bytes.writeUIntBE(codeLatitude(value.latitude), 1, 3);
    bytes.writeIntBE(value.longitude, 4, 3);
    return bytes;
  },
};

const rejectCause: ValueCodec<FloorValues['rejectCause']> = {
  read: (bytes) =>
    bytes.length < 2 ? undefined : { cause: bytes.readUInt16BE(0), phrase: readText(bytes.subarray(2)) },
  write: ({ cause, phrase }) => Buffer.concat([u16.write(cause), writeText(phrase)]),
};

/** Queueing capability, the type's length, the type padded to whole words, then one word for each reference. */
const trackInfo: ValueCodec<FloorValues['trackInfo']> = {
  read(bytes) {
    if (bytes.length % 4 !== 2) return undefined;
    const typeLength = bytes.readUInt8(1);
    if (2 + padded(typeLength) > bytes.length) return undefined;
    return {
      queueing: bytes.readUInt8(0),
      participantType: readText(bytes.subarray(2, 2 + typeLength)),
      references: readWords(bytes, 2 + padded(typeLength)),
    };
  },
  write({ queueing, participantType, references }) {
    const type = writeText(participantType);
    const padding = Buffer.alloc(padded(type.length) - type.length);
    return Buffer.concat([octets(queueing, type.length), type, padding, writeWords(references)]);
  },
};

const ssrc: ValueCodec<number> = {
  read: (bytes) => (bytes.length === 6 || bytes.length === 4 ? bytes.readUInt32BE(0) : undefined),
  write: (value) => Buffer.concat([writeWords([value]), octets(0, 0)]),
};

/** The count is followed by one spare octet, or by two. The length tells which. */
const ssrcList: ValueCodec<readonly number[]> = {
  read(bytes) {
    const start = bytes.length - 4 * (bytes[0] ?? 0);
    return start === 2 || start === 3 ? readWords(bytes, start) : undefined;
  },
  write: (values) => Buffer.concat([octets(values.length, 0), writeWords(values)]),
};

const sessionIdentity: ValueCodec<SessionValues['sessionIdentity']> = {
  read: (bytes) =>
    bytes.length === 0 ? undefined : { sessionType: bytes.readUInt8(0), uri: readText(bytes.subarray(1)) },
  write: ({ sessionType, uri }) => Buffer.concat([octets(sessionType), writeText(uri)]),
};

const priority = pair(
  (value) => value,
  (value) => [value, 0],
);

const queueInfo = pair(
  (position, level) => ({ position, priority: level }),
  (value) => [value.position, value.priority],
);

const messageType = pair(
  (octet) => ({ type: octet & 0x0f, ackBit: (octet & 0x10) !== 0 }),
  (value) => [value.type | (value.ackBit ? 0x10 : 0), 0],
);

const mediaStreams = pair(
  (audio, control) => ({ audio, control }),
  (value) => [value.audio, value.control],
);

const hex: ValueCodec<string> = {
  read: (bytes) => bytes.toString('hex'),
  write: (value) => Buffer.from(value, 'hex'),
};

type Specs<Values> = { readonly [Name in keyof Values]: FieldSpec<Values[Name]> };

export const FLOOR_FIELDS: Specs<FloorValues> = {
  floorPriority: { id: 0, title: 'Floor Priority', ...priority },
  duration: { id: 1, title: 'Duration', ...u16 },
  rejectCause: { id: 2, title: 'Reject Cause', ...rejectCause },
  queueInfo: { id: 3, title: 'Queue Info', ...queueInfo },
  grantedPartyId: { id: 4, title: "Granted Party's Identity", ...text },
  permissionToRequest: { id: 5, title: 'Permission to Request the Floor', ...u16 },
  userId: { id: 6, title: 'User ID', ...text },
  queueSize: { id: 7, title: 'Queue Size', ...u16 },
  sequenceNumber: { id: 8, title: 'Message Sequence Number', ...u16 },
  queuedUserId: { id: 9, title: 'Queued User ID', ...text },
  source: { id: 10, title: 'Source', ...u16 },
  trackInfo: { id: 11, title: 'Track Info', ...trackInfo },
  messageType: { id: 12, title: 'Message Type', ...messageType },
  floorIndicator: { id: 13, title: 'Floor Indicator', ...u16 },
  ssrc: { id: 14, title: 'SSRC', ...ssrc },
  grantedUsers: { id: 15, title: 'List of Granted Users', ...uris },
  ssrcList: { id: 16, title: 'List of SSRCs', ...ssrcList },
  functionalAlias: { id: 17, title: 'Functional Alias', ...text },
  functionalAliases: { id: 18, title: 'List of Functional Aliases', ...uris },
  location: { id: 19, title: 'Location', ...location },
  locations: { id: 20, title: 'List of Locations', ...list(location, (type) => LOCATION_LENGTHS[type]) },
  queuedRequestsPurpose: { id: 21, title: 'Queued Floor Requests Purpose', ...u16 },
  queuedUsers: { id: 22, title: 'List of Queued Users', ...uris },
  responseState: { id: 23, title: 'Response State', ...u16 },
  mediaFlowControl: { id: 24, title: 'Media Flow Control Indicator', ...u16 },
  revokeRequestUserId: { id: 25, title: 'Floor Revoke Request User ID', ...text },
};

export const SESSION_FIELDS: Specs<SessionValues> = {
  mediaStreams: { id: 0, title: 'Media Streams', ...mediaStreams },
  sessionIdentity: { id: 1, title: 'MCPTT Session Identity', ...sessionIdentity },
  warningText: { id: 2, title: 'Warning Text', ...text },
  groupIdentity: { id: 3, title: 'MCPTT Group Identity', ...text },
  answerState: { id: 4, title: 'Answer State', ...u16 },
  invitingUser: { id: 5, title: 'Inviting MCPTT User Identity', ...text },
  reasonCode: { id: 6, title: 'Reason Code', ...u16 },
  reasonCause: { id: 7, title: 'Reason Cause', ...u16 },
  invitedUser: { id: 8, title: 'Invited MCPTT User Identity', ...text },
  pckIMessage: { id: 192, title: 'PCK I_MESSAGE', ...hex },
};

export const FIELDS: Specs<FieldValues> = { ...FLOOR_FIELDS, ...SESSION_FIELDS };

export function namesById(specs: Partial<Specs<FieldValues>>): ReadonlyMap<number, FieldName> {
  return new Map((Object.keys(specs) as FieldName[]).map((name) => [FIELDS[name].id, name]));
}

/** The MCPT field IDs of V13.0.2, by current ID. 107 was never assigned. */
export const LEGACY_IDS: readonly number[] = [
  102, 103, 104, 105, 106, 108, 109, 110, 111, 112, 113, 114, 115, 116,
];

/** From this ID up, a field's length takes two octets (8.1.3). */
export const FIRST_LONG_ID = 192;

/** Departures from the layout of 8.1.3 that a reader cannot detect, or that a writer must be told to make. */
export interface WireFormat {
  /** Write the field IDs of V13.0.2. Both sets are always read. */
  readonly legacyIds?: boolean;
  /** The SSRC field is four octets with no ID or length. On reading, any unknown ID starts one. */
  readonly bareSsrc?: boolean;
  /** List of SSRCs. The first two are always read; `no-length` is ID, count, two spare octets. */
  readonly ssrcList?: 'one-spare' | 'two-spares' | 'no-length';
}
