import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { IndexLedger } from '../../src/floor-relay/srtcp/index-ledger.js';
import { indexOf, seal, unseal } from '../../src/floor-relay/srtcp/packet.js';
import { SrtcpSession } from '../../src/floor-relay/srtcp/session.js';
import { hex, packet, read, relayFor, rtp } from './harness.js';
import { tempFolder } from '../support/gateway-process.js';

const keyOf = (id, fill) => ({
  id,
  masterKey: Buffer.alloc(16, fill),
  masterSalt: Buffer.alloc(12, fill + 1),
});
const CSK = keyOf(0x20000001, 1);
const SPK = keyOf(0x30000001, 3);
const NEXT_SPK = keyOf(0x30000002, 5);
const REQUEST = packet('FloorRequest', { floorPriority: 1 });
const ONLY_NODE = { node: 1, of: 1 };
const sentIndex = (datagram) => indexOf(datagram.subarray(0, -4));

function peer(...keys) {
  const session = new SrtcpSession();
  session.setKeys(keys);
  return session;
}

t.test("RFC 7714's vectors for AEAD_AES_128_GCM (17.1 and 17.3)", async (t) => {
  const keys = { key: hex('000102030405060708090a0b0c0d0e0f'), salt: Buffer.from('Quid pro quo') };
  const clear = hex(
    `81c8000d 4d617273 4e545031 4e545032 52545020 0000042a 0000e930 4c756e61 ${'deadbeef'.repeat(5)}`,
  );
  const sealed = hex(`81c8000d 4d617273 63e94885 dcdab67c a727d766 2f6b7e99 7ff5c0f7 6c06f32d c676a5f1
    730d6fda 4ce09b46 86303ded 0bb9275b c84aa458 96cf4d2f c5abf872 45d9eade 800005d4`);
  t.same(seal(keys, clear, 0x5d4), sealed);
  t.same(unseal(keys, sealed), clear);
  t.same(unseal(keys, Buffer.concat([clear, hex('841dd968 3dd78ec9 2ae58790 125f62b3 000005d4')])), clear);
  t.throws(() => seal(keys, clear, 2 ** 31), RangeError);
});

t.test('a change to any octet is refused, and does not use up the index', async (t) => {
  const datagram = peer(CSK).protect(REQUEST, 0);
  const receiver = peer(CSK);
  const faults = [...datagram.keys()].map((at) =>
    receiver.unprotect(datagram.map((octet, n) => (n === at ? octet ^ 0x80 : octet))),
  );
  t.same(faults, [...Array(datagram.length - 4).fill('authentication'), ...Array(4).fill('unknown-key')]);
  t.equal(receiver.unprotect(REQUEST), 'too-short');
  t.same(receiver.unprotect(datagram), REQUEST);
});

t.test('the replay window takes 128 packets out of order, each once, and survives a re-key', async (t) => {
  const sender = peer(SPK);
  const receiver = peer(SPK);
  const taken = (index) => Buffer.isBuffer(receiver.unprotect(sender.protect(REQUEST, index)));
  t.same([0, 0, 200, 73, 72, 73, 199, 2 ** 31 - 1, 200].map(taken), [
    true,
    false,
    true,
    true,
    false,
    false,
    true,
    true,
    false,
  ]);
  receiver.setKeys([NEXT_SPK, { ...SPK }]);
  t.notOk(taken(2 ** 31 - 1));
});

t.test(
  'floor control is translated in clear between two protected legs, and speech is untouched',
  async (t) => {
    const rig = await relayFor(t);
    const { client, server } = await rig.call({ server: { dialect: 'legacy-ids' } });
    client.leg.setKeys([CSK]);
    server.leg.setKeys([SPK]);
    const datagram = peer(CSK).protect(REQUEST, 0);
    await client.signal(datagram);
    const onward = await server.floor.next();
    t.same(peer(SPK).unprotect(onward), hex('80cc0003 80ff0001 4d435054 66020100'));
    t.same(rig.ofType('floor')[0].bytes, REQUEST, 'events hold it in clear');
    await client.talk(rtp(1));
    t.same(await server.speech.next(), rtp(1));

    await client.signal(datagram);
    await client.signal(REQUEST);
    await client.signal(peer(SPK).protect(REQUEST, 1));
    await server.signal(onward);
    await Promise.all([
      rig.untilDropped('srtcp-replay', 2),
      rig.untilDropped('srtcp-too-short'),
      rig.untilDropped('srtcp-unknown-key'),
    ]);
    t.equal(rig.relay.stats().floorMessages, 1, 'no replayed, clear, foreign or reflected packet crossed');
  },
);

