/** Calls once they are up: requests inside them, races, and their end. */
import { until } from '../../support/until.js';
import { Leg } from './peer.js';
import { ELSEWHERE, sdp, take, TRANSACTION_MS, Watcher, type Cases } from './stand.js';

export const dialogs: Cases = {
  async 'requests cross a dialog both ways, and the engine answers OPTIONS and an empty UPDATE'(t, s) {
    const { dialog, leg, watcher } = await s.callIn();
    leg.request('OPTIONS');
    await s.peer.next('200 OPTIONS');
    leg.request('UPDATE');
    await s.peer.next('200 UPDATE');
    leg.request('REFER', { headers: { 'Refer-To': '<sip:group@county.example.org>' } });
    const refer = await take(watcher.requests);
    t.equal(refer.message.method, 'REFER');
    refer.respond(200);
    await s.peer.next('200 REFER');
    const pending = dialog.request('UPDATE');
    const update = await s.peer.next('UPDATE');
    t.match(update.get('contact'), '>;+g.3gpp.mcptt', 'our Contact is repeated');
    s.peer.respond(update, 200);
    t.equal((await pending).status, 200);
  },

  async 'a re-INVITE crosses each way'(t, s) {
    const { dialog, leg, watcher } = await s.callOut();
    leg.request('INVITE', { body: sdp('theirs') });
    (await take(watcher.requests)).respond(200, s.payload(sdp('ours'), { Contact: undefined }));
    const ok = await s.peer.next('200 INVITE');
    t.match(ok.get('contact'), '>;+g.3gpp.mcptt', 'our Contact is repeated');
    const pending = dialog.reinvite(s.payload(sdp('again')));
    await s.flush();
    t.equal(s.peer.count('INVITE'), 1, 'ours waits for their ACK');
    leg.ack(ok);
    await take(watcher.acks);
    const reinvite = await s.peer.next('INVITE');
    const info = dialog.request('INFO');
    s.peer.respond(await s.peer.next('INFO'), 200);
    await info;
    s.peer.respond(reinvite, 200, { body: sdp('answer') });
    t.equal((await pending).body.toString(), sdp('answer'));
    t.same((await s.peer.next('ACK')).all('cseq'), [`${reinvite.sequence} ACK`]);
  },

  async 're-INVITE glare gives 491 both ways, and each retry works'(t, s) {
    const { dialog, leg, watcher } = await s.callOut();
    const first = dialog.reinvite(s.payload(sdp('ours')));
    const ours = await s.peer.next('INVITE');
    const theirs = leg.request('INVITE', { body: sdp('theirs') });
    await s.peer.next('491 INVITE');
    s.peer.follow(theirs, 'ACK');
    s.peer.respond(ours, 491);
    t.equal((await first).status, 491);
    t.same(watcher.requests, []);

    leg.request('INVITE', { body: sdp('theirs') });
    (await take(watcher.requests)).respond(200, s.payload(sdp('answer')));
    leg.ack(await s.peer.next('200 INVITE'));
    await take(watcher.acks);
    const second = dialog.reinvite(s.payload(sdp('ours')));
    s.peer.respond(await s.peer.next('INVITE'), 200, { body: sdp('answer') });
    t.equal((await second).status, 200);
    t.same(watcher.ends, []);
  },

  async 'a refused re-INVITE leaves the call up'(t, s) {
    const { dialog, watcher } = await s.callIn();
    const pending = dialog.reinvite(s.payload(sdp('ours')));
    s.peer.respond(await s.peer.next('INVITE'), 488);
    t.same([(await pending).status, watcher.ends], [488, []]);
    dialog.bye();
    s.peer.respond(await s.peer.next('BYE'), 200);
    await s.flush();
  },

  async 'a re-INVITE can be cancelled'(t, s) {
    const { dialog, watcher } = await s.callIn();
    const abort = new AbortController();
    const pending = dialog.reinvite(s.payload(sdp('ours')), { signal: abort.signal });
    const reinvite = await s.peer.next('INVITE');
    s.peer.respond(reinvite, 100);
    abort.abort();
    s.peer.respond(await s.peer.next('CANCEL'), 200);
    s.peer.respond(reinvite, 487);
    t.same([(await pending).status, watcher.ends], [487, []]);
  },

  async 'a re-INVITE that its sender cancels does not block the next'(t, s) {
    const { leg, watcher } = await s.callIn();
    const first = leg.request('INVITE', { body: sdp('first') });
    const cancelled = await take(watcher.requests);
    s.peer.follow(first, 'CANCEL');
    await s.peer.next('487 INVITE');
    s.peer.follow(first, 'ACK');
    await until(() => cancelled.answered);
    leg.request('INVITE', { body: sdp('second') });
    t.equal((await take(watcher.requests)).message.body.toString(), sdp('second'));
  },

  async 'a BYE that crosses our re-INVITE ends the call and settles it'(t, s) {
    const { dialog, leg, watcher } = await s.callOut();
    const pending = dialog.reinvite(s.payload(sdp('ours')));
    const reinvite = await s.peer.next('INVITE');
    leg.request('BYE');
    await s.peer.next('200 BYE');
    s.peer.respond(reinvite, 481);
    t.equal((await pending).status, 481);
    await s.flush();
    t.same(
      watcher.ends.map(({ cause }) => cause),
      ['bye'],
    );
  },

  async 'a re-INVITE that crosses our BYE is refused'(t, s) {
    const { dialog, leg, watcher } = await s.callOut();
    dialog.bye();
    const bye = await s.peer.next('BYE');
    leg.request('INVITE', { body: sdp('theirs') });
    await s.peer.next('481 INVITE');
    s.peer.respond(bye, 200);
    await s.flush();
    t.same([watcher.requests, watcher.ends], [[], []]);
  },

  async 'crossed BYEs release the call once'(t, s) {
    const { dialog, leg, watcher } = await s.callOut();
    dialog.bye();
    const bye = await s.peer.next('BYE');
    leg.request('BYE');
    t.match((await s.peer.next(/^... BYE/)).name, /^(200|481)/);
    s.peer.respond(bye, 481);
    await s.flush();
    t.same([watcher.ends, s.engine.stats().dialogs], [[], 0]);
  },

  async 'our BYE waits for the ACK of our 200'(t, s) {
    const { dialog, leg, ok } = await s.callIn({}, { ack: false });
    dialog.bye();
    await s.flush();
    t.equal(s.peer.count('BYE'), 0);
    leg.ack(ok);
    await s.peer.next('BYE');
  },

  async 'a peer that has forgotten the call, or never answers in it, ends it'(t, s) {
    const forgotten = await s.callOut();
    const pending = forgotten.dialog.request('INFO');
    s.peer.respond(await s.peer.next('INFO'), 481);
    t.equal((await pending).status, 481);
    t.equal((await take(forgotten.watcher.ends)).cause, 'gone');

    const silent = await s.callOut();
    const unanswered = silent.dialog.request('INFO');
    await s.peer.next('INFO');
    s.clock.advance(TRANSACTION_MS);
    t.match(await unanswered, { status: 408, local: 'timeout' });
    t.equal((await take(silent.watcher.ends)).cause, 'gone');
  },

  async 'a request in a dialog that does not exist gets 481'(t, s) {
    for (const method of ['BYE', 'INVITE', 'INFO', 'NOTIFY']) {
      s.peer.request(method, { headers: { To: '<sip:gateway@metro.example.org>;tag=unknown' } });
      await s.peer.next(`481 ${method}`);
    }
    t.same([s.requests, s.invites], [[], []]);
  },

  async 'a BYE after the final NOTIFY of a REFER frees the call, however the event is spelt'(t, s) {
    for (const Event of ['refer', 'Refer']) {
      const { leg, watcher } = await s.callOut();
      leg.request('NOTIFY', { headers: { Event, 'Subscription-State': 'terminated' } });
      (await take(watcher.requests)).respond(200);
      await s.peer.next('200 NOTIFY');
      leg.request('BYE');
      await s.peer.next(/^... BYE/);
      s.clock.advance(5000);
      await take(watcher.ends);
      t.equal(s.engine.stats().dialogs, 0, Event);
    }
  },

  async 'requests follow the route set'(t, s) {
    const routes = [`<sip:127.0.0.1:${s.peer.hop.port};lr>`, `<sip:${ELSEWHERE};lr>`];
    const { dialog, ok } = await s.callIn({ 'Record-Route': routes, Contact: `<sip:behind@${ELSEWHERE}>` });
    t.equal(ok.get('record-route'), routes.join(', '));
    dialog.bye();
    const bye = await s.peer.next('BYE');
    t.same([bye.uri, bye.get('route')], [`sip:behind@${ELSEWHERE}`, routes.join(', ')]);
  },

  async 'a Contact that names no peer is reached through the peer that gave it'(t, s) {
    const Contact = `<sip:behind@${ELSEWHERE}>`;
    for (const { dialog } of [await s.callIn({ Contact }), await s.callOut({ Contact })]) {
      dialog.bye();
      t.equal((await s.peer.next('BYE')).uri, `sip:behind@${ELSEWHERE}`);
    }
  },

  async 'a Record-Route that names no peer is not followed'(t, s) {
    s.onInvite = (incoming) => {
      void incoming.accept(s.payload(sdp('answer')), new Watcher()).then((dialog) => dialog?.bye());
    };
    const invite = s.peer.request('INVITE', { headers: { 'Record-Route': `<sip:${ELSEWHERE};lr>` } });
    const final = await s.peer.next(/^(200|403) INVITE/);
    if (final.status === 200) {
      new Leg(s.peer, 'caller', invite, final).ack(final);
      await s.peer.next('BYE');
    }
    t.notOk(s.traffic.some(({ remote }) => remote.address === ELSEWHERE));
  },

  async 'after many calls that end in every way, nothing is left'(t, s) {
    for (let round = 0; round < 10; round++) {
      const out = await s.callOut();
      out.dialog.bye();
      s.peer.respond(await s.peer.next('BYE'), 200);
      (await s.callIn()).leg.request('BYE');
      await s.peer.next('200 BYE');
      const cancelled = await s.ring();
      s.peer.follow(cancelled.invite, 'CANCEL');
      await s.peer.next('487 INVITE');
      const refused = await s.dial();
      s.peer.respond(refused.invite, 486);
      await refused.attempt.outcome;
      await s.peer.next('ACK');
    }
    await s.flush();
    s.clock.advance(3 * TRANSACTION_MS);
    t.match(s.engine.stats(), { dialogs: 0, transactions: 0 });
    t.equal(s.clock.pending, 0);
  },
};
