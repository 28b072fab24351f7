import t from 'tap';
import { until } from '../support/until.js';
import {
  ALL_RIGHTS,
  EMERGENCY_CALL,
  NORMAL_CALL,
  RECEIVER_REPORT,
  hex,
  packet,
  read,
  relayFor,
  rtp,
} from './harness.js';

const idle = (sequenceNumber) => packet('FloorIdle', { sequenceNumber });
const GRANT = ['FloorGranted', { duration: 30, ssrc: 77, floorPriority: 5, floorIndicator: 0x8400 }];

/** Shows that nothing else is on its way to the client: what the server sends next is what it hears next. */
async function nothingMore(t, { client, server }) {
  await server.signal(idle(999));
  t.same(await client.floor.next(), idle(999), 'nothing else was sent');
}

t.test('speech, its RTCP and floor control cross both ways byte for byte', async (t) => {
  const rig = await relayFor(t);
  const { client, server } = await rig.call();
  for (const [from, to] of [
    [client, server],
    [server, client],
  ]) {
    await from.talk(rtp(1));
    await from.report(RECEIVER_REPORT);
    await from.signal(idle(1));
    t.same(
      [await to.speech.next(), await to.control.next(), await to.floor.next()],
      [rtp(1), RECEIVER_REPORT, idle(1)],
    );
  }
  t.match(rig.relay.stats(), { legs: 2, bridges: 1, portsInUse: 6, speechPackets: 4, floorMessages: 2 });
  const [arrived, left] = rig.ofType('floor');
  t.match(arrived, {
    activity: 'call',
    side: 'client',
    peer: 'client-peer',
    direction: 'in',
    remote: client.floor.at,
    messages: ['FloorIdle'],
  });
  t.match(left, {
    side: 'server',
    direction: 'out',
    translatedFrom: arrived.serial,
    local: { port: server.leg.local.floorPort },
  });
  t.same([rig.ofType('translation'), rig.ofType('drop')], [[], []]);
});

t.test('RTCP crosses between a party that multiplexes it and one that does not', async (t) => {
  const { client, server } = await (await relayFor(t)).call();
  client.locate({ speechControl: client.speech.at });
  await client.talk(RECEIVER_REPORT);
  t.same(await server.control.next(), RECEIVER_REPORT);
  await server.report(RECEIVER_REPORT);
  t.same(await client.speech.next(), RECEIVER_REPORT);
});

t.test(
  'what is held for the client comes in order on release, with the oldest dropped past the bound',
  async (t) => {
    const rig = await relayFor(t, { hold: { floor: 2, speech: 2 } });
    const { client, server, bridge } = await rig.call({ hold: true });
    for (const n of [1, 2, 3]) await Promise.all([server.talk(rtp(n)), server.signal(idle(n))]);
    await rig.untilDropped('hold-overflow', 2);
    await client.talk(rtp(9));
    t.same(await server.speech.next(), rtp(9), 'the way up is open meanwhile');
    t.same([client.floor.inbox, client.speech.inbox], [[], []]);
    bridge.release();
    t.same([await client.floor.next(), await client.floor.next()], [idle(2), idle(3)]);
    t.same([await client.speech.next(), await client.speech.next()], [rtp(2), rtp(3)]);
  },
);

t.test('large datagrams do not stretch a hold', async (t) => {
  const rig = await relayFor(t, { hold: { speech: 10 } });
  const { server } = await rig.call({ hold: true });
  for (const n of [1, 2]) await server.talk(Buffer.concat([rtp(n)], 8000));
  await rig.untilDropped('hold-overflow');
  t.equal(rig.dropped('hold-overflow'), 1);
});

t.test("packets that overtake the server's SDP wait for it, in both directions", async (t) => {
  const rig = await relayFor(t, { hold: { floor: 1 } });
  const { client, server } = await rig.call({ server: { located: false } });
  await client.signal(packet('FloorRequest'));
  await server.talk(rtp(1));
  for (const n of [1, 2]) await server.signal(idle(n));
  await Promise.all([rig.untilDropped('hold-overflow'), rig.untilArrived(1)]);
  server.locate();
  t.same([await client.floor.next(), await client.speech.next()], [idle(2), rtp(1)]);
  t.same(await server.hear(), ['FloorRequest', {}]);
});

