/** Dialogs that SUBSCRIBE makes. */
import { Leg, Raw, type Extras } from './peer.js';
import { ELSEWHERE, take, Watcher, type Cases, type Stand } from './stand.js';

const SUBSCRIBE = { Event: 'presence', Expires: '4294967295' };
const ACTIVE = { Event: 'presence', 'Subscription-State': 'active;expires=4294967295' };

async function subscribe(s: Stand) {
  const watcher = new Watcher();
  const outcome = s.engine.subscribe(s.outgoing('', SUBSCRIBE), watcher);
  const request = await s.peer.next('SUBSCRIBE');
  const tagged = new Raw(Buffer.from(`SIP/2.0 200 OK\r\nTo: ${request.get('to')};tag=peer\r\n\r\n`));
  const accept = (headers: Extras['headers'] = {}) =>
    s.peer.respond(request, 200, { headers: { Expires: SUBSCRIBE.Expires, ...headers } });
  return { watcher, outcome, request, accept, leg: new Leg(s.peer, 'callee', request, tagged) };
}

export const subscriptions: Cases = {
  async 'a subscription is accepted, notified, refreshed and ended'(t, s) {
    const watcher = new Watcher();
    const request = s.peer.request('SUBSCRIBE', { headers: SUBSCRIBE });
    const dialog = (await (await take(s.subscribes)).accept(s.payload('', { Expires: '60' }), watcher))!;
    const notified = dialog.request('NOTIFY', s.payload('', { ...ACTIVE, Contact: undefined }));
    const ok = await s.peer.next(/SUBSCRIBE|NOTIFY/);
    t.equal(ok.name, '200 SUBSCRIBE', 'the 200 leaves first');
    const notify = await s.peer.next('NOTIFY');
    t.match(notify.get('contact'), '>;+g.3gpp.mcptt');
    s.peer.respond(notify, 200);
    t.equal((await notified).status, 200);

    const leg = new Leg(s.peer, 'caller', request, ok);
    leg.request('SUBSCRIBE', { headers: { ...SUBSCRIBE, Expires: '0' } });
    (await take(watcher.requests)).respond(200, s.payload('', { Expires: '0' }));
    await s.peer.next('200 SUBSCRIBE');
    const last = dialog.request('NOTIFY', s.payload('', { ...ACTIVE, 'Subscription-State': 'terminated' }));
    dialog.close();
    s.peer.respond(await s.peer.next('NOTIFY'), 200);
    t.same([(await last).status, watcher.ends, s.engine.stats().dialogs], [200, [], 0]);
  },

  async 'a NOTIFY that overtakes the 200 to SUBSCRIBE is accepted'(t, s) {
    const { watcher, outcome, request, accept, leg } = await subscribe(s);
    t.equal(request.get('expires'), '4294967295');
    leg.request('NOTIFY', { headers: ACTIVE });
    (await take(watcher.requests)).respond(200);
    await s.peer.next('200 NOTIFY');
    accept();
    t.equal((await outcome).dialog?.id.remoteTag, 'peer');
    leg.request('NOTIFY', { headers: ACTIVE });
    (await take(watcher.requests)).respond(200);
    await s.peer.next('200 NOTIFY');
  },

  async 'a subscription whose Contact names no peer is ended through the peer that gave it'(t, s) {
    const { watcher, outcome, request, accept, leg } = await subscribe(s);
    const Contact = `<sip:behind@${ELSEWHERE}>`;
    accept({ Contact });
    const dialog = (await outcome).dialog!;
    const ended = dialog.request('SUBSCRIBE', s.payload('', { ...SUBSCRIBE, Expires: '0' }));
    const last = await s.peer.next('SUBSCRIBE');
    t.same([last.uri, last.get('from')], [`sip:behind@${ELSEWHERE}`, request.get('from')]);
    t.match(last.get('to'), /;tag=peer$/);
    t.ok(last.sequence > request.sequence);
    s.peer.respond(last, 200, { headers: { Contact, Expires: '0' } });
    t.equal((await ended).status, 200);
    leg.request('NOTIFY', { headers: { ...ACTIVE, Contact, 'Subscription-State': 'terminated' } });
    const final = await take(watcher.requests);
    t.equal(final.message.headers.get('subscription-state'), 'terminated');
    final.respond(200);
    await s.peer.next(/NOTIFY/);
  },

  async 'a NOTIFY for a subscription that has been closed gets 481'(t, s) {
    const { watcher, outcome, accept, leg } = await subscribe(s);
    accept();
    (await outcome).dialog!.close();
    leg.request('NOTIFY', { headers: ACTIVE });
    await s.peer.next('481 NOTIFY');
    t.same([watcher.requests, watcher.ends], [[], []]);
  },

  async 'a refused subscription makes no dialog'(t, s) {
    const { outcome, request } = await subscribe(s);
    s.peer.respond(request, 489);
    const { response, dialog } = await outcome;
    t.same([response.status, dialog, s.engine.stats().dialogs], [489, undefined, 0]);
  },
};
