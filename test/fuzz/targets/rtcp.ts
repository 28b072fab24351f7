/** All that can reach a floor control port: MCPT and MCPC, SRTCP and STUN. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import {
  decodeDatagram,
  describeMessage,
  encodeMessage,
  fieldValue,
  isFloorType,
} from '../../../src/floor-relay/codec/index.js';
import { holdsTooMuch } from '../../../src/floor-relay/floor/floor-channel.js';
import { answerCheck } from '../../../src/floor-relay/ports/ice-lite.js';
import { SrtcpSession } from '../../../src/floor-relay/srtcp/session.js';
import { ATTRIBUTE, BINDING, isStun, readStun, writeStun } from '../../../src/floor-relay/ports/stun.js';
import { wireFormatOf } from '../../../src/floor-relay/translate/rules.js';
import { compose, translate } from '../../../src/floor-relay/translate/translate.js';
import { redactFloor } from '../../../src/telemetry/redact.js';
import { floorMessage } from '../../floor-relay/arbitraries.js';
import { floor } from '../../inspect/messages.js';
import { bytesOf, choiceOf, latin1, type Mutator } from '../mutator.js';
import { DIALECTS, type Target } from '../target.js';

const ICE = { ufrag: 'ours', password: 'p'.repeat(22) };
const KEY = { id: 0x20000001, masterKey: Buffer.alloc(16, 1), masterSalt: Buffer.alloc(12, 2) };
const MAX_PRIORITY = 3;

function session() {
  const srtcp = new SrtcpSession();
  srtcp.setKeys([KEY]);
  return srtcp;
}
const [sender, receiver] = [session(), session()];

const grammar = {
  unit: /[^]{4}/g,
  words: [
    'MCPT',
    'MCPC',
    '\x80\xcc\x00\x02',
    '\x80\xc9\x00\x01\0\0\0\0',
    '\xc0\xff\xff\0',
    '\x0d\x02\xff\xff',
    '\x66\x02\xff\0',
    '\0\0\0\0',
  ],
  samples: [
    ...fc
      .sample(floorMessage, { seed: 24380, numRuns: 300 })
      .map((message, at) => encodeMessage(message, { legacyIds: at % 7 === 0 })),
    ...['Connect', 'Disconnect', 'Acknowledge'].map((type) => floor(type)),
    // A Connect with a session identity, media streams, a group and a key message.
    Buffer.from(
      '90cc0009000000014d435043010603736970' + '3a61000201020306736970' + '3a6162c00003010203000000',
      'hex',
    ),
  ].map(latin1),
};
const SEALED = latin1(sender.protect(floor('FloorRequest', { floorPriority: 1 }), 1));

const stun = (username: string, more: string) =>
  latin1(
    writeStun(
      BINDING.request,
      Buffer.alloc(12, 7),
      [
        [ATTRIBUTE.username, bytesOf(username)],
        [ATTRIBUTE.useCandidate, Buffer.alloc(0)],
        [more.charCodeAt(0) || 0, bytesOf(more.slice(1, 500))],
      ],
      ICE.password,
    ),
  );
const PRIORITY = '\x24\0\0\0\x09';
const CHECK = stun('ours:theirs', PRIORITY);

/** Pads to whole words and mends the length field, without which few mutants would be read further. */
function mended(text: string, lengthOf: (octets: number) => number) {
  const bytes = bytesOf(text.padEnd(Math.max(20, text.length + (-text.length & 3)), '\0'));
  bytes.writeUInt16BE(lengthOf(bytes.length) & 0xffff, 2);
  return latin1(bytes);
}

function make(mutator: Mutator) {
  const packet = () => mended(mutator.mutate(grammar), (octets) => octets / 4 - 1);
  switch (mutator.below(16)) {
    case 0:
      return mutator.mutate(grammar, SEALED);
    case 1:
      return mended(mutator.mutate(grammar, CHECK), (octets) => octets - 20);
    case 2:
      return stun('ours:theirs', mutator.mutate(grammar, PRIORITY));
    case 3:
      return latin1(sender.protect(bytesOf(packet()), mutator.below(2 ** 31)));
    case 4:
      return packet() + packet();
    case 5:
      return mutator.mutate(grammar);
    default:
      return packet();
  }
}

function crossingFor(choice: Mutator) {
  const coin = () => choice.chance(0.5);
  const end = (ssrc: number) => ({ dialect: choice.pick(DIALECTS), queueing: coin(), ssrc });
  return {
    toward: choice.pick(['client', 'server']),
    from: end(1),
    to: { ...end(2), wantedSsrc: coin() ? 3 : undefined },
    callType: {
      session: 'prearranged',
      urgency: choice.pick(['normal', 'emergency', 'imminent-peril']),
      broadcast: coin(),
    },
    rights: {
      maxPriority: MAX_PRIORITY,
      listenOnly: coin(),
      hideTalker: coin(),
      stripLocation: coin(),
      emergency: coin(),
      imminentPeril: coin(),
    },
    history: {},
  };
}

function checkDeparture(bytes: Buffer, { toward, from, to, rights }) {
  const sent = decodeDatagram(bytes, wireFormatOf((to.dialect.floor.translate ? to : from).dialect.floor));
  assert.ok(sent.messages?.length > 0, 'what is sent can be read');
  for (const message of sent.messages) {
    const has = (name: string) => fieldValue(message, name) !== undefined;
    if (rights.stripLocation) assert.ok(!has('location') && !has('locations'), 'no location crosses');
    // A dialect may have a name filled in where there is none.
    const talker = fieldValue(message, 'grantedPartyId') ?? 'sip:anonymous@anonymous.invalid';
    if (toward === 'client' && rights.hideTalker)
      assert.equal(talker, 'sip:anonymous@anonymous.invalid', 'the talker is hidden');
    if (toward !== 'server' || message.type !== 'FloorRequest') continue;
    assert.ok(!rights.listenOnly, 'a listener cannot ask for the floor');
    assert.ok((fieldValue(message, 'floorPriority') ?? 0) <= MAX_PRIORITY, 'the priority is capped');
  }
}

function check(input: Buffer) {
  if (isStun(input)) {
    const { response } = answerCheck(input, { address: '127.0.0.1', port: 4000 }, ICE);
    if (response) assert.ok(readStun(response), 'a STUN response can be read');
    return response !== undefined;
  }
  const opened = receiver.unprotect(input);
  const bytes = typeof opened === 'string' ? input : opened;
  assert.equal(redactFloor(bytes).length, bytes.length, 'redaction keeps the length');
  const crossing = crossingFor(choiceOf(input));
  const decoded = decodeDatagram(bytes, wireFormatOf(crossing.from.dialect.floor));
  if ('error' in decoded || holdsTooMuch(decoded.messages)) return false;
  for (const message of decoded.messages) describeMessage(message);
  const messages = decoded.messages.filter(({ type }) => isFloorType(type));
  const whole = decoded.ignored.length === 0 && messages.length === decoded.messages.length;
  const { departures, replies } = translate({ bytes, messages, whole }, crossing);
  for (const departure of departures) checkDeparture(departure.bytes, crossing);
  const back = {
    ...crossing,
    from: crossing.to,
    to: crossing.from,
    toward: crossing.toward === 'client' ? 'server' : 'client',
  };
  for (const reply of replies) compose(reply, back);
  return decoded.messages.length > 0;
}

export const target: Target = { make, check };