t.test('they also wait for a bridge that is made just after the SDP is read', async (t) => {
  const rig = await relayFor(t, { hold: { floor: 1 } });
  const client = await rig.party('client');
  const server = await rig.party('server', { located: false });
  for (const n of [1, 2]) await server.signal(idle(n));
  await rig.untilDropped('hold-overflow');
  server.locate();
  rig.relay.bridge(client.leg, server.leg, {
    activity: 'call',
    callType: NORMAL_CALL,
    rights: ALL_RIGHTS,
    hold: false,
  });
  t.same(await client.floor.next(), idle(2));
});

t.test('a grant in SDP', async (t) => {
  async function granted(t, ...early) {
    const rig = await relayFor(t);
    const call = await rig.call({ hold: true });
    for (const bytes of early) await call.server.signal(bytes);
    await rig.untilArrived(early.length);
    call.bridge.grantImplicitly({ speechSsrc: 77, priority: 5 });
    return { ...call, rig };
  }

  t.test('becomes one Floor Granted after release', async (t) => {
    const call = await granted(t);
    call.bridge.release();
    call.bridge.grantImplicitly({});
    t.strictSame(await call.client.hear(), GRANT);
    await nothingMore(t, call);
  });

  t.test("gives way to the server's own", async (t) => {
    const call = await granted(t);
    await call.server.signal(packet('FloorGranted', { duration: 9 }));
    await call.rig.untilArrived(1);
    call.bridge.release();
    t.strictSame(await call.client.hear(), ['FloorGranted', { duration: 9 }]);
    await nothingMore(t, call);
  });

  t.test('goes before a Revoke that overtook the 200, so the client does not end up talking', async (t) => {
    const { client, bridge } = await granted(t, packet('FloorRevoke'));
    bridge.release();
    t.strictSame([await client.hear(), await client.hear()], [GRANT, ['FloorRevoke', {}]]);
  });

  t.test("goes after the floor's first Idle", async (t) => {
    const { client, bridge } = await granted(t, packet('FloorIdle'));
    bridge.release();
    t.strictSame([await client.hear(), await client.hear()], [['FloorIdle', {}], GRANT]);
  });

  t.test("is made again for an upgrade, once the client's last turn is over", async (t) => {
    const { client, server, bridge } = await (await relayFor(t)).call();
    await server.signal(packet('FloorGranted')).then(client.floor.next);
    await client.signal(packet('FloorRelease')).then(server.floor.next);
    bridge.grantImplicitly({ speechSsrc: 77, priority: 5 });
    t.strictSame(await client.hear(), GRANT);
  });

  t.test('is handed back for a user who may only listen', async (t) => {
    const { client, server, bridge } = await (await relayFor(t)).call({ rights: { listenOnly: true } });
    bridge.grantImplicitly({});
    t.match(
      [await client.hear(), await server.hear()],
      [['FloorDeny', { rejectCause: { cause: 5 } }], ['FloorRelease']],
    );
  });
});

t.test('an added indicator keeps step with an upgrade and its cancellation', async (t) => {
  const rig = await relayFor(t);
  const { client, server, bridge } = await rig.call({
    server: { dialect: 'strict', parameters: { floorSsrc: 42 } },
  });
  const seen = [];
  for (const callType of [NORMAL_CALL, EMERGENCY_CALL, NORMAL_CALL]) {
    bridge.setCallType(callType);
    await client.signal(packet('FloorRequest'));
    const { ssrc, fields } = read(await server.floor.next());
    seen.push([ssrc, fields[0].value]);
  }
  t.same(seen, [
    [42, 0x8400],
    [42, 0x1400],
    [42, 0x8400],
  ]);
  const { serial } = rig.ofType('floor')[0];
  t.match(rig.ofType('translation')[0], {
    activity: 'call',
    plane: 'floor',
    side: 'server',
    message: 'FloorRequest',
    dialect: 'strict',
    entry: 'floor.indicator.add',
    serial,
  });
});

t.test('an emergency that does not show in floor control is logged once for the call', async (t) => {
  const rig = await relayFor(t);
  const { client, server } = await rig.call({ callType: EMERGENCY_CALL });
  for (const n of [1, 2]) await server.signal(idle(n)).then(client.floor.next);
  t.match(
    rig.ofType('notice').filter(({ activity }) => activity === 'call'),
    { length: 1, 0: { level: 'warn', message: /no Floor Indicator/ } },
  );
});

t.test(
  "a queue position is declined in the client's own SSRC where the two ends did not agree on queueing",
  async (t) => {
    const { client, server } = await (
      await relayFor(t)
    ).call({ client: { dialect: 'rel13' }, server: { parameters: { queueing: false } } });
    await client.signal(packet('FloorRequest', {}, { ssrc: 1234 })).then(server.floor.next);
    await server.signal(packet('FloorQueuePositionInfo', { queueInfo: { position: 1, priority: 0 } }));
    t.match(await client.hear(), ['FloorDeny', { rejectCause: { cause: 1 } }]);
    t.match(read(await server.floor.next()), { type: 'FloorRelease', ssrc: 1234 });
  },
);

