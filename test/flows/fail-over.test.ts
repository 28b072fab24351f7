/** A controlling peer with two addresses. */
import t, { type Test } from 'tap';
import { formatHop } from '../../src/runtime/address.js';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const FAILOVER_MS = 2000;
const PROBE_MS = 10_000;

/** `rig.server` is the second address. The first is a server too, or a socket that never answers. */
async function setUp(t: Test, kind: 'server' | 'silent', probe?: string) {
  const clock = new FakeClock();
  let first, address;
  const rig = await startRig(t, {
    clock,
    async config(_, rig) {
      first = kind === 'server' ? await rig.addServer() : await rig.rawSocket();
      address = kind === 'server' ? formatHop(first.station.address) : first.address;
      return { peers: { county: { address: [address, formatHop(rig.server.station.address)], probe } } };
    },
  });
  return { rig, clock, first, address };
}

t.test('a call that gets 503 moves to the next address, and the client never knows', async (t) => {
  const { rig, first } = await setUp(t, 'server', '0s');
  first.on('INVITE', (invite) => invite.respond(503));
  const session = await rig.alice.preEstablish();
  const call = await session.call(GROUPS.mutualAid, { implicitFloor: true });
  const leg = await rig.server.nextLeg();
  t.equal(leg.first.callId, (await first.received('INVITE')).callId);
  const spoken = call.speak(2);
  t.same(await leg.hear(2), spoken);
  await call.leave();
  t.equal((await leg.ended()).cause, 'bye');

  rig.server.on('INVITE', (invite) => invite.respond(503));
  t.ok((await refusal(rig.bob.call(GROUPS.mutualAid))).status >= 500, 'with none left, the client is told');
  session.end();
  await rig.assertClean();
});

t.test('a call that meets silence moves on, and the next goes straight there', async (t) => {
  const { rig, clock, first, address } = await setUp(t, 'silent', '0s');
  const calling = rig.alice.call(GROUPS.mutualAid);
  await first.received.next();
  clock.advance(FAILOVER_MS);
  t.ok(await (await calling).takeFloor());
  t.match(await rig.event('peer-health'), { peer: 'county', address, up: false });
  t.ok(await rig.bob.call(GROUPS.mutualAid), 'no time passes');
  await rig.hangUp();
  await rig.assertClean();
});

t.test('probes find an address down before any call does, and find it back', async (t) => {
  const { rig, clock, first, address } = await setUp(t, 'server');
  await Promise.all([first.sent('200 OPTIONS'), rig.server.sent('200 OPTIONS')]);
  await until(() => rig.gateway.stats().transactions === 0);
  t.match(await rig.event('peer-health', (event) => event.address === address), { up: true });
  const restore = first.on('OPTIONS', (probe) => probe.respond(503));
  clock.advance(PROBE_MS);
  t.match(await rig.event('peer-health', ({ up }) => !up), { address });
  await rig.alice.call(GROUPS.mutualAid);
  t.same([first.allReceived('INVITE').length, rig.server.allReceived('INVITE').length], [0, 1]);

  restore();
  clock.advance(PROBE_MS);
  t.match(await rig.event('peer-health', (event) => event.address === address), { up: true });
  await rig.bob.call(GROUPS.mutualAid);
  t.equal(first.allReceived('INVITE').length, 1);
});
