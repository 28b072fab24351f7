import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { floorDialectSchema } from '../../src/dialect/floor.js';
import { decodeDatagram, encodeMessage, fieldValue } from '../../src/floor-relay/codec/index.js';
import { wireFormatOf } from '../../src/floor-relay/translate/rules.js';
import { compose, translate } from '../../src/floor-relay/translate/translate.js';
import { damaged, floorMessage } from './arbitraries.js';
import { ALL_RIGHTS, EMERGENCY_CALL, NORMAL_CALL, brief, dialects, hex, packet, read } from './harness.js';

const dialectOf = (given) =>
  typeof given === 'string' ? dialects.get(given) : { name: 'own', floor: floorDialectSchema.parse(given) };

function crossing({
  from = 'standard',
  to = 'standard',
  toward = 'client',
  queueing = true,
  wantedSsrc,
  rights,
  ...rest
} = {}) {
  return {
    toward,
    from: { dialect: dialectOf(from), queueing: true, ssrc: 0xaaaaaaaa },
    to: { dialect: dialectOf(to), queueing, wantedSsrc, ssrc: 0xbbbbbbbb },
    callType: NORMAL_CALL,
    rights: { ...ALL_RIGHTS, ...rights },
    history: {},
    ...rest,
  };
}

function cross(bytes, options) {
  const { messages, ignored } = decodeDatagram(bytes);
  const result = translate({ bytes, messages, whole: ignored.length === 0 }, crossing(options));
  return {
    ...result,
    bytes: result.departures[0]?.bytes,
    sent: result.departures.flatMap(({ messages }) => messages.map(brief)),
    entries: result.changes.map(({ entry }) => entry),
    back: result.replies.map(brief),
  };
}

const cause = (cause, phrase = '') => ({ cause, phrase });
const ack = (type, source) => ['FloorAck', { source, messageType: { type, ackBit: false } }];
const QUEUED = { queueInfo: { position: 2, priority: 5 }, floorIndicator: 0x8400 };
const HERE = { type: 6, latitude: 1, longitude: 2 };
const up = { toward: 'server' };