t.test('a talker who loses the right to talk is revoked, denied and no longer heard', async (t) => {
  const rig = await relayFor(t);
  const { client, server, bridge } = await rig.call();
  await server.signal(packet('FloorGranted')).then(client.floor.next);
  bridge.setRights({ ...ALL_RIGHTS, listenOnly: true });
  t.match(await client.hear(), ['FloorRevoke', { rejectCause: { cause: 3 } }]);
  await client.talk(rtp(1));
  await client.signal(packet('FloorRequest'));
  t.match(await client.hear(), ['FloorDeny', { rejectCause: { cause: 5 } }]);
  await client.signal(packet('FloorRelease'));
  t.same(await server.hear(), ['FloorRelease', {}], 'the request never crossed');
  await rig.untilDropped('listen-only');
  t.equal(rig.relay.stats().speechPackets, 0);
});

t.test('RTCP, which names the talker, does not reach a user from whom the talker is hidden', async (t) => {
  const rig = await relayFor(t);
  const { client, server } = await rig.call({ rights: { hideTalker: true } });
  await server.report(RECEIVER_REPORT);
  await server.talk(rtp(1));
  await rig.untilDropped('hide-talker');
  t.same([await client.speech.next(), client.control.inbox], [rtp(1), []]);
});

t.test('a party that refuses speech is sent none, but still gets RTCP', async (t) => {
  const rig = await relayFor(t);
  const { client, server } = await rig.call();
  client.locate({ refusesSpeech: true });
  await Promise.all([server.talk(rtp(1)), server.report(RECEIVER_REPORT), client.talk(rtp(2))]);
  await rig.untilDropped('not-receiving');
  t.same([await client.control.next(), await server.speech.next()], [RECEIVER_REPORT, rtp(2)]);
  client.locate();
  await server.talk(rtp(3));
  t.same(await client.speech.next(), rtp(3));
});

t.test('bad packets are dropped and counted by reason, and the call goes on', async (t) => {
  const rig = await relayFor(t);
  const call = await rig.call();
  const bad = {
    length: hex('80cc00'),
    version: hex('00000000'),
    'unknown-subtype': hex('8ccc0002 00000001 4d435054'),
    'unexpected-mcpc': packet('Disconnect', { sessionIdentity: { sessionType: 3, uri: 'sip:a' } }),
    'too-large': Buffer.concat(Array(33).fill(packet('FloorIdle'))),
  };
  for (const bytes of Object.values(bad)) await call.server.signal(bytes);
  await call.server.talk(hex('8000'));
  await nothingMore(t, call);
  await rig.untilDropped('not-rtp');
  t.same(Object.keys(bad).map(rig.dropped), [1, 1, 1, 1, 1]);
});

t.test('a flood of bad speech is two events, and every packet is counted', async (t) => {
  const rig = await relayFor(t);
  const { client, server, bridge } = await rig.call();
  for (let n = 0; n < 50; n++) await client.talk(hex('00'));
  await client.talk(rtp(1)).then(server.speech.next);
  rig.clock.advance(1000);
  t.same([rig.ofType('drop').length, rig.dropped('not-rtp')], [2, 50]);
  bridge.close();
  t.equal(rig.clock.pending, 0);
});

t.test('closing a bridge throws away what it held, and the leg carries the next call', async (t) => {
  const rig = await relayFor(t);
  const { client, server, bridge } = await rig.call({ hold: true });
  await server.signal(idle(1));
  await rig.untilArrived(1);
  bridge.close();
  bridge.release();
  await client.signal(packet('FloorRequest'));
  await rig.untilDropped('no-call');
  t.equal(rig.ofType('drop')[0].activity, 'client-session');
  server.leg.close();
  const next = await rig.party('server');
  rig.relay.bridge(client.leg, next.leg, {
    activity: 'next',
    callType: NORMAL_CALL,
    rights: ALL_RIGHTS,
    hold: false,
  });
  bridge.close();
  await nothingMore(t, { client, server: next });
  for (const { leg } of [client, client, next]) leg.close();
  await until(() => rig.relay.stats().legs === 0);
  t.match([rig.relay.stats(), rig.clock.pending], [{ bridges: 0, portsInUse: 0 }, 0]);
});
