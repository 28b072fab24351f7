/** RFC 4028. The engine is configured to ask for 300 s and to accept no less than 90 s. */
import { sdp, take, TRANSACTION_MS, type Cases } from './stand.js';

const THEY_REFRESH = { Supported: 'timer', 'Session-Expires': '120;refresher=uac' };

export const sessionTimers: Cases = {
  async 'a peer that should refresh and vanishes is removed within the interval'(t, s) {
    const { ok, watcher } = await s.callIn(THEY_REFRESH);
    t.same(ok.all('session-expires'), ['120;refresher=uac']);
    t.match(ok.get('require'), 'timer');
    s.clock.advance(80_000);
    t.same(watcher.ends, []);
    s.clock.advance(40_000);
    await s.peer.next('BYE');
    t.equal((await take(watcher.ends)).cause, 'session-expired');
  },

  async 'a session interval with no refresher is given one'(t, s) {
    const { ok } = await s.callIn({ Supported: 'timer', 'Session-Expires': '120' });
    t.match(ok.get('session-expires'), /^120;refresher=ua[cs]$/);
  },

  async 'a peer that knows nothing of session timers and vanishes is removed too'(t, s) {
    const { watcher } = await s.callOut();
    s.clock.advance(150_000);
    await s.peer.next(/^(INVITE|UPDATE)$/);
    s.clock.advance(150_000);
    t.match((await take(watcher.ends)).cause, /^(gone|session-expired)$/);
    t.equal(s.engine.stats().dialogs, 0);
  },

  async 'UPDATE and re-INVITE both refresh a session'(t, s) {
    const { leg, watcher } = await s.callIn(THEY_REFRESH);
    s.clock.advance(60_000);
    leg.request('UPDATE', { headers: THEY_REFRESH });
    t.equal((await s.peer.next('200 UPDATE')).get('session-expires'), '120;refresher=uac');
    s.clock.advance(60_000);
    leg.request('INVITE', { headers: THEY_REFRESH, body: sdp('offer') });
    (await take(watcher.requests)).respond(200, s.payload(sdp('answer')));
    const ok = await s.peer.next('200 INVITE');
    t.equal(ok.get('session-expires'), '120;refresher=uac');
    leg.ack(ok);
    await take(watcher.acks);
    s.clock.advance(60_000);
    await s.flush();
    t.same([watcher.ends, s.peer.count('BYE')], [[], 0]);
  },

  async 'the engine refreshes by re-INVITE where UPDATE is not allowed, until that goes unanswered'(t, s) {
    const headers = { Require: 'timer', 'Session-Expires': '120;refresher=uac', Allow: 'INVITE, ACK, BYE' };
    const { invite, watcher } = await s.callOut(headers);
    t.match(invite.get('supported'), 'timer');
    t.match(invite.get('session-expires'), /^300\b/);
    s.clock.advance(60_000);
    const refresh = await s.peer.next('INVITE');
    t.equal(refresh.body.toString(), sdp('refresh'));
    t.equal(refresh.get('session-expires'), '120;refresher=uac');
    s.peer.respond(refresh, 200, { headers, body: sdp('answer') });
    await s.peer.next('ACK');
    await s.flush();
    s.clock.advance(60_000);
    await s.peer.next('INVITE');
    t.same(watcher.ends, []);
    s.clock.advance(TRANSACTION_MS);
    t.match((await take(watcher.ends)).cause, /^(gone|session-expired)$/);
  },

  async 'an interval that is too short gets 422'(t, s) {
    s.peer.request('INVITE', { headers: { Supported: 'timer', 'Session-Expires': '30' } });
    t.equal((await s.peer.next('422 INVITE')).get('min-se'), '90');
    t.same(s.invites, []);
  },

  async 'a 422 is retried with the interval that the peer asks for'(t, s) {
    const { attempt, invite } = await s.dial();
    s.peer.respond(invite, 422, { headers: { 'Min-SE': '600' } });
    const retry = await s.peer.next('INVITE');
    t.match(retry.get('session-expires'), /^600\b/);
    t.same([retry.get('call-id'), retry.get('from')], [invite.get('call-id'), invite.get('from')]);
    t.ok(retry.sequence > invite.sequence);
    s.peer.respond(retry, 200, { body: sdp('answer') });
    t.ok((await attempt.outcome).dialog);
  },
};