/** What it shows, the crossing, the message, what leaves, and the entries reported. */
const CASES = [
  [
    'standard adds nothing, even in an emergency',
    { callType: EMERGENCY_CALL, queueing: false },
    ['FloorQueuePositionInfo', { queueInfo: QUEUED.queueInfo }],
    { queueInfo: QUEUED.queueInfo },
    [],
  ],
  [
    'Release 13 loses later fields and bit I',
    { to: 'rel13' },
    ['FloorTaken', { floorIndicator: 0x8480, functionalAlias: 'a', ssrc: 1 }],
    { floorIndicator: 0x8400, ssrc: 1 },
    ['floor.release', 'floor.release'],
  ],
  [
    'Release 15 keeps them',
    { to: 'rel15' },
    ['FloorTaken', { floorIndicator: 0x8480, location: HERE }],
    { floorIndicator: 0x8480, location: HERE },
    [],
  ],
  [
    'Revoke cause 7 is from Release 19',
    { to: 'rel15' },
    ['FloorRevoke', { rejectCause: cause(7) }],
    { rejectCause: cause(255) },
    ['floor.release'],
  ],
  [
    'Deny cause 7 is not',
    { to: 'rel13' },
    ['FloorDeny', { rejectCause: cause(7) }],
    { rejectCause: cause(7) },
    [],
  ],
  [
    'a cause map outranks the release',
    { to: { release: 13, causes: { revoke: { 7: 4 }, phrase: 'drop' } } },
    ['FloorRevoke', { rejectCause: cause(7, 'x') }],
    { rejectCause: cause(4) },
    ['floor.causes.revoke', 'floor.causes.phrase'],
  ],
  [
    'MCOP gets no indicator in Deny',
    { to: 'mcop' },
    ['FloorDeny', { rejectCause: cause(1), floorIndicator: 0x8000 }],
    { rejectCause: cause(1, 'Denied') },
    ['floor.messages.floor-deny.allow', 'floor.causes.deny-phrase'],
  ],
  [
    'MCOP gets a phrase even in a Deny that had no cause',
    { to: 'mcop' },
    ['FloorDeny', {}],
    { rejectCause: cause(255, 'Denied') },
    ['floor.messages.floor-deny.require', 'floor.causes.deny-phrase'],
  ],
  [
    "the sender's phrase follows the dialect's, as far as it fits",
    { to: 'mcop' },
    ['FloorDeny', { rejectCause: cause(1, 'p'.repeat(253)) }],
    { rejectCause: cause(1, `Denied: ${'p'.repeat(245)}`) },
    ['floor.causes.deny-phrase'],
  ],
  [
    'MCOP gets the ack bit in Message Type',
    { to: 'mcop' },
    ['FloorAck', { messageType: { type: 4, ackBit: false } }],
    { messageType: { type: 4, ackBit: true } },
    ['floor.acks.message-type-bit'],
  ],
  [
    'a strict peer gets a whole Granted',
    { to: 'strict', history: { requestedPriority: 3, speechSsrc: 9 } },
    ['FloorGranted', {}],
    { duration: 30, ssrc: 9, floorPriority: 3, floorIndicator: 0x8400 },
    [...Array(3).fill('floor.messages.floor-granted.require'), 'floor.indicator.add'],
  ],
  [
    'a filled sequence number follows the last, and wraps',
    { to: 'strict', history: { sequenceNumber: 65535 } },
    ['FloorIdle', { floorIndicator: 0x8400 }],
    { floorIndicator: 0x8400, sequenceNumber: 0 },
    ['floor.messages.floor-idle.require'],
  ],
  [
    'bit A is cleared under an emergency',
    { ...up, to: 'strict', queueing: false },
    ['FloorRequest', { floorIndicator: 0x9000 }],
    { floorIndicator: 0x1000 },
    ['floor.indicator.normal-bit'],
  ],
  [
    'and set where no type is',
    { ...up, to: 'strict', queueing: false },
    ['FloorRequest', { floorIndicator: 0 }],
    { floorIndicator: 0x8000 },
    ['floor.indicator.normal-bit'],
  ],
  [
    'or always',
    { to: { indicator: { 'normal-bit': 'always' } } },
    ['FloorIdle', { floorIndicator: 0x1000 }],
    { floorIndicator: 0x9000 },
    ['floor.indicator.normal-bit'],
  ],
  [
    'bit F is set by the leg',
    { to: 'rel13' },
    ['FloorIdle', { floorIndicator: 0x8000 }],
    { floorIndicator: 0x8400 },
    ['floor.queueing'],
  ],
  [
    'and cleared by it',
    { to: 'rel13', queueing: false },
    ['FloorIdle', { floorIndicator: 0x8400 }],
    { floorIndicator: 0x8000 },
    ['floor.queueing'],
  ],
  ['a normal call needs no indicator', { to: 'rel13' }, ['FloorIdle', {}], {}, []],
  [
    'a broadcast in peril does',
    { to: 'rel13', callType: { urgency: 'imminent-peril', broadcast: true } },
    ['FloorIdle', {}],
    { floorIndicator: 0x4c00 },
    ['floor.indicator.add'],
  ],
  [
    'a sender that omits it has it added for any receiver',
    { from: 'legacy-ids', callType: EMERGENCY_CALL },
    ['FloorIdle', {}],
    { floorIndicator: 0x1400 },
    ['floor.indicator.omitted'],
  ],
  [
    'bits are masked',
    { to: { indicator: { bits: ['normal', 'emergency'] } } },
    ['FloorIdle', { floorIndicator: 0x4781 }],
    { floorIndicator: 0x8000 },
    ['floor.indicator.bits'],
  ],
  [
    'priority is clamped',
    { to: { priority: { min: 1, max: 4 } } },
    ['FloorQueuePositionInfo', { floorPriority: 0, queueInfo: QUEUED.queueInfo }],
    { floorPriority: 1, queueInfo: { position: 2, priority: 4 } },
    ['floor.priority', 'floor.priority'],
  ],
  [
    'or scaled down',
    { to: { priority: { max: 15, fit: 'scale' } } },
    ['FloorGranted', { floorPriority: 136 }],
    { floorPriority: 8 },
    ['floor.priority'],
  ],
  [
    'and up again',
    { ...up, from: { priority: { max: 15, fit: 'scale' } } },
    ['FloorRequest', { floorPriority: 8 }],
    { floorPriority: 136 },
    ['floor.priority'],
  ],
  [
    'scaling cannot lift it past policy',
    { ...up, from: { priority: { max: 15, fit: 'scale' } }, rights: { maxPriority: 10 } },
    ['FloorRequest', { floorPriority: 8 }],
    { floorPriority: 10 },
    ['floor.priority', 'max-priority'],
  ],
  [
    'nor can a default',
    {
      ...up,
      to: {
        defaults: { 'floor-priority': 9 },
        messages: { 'floor-request': { require: ['floor-priority'] } },
      },
      rights: { maxPriority: 2 },
    },
    ['FloorRequest', {}],
    { floorPriority: 2 },
    ['floor.messages.floor-request.require', 'max-priority'],
  ],
  [
    'an emergency bit without the right does not cross',
    { ...up, rights: { emergency: false } },
    ['FloorRequest', { floorIndicator: 0x1400 }],
    { floorIndicator: 0x8400 },
    ['emergency'],
  ],
  [
    'nor an imminent peril bit',
    { ...up, rights: { imminentPeril: false } },
    ['FloorRequest', { floorIndicator: 0x1800 }],
    { floorIndicator: 0x1000 },
    ['imminent-peril'],
  ],
  [
    'nor is one added for that user',
    { ...up, to: 'strict', callType: EMERGENCY_CALL, rights: { emergency: false } },
    ['FloorRequest', {}],
    { floorIndicator: 0x8400 },
    ['floor.indicator.add'],
  ],
  [
    'that user still hears of emergencies',
    { rights: { emergency: false } },
    ['FloorTaken', { floorIndicator: 0x1000 }],
    { floorIndicator: 0x1000 },
    [],
  ],
  [
    'the talker is hidden',
    { rights: { hideTalker: true } },
    ['FloorTaken', { grantedPartyId: 'a', userId: 'a', functionalAlias: 'b', location: HERE, ssrc: 1 }],
    { ssrc: 1 },
    Array(4).fill('hide-talker'),
  ],
  [
    'location is stripped',
    { ...up, rights: { stripLocation: true } },
    ['FloorRequest', { location: HERE, userId: 'a' }],
    { userId: 'a' },
    ['strip-location'],
  ],
  [
    'a listener is told not to ask',
    { rights: { listenOnly: true } },
    ['FloorTaken', { permissionToRequest: 1 }],
    { permissionToRequest: 0 },
    ['listen-only'],
  ],
  [
    'a bare SSRC that would pass for a field is left out',
    { to: { 'ssrc-field': 'bare' } },
    ['FloorTaken', { ssrc: 0x0d021000 }],
    {},
    ['floor.ssrc-field'],
  ],
];

