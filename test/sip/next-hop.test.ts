import t, { type Test } from 'tap';
import { DrachtioEngine } from '../../src/sip/drachtio/engine.js';
import { EmbeddedEngine } from '../../src/sip/embedded/engine.js';
import { NextHop } from '../../src/sip/next-hop.js';
import { DrachtioServer, NO_DRACHTIO } from '../support/drachtio-server.js';
import { until } from '../support/until.js';
import { Leg, Peer } from './contract/peer.js';
import { engineOptions, sdp, Stand, take, Watcher } from './contract/stand.js';

const FAILOVER_MS = 2000;
const PROBE_MS = 10_000;

async function startStand(t: Test, kind: string) {
  const server = kind === 'drachtio' ? await DrachtioServer.start() : undefined;
  t.teardown(() => server?.stop());
  const listen = ['udp://127.0.0.1:0', 'tcp://127.0.0.1:0'];
  const options = engineOptions(server ? { drachtio: server.config } : { listen });
  const stand = new Stand(server ? new DrachtioEngine(options) : new EmbeddedEngine(options), options.clock);
  t.teardown(() => stand.close());
  return stand.start();
}

for (const kind of ['embedded', 'drachtio']) {
  async function setUp(t: Test, { probeMs, firstGone }: { probeMs?: number; firstGone?: boolean } = {}) {
    const s = await startStand(t, kind);
    const first = firstGone ? await Peer.tcp() : await Peer.udp(s.port);
    if (firstGone) first.close();
    else t.teardown(first.close);
    const changes: [number, boolean, string][] = [];
    const hops = [first.hop, s.peer.hop];
    const { from, to } = s.outgoing();
    const next = new NextHop({
      ...{ engine: s.engine, clock: s.clock, hops, probeMs, failoverMs: FAILOVER_MS, from, to },
      onHealth: (hop, up, detail) => changes.push([hops.indexOf(hop), up, detail]),
    });
    next.start();
    return { s, first, second: s.peer, next, changes };
  }

  t.test(kind, { skip: kind === 'drachtio' && NO_DRACHTIO }, async (t) => {
    t.test('a 503 moves the request on under the same Call-ID, and marks nothing down', async (t) => {
      const { s, first, second, next, changes } = await setUp(t);
      const pending = next.request('MESSAGE', s.outgoing());
      const refused = await first.next('MESSAGE');
      first.respond(refused, 503);
      const retried = await second.next('MESSAGE');
      t.equal(retried.get('call-id'), refused.get('call-id'));
      second.respond(retried, 200);
      t.same(
        [(await pending).status, changes, next.preferred],
        [200, [[1, true, 'answered 200']], first.hop],
      );
    });

    t.test("a proxy's 477 marks the address down, and is never the caller's answer", async (t) => {
      const { s, first, second, next, changes } = await setUp(t);
      const pending = next.request('MESSAGE', s.outgoing());
      first.respond(await first.next('MESSAGE'), 477);
      second.respond(await second.next('MESSAGE'), 477);
      t.match(await pending, { status: 503, local: 'transport', reason: /477/ });
      t.same(changes, [
        [0, false, 'unreachable'],
        [1, false, 'unreachable'],
      ]);
    });

    t.test("a request's silenceMs is divided among the addresses", async (t) => {
      const { s, first, second, next } = await setUp(t);
      const pending = next.request('MESSAGE', { ...s.outgoing(), silenceMs: 3000 });
      await first.next('MESSAGE');
      s.clock.advance(1500);
      await second.next('MESSAGE');
      s.clock.advance(1500);
      t.match(await pending, { status: 408, local: 'timeout' });
    });

    t.test('any other refusal is final', async (t) => {
      const { s, first, second, next } = await setUp(t);
      const pending = next.request('MESSAGE', s.outgoing());
      first.respond(await first.next('MESSAGE'), 500);
      t.same([(await pending).status, second.received], [500, []]);
    });

    t.test('a transport failure moves a subscription on', async (t) => {
      const { s, second, next, changes } = await setUp(t, { firstGone: true });
      const pending = next.subscribe(s.outgoing('', { Event: 'presence' }), new Watcher());
      second.respond(await second.next('SUBSCRIBE'), 200);
      t.ok((await pending).dialog);
      t.same(changes, [
        [0, false, 'unreachable'],
        [1, true, 'answered 200'],
      ]);
    });

    t.test('silence moves a call on, and a late answer from the first address is ended', async (t) => {
      const { s, first, second, next, changes } = await setUp(t);
      const watcher = new Watcher();
      const attempt = next.invite(s.outgoing(sdp('offer')), watcher);
      const ignored = await first.next('INVITE');
      s.clock.advance(FAILOVER_MS);
      const invite = await second.next('INVITE');
      t.same([changes, next.preferred], [[[0, false, 'no response']], second.hop]);
      s.clock.advance(5 * FAILOVER_MS);
      first.respond(ignored, 200, { body: sdp('late') });
      const ok = second.respond(invite, 200, { body: sdp('answer') });
      t.equal((await attempt.outcome).response.body.toString(), sdp('answer'), 'the last has the full time');
      await first.next('ACK');
      first.respond(await first.next('BYE'), 200);
      await second.next('ACK');
      new Leg(second, 'callee', invite, ok).request('INFO');
      await take(watcher.requests);
      t.same([watcher.ends, second.count('BYE')], [[], 0]);
    });

    t.test('a cancelled call is not moved on', async (t) => {
      const { s, first, second, next } = await setUp(t);
      const attempt = next.invite(s.outgoing(sdp('offer')), new Watcher());
      const invite = await first.next('INVITE');
      attempt.cancel();
      first.respond(invite, 503);
      t.same([(await attempt.outcome).response.status, second.received], [503, []]);
    });

    async function single(t: Test) {
      const s = await startStand(t, kind);
      const { from, to } = s.outgoing();
      const next = new NextHop({
        ...{ engine: s.engine, clock: s.clock, hops: [s.peer.hop], failoverMs: FAILOVER_MS, from, to },
        ...{ probeMs: PROBE_MS, probeOnlyInDoubt: true, onHealth: () => undefined },
      });
      next.start();
      t.teardown(() => next.close());
      const pass = async (ms: number) => {
        s.clock.advance(ms);
        await s.flush();
      };
      return { s, next, pass, state: () => next.health()[0]?.state };
    }

    t.test(
      'a single address is unknown until there is evidence, and down once a call is overdue',
      async (t) => {
        const { s, next, pass, state } = await single(t);
        t.equal(state(), 'unknown');
        next.invite(s.outgoing(sdp('offer')), new Watcher());
        await s.peer.next('INVITE');
        s.clock.advance(FAILOVER_MS);
        await s.peer.next('OPTIONS');
        await pass(FAILOVER_MS);
        t.equal(state(), 'down');
        s.clock.advance(PROBE_MS);
        s.peer.respond(await s.peer.next('OPTIONS'), 200);
        await until(() => state() === 'up');
      },
    );

    t.test('a server that takes requests and ignores probes stays up', async (t) => {
      const { s, next, pass, state } = await single(t);
      await pass(PROBE_MS);
      await pass(FAILOVER_MS);
      t.equal(state(), 'down');
      const pending = next.request('MESSAGE', s.outgoing());
      s.peer.respond(await s.peer.next('MESSAGE'), 200);
      await pending;
      await pass(PROBE_MS);
      await pass(FAILOVER_MS);
      t.equal(state(), 'up');
    });

    t.test('probes mark addresses down and up, and those that are down are still tried', async (t) => {
      const { s, first, second, next, changes } = await setUp(t, { probeMs: PROBE_MS });
      await first.next('OPTIONS');
      second.respond(await second.next('OPTIONS'), 503);
      await until(() => changes.length === 1);
      s.clock.advance(FAILOVER_MS);
      await until(() => changes.length === 2);
      t.same(changes.splice(0), [
        [1, false, 'answered 503'],
        [0, false, 'no response'],
      ]);

      const pending = next.request('MESSAGE', s.outgoing());
      first.respond(await first.next('MESSAGE'), 503);
      second.respond(await second.next('MESSAGE'), 200);
      await pending;
      t.match(next.health(), [
        { hop: first.hop, state: 'down' },
        { hop: second.hop, state: 'up' },
      ]);

      s.clock.advance(PROBE_MS - FAILOVER_MS);
      second.respond(await second.next('OPTIONS'), 200);
      await s.flush();
      s.clock.advance(FAILOVER_MS);
      first.respond(await first.next('OPTIONS'), 405);
      await until(() => next.preferred === first.hop);
      next.close();
      await s.engine.close();
      t.equal(s.clock.pending, 0);
    });
  });
}
