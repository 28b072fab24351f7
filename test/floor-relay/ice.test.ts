import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { answerCheck } from '../../src/floor-relay/ports/ice-lite.js';
import {
  ATTRIBUTE,
  BINDING,
  hasIntegrity,
  readStun,
  writeStun,
  xorMappedAddress,
} from '../../src/floor-relay/ports/stun.js';
import { damaged } from './arbitraries.js';
import { endpoint, hex, relayFor, rtp } from './harness.js';

// RFC 5769 2.1 to 2.3
const PASSWORD = 'VOkJxbRl1RmTxUk/WvJxBt';
const REQUEST = hex(`00010058 2112a442 b7e7a701 bc34d686 fa87dfae
  80220010 5354554e 20746573 7420636c 69656e74           # SOFTWARE
  00240004 6e0001ff                                      # PRIORITY
  80290008 932ff9b1 51263b36                             # ICE-CONTROLLED
  00060009 6576746a 3a683676 59202020                    # USERNAME
  00080014 9aeaa70c bfd8cb56 781ef2b5 b2d3f249 c1b571a2  # MESSAGE-INTEGRITY
  80280004 e57a3bcf                                      # FINGERPRINT`);
const RESPONSES = {
  '192.0.2.1': hex(`0101003c 2112a442 b7e7a701 bc34d686 fa87dfae 8022000b 74657374 20766563 746f7220
    00200008 0001a147 e112a643 00080014 2b91f599 fd9e90c3 8c7489f9 2af9ba53 f06be7d7 80280004 c07d4c96`),
  '2001:db8:1234:5678:11:2233:4455:6677':
    hex(`01010048 2112a442 b7e7a701 bc34d686 fa87dfae 8022000b 74657374 20766563 746f7220
    00200014 0002a147 0113a9fa a5d3f179 bc25f4b5 bed2b9d9 00080014 a382954e 4be67bf1 1784c97c 8292c275 bfe3ed41 80280004 c8fb0b4c`),
};
const SOURCE = { address: '127.0.0.1', port: 5 };
const REMOTE = { ufrag: 'peer', password: 'p'.repeat(22) };

function check({ ufrag, password }, { nominate = true, priority = 100, more = [] } = {}) {
  const attributes = [
    [ATTRIBUTE.username, Buffer.from(`${ufrag}:peer`)],
    [ATTRIBUTE.priority, Buffer.of(0, 0, 0, priority)],
    ...more,
  ];
  if (nominate) attributes.push([ATTRIBUTE.useCandidate, Buffer.alloc(0)]);
  return writeStun(BINDING.request, randomBytes(12), attributes, password);
}

function statusOf(bytes) {
  const error = readStun(bytes).attributes.get(ATTRIBUTE.errorCode);
  return error ? error[2] * 100 + error[3] : 200;
}

t.test("RFC 5769's vectors", async (t) => {
  t.ok(hasIntegrity(readStun(REQUEST), PASSWORD));
  t.notOk(hasIntegrity(readStun(REQUEST), 'another'));
  t.equal(readStun(Buffer.concat([REQUEST.subarray(0, -1), Buffer.of(0)])), undefined, 'a wrong fingerprint');
  for (const [address, bytes] of Object.entries(RESPONSES)) {
    const response = readStun(bytes);
    t.ok(hasIntegrity(response, PASSWORD));
    t.same(
      xorMappedAddress({ address, port: 32853 }, response.transaction),
      response.attributes.get(ATTRIBUTE.xorMappedAddress),
    );
  }
  const zeros = Buffer.alloc(12);
  t.same(
    xorMappedAddress({ address: '2112:a442::1:0', port: 0x2112 }, zeros),
    hex('00020000 00000000 00000000 00000000 00010000'),
  );
});

t.test('a check that cannot succeed gets the error of RFC 8489 or 8445', async (t) => {
  const local = { ufrag: 'evtj', password: PASSWORD };
  const status = (bytes) => statusOf(answerCheck(bytes, SOURCE, local).response);
  t.equal(status(writeStun(BINDING.request, randomBytes(12), [])), 400);
  t.equal(status(check({ ...local, password: 'wrong' })), 401);
  t.equal(status(check({ ...local, ufrag: 'evtjx' })), 401);
  t.equal(status(check(local, { more: [[0x7777, Buffer.alloc(0)]] })), 420);
  t.equal(status(REQUEST), 487, 'both agents claim to be controlled');
  t.same(answerCheck(writeStun(BINDING.indication, randomBytes(12), []), SOURCE, local), {
    kind: 'keep-alive',
  });
  const unsealed = Buffer.from(check(local).subarray(0, -8));
  unsealed.writeUInt16BE(unsealed.length - 20, 2);
  const onlyIntact = fc.property(
    damaged(fc.constant(unsealed)),
    (bytes) => (answerCheck(bytes, SOURCE, local).kind === 'verified') === bytes.equals(unsealed),
  );
  t.doesNotThrow(() => fc.assert(onlyIntact, { seed: 8445, numRuns: 1000 }));
});

t.test('each port answers checks between calls', async (t) => {
  const client = await (await relayFor(t)).party('client');
  const { ice } = client.leg.local;
  for (const [send, socket] of [
    [client.talk, client.speech],
    [client.report, client.control],
    [client.signal, client.floor],
  ]) {
    await send(check(ice));
    const response = readStun(await socket.next());
    t.equal(response.type, BINDING.success);
    t.ok(hasIntegrity(response, ice.password));
    t.same(
      response.attributes.get(ATTRIBUTE.xorMappedAddress),
      xorMappedAddress(socket.at, response.transaction),
    );
  }
});

t.test('in a call, media follows the best nominated pair until ICE restarts', async (t) => {
  const rig = await relayFor(t);
  const { client, server } = await rig.call({ client: { located: false } });
  const sdp = { speech: { address: '127.0.0.9', port: client.speech.at.port }, ice: { speech: REMOTE } };
  client.locate(sdp);
  const { ice, speechPort } = client.leg.local;
  const other = await endpoint(t);
  const checkFromOther = (bytes) => other.send(bytes, speechPort).then(other.next).then(statusOf);

  await other.send(check({ ...ice, password: 'wrong' }), speechPort);
  await rig.untilDropped('stun-refused');
  await client.talk(check(ice)).then(client.speech.next);
  t.equal(
    await checkFromOther(check(ice, { priority: 99 })),
    200,
    'the bad check from a stranger got no answer',
  );
  client.locate(sdp);
  await server.talk(rtp(1));
  t.same(await client.speech.next(), rtp(1));
  t.equal(client.leg.local.ice, ice, 'a refresh keeps the credentials');

  client.locate({ ...sdp, ice: { speech: { ...REMOTE, ufrag: 'next' } } });
  t.not(client.leg.local.ice.password, ice.password);
  t.equal(await checkFromOther(check(client.leg.local.ice, { priority: 1 })), 200);
  await server.talk(rtp(2));
  t.same([await other.next(), server.speech.inbox], [rtp(2), []], 'and no check was relayed');
});
