import t from 'tap';
import { PortsExhausted } from '../../src/floor-relay/relay.js';
import { SrtcpSession } from '../../src/floor-relay/srtcp/session.js';
import { tempFolder } from '../support/gateway-process.js';
import { until } from '../support/until.js';
import { ALL_RIGHTS, LEG, NORMAL_CALL, endpoint, freeRange, packet, relayFor, rtp } from './harness.js';

const KEY = { id: 7, masterKey: Buffer.alloc(16, 1), masterSalt: Buffer.alloc(12, 2) };
const throughJson = (leg) => JSON.parse(JSON.stringify(leg.save()));

for (const threads of [false, true]) {
  t.test(
    `a protected call behind NAT goes on after a restart, ${threads ? 'on threads' : 'inline'}`,
    async (t) => {
      const [{ ports }, directory] = [await freeRange(t, 12), tempFolder(t)];
      const first = await relayFor(t, { ports }, { directory, threads });
      const { client, server } = await first.call({ client: { located: false } });
      const [inSdp, handset] = [await endpoint(t), new SrtcpSession()];
      let changes = 0;
      client.leg.onChange = () => changes++;
      client.locate({ speech: inSdp.at, floor: inSdp.at });
      handset.setKeys([KEY]);
      client.leg.setKeys([KEY]);
      const request = handset.protect(packet('FloorRequest'), 5);
      await client.talk(rtp(1)).then(server.speech.next);
      await client.signal(request).then(server.floor.next);
      await server.signal(packet('FloorGranted'));
      t.same(handset.unprotect(await client.floor.next()), packet('FloorGranted'));
      await until(() => changes === 4, 'two latches, and an index each way');
      const saved = [client, server].map(({ leg }) => throughJson(leg));
      t.notMatch(JSON.stringify(saved), /master/i, 'it holds no key');
      await first.relay.close();

      const { relay, untilDropped } = await relayFor(t, { ports }, { directory, threads });
      const legs = [
        await relay.reopenLeg(saved[0], client.options, [KEY]),
        await relay.reopenLeg(saved[1], server.options),
      ];
      t.same(legs.map(throughJson), saved);
      relay.bridge(...legs, { activity: 'call', callType: NORMAL_CALL, rights: ALL_RIGHTS, hold: false });
      await relay.openLeg(LEG);
      await (await endpoint(t)).send(rtp(9), client.leg.local.speechPort);
      await untilDropped('unexpected-source');
      await server.talk(rtp(2));
      t.same(await client.speech.next(), rtp(2), 'speech goes to the latch before the client has sent any');
      await server.signal(packet('FloorIdle'));
      t.same(
        handset.unprotect(await client.floor.next()),
        packet('FloorIdle'),
        'the index has not gone back',
      );
      await client.signal(request);
      await untilDropped('srtcp-replay');
    },
  );
}

t.test('a leg that cannot be reopened says why', async (t) => {
  const { ports } = await freeRange(t, 6);
  const { relay } = await relayFor(t, { ports });
  const leg = await relay.openLeg(LEG);
  const saved = leg.save();
  const refused = (changes, message) =>
    t.rejects(relay.reopenLeg({ ...saved, ...changes }, LEG), { name: PortsExhausted.name, message });
  await refused({}, /is in use/);
  await refused({ version: 2 }, /format 2/);
  await refused({ address: '127.0.0.9' }, /no longer a media address/);
  leg.close();
  const squatter = await endpoint(t, '127.0.0.1', saved.local.floorPort);
  await refused({}, /EADDRINUSE/);
  squatter.close();
  t.same((await relay.reopenLeg(saved, LEG)).local, saved.local);
});