t.test('fields and values', async (t) => {
  for (const [name, options, [type, fields], expected, entries] of CASES) {
    const result = cross(packet(type, fields), options);
    t.strictSame([result.sent, result.entries, result.back], [[[type, expected]], entries, []], name);
  }
});

t.test('toward V13.0.2, IDs are renumbered around 107 and the SSRC is left out', async (t) => {
  const result = cross(hex('82cc0007 80ff8000 4d435054 04016100 05020001 0e06000000010000 0d028400'), {
    to: 'legacy-ids',
  });
  t.same(result.bytes, hex('82cc0005 80ff8000 4d435054 6a016100 6c020001 74028400'));
  const by = { dialect: 'legacy-ids', entry: 'floor.field-ids', message: 'FloorTaken' };
  t.strictSame(result.changes, [
    { what: 'SSRC', from: '0x00000001', ...by },
    { what: 'field IDs', from: '4, 5, 13', to: '106, 108, 116', ...by },
  ]);
});

t.test('toward MCOP, Permission is filled in and put before the SSRC', async (t) => {
  const result = cross(hex('82cc0006 80ff8000 4d435054 0e06000000010000 04016100 3c01aa00'), {
    to: 'mcop',
    queueing: false,
  });
  t.same(result.bytes, hex('82cc0007 80ff8000 4d435054 04016100 05020001 0e06000000010000 0d028000'));
  t.ok(result.entries.includes('floor.messages.floor-taken.order'));
});

t.test('a vendor field that is allowed by number survives unknown-fields: drop', async (t) => {
  const to = { 'unknown-fields': 'drop', messages: { 'floor-idle': { allow: [60] } } };
  t.same(
    cross(hex('85cc0004 80ff8000 4d435054 3c01aa00 3d01bb00'), { to }).bytes,
    hex('85cc0003 80ff8000 4d435054 3c01aa00'),
  );
});

