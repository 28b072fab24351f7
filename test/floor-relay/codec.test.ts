import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import {
  decodeDatagram,
  describeMessage,
  encodeMessage,
  fieldValue,
} from '../../src/floor-relay/codec/index.js';
import { fitText } from '../../src/floor-relay/codec/text.js';
import { damaged, floorMessage } from './arbitraries.js';
import { brief, hex, message, read } from './harness.js';

/** Puts a header before fields that are written out by hand. */
function framed(fields: string, first = '80', name = 'MCPT') {
  const body = hex(fields);
  return Buffer.concat([
    hex(`${first}cc`),
    Buffer.of(0, body.length / 4 + 2),
    hex('80ff0001'),
    Buffer.from(name),
    body,
  ]);
}

const FLOOR_FIELDS = [
  ['0002 0700', 'floorPriority', 7, '7'],
  ['0102 012c', 'duration', 300, '300 s'],
  ['0204 0005 6e6f 0000', 'rejectCause', { cause: 5, phrase: 'no' }, '5 (receive only) "no"'],
  ['0302 fe03', 'queueInfo', { position: 254, priority: 3 }, 'position 254 (not queued), priority 3'],
  ['0406 7369703a c3a9', 'grantedPartyId', 'sip:é', 'sip:é'],
  ['0502 0000', 'permissionToRequest', 0, '0 (not permitted)'],
  ['0601 61 00', 'userId', 'a', 'a'],
  ['0702 0102', 'queueSize', 258, '258'],
  ['0802 ffff', 'sequenceNumber', 65535, '65535'],
  ['0902 6162', 'queuedUserId', 'ab', 'ab'],
  ['0a02 0002', 'source', 2, '2 (controlling function)'],
  [
    '0b0a 0102 61620000 00000009',
    'trackInfo',
    { queueing: 1, participantType: 'ab', references: [9] },
    'queueing 1, type "ab", references [9]',
  ],
  ['0c02 1200', 'messageType', { type: 2, ackBit: true }, '2 (Floor Taken), with the ack bit'],
  ['0d02 0c80', 'floorIndicator', 0x0c80, '0x0c80 (E imminent peril, F queueing, I multi talker)'],
  ['0e06 fedcba98 0000', 'ssrc', 0xfedcba98, '0xfedcba98'],
  ['0f06 02 0161 026263', 'grantedUsers', ['a', 'bc'], 'a, bc'],
  ['100a 0200 00000001 00000002', 'ssrcList', [1, 2], '0x00000001, 0x00000002'],
  ['1102 6162', 'functionalAlias', 'ab', 'ab'],
  ['1203 01 0161 000000', 'functionalAliases', ['a'], 'a'],
  [
    '1307 06 400000 c00000 000000',
    'location',
    { type: 6, latitude: 2 ** 22, longitude: -(2 ** 22) },
    'latitude 45.00000, longitude -90.00000',
  ],
  [
    '1406 02 00 0332f451',
    'locations',
    [{ type: 0 }, { type: 3, hex: '32f451' }],
    'not provided; PLMN 32f451',
  ],
  ['1502 0001', 'queuedRequestsPurpose', 1, '1 (cancel result)'],
  ['1601 00 00', 'queuedUsers', [], ''],
  ['1702 0003', 'responseState', 3, '3'],
  ['1802 8000', 'mediaFlowControl', 0x8000, '32768 (resume)'],
  ['1902 6162', 'revokeRequestUserId', 'ab', 'ab'],
] as const;

t.test('every floor field is read from, and written as, its literal octets', async (t) => {
  for (const [id, [octets, name, value, words]] of FLOOR_FIELDS.entries()) {
    const bytes = framed(octets, '83');
    t.strictSame(read(bytes).fields, [{ id, name, value }], name);
    t.same(encodeMessage(message('FloorDeny', { [name]: value })), bytes);
    t.equal(describeMessage(read(bytes)).fields[0].text, words);
  }
});

t.test('a southern latitude is a sign and a magnitude (TS 23.032 6.1)', async (t) => {
  for (const [octets, words] of [
    ['b0280c 6b86f0', 'latitude -33.85999, longitude 151.20998'],
    ['800000 000000', 'latitude 0.00000, longitude 0.00000'],
  ]) {
    const bytes = framed(`1307 06 ${octets} 000000`, '80');
    t.equal(describeMessage(read(bytes)).fields[0].text, words);
    t.same(encodeMessage(read(bytes)), bytes);
  }
});

t.test('Connect holds every MCPC field, and field 192 has a two-octet length', async (t) => {
  const bytes = framed(
    `0102 0473  # chat session "s"
     0301 6700  # group
     0002 0102  # media streams
     0201 7700  # warning
     0402 0001  # confirmed
     0501 6100  # inviting
     0801 6200  # invited
     0602 0001  # reason code
     0702 0004  # reason cause
     c00002 abcd 000000`,
    '90',
    'MCPC',
  );
  const fields = {
    sessionIdentity: { sessionType: 4, uri: 's' },
    groupIdentity: 'g',
    mediaStreams: { audio: 1, control: 2 },
    warningText: 'w',
    answerState: 1,
    invitingUser: 'a',
    invitedUser: 'b',
    reasonCode: 1,
    reasonCause: 4,
    pckIMessage: 'abcd',
  };
  t.strictSame(brief(read(bytes)), ['Connect', fields]);
  t.same(encodeMessage(message('Connect', fields, { ackRequired: true })), bytes);
});

