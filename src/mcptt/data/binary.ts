/**
 * The binary messages of MCData (TS 24.282 15). Each has a type octet, fixed fields, and then optional elements:
 *
 *     | signed 0x80 | protected 0x40 | type 0x3f |  fixed fields  |  ID [length] value  |  ...
 *
 * There is no overall length, and an element's format cannot be told from its ID, so reading stops at an unknown one.
 */
import { MalformedInput } from '../../runtime/errors.js';

export const SIGNALLING_TYPE = 'application/vnd.3gpp.mcdata-signalling';
export const PAYLOAD_TYPE = 'application/vnd.3gpp.mcdata-payload';

/** By type, with the length of the fixed fields: a result, a time of 5 octets, two UUIDs, or a count. */
const MESSAGES = new Map([
  [0x01, { name: 'SDS signalling', fixed: 37 }],
  [0x02, { name: 'FD signalling', fixed: 37 }],
  [0x03, { name: 'data payload', fixed: 1 }],
  [0x05, { name: 'SDS notification', fixed: 38 }],
  [0x06, { name: 'FD notification', fixed: 38 }],
  [0x09, { name: 'FD network notification', fixed: 38 }],
] as const);
export type DataMessageName = NonNullable<ReturnType<typeof MESSAGES.get>>['name'];

export const ELEMENT = {
  sender: 0x51,
  payload: 0x78,
  metadata: 0x79,
  sealedPayload: 0x7a,
  location: 0x7e,
} as const;
/** These have a length of two octets. 0x53 and 0x7d are for applications. */
const WITH_LENGTH: readonly number[] = [...Object.values(ELEMENT), 0x53, 0x7d];
/** The message that it replies to, and the application's ID. */
const FIXED_LENGTHS: ReadonlyMap<number, number> = new Map([
  [0x21, 16],
  [0x22, 1],
]);
/** An element of one octet has its ID in the high half: the requests for dispositions, and mandatory download. */
const HALF_IDS: readonly number[] = [0x8, 0x9, 0xa];

/** A payload's first octet, from 1. Altitude and a location's time count as location. */
const CONTENTS = [
  'text',
  'binary',
  'hyperlinks',
  'file-url',
  'location',
  'status',
  'interworking',
  'location',
  'location',
  'text',
] as const;
export const DATA_CONTENTS = [...new Set(CONTENTS)];
export type DataContent = (typeof CONTENTS)[number];

export interface DataElement {
  readonly id: number;
  /** After the ID and any length. For a payload, after its content type too. */
  readonly value: Buffer;
  /** For a payload whose content type is known. */
  readonly content?: DataContent;
  /** All of it, as it came. */
  readonly octets: Buffer;
}

export interface DataMessage {
  readonly name: DataMessageName;
  /** The type and the fixed fields. */
  readonly head: Buffer;
  readonly elements: readonly DataElement[];
  /** What cannot be read: all that follows a protected message's type, or all from an unknown element on. */
  readonly unread: Buffer;
}

function readElement(octets: Buffer, name: string): DataElement | undefined {
  const id = octets.readUInt8(0);
  if (HALF_IDS.includes(id >> 4)) return { id, value: octets.subarray(1, 1), octets: octets.subarray(0, 1) };
  const fixed = FIXED_LENGTHS.get(id);
  if (fixed === undefined && !WITH_LENGTH.includes(id)) return undefined;
  const start = fixed === undefined ? 3 : 1;
  const end = start + (fixed ?? (octets.length < start ? 0 : octets.readUInt16BE(1)));
  if (end > octets.length)
    throw new MalformedInput(`element 0x${id.toString(16)} runs past the end of the ${name}`);
  const whole = octets.subarray(0, end);
  if (id !== ELEMENT.payload) return { id, value: whole.subarray(start), octets: whole };
  if (end === start) throw new MalformedInput(`a payload in the ${name} has no content type`);
  return {
    id,
    content: CONTENTS[whole.readUInt8(start) - 1],
    value: whole.subarray(start + 1),
    octets: whole,
  };
}

function countPayloads(elements: readonly DataElement[]): number {
  return elements.filter(({ id }) => id === ELEMENT.payload).length;
}

export function readDataMessage(octets: Buffer): DataMessage {
  const first = octets[0] ?? 0;
  const known = (MESSAGES as ReadonlyMap<number, { name: DataMessageName; fixed: number }>).get(first & 0x3f);
  if (!known) throw new MalformedInput(`the MCData message type ${first & 0x3f} is not carried`);
  const { name, fixed } = known;
  if (first > 0x3f) return { name, head: octets.subarray(0, 1), elements: [], unread: octets.subarray(1) };
  if (octets.length <= fixed)
    throw new MalformedInput(`the ${name} has ${octets.length} octets, and needs ${fixed + 1}`);

  const elements: DataElement[] = [];
  let unread = octets.subarray(1 + fixed);
  while (unread.length > 0) {
    const element = readElement(unread, name);
    if (!element) break;
    elements.push(element);
    unread = unread.subarray(element.octets.length);
  }
  const isAllClear = unread.length === 0 && !elements.some(({ id }) => id === ELEMENT.sealedPayload);
  if (name === 'data payload' && isAllClear && countPayloads(elements) !== octets[1]) {
    throw new MalformedInput(
      `the data payload counts ${octets[1]} payloads, and holds ${countPayloads(elements)}`,
    );
  }
  return { name, head: octets.subarray(0, 1 + fixed), elements, unread };
}

/** Whether all that it says can be seen. */
export function isReadable({ elements, unread }: DataMessage): boolean {
  return (
    unread.length === 0 &&
    elements.every(({ id, content }) =>
      id === ELEMENT.payload ? content !== undefined : id !== ELEMENT.sealedPayload,
    )
  );
}

/** The octets of a readable message, with only these of its elements. */
export function writeDataMessage({ name, head }: DataMessage, elements: readonly DataElement[]): Buffer {
  const octets = Buffer.concat([head, ...elements.map((element) => element.octets)]);
  if (name === 'data payload') octets.writeUInt8(countPayloads(elements), 1);
  return octets;
}
