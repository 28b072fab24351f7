/** The engine and its control link: starting first, losing the server, and what it finds out about it. */
import t, { type Test } from 'tap';
import { drachtioSection } from '../../../src/config/sections/drachtio.js';
import { DrachtioEngine } from '../../../src/sip/drachtio/engine.js';
import { DrachtioServer, NO_DRACHTIO, NO_DRACHTIO_REFER } from '../../support/drachtio-server.js';
import { until } from '../../support/until.js';
import { ELSEWHERE, engineOptions, sdp, Stand, take } from '../contract/stand.js';
import { frame, listen, onFrames, tap } from './control-tap.js';

function standOn(t: Test, drachtio: object, more: object = {}) {
  const options = engineOptions({ drachtio, ...more });
  const stand = new Stand(new DrachtioEngine(options), options.clock);
  t.teardown(() => stand.close());
  return stand;
}

async function startServer(t: Test, options?: { refer: boolean }) {
  const server = await DrachtioServer.start(options);
  t.teardown(() => server.stop());
  return server;
}

t.test('a secret that the control protocol cannot carry is refused in the configuration', async (t) => {
  t.match(drachtioSection.safeParse({ secret: 'a|b' }).error?.message, 'expected a secret without |');
});

t.test('with no server it starts, is not ready, says why once, and fails requests at once', async (t) => {
  let attempts = 0;
  const closer = await listen((socket) => socket.once('data', () => socket.end(() => attempts++)));
  t.teardown(closer.close);
  const s = standOn(t, { port: closer.port, secret: 'a' });
  await s.engine.start(s);
  await until(() => attempts >= 3);
  t.same(s.states, [
    `drachtio at 127.0.0.1:${closer.port} is not connected: it closed the connection. Trying again`,
  ]);
  t.same([s.engine.ready, s.engine.carriesReferOutsideDialog, s.engine.addresses], [false, false, []]);
  const hop = { transport: 'udp', host: '127.0.0.1', port: 9 } as const;
  const request = { uri: 'sip:a@example.org', from: 'sip:b@example.org', to: 'sip:a@example.org', hop };
  t.match(await s.engine.request('MESSAGE', request), { status: 503, local: 'transport' });
});

t.test('another kind of server on the port does not end the process', async (t) => {
  const other = await listen((socket) => socket.write('HTTP/1.1 400 Bad Request\r\n\r\n<a href="#top">'));
  t.teardown(other.close);
  const s = standOn(t, { port: other.port, secret: 'a' });
  await s.engine.start(s);
  t.match(await take(s.states), 'not the drachtio control protocol');
});

t.test('a server that lists no address yet is tried again', async (t) => {
  let greetings = 0;
  const starting = await listen((socket) => {
    onFrames(socket, (text) => {
      const [id, type] = text.split('|');
      if (type === 'authenticate') socket.write(frame(`${++greetings}|response|${id}|OK||v0.9.5|`));
    });
  });
  t.teardown(starting.close);
  const s = standOn(t, { port: starting.port, secret: 'a' });
  await s.engine.start(s);
  await until(() => greetings >= 2);
  t.match(s.states, ['it lists no SIP address yet']);
  t.notOk(s.engine.ready);
});