t.test('the header SSRC changes only when the receiver needs it, and field 14 never does', async (t) => {
  const taken = packet('FloorTaken', { ssrc: 5 }, { ssrc: 5 });
  t.match(read(cross(taken, { wantedSsrc: 0 }).bytes), { ssrc: 0, fields: [{ value: 5 }] });
  t.equal(read(cross(taken, { history: { headerSsrc: 7 } }).bytes).ssrc, 5);
  t.equal(read(cross(taken, { to: 'strict', history: { headerSsrc: 7 } }).bytes).ssrc, 7);
});

t.test('the gateway answers a request for an ack that the receiver will never answer', async (t) => {
  const silent = cross(packet('FloorTaken', {}, { ackRequired: true }), { to: { acks: { answers: false } } });
  t.equal(read(silent.bytes).ackRequired, false);
  t.strictSame(silent.back, [ack(2, 0)]);
  const tooNew = cross(packet('QueuedFloorRequests', {}, { ackRequired: true }), { ...up, to: 'rel15' });
  t.strictSame([tooNew.sent, tooNew.back], [[], [ack(14, 2)]]);
  t.strictSame(cross(packet('FloorTaken', {}, { ackRequired: true })).back, [], 'and no other');
});

t.test('a client without queueing is denied, and taken out of the queue', async (t) => {
  const queued = packet('FloorQueuePositionInfo', QUEUED, { ackRequired: true });
  const result = cross(queued, { to: 'rel13', queueing: false });
  t.strictSame(result.sent, [['FloorDeny', { rejectCause: cause(1), floorIndicator: 0x8000 }]]);
  t.strictSame(result.back, [ack(9, 0), ['FloorRelease', {}]]);
  t.same(cross(queued, { to: 'rel13' }).bytes, queued);
  t.equal(cross(queued, { to: { queueing: 'never' } }).sent[0][0], 'FloorDeny');
});

t.test('a listener neither asks for the floor nor is given it', async (t) => {
  const rights = { listenOnly: true };
  const asked = cross(packet('FloorRequest'), { ...up, rights });
  t.strictSame([asked.sent, asked.back], [[], [['FloorDeny', { rejectCause: cause(5) }]]]);
  const given = cross(packet('FloorGranted', { duration: 30 }), { rights });
  t.strictSame(
    [given.sent, given.back],
    [[['FloorDeny', { rejectCause: cause(5) }]], [['FloorRelease', {}]]],
  );
  t.strictSame(cross(packet('FloorRevokeRequest'), { ...up, rights }).sent, []);
});

t.test('events do not repeat what policy withholds', async (t) => {
  const { changes } = cross(packet('FloorTaken', { grantedPartyId: 'sip:bob@example.org' }), {
    rights: { hideTalker: true },
  });
  t.notMatch(JSON.stringify(changes), 'bob');
  t.equal(changes.length, 1);
});

t.test('with translation off, a packet crosses as it was sent, but policy holds', async (t) => {
  const padded = hex('a0cc0005 80ff0001 4d435054 66020500 74021000 00000004');
  t.match(cross(padded, { ...up, to: 'untranslated' }), { bytes: padded, changes: { length: 0 } });
  const limited = cross(padded, { ...up, to: 'untranslated', rights: { emergency: false } });
  t.same(limited.bytes, hex('80cc0004 80ff0001 4d435054 66020500 74028000'));
});

t.test('tidying is a change too', async (t) => {
  t.same(cross(hex('a5cc0004 80ff8000 4d435054 08020006 00000004')).entries, ['framing']);
  t.match(cross(hex('85cc0003 80ff8000 4d435054 0d011000')).changes, [
    { what: 'Malformed field 13', entry: 'framing' },
  ]);
});

t.test("the gateway's own messages follow dialect and rights", async (t) => {
  const options = { ...up, to: 'legacy-ids', callType: EMERGENCY_CALL, rights: { emergency: false } };
  const { departures } = compose({ type: 'FloorRelease', fields: [] }, crossing(options));
  t.same(departures[0].bytes, hex('84cc0003 aaaaaaaa 4d435054 74028400'));
});