t.test('a datagram is refused whole, or a packet skipped, for a named reason', async (t) => {
  const refused = [
    ['', 'length'],
    ['80cc00', 'length'],
    ['80cc0001 80ff0001', 'length'],
    ['80cc0003 80ff0001 4d435054', 'length'],
    ['80cc0002 80ff0001 4d435054 80', 'length'],
    ['40cc0002 80ff0001 4d435054', 'version'],
    ['80cc0002 80ff0001 4d435054 00000000', 'version'],
    ['a0cc0003 80ff0001 4d435054 00000000', 'padding'],
    ['a0cc0003 80ff0001 4d435054 00000005', 'padding'],
  ];
  for (const [octets, error] of refused) t.strictSame(decodeDatagram(hex(octets)), { error }, octets);
  const skipped = [
    [hex('80c90001 80ff0001'), 'not-app'],
    [framed('', '80', 'MCMC'), 'unknown-name'],
    [framed('', '8d'), 'unknown-subtype'],
    [framed('', '90'), 'unknown-subtype'],
    [framed('0602 0000', '92', 'MCPC'), 'unknown-subtype'],
    [framed('0603 6162'), 'field-overrun'],
    [framed('c001 0000'), 'field-overrun'],
    [framed('', '82', 'MCPC'), 'missing-mandatory'],
    [framed('0601 0000', '82', 'MCPC'), 'missing-mandatory'],
  ];
  for (const [bytes, reason] of skipped)
    t.strictSame(decodeDatagram(bytes), { messages: [], ignored: [reason] });
});

t.test('a field of impossible length is marked, not written, and the next one is still read', async (t) => {
  const fields = [
    '0000 0000',
    '0d01 1000',
    '0201 0100',
    '0e05 0102030405 00',
    '0f02 0205',
    '0f02 0200',
    '1002 0100',
    '1302 0600',
    '1402 0109',
    '0b02 0004',
  ];
  for (const octets of fields) {
    const decoded = read(framed(`${octets} 0802 0001`));
    t.same(
      decoded.fields.map(({ name }) => name),
      ['malformed', 'sequenceNumber'],
      octets,
    );
    t.same(encodeMessage(decoded), framed('0802 0001'));
  }
});

t.test('the layouts of other vendors', async (t) => {
  const layouts = [
    [
      { legacyIds: true },
      '6a01 6100 6c02 0001 7402 8000',
      { grantedPartyId: 'a', permissionToRequest: 1, floorIndicator: 0x8000 },
    ],
    [{ bareSsrc: true }, '80ff0002 0802 0001', { ssrc: 0x80ff0002, sequenceNumber: 1 }],
    [{ ssrcList: 'two-spares' }, '1007 010000 00000007 000000', { ssrcList: [7] }],
    [{ ssrcList: 'no-length' }, '10 010000 00000007', { ssrcList: [7] }],
  ];
  for (const [format, octets, fields] of layouts) {
    t.strictSame(brief(decodeDatagram(framed(octets), format).messages[0]), ['FloorRequest', fields]);
    t.same(encodeMessage(message('FloorRequest', fields), format), framed(octets));
  }
  t.equal(
    fieldValue(read(framed('6602 0500 0002 0900')), 'floorPriority'),
    5,
    'the first of a repeat counts',
  );
});

t.test('text', async (t) => {
  const latin1 = framed('0603 61e9ff 000000');
  t.same(encodeMessage(read(latin1)), latin1, 'that is not UTF-8 crosses unchanged');
  t.notMatch(describeMessage(read(framed('0602 1b0a'))).fields[0].text, /\p{Cc}/u, 'cannot drive a terminal');
  t.throws(() => encodeMessage(message('FloorTaken', { userId: 'é'.repeat(128) })), RangeError);
  t.equal(fitText('aé😀', 6), 'aé');
  const revoke = message('FloorRevoke', { rejectCause: { cause: 4, phrase: '' } });
  t.equal(describeMessage(revoke).fields[0].text, '4 (pre-empted)');
});

t.test('any message survives a round trip', async (t) => {
  const property = fc.property(floorMessage, fc.boolean(), (sent, legacyIds) => {
    const got = read(encodeMessage(sent, { legacyIds }));
    const plain = ({ type, ackRequired, ssrc, fields }) => [
      type,
      ackRequired,
      ssrc,
      fields.map(({ name, value }) => [name, value]),
    ];
    assert.deepEqual(plain(got), plain(sent));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 24380, numRuns: 1000 }));
});

t.test(
  'whatever is read from damaged input can be described, and written in a form that is stable',
  async (t) => {
    const property = fc.property(damaged(floorMessage.map((sent) => encodeMessage(sent))), (bytes) => {
      for (const got of decodeDatagram(bytes).messages) {
        describeMessage(got);
        const tidy = encodeMessage(got);
        assert.deepEqual(encodeMessage(read(tidy)), tidy);
      }
    });
    t.doesNotThrow(() => fc.assert(property, { seed: 24380, numRuns: 2000 }));
  },
);
