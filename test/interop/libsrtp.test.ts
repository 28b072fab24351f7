/** Needs gcc and libsrtp2-dev. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { hex, packet, relayFor } from '../floor-relay/harness.js';
import { tempFolder } from '../support/gateway-process.js';

const program = join(tempFolder(t), 'srtcp-peer');
execFileSync('cc', ['-o', program, fileURLToPath(new URL('srtcp-peer.c', import.meta.url)), '-lsrtp2']);

const SPK = {
  id: 0x3000beef,
  masterKey: hex('000102030405060708090a0b0c0d0e0f'),
  masterSalt: hex('a0a1a2a3a4a5a6a7a8a9aaab'),
};
const NEXT_SPK = { id: 0x3000f00d, masterKey: Buffer.alloc(16, 7), masterSalt: Buffer.alloc(12, 9) };
const PACKETS = [
  packet('FloorQueuePositionRequest'),
  packet('FloorRequest', { floorPriority: 7, floorIndicator: 0x1000 }),
  packet('FloorTaken', { grantedPartyId: 'sip:alice@example.org', sequenceNumber: 3 }),
];
const toHex = (bytes) => bytes.toString('hex');

function libsrtp(mode, keys, packets) {
  const words = keys.flatMap(({ id, masterKey, masterSalt }) => [
    id.toString(16),
    toHex(masterKey) + toHex(masterSalt),
  ]);
  return execFileSync(program, [mode, ...words], {
    input: `${packets.map(toHex).join('\n')}\n`,
    encoding: 'utf8',
  })
    .trim()
    .split('\n');
}

t.test('the gateway reads what libsrtp protects', async (t) => {
  const { client, server } = await (await relayFor(t)).call();
  server.leg.setKeys([NEXT_SPK, SPK]);
  for (const [n, line] of libsrtp('protect', [SPK], PACKETS).entries()) {
    await server.signal(hex(line));
    t.same(await client.floor.next(), PACKETS[n]);
  }
});

t.test('libsrtp reads what the gateway protects, across a re-key and a restart', async (t) => {
  const directory = tempFolder(t);
  const sent = [];
  for (const rounds of [[SPK, NEXT_SPK], [NEXT_SPK]]) {
    const { client, server } = await (await relayFor(t, {}, { directory })).call();
    for (const key of rounds) {
      server.leg.setKeys([key]);
      for (const bytes of PACKETS) sent.push(await client.signal(bytes).then(server.floor.next));
    }
  }
  const lines = libsrtp('unprotect', [SPK, NEXT_SPK], [...sent, sent.at(-1)]);
  t.match(lines.pop(), /^status/, 'its replay check is on');
  t.same(lines, [...PACKETS, ...PACKETS, ...PACKETS].map(toHex));
});
