/** Dialogs across a restart of the embedded engine, and across the loss of a peer's connection. */
import { once } from 'node:events';
import { connect } from 'node:net';
import t, { type Test } from 'tap';
import { formatHop } from '../../../src/runtime/address.js';
import { EmbeddedEngine } from '../../../src/sip/embedded/engine.js';
import type { Dialog, StartOptions } from '../../../src/sip/engine.js';
import { savedDialogSchema, type SavedDialog } from '../../../src/sip/saved-dialog.js';
import { until } from '../../support/until.js';
import { Leg, Peer } from '../contract/peer.js';
import { engineOptions, sdp, take, Watcher } from '../contract/stand.js';
import { embedded, type Embedded } from './stands.js';

const stored = (dialog: Dialog) => savedDialogSchema.parse(JSON.parse(JSON.stringify(dialog.save())));

const addresses = new WeakMap<Embedded, string[]>();

/** Another engine on the same addresses, `downMs` later. */
async function restart(t: Test, s: Embedded, downMs = 0, options?: StartOptions) {
  const listen = addresses.get(s) ?? s.engine.addresses.map(formatHop);
  addresses.set(s, listen);
  await s.engine.close();
  s.clock.advance(downMs);
  const engine = new EmbeddedEngine(engineOptions({ listen }, s.clock));
  t.teardown(() => engine.close());
  await engine.start(s, options);
  return engine;
}

function resume(engine: EmbeddedEngine, saved: SavedDialog) {
  const watcher = new Watcher();
  const restored = engine.restoreInvite(saved, watcher);
  if (!('dialog' in restored)) throw new Error(restored.detail);
  return { dialog: restored.dialog, watcher };
}

/** A core that listens on TCP calls over a connection of its own, and record-routes by name. */
async function callByNamedRoute(t: Test, s: Embedded) {
  const core = await Peer.tcp();
  t.teardown(core.close);
  const socket = connect(s.hop('tcp').port, '127.0.0.1').resume();
  t.teardown(() => socket.destroy());
  core.tap = (direction, bytes) => void (direction === 'out' && socket.write(bytes));
  const route = `<sip:mo@localhost:${core.hop.port};transport=tcp;lr>`;
  const invite = core.request('INVITE', { headers: { 'Record-Route': route }, body: sdp('offer') });
  const watcher = new Watcher();
  const dialog = (await (await take(s.invites)).accept(s.payload(sdp('answer')), watcher))!;
  const To = `${invite.get('to')};tag=${dialog.id.localTag}`;
  core.follow(invite, 'ACK', { To });
  await take(watcher.acks);
  core.tap = undefined;
  return { core, socket, dialog, route };
}

t.test('a call goes on both ways, with its route and a CSeq above those that were not saved', async (t) => {
  const s = await embedded(t);
  const route = `<sip:127.0.0.1:${s.peer.hop.port};lr>`;
  const before = await s.callOut({ 'Record-Route': route });
  const saved = stored(before.dialog);
  void before.dialog.request('INFO');
  const unsaved = await s.peer.next('INFO');

  const { dialog, watcher } = resume(await restart(t, s), saved);
  const answered = dialog.reinvite({ body: Buffer.from(sdp('again')) });
  const reinvite = await s.peer.next('INVITE');
  t.ok(reinvite.sequence > unsaved.sequence);
  for (const name of ['from', 'to', 'call-id', 'route']) t.equal(reinvite.get(name), unsaved.get(name));
  t.equal(reinvite.get('contact'), before.invite.get('contact'));
  s.peer.respond(reinvite, 200);
  t.equal((await answered).status, 200);
  before.leg.request('BYE');
  await s.peer.next('200 BYE');
  t.equal((await take(watcher.ends)).cause, 'bye');
});

t.test('one record restored after each of two crashes repeats no CSeq', async (t) => {
  const s = await embedded(t);
  const saved = stored((await s.callIn()).dialog);
  const first = await restart(t, s, 1000);
  void resume(first, saved).dialog.request('INFO');
  const earlier = await s.peer.next('INFO');
  await first.close();
  void resume(await restart(t, s, 1000), saved).dialog.request('INFO');
  t.ok((await s.peer.next('INFO')).sequence > earlier.sequence);
});

t.test('the session timer goes on where it was, and one that has run out is said to have', async (t) => {
  const s = await embedded(t);
  const saved = stored((await s.callOut({ 'Session-Expires': '300;refresher=uac', Allow: 'UPDATE' })).dialog);
  const engine = await restart(t, s, 100_000);
  const { watcher } = resume(engine, saved);
  s.clock.advance(49_000);
  await s.flush();
  t.equal(s.peer.count('UPDATE'), 0);
  s.clock.advance(1000);
  s.peer.respond(await s.peer.next('UPDATE'), 200, { headers: { 'Session-Expires': '300;refresher=uac' } });
  t.ok(await until(() => watcher.changes), 'a refresh asks for the dialog to be saved');
  await engine.close();
  t.match((await restart(t, s, 151_000)).restoreInvite(saved, watcher), { obstacle: 'expired' });
});

t.test('a request that comes before its dialog is restored waits for it', async (t) => {
  const s = await embedded(t);
  const { dialog, leg } = await s.callIn();
  const saved = stored(dialog);
  let release = () => {};
  const engine = await restart(t, s, 0, { holdUntil: new Promise<void>((resolve) => (release = resolve)) });
  leg.request('BYE');
  await new Promise((resolve) => setTimeout(resolve, 20));
  const { watcher } = resume(engine, saved);
  release();
  t.equal((await s.peer.next(/BYE/)).status, 200);
  t.equal((await take(watcher.ends)).cause, 'bye');
});

t.test('a subscription goes on', async (t) => {
  const s = await embedded(t);
  const subscribe = s.peer.request('SUBSCRIBE', { headers: { Event: 'presence' } });
  const saved = stored((await (await take(s.subscribes)).accept(s.payload(), new Watcher()))!);
  const leg = new Leg(s.peer, 'caller', subscribe, await s.peer.next('200 SUBSCRIBE'));
  const watcher = new Watcher();
  const restored = (await restart(t, s)).restoreSubscription(saved, watcher);
  if ('dialog' in restored) void restored.dialog.request('NOTIFY');
  t.equal((await s.peer.next('NOTIFY')).get('to'), subscribe.get('from'));
  leg.request('SUBSCRIBE', { headers: { Event: 'presence' } });
  t.equal((await take(watcher.requests)).message.method, 'SUBSCRIBE');
});

t.test(
  "once the connection of a core that routes by name closes, BYE goes to the core's address",
  async (t) => {
    const s = await embedded(t, ['tcp']);
    const { core, socket, dialog, route } = await callByNamedRoute(t, s);
    Object.assign(s, { listeningAddress: () => core.hop });
    await once(socket.end(), 'close');
    await until(() => s.engine.stats().connections === 0);
    dialog.bye();
    t.equal((await core.next('BYE')).get('route'), route);
  },
);

t.test(
  'a call over a connection that the peer opened is restored only if the peer has an address',
  async (t) => {
    const s = await embedded(t, ['tcp']);
    const { core, dialog } = await callByNamedRoute(t, s);
    const saved = stored(dialog);
    const engine = await restart(t, s);
    t.match(engine.restoreInvite(saved, new Watcher()), { obstacle: 'connection' });
    t.match(await engine.requestInSaved(saved, 'BYE'), { status: 503, local: 'transport' });
    Object.assign(s, { listeningAddress: () => core.hop });
    void resume(engine, saved).dialog.request('INFO');
    t.ok(await core.next('INFO'));
  },
);
