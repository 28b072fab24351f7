import fc from 'fast-check';
import { ACKNOWLEDGEABLE, FLOOR_SUBTYPES } from '../../src/floor-relay/codec/index.js';

export const octet = fc.integer({ min: 0, max: 255 });
const u16 = fc.integer({ min: 0, max: 0xffff });
export const u32 = fc.integer({ min: 0, max: 0xffffffff });
const text = fc.string({ unit: 'binary', maxLength: 12 });
const uris = fc.array(text, { maxLength: 4 });
const octets = (minLength, maxLength) =>
  fc.uint8Array({ minLength, maxLength }).map((bytes) => Buffer.from(bytes).toString('hex'));
const record = (shape) => fc.record(shape, { noNullPrototype: true });
const coordinate = fc.integer({ min: -(2 ** 23), max: 2 ** 23 - 1 });
const location = fc.oneof(
  fc.constant({ type: 0 }),
  record({
    type: fc.constant(6),
    latitude: coordinate.filter((steps) => steps > -(2 ** 23)),
    longitude: coordinate,
  }),
  record({ type: fc.constant(1), hex: octets(7, 7) }),
);

const VALUES = {
  floorPriority: octet,
  duration: u16,
  rejectCause: record({ cause: fc.oneof(fc.nat(8), u16), phrase: text }),
  queueInfo: record({ position: octet, priority: octet }),
  grantedPartyId: text,
  permissionToRequest: fc.nat(1),
  userId: text,
  queueSize: u16,
  sequenceNumber: u16,
  queuedUserId: text,
  source: fc.nat(3),
  trackInfo: record({
    queueing: fc.nat(1),
    participantType: text,
    references: fc.array(u32, { maxLength: 4 }),
  }),
  messageType: record({ type: fc.nat(15), ackBit: fc.boolean() }),
  floorIndicator: u16,
  ssrc: u32,
  grantedUsers: uris,
  ssrcList: fc.array(u32, { maxLength: 5 }),
  functionalAlias: text,
  functionalAliases: uris,
  location,
  locations: fc.array(location, { maxLength: 4 }),
  queuedRequestsPurpose: fc.nat(2),
  queuedUsers: uris,
  responseState: u16,
  mediaFlowControl: u16,
  revokeRequestUserId: text,
};

const known = (name) => record({ name: fc.constant(name), value: VALUES[name] });

const field = fc.oneof(
  { weight: 8, arbitrary: fc.constantFrom(...Object.keys(VALUES)).chain(known) },
  { weight: 3, arbitrary: known('floorIndicator') },
  {
    weight: 1,
    arbitrary: record({
      id: fc.constantFrom(26, 60, 107, 191, 192, 255),
      name: fc.constant('unknown'),
      value: octets(0, 9),
    }),
  },
);

export const floorMessage = record({
  type: fc.constantFrom(...Object.keys(FLOOR_SUBTYPES)),
  ackRequired: fc.boolean(),
  ssrc: u32,
  fields: fc.array(field, { maxLength: 8 }),
}).map((message) => ({ ...message, ackRequired: message.ackRequired && ACKNOWLEDGEABLE.has(message.type) }));

/** Overwrites a few octets after the header. */
export function damaged(bytes) {
  return fc
    .tuple(bytes, fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(26), octet)), { maxLength: 3 }))
    .map(([whole, edits]) => {
      const copy = Buffer.from(whole);
      if (copy.length > 12) for (const [at, value] of edits) copy[12 + (at % (copy.length - 12))] = value;
      return copy;
    });
}