t.test('each repeat of Connect is a new SRTCP packet', async (t) => {
  const rig = await relayFor(t);
  const client = await rig.party('client');
  client.leg.setKeys([CSK]);
  rig.relay
    .connector(client.leg)
    .connect({ activity: 'a', sessionType: 'chat', sessionIdentity: 'sip:s' }, () => {});
  rig.clock.advance(2000);
  const receiver = peer(CSK);
  t.same(
    [await client.floor.next(), await client.floor.next()].map(
      (bytes) => read(receiver.unprotect(bytes)).type,
    ),
    ['Connect', 'Connect'],
  );
});

t.test('the index keeps rising across a re-key, and back again', async (t) => {
  const { client, server } = await (await relayFor(t)).call();
  const indexes = [];
  for (const keys of [[SPK], [SPK], [NEXT_SPK, SPK], [], [SPK]]) {
    server.leg.setKeys(keys);
    const datagram = await client.signal(REQUEST).then(server.floor.next);
    t.same(keys.length > 0 ? peer(keys[0]).unprotect(datagram) : datagram, REQUEST);
    if (keys.length > 0) indexes.push(sentIndex(datagram));
  }
  t.same(
    indexes.map((index) => index - indexes[0]),
    [0, 1, 2, 3],
  );
});

t.test('one key and one SSRC never meet the same index: over legs, calls, restarts and nodes', async (t) => {
  const indexes = [];
  const directory = tempFolder(t);
  for (const [share, options] of [
    ['1/2', { directory }],
    ['1/2', { directory }],
    ['2/2', {}],
  ]) {
    const rig = await relayFor(t, { 'srtcp-share': share }, options);
    const calls = [await rig.call(), await rig.call({ server: { parameters: { floorSsrc: 0x80ff0001 } } })];
    for (const { client, server } of [...calls, ...calls]) {
      server.leg.setKeys([SPK]);
      indexes.push(sentIndex(await client.signal(REQUEST).then(server.floor.next)));
    }
  }
  t.same(
    indexes,
    [...new Set(indexes)].sort((a, b) => a - b),
    'they only rise',
  );
  t.ok(indexes[0] >= 2 ** 30, 'far above a peer that counts from 0 with the same SSRC');
  t.ok(indexes[7] < 1.5 * 2 ** 30 && indexes[8] >= 1.5 * 2 ** 30);
});

t.test('the ledger', async (t) => {
  const notices = [];
  const open = (folder) => IndexLedger.open(folder, ONLY_NODE, (notice) => notices.push(notice));

  t.test(
    'writes nothing until a key is used, then stays ahead of a busy stream without being closed',
    async (t) => {
      const folder = tempFolder(t);
      const ledger = await open(folder);
      t.notOk(existsSync(join(folder, 'srtcp-indexes')));
      let last = 0;
      for (let n = 0; n < 40_000; n++) last = ledger.next(1, 2);
      t.ok((await open(folder)).next(1, 2) > last);
    },
  );

  t.test('warns near the end, and then refuses instead of wrapping', async (t) => {
    const folder = tempFolder(t);
    (await open(folder)).next(1, 2);
    const file = join(folder, 'srtcp-indexes');
    writeFileSync(file, readFileSync(file).fill(hex('7fffffff'), 8));
    const ledger = await open(folder);
    t.equal(ledger.next(1, 2), 2 ** 31 - 1);
    t.throws(() => ledger.next(1, 2), /used up/);
    t.same(
      notices.splice(0).map(({ level }) => level),
      ['warn', 'error'],
    );
    const restarted = await open(folder);
    t.throws(() => restarted.next(1, 2), /used up/);
  });

  t.test('refuses a damaged file', async (t) => {
    const folder = tempFolder(t);
    writeFileSync(join(folder, 'srtcp-indexes'), 'MCXI');
    await t.rejects(open(folder), { name: 'UsageError', message: /damaged/ });
  });

  t.test('sends nothing that it could not record', async (t) => {
    const directory = tempFolder(t);
    mkdirSync(join(directory, 'state', 'srtcp-indexes.new'), { recursive: true });
    const rig = await relayFor(t, {}, { directory });
    const { client, server } = await rig.call();
    server.leg.setKeys([SPK]);
    await client.signal(REQUEST);
    await rig.untilDropped('srtcp-no-index');
    t.match([rig.relay.stats().floorMessages, rig.ofType('notice').at(-1)], [0, { level: 'error' }]);
  });
});
