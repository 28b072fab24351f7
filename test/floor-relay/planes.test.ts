/** Where floor control and speech depend on each other, on one thread and on two. */
import t from 'tap';
import { LegController } from '../../src/floor-relay/control/leg-controller.js';
import { PortsExhausted } from '../../src/floor-relay/relay.js';
import { until } from '../support/until.js';
import { LEG, endpoint, freeRange, packet, read, relayFor, rtp } from './harness.js';

const isFloor = (bytes: Buffer) => bytes.toString('latin1', 8, 12) === 'MCPT';

/** Has the party take both planes on one socket. Gives a wait for so many packets, as floor types and RTP numbers. */
function onOneSocket(party) {
  party.locate({ floor: party.speech.at });
  return async (count: number) => {
    await until(() => party.speech.inbox.length >= count);
    return party.speech.inbox
      .splice(0)
      .map(({ bytes }) => (isFloor(bytes) ? read(bytes).type : bytes.readUInt16BE(2)));
  };
}

for (const threads of [false, true]) {
  t.test(threads ? 'on threads' : 'inline', async (t) => {
    t.test('a call that moves to another client takes what was held with it', async (t) => {
      const { call, party, untilArrived, untilDropped } = await relayFor(t, {}, { threads });
      const { client, server, bridge } = await call({ hold: true });
      const second = await party('client');
      const arrivals = onOneSocket(second);
      await server.talk(rtp(1));
      await server.signal(packet('FloorTaken'));
      await untilArrived(1);
      bridge.moveTo(second.leg);
      bridge.release();
      t.same(await arrivals(2), ['FloorTaken', 1]);
      await client.talk(rtp(2));
      await untilDropped('no-call');
      client.leg.close();
      await second.talk(rtp(3));
      t.same([await server.speech.next(), client.speech.inbox, client.floor.inbox], [rtp(3), [], []]);
    });

    t.test("a call's end is announced after its last floor message and its final figures", async (t) => {
      const { call, relay, events } = await relayFor(t, {}, { threads });
      const { client, server, bridge } = await call();
      await client.signal(packet('FloorRequest')).then(server.floor.next);
      bridge.close();
      relay.emitInOrder({ type: 'activity-ended', activity: 'call', outcome: 'completed', cause: 'BYE' });
      await until(() => events.at(-1)?.type === 'activity-ended');
      t.same(events.map(({ type }) => type).sort(), ['activity-ended', 'floor', 'floor', 'speech-report']);
    });

    t.test('a Floor Release waits for the speech before it, and what follows waits for it', async (t) => {
      const { call, relay } = await relayFor(t, {}, { threads });
      const { client, server } = await call();
      const arrivals = onOneSocket(server);
      await client.talk(rtp(0));
      await arrivals(1);
      // Opening a leg asks both planes, so the floor plane has by then heard that the client speaks.
      await relay.openLeg(LEG);

      const burst = Array.from({ length: 30 }, (_, n) => n + 1);
      // This one has the floor port read first.
      void client.signal(packet('FloorQueuePositionRequest'));
      for (const n of burst) void client.talk(rtp(n));
      void client.signal(packet('FloorRelease'));
      void client.signal(packet('FloorRequest'));
      const order = (await arrivals(33)).filter((item) => item !== 'FloorQueuePositionRequest');
      t.same(order, [...burst, 'FloorRelease', 'FloorRequest']);
    });

    t.test('what was held for the client goes floor messages first', async (t) => {
      const { call, untilArrived } = await relayFor(t, {}, { threads });
      const { client, server, bridge } = await call({ hold: true });
      const arrivals = onOneSocket(client);
      for (const n of [1, 2]) await server.talk(rtp(n));
      await server.signal(packet('FloorTaken'));
      await untilArrived(1);
      bridge.release();
      t.same(await arrivals(3), ['FloorTaken', 1, 2]);
    });

    t.test('speech is not sent to a floor port of the gateway', async (t) => {
      const { call, untilDropped, ofType } = await relayFor(t, {}, { threads });
      const { client, server } = await call();
      server.locate({ speech: { address: '127.0.0.1', port: client.leg.local.floorPort } });
      await new Promise(setImmediate);
      await client.talk(rtp(1));
      await untilDropped('loop');
      t.match(ofType('drop'), [{ plane: 'speech', reason: 'loop' }]);
    });

    t.test('a place whose RTCP port is taken is passed over, and left as it was', async (t) => {
      const { first, ports } = await freeRange(t, 6);
      await endpoint(t, '127.0.0.1', first + 1);
      const { relay } = await relayFor(t, { ports }, { threads });
      t.match((await relay.openLeg(LEG)).local, { floorPort: first + 3, speechPort: first + 4 });
      for (const n of [0, 2]) await t.resolves(endpoint(t, '127.0.0.1', first + n));
    });

    t.test('closing while a leg is being opened leaves no port bound', async (t) => {
      const { first, ports } = await freeRange(t, 3);
      const { relay } = await relayFor(t, { ports }, { threads });
      const refused = t.rejects(relay.openLeg(LEG), PortsExhausted);
      await relay.close();
      await refused;
      await new Promise(setImmediate);
      for (const n of [0, 1, 2]) await t.resolves(endpoint(t, '127.0.0.1', first + n));
    });
  });
}

t.test('a Floor Release stops waiting for speech rather than be pushed out by what follows', async (t) => {
  const { client, server } = await (await relayFor(t, { hold: { floor: 1 } })).call();
  const arrivals = onOneSocket(server);
  await client.talk(rtp(0));
  await arrivals(1);
  const types = ['FloorRelease', 'FloorRequest', 'FloorRelease'];
  for (const type of types) void client.signal(packet(type));
  t.same(await arrivals(3), types);
});

t.test('a Floor Release that waits for speech still goes if the call ends first', async (t) => {
  const { call, relay, ofType } = await relayFor(t);
  const { client, server, bridge } = await call();
  await client.talk(rtp(0));
  await server.speech.next();
  void client.signal(packet('FloorRelease'));
  while (ofType('floor').length === 0) await new Promise(setImmediate);
  t.equal(relay.stats().floorMessages, 0, 'it is waiting');
  bridge.close();
  t.equal((await server.hear())[0], 'FloorRelease');
});

t.test("the result of a Connect that has crossed the next one is not taken for that one's", async (t) => {
  const commands = [];
  const planes = { toFloor: (command) => commands.push(command), toSpeech: () => {} };
  const connector = new LegController({ planes }, { leg: 1 }, {}, {}, 0);
  const results = [];
  const [first, second] = ['first', 'second'].map((activity) => {
    const details = {
      activity,
      sessionType: 'prearranged',
      sessionIdentity: 'sip:call@example.org',
    } as const;
    connector.connect(details, ({ kind }) => results.push([activity, kind]));
    return commands.at(-1)[2];
  });
  connector.hear(['connected', 1, first, { kind: 'accepted' }]);
  connector.hear(['connected', 1, second, { kind: 'unanswered' }]);
  t.same(results, [['second', 'unanswered']]);
});