t.test('with a real server', { skip: NO_DRACHTIO }, async (t) => {
  t.test('a wrong secret is named as the cause, and not shown', async (t) => {
    const server = await startServer(t);
    const s = standOn(t, { ...server.config, secret: 'not-the-one' });
    await s.engine.start(s);
    const state = await take(s.states);
    t.match(state, 'it refused the secret');
    t.notMatch(state, 'not-the-one');
  });

  t.test('it may start before the server', async (t) => {
    const server = await DrachtioServer.prepare();
    t.teardown(() => server.stop());
    const s = standOn(t, server.config);
    const started = s.start();
    t.match(await take(s.states), 'ECONNREFUSED');
    await server.start();
    await started;
    t.ok((await s.callOut()).dialog);
  });

  t.test('a stock server is found to drop REFER, and the remedy is given once', async (t) => {
    const server = await startServer(t);
    const s = await standOn(t, server.config).start();
    t.notOk(s.engine.carriesReferOutsideDialog);
    await server.restart();
    await until(() => s.states.length > 1 && s.engine.ready);
    t.match(s.states[0], /drops a REFER sent outside a dialog.*use the embedded engine/);
    t.equal(s.states.filter((state) => state.includes('REFER')).length, 1);
    t.same([s.traffic, s.requests, s.drops], [[], [], []], 'the test leaves no trace');
  });

  t.test('a server that passes REFER is found to', { skip: NO_DRACHTIO_REFER }, async (t) => {
    const s = await standOn(t, (await startServer(t, { refer: true })).config).start();
    t.ok(s.engine.carriesReferOutsideDialog);
    t.notMatch(s.states.join(), 'REFER');
    s.peer.request('REFER', { headers: { 'Refer-To': '<cid:list@metro.example.org>' } });
    (await take(s.requests)).respond(200);
    await s.peer.next('200 REFER');
  });

  t.test('losing the server ends every dialog and settles every request, and service resumes', async (t) => {
    const server = await startServer(t);
    const s = await standOn(t, server.config).start();
    const calls = [await s.callOut(), await s.callIn()];
    const reinvite = calls[0].dialog.reinvite(s.payload(sdp('again')));
    await s.peer.next('INVITE');
    const { attempt } = await s.dial();
    const pending = s.engine.request('MESSAGE', s.outgoing());
    const { incoming, watcher } = await s.ring();
    let cancels = 0;
    incoming.onCancel(() => cancels++);

    await server.stop();
    await until(() => !s.engine.ready);
    for (const call of calls) t.same(call.watcher.ends, [{ cause: 'engine-lost' }]);
    t.match(
      [await pending, (await attempt.outcome).response],
      Array(2).fill({ status: 503, local: 'transport' }),
    );
    t.equal((await reinvite).status, 481);
    t.same([cancels, await incoming.accept(s.payload(), watcher)], [1, undefined]);
    t.same([s.engine.stats(), s.clock.pending], [{ dialogs: 0, transactions: 0, connections: 0 }, 0]);

    await server.start();
    await until(() => s.engine.ready);
    t.ok((await s.callIn()).dialog);
    t.same(s.errors, []);
  });

  t.test('when only the link was lost, the peers of its calls are told once it is back', async (t) => {
    const server = await startServer(t);
    const link = await tap(server.config.port);
    t.teardown(link.close);
    const s = await standOn(t, { ...server.config, port: link.port }).start();
    const { watcher, invite } = await s.callOut();
    const ringing = await s.dial();
    s.peer.respond(ringing.invite, 180);
    await take(ringing.watcher.provisionals);
    (await s.ring()).incoming.progress(180, s.payload());
    await s.peer.next('180 INVITE');
    link.cut();
    t.equal((await take(watcher.ends)).cause, 'engine-lost');
    t.equal((await s.peer.next('BYE')).get('call-id'), invite.get('call-id'));
    t.equal((await s.peer.next('CANCEL')).get('call-id'), ringing.invite.get('call-id'));
    await s.peer.next('503 INVITE');
  });

  t.test('a server that hangs is noticed', async (t) => {
    const server = await startServer(t);
    const s = await standOn(t, server.config).start();
    process.kill(server.pid!, 'SIGSTOP');
    await until(() => !s.engine.ready);
    t.match(s.states.at(-1), 'it does not answer');
    process.kill(server.pid!, 'SIGCONT');
    await until(() => s.engine.ready);
  });

  t.test('our own address comes from the configuration where it is given', async (t) => {
    const server = await startServer(t);
    const advertised = await standOn(t, server.config, { advertise: '::1' }).start();
    t.equal(advertised.engine.localUri('a', advertised.peer.hop), `sip:a@[::1]:${server.sipPort}`);
    await advertised.engine.close();
    const named = await standOn(t, server.config, { contact: 'mcptt.metro.example.org' }).start();
    t.equal(named.engine.localUri('a', server.addresses[1]), 'sip:a@mcptt.metro.example.org;transport=tcp');
  });

  t.test('a route that leads to no peer is refused either way, unless its name is listed', async (t) => {
    const server = await startServer(t);
    const s = await standOn(t, { ...server.config, 'route-names': ['Core.Metro.Example.org'] }).start();
    s.peer.request('INVITE', { headers: { 'Record-Route': '<sip:other.example.org;lr>' } });
    t.match((await s.peer.next('403 INVITE')).get('warning'), 'neither a peer nor in route-names');
    // Refused, so that the server never has cause to look the name up.
    (await s.ring({ 'Record-Route': '<sip:core.metro.example.org;lr>' })).incoming.respond(486);
    await s.peer.next('486 INVITE');

    const { attempt, invite } = await s.dial();
    s.peer.respond(invite, 200, { headers: { 'Record-Route': `<sip:${ELSEWHERE};lr>` } });
    t.match(await attempt.outcome, { response: { status: 503, local: 'transport' }, dialog: undefined });
    t.same(s.drops, ['route', 'route']);
    t.notOk(s.traffic.some(({ bytes }) => bytes.toString().startsWith('ACK')));
  });

  t.test('a response with a header that the server cannot parse still answers the request', async (t) => {
    const s = await standOn(t, (await startServer(t)).config).start();
    s.peer.request('MESSAGE');
    (await take(s.requests)).respond(403, s.payload('', { Warning: 'no code' }));
    t.ok((await s.peer.next(/MESSAGE/)).status >= 400);
  });

  t.test('a re-INVITE that gets a provisional response ends the call, and the server survives', async (t) => {
    const server = await startServer(t);
    const s = await standOn(t, server.config).start();
    const { dialog, watcher } = await s.callOut();
    let provisionals = 0;
    const pending = dialog.reinvite(s.payload(sdp('again')), { onProvisional: () => provisionals++ });
    const reinvite = await s.peer.next('INVITE');
    s.peer.respond(reinvite, 183);
    s.peer.respond(reinvite, 200, { body: sdp('answer') });
    await until(() => provisionals);
    await s.flush();
    s.clock.advance(32_000);
    t.same([(await pending).status, watcher.ends], [408, [{ cause: 'gone' }]]);
    await s.peer.next('BYE');
    t.ok(server.running);
  });
});

for (const role of ['callIn', 'callOut'] as const) {
  for (const serverRestarts of [false, true]) {
    const title = `${role}: a saved dialog is ended after a restart of the gateway${serverRestarts ? ' and the server' : ''}`;
    t.test(title, { skip: NO_DRACHTIO }, async (t) => {
      const server = await startServer(t);
      const before = await standOn(t, server.config).start();
      const { peer } = before;
      const route = `<sip:127.0.0.1:${peer.hop.port};lr>`;
      const { dialog } = await before[role]({ 'Record-Route': route });
      const asked = dialog.request('INFO');
      const info = await peer.next('INFO');
      peer.respond(info, 200);
      await asked;
      const saved = JSON.parse(JSON.stringify(dialog.save()));
      await before.engine.close();
      if (serverRestarts) await server.restart();

      const ended = (await standOn(t, server.config).start()).engine.requestInSaved(saved, 'BYE');
      const bye = await peer.next('BYE');
      for (const name of ['from', 'to', 'call-id', 'route']) t.equal(bye.get(name), info.get(name));
      t.ok(bye.sequence > info.sequence);
      peer.respond(bye, 200);
      t.equal((await ended).status, 200);
    });
  }
}