const ODD = [
  {
    'ssrc-field': 'bare',
    'field-ids': 'legacy',
    acks: { answers: false },
    messages: { 'floor-taken': { require: ['ssrc', 'granted-party-id'] } },
  },
  {
    'ssrc-list': 'no-length',
    priority: { min: 1, max: 15, fit: 'scale' },
    queueing: 'never',
    indicator: { add: 'always', bits: ['broadcast', 'imminent-peril'] },
  },
  {
    'ssrc-list': 'two-spares',
    release: 17,
    causes: { deny: { 7: 1 }, revoke: { 2: 7, 255: 4 } },
    indicator: { 'normal-bit': 'always' },
    messages: { 'floor-idle': { drop: true }, 'floor-revoke': { require: ['reject-cause'], order: [13, 2] } },
  },
];
const anyDialect = fc.constantFrom(...dialects.keys(), ...ODD);
const anyCrossing = fc.record({
  from: anyDialect,
  to: anyDialect,
  toward: fc.constantFrom('client', 'server'),
  queueing: fc.boolean(),
  callType: fc.record({
    urgency: fc.constantFrom('normal', 'emergency', 'imminent-peril'),
    broadcast: fc.boolean(),
  }),
  rights: fc.oneof(
    fc.constant({}),
    fc.record({
      maxPriority: fc.nat(20),
      listenOnly: fc.boolean(),
      hideTalker: fc.boolean(),
      stripLocation: fc.boolean(),
      emergency: fc.boolean(),
      imminentPeril: fc.boolean(),
    }),
  ),
});
const anyPacket = damaged(
  fc.tuple(floorMessage, fc.boolean()).map(([sent, legacyIds]) => encodeMessage(sent, { legacyIds })),
);

function holdsForAll(t, name, check) {
  const property = fc.property(anyPacket, anyCrossing, (bytes, options) => {
    fc.pre(read(bytes) !== undefined);
    check(read(bytes), cross(bytes, options), options, bytes);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 24380, numRuns: 1500 }), name);
}

t.test('for any packet between any two dialects', async (t) => {
  holdsForAll(t, 'the output parses, and translating it again changes nothing', (_, { bytes }, options) => {
    if (bytes === undefined || (options.to === 'untranslated' && typeof options.from !== 'string')) return;
    const { messages, ignored } = decodeDatagram(bytes, wireFormatOf(dialectOf(options.to).floor));
    assert.deepEqual([messages.length, ignored], [1, []]);
    assert.ok(messages[0].fields.every(({ name }) => name !== 'malformed'));
    const again = translate({ bytes, messages, whole: true }, crossing({ ...options, from: options.to }));
    assert.deepEqual(again.departures[0].bytes, bytes);
    assert.deepEqual(again.replies, []);
  });
  holdsForAll(t, 'a packet that differs has a change reported', (_, result, __, bytes) => {
    if (!result.bytes?.equals(bytes)) assert.notEqual(result.changes.length, 0);
  });
  holdsForAll(
    t,
    'an emergency or imminent peril bit is never lost unnoticed',
    (original, { departures, changes }) => {
      const urgency = (message) => (message ? (fieldValue(message, 'floorIndicator') ?? 0) & 0x1800 : 0);
      if (urgency(original) & ~urgency(departures[0]?.messages[0]))
        assert.ok(changes.some(({ urgencyLost }) => urgencyLost));
    },
  );
  holdsForAll(
    t,
    'a request for an ack crosses or is answered, never both',
    (original, { departures, back }) => {
      const answers =
        back.filter(([type]) => type === 'FloorAck').length +
        Number(departures[0]?.messages[0].ackRequired ?? 0);
      assert.equal(answers, Number(original.ackRequired));
    },
  );
  holdsForAll(t, 'nothing past the rights reaches the server', (_, { departures }, { toward, rights }) => {
    for (const { name, value } of toward === 'server' ? (departures[0]?.messages[0].fields ?? []) : []) {
      if (name === 'floorPriority') assert.ok(value <= (rights.maxPriority ?? 255));
      if (name === 'floorIndicator' && rights.emergency === false) assert.equal(value & 0x1000, 0);
      if (name === 'floorIndicator' && rights.imminentPeril === false) assert.equal(value & 0x0800, 0);
      if (rights.stripLocation) assert.doesNotMatch(name, /^location/);
    }
  });
});
