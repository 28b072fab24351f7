/** Offers before the 200, and the INVITE that has none. */
import type { SipResponse } from '../../../src/sip/message.js';
import { Leg } from './peer.js';
import { sdp, take, Watcher, type Cases, type Stand } from './stand.js';

const RELIABLE = { Require: '100rel', RSeq: '1' };

/** The peer has called, and has our answer in a reliable 183. */
async function answeredEarly(s: Stand) {
  const { invite, incoming, watcher } = await s.ring({ Require: 'precondition', Supported: '100rel' });
  incoming.onEarlyOffer(watcher.onEarlyOffer);
  incoming.progress(183, s.payload(sdp('answer')), { reliable: true });
  const progress = await s.peer.next('183 INVITE');
  const leg = new Leg(s.peer, 'caller', invite, progress);
  const prack = (body = '') =>
    leg.request('PRACK', { headers: { RAck: `${progress.get('rseq')} 1 INVITE` }, body });
  return { invite, incoming, watcher, leg, prack };
}

/** We have called, and the peer has answered in a reliable 183. */
async function heardEarly(s: Stand) {
  const { attempt, invite, watcher } = await s.dial();
  const progress = s.peer.respond(invite, 183, { headers: RELIABLE, body: sdp('answer') });
  const prack = await s.peer.next('PRACK');
  return { attempt, invite, watcher, prack, leg: new Leg(s.peer, 'callee', invite, progress) };
}

export const earlyOffers: Cases = {
  async "a caller's offers in PRACK and UPDATE are delivered, and the 200 waits for their answers"(t, s) {
    const { incoming, watcher, leg, prack } = await answeredEarly(s);
    prack(sdp('second'));
    const second = await take(watcher.earlyOffers);
    t.same([second.message.method, second.message.body.toString()], ['PRACK', sdp('second')]);
    second.respond(200, s.payload(sdp('second-answer'), { Contact: undefined }));
    t.equal((await s.peer.next('200 PRACK')).body.toString(), sdp('second-answer'));

    leg.request('UPDATE', { body: sdp('third') });
    const third = await take(watcher.earlyOffers);
    const accepted = incoming.accept(s.payload(), watcher);
    await s.flush();
    t.equal(s.peer.count('200 INVITE'), 0);
    third.respond(200, s.payload(sdp('third-answer'), { Contact: undefined }));
    const answer = await s.peer.next('200 UPDATE');
    t.equal(answer.body.toString(), sdp('third-answer'));
    t.match(answer.get('contact'), '+g.3gpp.mcptt');
    await s.peer.next('200 INVITE');
    t.ok(await accepted);
  },

  async 'our UPDATE as callee waits for the PRACK, and later requests have a higher CSeq'(t, s) {
    const { invite, incoming, watcher, leg, prack } = await answeredEarly(s);
    const updated = incoming.update(s.payload(sdp('ours')));
    await s.flush();
    t.equal(s.peer.count('UPDATE'), 0);
    prack();
    const update = await s.peer.next('UPDATE');
    t.same([update.get('to'), update.body.toString()], [invite.get('from'), sdp('ours')]);
    leg.request('UPDATE', { body: sdp('crossing') });
    await s.peer.next('491 UPDATE');
    s.peer.respond(update, 200, { body: sdp('theirs') });
    t.equal((await updated).body.toString(), sdp('theirs'));

    const dialog = await incoming.accept(s.payload(), watcher);
    leg.ack(await s.peer.next('200 INVITE'));
    await take(watcher.acks);
    t.equal((await incoming.update(s.payload(sdp('late')))).status, 481);
    dialog?.bye();
    t.ok((await s.peer.next('BYE')).sequence > update.sequence);
  },

  async "an offer in UPDATE is deferred while the INVITE's own has no answer"(t, s) {
    const { invite, incoming, watcher } = await s.ring();
    incoming.onEarlyOffer(watcher.onEarlyOffer);
    incoming.progress(180, s.payload());
    new Leg(s.peer, 'caller', invite, await s.peer.next('180 INVITE')).request('UPDATE', { body: sdp('x') });
    t.match((await s.peer.next('500 UPDATE')).get('retry-after'), /^\d+$/);
    t.same(watcher.earlyOffers, []);
  },

  async 'an early offer that is still open when the call is refused gets 487'(t, s) {
    const { incoming, watcher, leg, prack } = await answeredEarly(s);
    prack();
    await s.peer.next('200 PRACK');
    leg.request('UPDATE', { body: sdp('second') });
    const offer = await take(watcher.earlyOffers);
    incoming.respond(580);
    await s.peer.next('487 UPDATE');
    await s.peer.next('580 INVITE');
    t.ok(offer.answered);
  },

  async 'offers cross an early dialog of our call both ways'(t, s) {
    const { attempt, invite, watcher, prack, leg } = await heardEarly(s);
    t.match(watcher.early, { reliable: true, id: { remoteTag: 'peer' } });
    const updated = watcher.early!.update(s.payload(sdp('ours'), { Contact: undefined }));
    await s.flush();
    t.equal(s.peer.count('UPDATE'), 0, 'it waits for the response to the PRACK');
    s.peer.respond(prack, 200);
    const update = await s.peer.next('UPDATE');
    t.same([update.body.toString(), update.get('contact')], [sdp('ours'), invite.get('contact')]);
    s.peer.respond(update, 200, { body: sdp('theirs') });
    t.equal((await updated).body.toString(), sdp('theirs'));

    leg.request('UPDATE', { body: sdp('third') });
    (await take(watcher.earlyOffers)).respond(200, s.payload(sdp('third-answer')));
    t.equal((await s.peer.next('200 UPDATE')).body.toString(), sdp('third-answer'));

    s.peer.respond(invite, 200);
    const { dialog } = await attempt.outcome;
    t.equal((await s.peer.next('ACK')).sequence, invite.sequence);
    t.equal((await watcher.early!.update(s.payload(sdp('late')))).status, 481);
    dialog?.bye();
    t.ok((await s.peer.next('BYE')).sequence > update.sequence);
  },

  async 'an offer in our PRACK is answered, or reported as one that the engine cannot send'(t, s) {
    let answer: Promise<SipResponse> | undefined;
    const watcher = new Watcher();
    watcher.onProvisional = (_, early) => {
      answer = early.prack(s.payload(sdp('second'), { Contact: undefined }));
    };
    s.engine.invite(s.outgoing(sdp('offer')), watcher);
    s.peer.respond(await s.peer.next('INVITE'), 183, { headers: RELIABLE, body: sdp('answer') });
    const prack = await s.peer.next('PRACK');
    s.peer.respond(prack, 200, { body: prack.body.length > 0 ? sdp('second-answer') : '' });
    const response = await answer!;
    if (s.engine.kind === 'drachtio') t.match(response, { status: 415, local: 'unsendable' });
    else t.same([prack.body.toString(), response.body.toString()], [sdp('second'), sdp('second-answer')]);
    await s.flush();
    t.equal(s.peer.count('PRACK'), 1);
  },

  async 'an INVITE with no offer has its answer in the ACK, and no other offer is taken before that'(t, s) {
    const invite = s.peer.request('INVITE');
    const watcher = new Watcher();
    await (await take(s.invites)).accept(s.payload(sdp('offer')), watcher);
    const ok = await s.peer.next('200 INVITE');
    const leg = new Leg(s.peer, 'caller', invite, ok);
    leg.request('UPDATE', { body: sdp('crossing') });
    await s.peer.next('491 UPDATE');
    leg.ack(ok, sdp('answer'));
    t.equal((await take(watcher.acks)).body.toString(), sdp('answer'));
  },
};
