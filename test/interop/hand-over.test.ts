/** Two nodes on a real Redis, with each request sent to the wrong one on purpose. Needs Debian's redis-server. */
import { readFileSync } from 'node:fs';
import { Redis } from 'ioredis';
import t, { type Test } from 'tap';
import { loadConfig } from '../../src/config/load.js';
import { Log } from '../../src/lab/peer/log.js';
import { SipHeaders } from '../../src/sip/headers.js';
import { makeCertificates } from '../support/certificates.js';
import { serve } from '../support/gateway-process.js';
import { callWithPreconditions } from '../support/preconditions.js';
import { RedisServer } from '../support/redis.js';
import { GROUPS, NEEDS_EMBEDDED, refusal, startOnBoundaryEngine, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

t.setTimeout(600_000);
const { mutualAid: group, chat } = GROUPS;
const LINK = { interfaces: { cluster: { listen: 'tcp://127.0.0.1:0' } } };
const INFO_PACKAGE = { 'Info-Package': 'g.3gpp.mcptt-info' };

/** The rig's gateway is the entry node. A long T1 keeps a busy machine from looking like a silent node. */
async function startEntry(t: Test, { t1 = '3s', link = LINK, ...options } = {}) {
  const redis = await new RedisServer().start();
  t.teardown(() => redis.close());
  const state = { redis: { url: redis.url, heartbeat: '1s', timeout: '10s' } };
  const rig = await startRig(t, {
    config: { ...link, state, timers: { t1, 'min-session-expires': '1s' } },
    ...options,
  });
  const text = readFileSync(rig.configFile, 'utf8')
    .replace('silent', 'info')
    .replace(/ports: .*/, 'ports: 30000-30999');
  await rig.writeFile('other.yaml', `${text}audit: { file: other.jsonl }\n`);
  /** Waits until `count` nodes hold sessions of this user, and the entry node has heard of it. */
  const recorded = async (user: string, count = 1) => {
    const client = new Redis(redis.url);
    const nodes = async () =>
      JSON.parse((await client.hget('mcptt:sessions', user))?.split(' ')[1] ?? 'null');
    await until(async () => ((await nodes())?.length ?? 0) === count, `${count} nodes to hold sessions`);
    // A node hears announcements in order, so it has heard of that once it has read this.
    await client.publish('mcptt:news:0', 'marker');
    await rig.event('notice', ({ message }) => /unreadable/.test(message));
    client.disconnect();
  };
  return { rig, redis, recorded, file: `${rig.directory}/other.yaml` };
}

/** The clients talk to the holder, and the server to the entry node. */
async function startPair(t: Test, options = {}) {
  const { rig, file, ...rest } = await startEntry(t, options);
  const events = new Log("the holder's events");
  const config = await loadConfig(file);
  config.log.level = 'silent';
  const holder = await startOnBoundaryEngine(config, { sinks: [(event) => events.add(event)] });
  t.teardown(() => holder.close());
  await until(() => [holder, rig.gateway].every((node) => node.stats().nodes === 2));
  const clientsUse = (node) => (rig.core.gateway = node.addresses('access')[0]);
  clientsUse(holder);
  /** `kept`: the holder's subscriptions to the server, one for each implicit affiliation. */
  const assertClean = async (kept = 0) => {
    await rig.hangUp();
    await rig.assertClean();
    await until(() => holder.stats().dialogs + holder.stats().portsInUse + holder.stats().calls === kept);
    t.same(
      events.items.filter(({ type, level }) => type === 'finding' || level === 'error'),
      [],
    );
  };
  return { rig, holder, events, clientsUse, assertClean, ...rest };
}

t.test('a terminating call reaches the session on another node, and is judged there alone', async (t) => {
  const { rig, holder, events, recorded, assertClean } = await startPair(t, { protect: 'server' });
  const { bob, server } = rig;
  const session = await bob.preEstablish();
  await recorded(bob.id);
  const leg = await server.invite(bob.id, { group, headers: { 'Recv-Info': 'g.3gpp.mcptt-info' } });
  const call = await bob.nextCall();
  t.equal(call.connect.field('groupIdentity'), group, 'it came as a Connect');
  t.match(
    leg.first.uriIn('Contact'),
    `:${server.station.gateway.port};`,
    'the dialog is with the entry node',
  );
  t.ok(await call.takeFloor());
  const spoken = call.speak(3);
  t.same(await leg.hear(3), spoken);
  t.match(rig.gateway.stats(), { calls: 0, portsInUse: 0 }, 'media goes straight to the holder');
  t.match(holder.operations.calls(), [{ user: bob.id, peer: 'county' }]);
  t.same(rig.eventsOf('policy-decision'), []);
  t.equal(events.items.filter(({ type }) => type === 'policy-decision').length, 1);

  t.equal((await leg.request('INFO', { headers: INFO_PACKAGE, info: { alert: true } })).status, 200);
  t.equal((await bob.received('INFO')).info.alert, true);
  t.equal((await leg.reinvite()).status, 200, "the server's re-INVITE");
  t.equal((await call.setUrgency('emergency')).status, 200, "the client's re-INVITE");
  t.equal((await server.received('INVITE')).info.emergency, true);
  leg.hangUp();
  t.equal((await call.ended()).cause, 'disconnect');

  const next = await server.invite(bob.id);
  await (await bob.nextCall()).leave();
  t.equal((await next.ended()).cause, 'bye');
  t.match(await refusal(server.invite(bob.id, { group: GROUPS.tactical })), { status: 403, warning: 100 });
  session.end();
  await recorded(bob.id, 0);
  await assertClean();
});

t.test('an offer in an early UPDATE or PRACK crosses the link', async (t) => {
  // Bob is reached only over his connection, which the holder has.
  const boundary = { listen: ['tcp://127.0.0.1:0', 'udp://127.0.0.1:0'] };
  const link = { interfaces: { ...LINK.interfaces, boundary } };
  const { rig, recorded } = await startPair(t, { authentication: 'digest', transport: 'tcp', link });
  await rig.bob.register();
  await recorded(rig.bob.id, 0);
  for (const carrier of ['UPDATE', 'PRACK'] as const) await callWithPreconditions(t, rig, carrier);
  t.same(rig.eventsOf('policy-decision'), [], 'the calls were judged on the other node');
});

t.test('ringing, CANCEL, refusal and PRACK cross the link', { skip: NEEDS_EMBEDDED }, async (t) => {
  const { rig, holder, recorded, assertClean } = await startPair(t);
  const { bob, server } = rig;
  const session = await bob.preEstablish();
  await recorded(bob.id);
  const ring = async () => {
    const leg = await server.dial(bob.id, { answerMode: 'Manual' });
    const call = await bob.incoming.next();
    await server.received(180);
    t.equal(call.invite.callId, session.response.callId);
    return [leg, call];
  };
  let [leg, call] = await ring();
  leg.hangUp();
  t.equal((await call.ended()).cause, 'cancelled');
  await until(() => holder.stats().calls === 0);
  [leg, call] = await ring();
  call.decline();
  t.match(await refusal(leg.established()), { status: 480, warning: 110 });
  [leg, call] = await ring();
  await call.answer();
  await leg.established();

  await server.invite(bob.id, { group });
  t.equal((await server.received(183)).header('Require'), '100rel');
  await server.received('200 PRACK');
  t.equal(holder.stats().calls, 2, 'a call for a busy session is made on demand by the same node');
  await assertClean();
});

t.test('session refresh by re-INVITE, and an answer in the ACK', { skip: NEEDS_EMBEDDED }, async (t) => {
  const { rig, recorded } = await startPair(t);
  const { bob, server } = rig;
  await bob.preEstablish();
  await recorded(bob.id);
  await server.invite(bob.id, { group });
  await (await bob.nextCall()).leave();
  const model = await server.sent('INVITE');

  // A server that has no UPDATE, wants to be refreshed, and sends a re-INVITE with no offer.
  const [sip, speech] = [await rig.rawSocket(), await rig.rawSocket()];
  const here = `127.0.0.1:${sip.hop.port}`;
  const send = (method, sequence, to, lines = [], body = '') => {
    const head = [
      `${method} ${rig.serviceId} SIP/2.0`,
      `Via: SIP/2.0/UDP ${here};branch=z9hG4bK${method}${sequence}`,
      `From: <${server.id}>;tag=plain`,
      `To: ${to}`,
      'Call-ID: plain',
      `CSeq: ${sequence} ${method}`,
      `Contact: <sip:focus@${here}>;isfocus`,
      ...lines,
    ];
    const text = `${head.join('\r\n')}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
    sip.send(text, server.station.gateway.port);
  };
  const next = async (pattern) => String(await sip.received.next((bytes) => pattern.test(String(bytes))));
  const body = model.text.slice(model.text.indexOf('\r\n\r\n') + 4);
  const timer = ['Supported: timer', 'Session-Expires: 60;refresher=uas', 'Allow: INVITE, ACK, BYE'];
  send('INVITE', 1, `<${rig.serviceId}>`, [`Content-Type: ${model.header('Content-Type')}`, ...timer], body);
  const [, to] = /^To: (.*)/m.exec(await next(/^SIP.2.0 200[^]*CSeq: 1 INVITE/));
  send('ACK', 1, to);
  const call = await bob.nextCall();

  send('INVITE', 2, to, timer.with(1, 'Session-Expires: 20;refresher=uas'));
  const [offer] = /^v=0[^]*/m.exec(await next(/^SIP.2.0 200[^]*CSeq: 2 INVITE/));
  const answer = /^v=0[^]*?(?=\r\n--)/m.exec(body)[0].replace(/m=audio \d+/, `m=audio ${speech.hop.port}`);
  send('ACK', 2, to, ['Content-Type: application/sdp'], answer);
  await until(() => call.speak(1) && speech.received.items.length, 'speech at the port in the ACK');
  t.match(await next(/^INVITE /), offer, 'the refresh offers what the holder last did');
});

t.test('the link runs over mutual TLS', async (t) => {
  const { ca, loopback } = await makeCertificates(t);
  const tls = { ...loopback.files, ca: ca.files.certificate, 'client-certificates': 'required' };
  const link = { interfaces: { cluster: { listen: 'tls://127.0.0.1:0', tls } } };
  const { rig, recorded, assertClean } = await startPair(t, { link });
  await rig.bob.preEstablish();
  await recorded(rig.bob.id);
  await rig.server.invite(rig.bob.id);
  t.ok((await rig.bob.nextCall()).connect);
  await assertClean();
});

t.test('a REFER, a rejoin and a conference SUBSCRIBE find the node that they name', async (t) => {
  const { rig, holder, clientsUse, assertClean } = await startPair(t, { authentication: 'digest' });
  const { alice, bob } = rig;
  await bob.call(chat, { type: 'chat' });
  const session = await alice.preEstablish();
  clientsUse(rig.gateway);
  const first = await session.call(chat, { type: 'chat' });
  const subscription = await first.subscribeToConference();
  t.match((await subscription.next()).text, bob.id);
  t.equal((await subscription.refresh('600')).header('Expires'), '600');
  const byDialog = await first.leave({ uri: rig.serviceId });
  t.equal(byDialog.status, 200, 'Target-Dialog alone is enough');
  await subscription.next((notify) => notify.header('Subscription-State').startsWith('terminated'));

  const again = await alice.call(chat, { type: 'chat', rejoin: first.identity });
  t.ok(await again.takeFloor());
  t.match((await (await again.subscribeToConference()).next()).text, alice.id);
  t.same([rig.gateway.stats().calls, holder.stats().calls], [0, 2]);
  t.equal((await session.refer(chat, { headers: { 'Target-Dialog': 'none' } })).status, 481);
  await again.leave();
  await assertClean(2);
});

t.test("calls and MESSAGEs reach a client on another node's connection", async (t) => {
  const { rig, holder, recorded, assertClean } = await startPair(t, {
    authentication: 'digest',
    transport: 'tcp',
  });
  const { bob, server } = rig;
  await bob.register();
  await recorded(bob.id, 0);
  t.equal((await server.message({ requestUri: bob.id, callingGroupId: chat, alert: true })).status, 200);
  t.equal((await bob.received('MESSAGE')).info.alert, true);
  await server.invite(bob.id, { group });
  t.ok((await bob.nextCall()).invite);
  t.same([rig.gateway.stats().calls, holder.stats().calls], [0, 1]);
  t.same(
    rig.eventsOf('sip').filter((event) => event.interface === 'access'),
    [],
  );
  await assertClean();
});

t.test('the latest session is used, and the record outlives Redis', async (t) => {
  const { rig, redis, holder, events, recorded, clientsUse } = await startPair(t);
  const { bob, dave, server } = rig;
  clientsUse(rig.gateway);
  await bob.preEstablish();
  await recorded(bob.id);
  clientsUse(holder);
  const latest = await bob.preEstablish();
  await recorded(bob.id, 2);

  await redis.kill();
  await until(() => holder.stats().storeUp + rig.gateway.stats().storeUp === 0);
  await server.invite(bob.id);
  t.equal(await bob.nextCall(), latest.current, 'from the last known state');
  await dave.preEstablish();
  await redis.start();
  await events.next(({ message }) => /is back/.test(message));
  await until(() => rig.gateway.stats().storeUp);
  await recorded(bob.id, 2);
  await recorded(dave.id);
  await server.invite(dave.id);
  t.ok((await dave.nextCall()).connect, 'a session made while it was away is recorded once it is back');
});

t.test('a drain waits for the calls that the node relays', async (t) => {
  const { rig, recorded } = await startPair(t);
  await rig.bob.preEstablish();
  await recorded(rig.bob.id);
  const leg = await rig.server.invite(rig.bob.id);
  const call = await rig.bob.nextCall();
  let drained = false;
  void rig.gateway.drain().then(() => (drained = true));
  t.match(await refusal(rig.server.invite(rig.bob.id)), { status: 503 });
  t.equal(drained, false);
  await call.leave();
  await leg.ended();
  await until(() => drained);
});

t.test('a call that a draining holder refuses is made on demand by the entry node', async (t) => {
  const { rig, holder, recorded } = await startPair(t);
  await (await rig.bob.preEstablish()).call(group);
  await recorded(rig.bob.id);
  void holder.drain();
  await rig.server.invite(rig.bob.id);
  t.ok((await rig.bob.nextCall()).invite);
  t.match(rig.eventsOf('drop'), [{ reason: 'hand-over', detail: /503/ }]);
  t.same([rig.gateway.stats().calls, holder.stats().calls], [1, 1]);
});

t.test('the link takes nothing that a node has not signed', async (t) => {
  const { rig, holder, events } = await startPair(t, { transport: 'tcp' });
  const headers = SipHeaders.of({ 'Mcptt-Link-Stamp': `${btoa('{"peer":"county"}')}.AAAA` });
  const [hop] = holder.addresses('cluster');
  const request = { uri: rig.serviceId, from: rig.server.id, to: rig.serviceId, hop, headers };
  t.equal((await rig.server.station.engine.request('MESSAGE', request)).status, 403);
  t.match(await events.next(({ type }) => type === 'drop'), { reason: 'bad-stamp' });
  t.notOk(events.items.some(({ type }) => type === 'activity-started'));
});

t.test('with its holder silent or dead, a call is made on demand by the entry node', async (t) => {
  const { rig, file, recorded } = await startEntry(t, { t1: '1s' });
  const { alice, bob, server } = rig;
  const holder = await serve(t, file);
  await until(() => rig.gateway.stats().nodes === 2);
  rig.core.gateway = { ...rig.core.gateway, port: holder.port('access') };
  await Promise.all([alice.preEstablish(), bob.preEstablish()]);
  await recorded(alice.id);
  await recorded(bob.id);

  holder.child.kill('SIGSTOP');
  await server.invite(bob.id);
  t.ok((await bob.nextCall()).invite, 'it came by INVITE');
  t.match(await rig.event('drop', ({ reason }) => reason === 'hand-over'), { detail: /no response in time/ });
  holder.child.kill('SIGCONT');
  await until(async () => /reason="bad-stamp"/.test(await (await fetch(`${holder.http}/metrics`)).text()));
  t.equal(bob.incoming.items.length, 1, 'the node that wakes late does not ring too');

  await until(() => rig.gateway.stats().nodes === 2);
  await recorded(alice.id);
  const leg = await server.invite(alice.id);
  t.ok((await alice.nextCall()).connect);
  holder.child.kill('SIGKILL');
  await holder.exited;
  await server.invite(alice.id);
  t.ok((await alice.nextCall()).invite);
  t.equal((await leg.ended()).cause, 'bye', "the server is told that the dead node's call is over");
});

/** The rig's gateway holds Bob's session, and the server's call has come in through another process. */
async function callThroughProcess(t: Test) {
  const { rig, file, recorded } = await startEntry(t, { t1: '1s' });
  const { bob, server } = rig;
  await bob.preEstablish();
  await recorded(bob.id);
  const entry = await serve(t, file);
  await until(() => rig.gateway.stats().nodes === 2);
  server.station.gateway = { ...server.station.gateway, port: entry.port('boundary') };
  const leg = await server.invite(bob.id, { group, headers: { 'Recv-Info': 'g.3gpp.mcptt-info' } });
  const call = await bob.nextCall();
  t.ok(call.connect);
  // The link keeps its order, so the holder knows the server's dialog once this has crossed.
  await leg.request('INFO', { headers: INFO_PACKAGE, info: { alert: true } });
  return { rig, entry, leg, call };
}

for (const signal of ['SIGKILL', 'SIGSTOP', 'SIGINT'] as const) {
  t.test(`a call goes on after its entry node gets ${signal}`, { skip: NEEDS_EMBEDDED }, async (t) => {
    const { rig, entry, leg, call } = await callThroughProcess(t);
    entry.child.kill(signal);
    const upgrade = await call.setUrgency('emergency');
    t.equal(upgrade.status, 200, 'a request made before the loss is noticed gets through');
    entry.child.kill('SIGCONT');
    await call.takeFloor();
    const spoken = call.speak(3);
    t.same(await leg.hear(3), spoken);
    await rig.event('notice', ({ message }) => /goes on without the node/.test(message));
    await rig.server.received('UPDATE');
    leg.hangUp();
    t.equal((await call.ended()).cause, 'disconnect', "the server's BYE reaches the holder");
    await until(() => rig.gateway.stats().calls === 0);
  });
}

t.test('the server hears of a call left just as its entry node dies', { skip: NEEDS_EMBEDDED }, async (t) => {
  const { entry, leg, call } = await callThroughProcess(t);
  entry.child.kill('SIGKILL');
  await entry.exited;
  await call.leave();
  t.equal((await leg.ended()).cause, 'bye');
});

t.test('a link that cannot work is a fault in the configuration', async (t) => {
  const redis = await new RedisServer().start();
  t.teardown(() => redis.close());
  const start = (config) => startRig(t, { config: { state: { redis: { url: redis.url } }, ...config } });
  const udp = { interfaces: { cluster: { listen: 'udp://127.0.0.1:0' } } };
  await t.rejects(start(udp), /gateway.yaml:\d+:\d+.*one tcp or tls address/);
  await t.rejects(
    start({ ...LINK, peers: { county: { interface: 'cluster' } } }),
    /expected another interface/,
  );
  t.match((await start({})).eventsOf('notice'), [
    { level: 'warn', message: /no interface is named cluster/ },
  ]);
});
