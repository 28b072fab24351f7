/** Capture files, through joining, findings, redaction, the ladder and the side-by-side view. */
import assert from 'node:assert/strict';
import { analyseCapture } from '../../../src/inspect/capture/analyse.js';
import { NotACapture } from '../../../src/inspect/capture/frames.js';
import { comparisonsOf } from '../../../src/inspect/comparison.js';
import { textLadder } from '../../../src/inspect/text-ladder.js';
import { viewOf } from '../../../src/inspect/view.js';
import { MEDIA_TYPES } from '../../../src/mcptt/media-types.js';
import { captureFile, ip, LINKS, tcp, udp } from '../../inspect/capture-files.js';
import { answer, floor, invite, sip } from '../../inspect/messages.js';
import { FIRE, listXml } from '../../mcptt/fixtures.js';
import { bytesOf, choiceOf, latin1, type Mutator } from '../mutator.js';
import { DOCUMENTS, LINE, SDP, XML } from '../samples.js';
import type { Target } from '../target.js';

const START = 1_700_000_000_000;
const LARGEST_DATAGRAM = 65_000;
const typed = (method: string, type: string, body: string, headers = {}) =>
  sip(method, { headers: { 'Content-Type': type, ...headers }, body });
const entry = `<entry uri="${FIRE}?Answer-Mode=Auto&amp;body=${encodeURIComponent(DOCUMENTS[0][1])}"/>`;

/** Each is datagrams: two ports and the bytes. Most are short, since a file costs what its messages do. */
const SCENES = [
  [
    [5070, 5060, invite()],
    [5060, 5070, answer()],
    [4000, 5000, floor('FloorRequest', { floorPriority: 3 })],
    [5000, 4000, floor('FloorTaken', { grantedPartyId: FIRE, floorIndicator: 0x1000 }, { ack: true })],
    [5070, 5060, sip('BYE', { sequence: 2, inDialog: true })],
  ],
  [
    [
      5070,
      5060,
      typed('REFER', MEDIA_TYPES.list, listXml(entry), {
        'Refer-To': '<cid:a>',
        'Target-Dialog': 'c;local-tag=a',
      }),
    ],
  ],
  [[5070, 5060, typed('PUBLISH', ...DOCUMENTS[2], { Event: 'poc-settings' })]],
  [[5070, 5060, sip('REGISTER', { headers: { Authorization: 'Digest username="a", response="ff"' } })]],
  [
    [5070, 5060, sip('INVITE')],
    [5060, 5070, sip('403 INVITE', { headers: { Warning: '399 a "120 user is not affiliated"' } })],
  ],
  [[5070, 5060, sip('MESSAGE')]],
  [[4000, 5000, floor('FloorDeny', { rejectCause: { cause: 1, phrase: 'busy' } })]],
  [[5000, 4000, floor('Connect', {}, { ack: true })]],
];

const messages = {
  unit: LINE,
  words: [...XML.words, ...SDP.words],
  samples: SCENES.flat().map(([, , bytes]) => latin1(bytes)),
};

function fileOf(scene, choice: Mutator) {
  const [version, overTcp] = [choice.pick([4, 6]), choice.chance(0.3)];
  const size = choice.chance(0.2) ? 256 : Infinity;
  const sent = {};
  const packets = scene.flatMap(([from, to, bytes], id) => {
    const isStream = overTcp && from > 5000;
    const sequence = (sent[from] = (sent[from] ?? 0) + bytes.length) - bytes.length;
    const segment = isStream ? tcp(from, to, sequence, bytes) : udp(from, to, bytes);
    return ip(version, isStream ? 6 : 17, segment, { size, id }).map((packet) => [START + id * 10, packet]);
  });
  const form = {
    format: choice.pick(['pcap', 'pcapng']),
    link: choice.pick(Object.keys(LINKS)),
    littleEndian: choice.chance(0.5),
    nanoseconds: choice.chance(0.5),
  };
  return latin1(captureFile(packets, form));
}

const FORMS = 24;
const files = {
  unit: /[^]{4}/g,
  words: ['\xff\xff\xff\xff', '\0\0\0\0', '\x0a\x0d\x0d\x0a', '\x81\0\0\x01', '\x09\0\x01\0\xff\0\0\0'],
  samples: SCENES.flatMap((scene) =>
    Array.from({ length: FORMS }, (_, form) => fileOf(scene, choiceOf(Buffer.of(form)))),
  ),
};

/** Content-Length is taken out, so that the body still runs to the end of its datagram. */
const mutatedMessage = (mutator: Mutator, bytes: Buffer) =>
  bytesOf(
    mutator.mutate(messages, latin1(bytes).replace(/Content-Length.*\r\n/, '')).slice(0, LARGEST_DATAGRAM),
  );

export const target: Target = {
  make(mutator) {
    if (mutator.chance(0.75)) return mutator.mutate(files);
    const scene = [...mutator.pick(SCENES)];
    const at = mutator.below(scene.length);
    const [from, to, bytes] = scene[at];
    scene.splice(at, mutator.chance(0.9) ? 1 : 0, [from, to, mutatedMessage(mutator, bytes)]);
    return fileOf(scene, mutator);
  },

  async check(input) {
    const choice = choiceOf(input);
    const cut = choice.below(input.length);
    const analysis = await analyseCapture([input.subarray(0, cut), input.subarray(cut)]).catch((error) => {
      if (!(error instanceof NotACapture)) throw error;
    });
    for (const trace of analysis?.traces ?? []) {
      const view = viewOf(trace);
      assert.doesNotMatch(textLadder(view), /[^\P{Cc}\n]|\u202e/u, 'nothing in a ladder commands a terminal');
      if (view.rungs.length > 0 && choice.chance(0.2)) comparisonsOf(trace)(choice.pick(view.rungs).key);
    }
    return analysis?.sipMessages + analysis?.floorPackets > 0;
  },
};
