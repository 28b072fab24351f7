/** What a call's speech reports say. The arithmetic itself is in meter.test.ts. */
import t from 'tap';
import { until } from '../support/until.js';
import { RECEIVER_REPORT, endpoint, packet, relayFor, rtp } from './harness.js';

t.test(
  'a burst ends with its Floor Release or Floor Idle, and has its packets, loss and times',
  async (t) => {
    const { call, clock, ofType } = await relayFor(t);
    const { client, server, bridge } = await call();
    client.locate({ clockRates: { 99: 16000 } });
    const startedAt = clock.now();
    for (const n of [1, 2, 5]) {
      await client.talk(rtp(n)).then(server.speech.next);
      clock.advance(20);
    }
    await client.report(RECEIVER_REPORT).then(server.control.next);
    await client.signal(packet('FloorRelease')).then(server.floor.next);
    t.match(ofType('speech-burst'), [
      {
        activity: 'call',
        side: 'client',
        peer: 'client-peer',
        burst: {
          source: client.speech.at,
          startedAt,
          endedAt: startedAt + 40,
          packets: 3,
          lost: 2,
          relayed: 3,
        },
      },
    ]);
    t.equal(ofType('floor')[0].at, startedAt + 60);

    await server.signal(packet('FloorTaken')).then(client.floor.next);
    await server.talk(rtp(7, 2)).then(client.speech.next);
    await server.signal(packet('FloorIdle'));
    t.match(await until(() => ofType('speech-burst')[1]), { side: 'server', burst: { ssrc: 2, packets: 1 } });

    bridge.close();
    t.match(ofType('speech-report'), [
      {
        final: true,
        client: {
          received: 3,
          sent: 1,
          lost: 2,
          jitterMs: 2.42,
          latched: client.speech.at,
          payloadTypes: [99],
        },
        server: { received: 1, sent: 3, local: { port: server.leg.local.speechPort } },
      },
    ]);
  },
);

t.test('reports come while a burst lasts, and stop once silence has ended it', async (t) => {
  const { call, clock, ofType } = await relayFor(t);
  const { client, server } = await call();
  await client.talk(rtp(1)).then(server.speech.next);
  clock.advance(1000);
  clock.setTimeBy(-3_600_000);
  await client.talk(rtp(2)).then(server.speech.next);
  clock.advance(10_000);
  const talking = ofType('speech-report').map((report) => report.client.talking?.packets);
  t.same([talking, ofType('speech-burst').length, clock.pending], [[2, undefined], 1, 0]);
});

t.test('speech that was held is relayed later than it came', async (t) => {
  const { call, clock, ofType, untilDropped } = await relayFor(t, { hold: { speech: 1 } });
  const { server, bridge } = await call({ hold: true });
  for (const n of [1, 2]) await server.talk(rtp(n));
  await untilDropped('hold-overflow');
  clock.advance(300);
  bridge.release();
  bridge.close();
  const { startedAt, firstRelayedAt, packets, relayed } = ofType('speech-burst')[0].burst;
  t.same([firstRelayedAt - startedAt, packets, relayed], [300, 2, 1]);
});

t.test('speech from elsewhere is reported with the address that was expected', async (t) => {
  const { call, ofType, untilDropped } = await relayFor(t);
  const { server, bridge } = await call();
  const stranger = await endpoint(t);
  for (const bytes of [RECEIVER_REPORT, rtp(1), rtp(2)])
    await stranger.send(bytes, server.leg.local.speechPort);
  await stranger.send(packet('FloorIdle'), server.leg.local.floorPort);
  await untilDropped('unexpected-source', 2);
  bridge.close();
  const where = { reason: 'unexpected-source', source: stranger.at, expected: server.speech.at };
  t.match(
    ofType('drop').find(({ plane }) => plane === 'speech'),
    { side: 'server', ...where },
  );
  t.match(ofType('speech-report')[0].server, { received: 0, drops: [{ ...where, count: 2 }] });
});
