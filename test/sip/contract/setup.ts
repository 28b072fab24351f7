/** Setting a call up, and giving up on one. */
import { until } from '../../support/until.js';
import { Leg, Peer } from './peer.js';
import { ELSEWHERE, sdp, take, TRANSACTION_MS, type Cases } from './stand.js';

export const setup: Cases = {
  async 'a call out is acknowledged, and ends with one BYE'(t, s) {
    const { dialog, invite, ack, response, watcher } = await s.callOut();
    t.match(invite.get('contact'), `:${s.port}`);
    t.match(invite.get('contact'), '>;+g.3gpp.mcptt');
    t.equal(response.body.toString(), sdp('answer'));
    t.same([ack.sequence, ack.uri], [invite.sequence, s.peer.uri]);
    const localTag = invite.get('from').split('tag=')[1];
    t.same(dialog.id, { callId: invite.get('call-id'), localTag, remoteTag: 'peer' });
    dialog.bye(s.payload('', { Reason: 'SIP;cause=200', Contact: undefined }));
    dialog.bye();
    const bye = await s.peer.next('BYE');
    t.equal(bye.get('reason'), 'SIP;cause=200');
    t.ok(bye.sequence > invite.sequence);
    s.peer.respond(bye, 200);
    t.equal((await dialog.request('INFO')).status, 481);
    await s.flush();
    t.same([s.peer.count('BYE'), watcher.ends, s.engine.stats().dialogs], [1, [], 0]);
  },

  async "a call in rings, is accepted, and ends with the peer's BYE"(t, s) {
    const { invite, incoming, watcher } = await s.ring();
    await s.peer.next('100 INVITE');
    incoming.progress(180, s.payload());
    const ringing = await s.peer.next('180 INVITE');
    const dialog = await incoming.accept(s.payload(sdp('answer')), watcher);
    const ok = await s.peer.next('200 INVITE');
    t.equal(ok.get('to'), ringing.get('to'));
    t.equal(ok.body.toString(), sdp('answer'));
    t.equal(dialog?.id.localTag, ok.get('to').split('tag=')[1]);
    const leg = new Leg(s.peer, 'caller', invite, ok);
    leg.ack(ok, sdp('late'));
    t.equal((await take(watcher.acks)).body.toString(), sdp('late'));
    leg.request('BYE', { headers: { Reason: 'Q.850;cause=16' } });
    await s.peer.next('200 BYE');
    const end = await take(watcher.ends);
    t.same([end.cause, end.bye?.headers.get('reason')], ['bye', 'Q.850;cause=16']);
    t.equal(s.engine.stats().dialogs, 0);
  },

  async 'a call runs over TCP'(t, s) {
    const peer = await Peer.tcp();
    t.teardown(peer.close);
    const { leg, watcher, invite } = await s.callOut({}, peer);
    t.match(invite.get('contact'), ';transport=tcp');
    leg.request('INFO');
    const info = await take(watcher.requests);
    t.equal(info.source.transport, 'tcp');
    info.respond(200);
    await peer.next('200 INFO');
    leg.request('BYE');
    await peer.next('200 BYE');
  },

  async 'a refused call is acknowledged and makes no dialog'(t, s) {
    const { attempt, invite } = await s.dial();
    s.peer.respond(invite, 403, { headers: { Warning: '399 county "120 not affiliated"' } });
    const { response, dialog } = await attempt.outcome;
    t.same([response.status, dialog], [403, undefined]);
    t.equal(response.headers.get('warning'), '399 county "120 not affiliated"');
    t.equal((await s.peer.next('ACK')).get('via'), invite.get('via'));
  },

  async 'a retransmitted 200 is acknowledged again'(t, s) {
    const { ok } = await s.callOut();
    s.peer.send(ok);
    t.ok(await until(() => s.peer.count('ACK') === 2));
  },

  async 'a 200 is sent again until its ACK comes, and the INVITE is delivered once'(t, s) {
    const { invite, ok, leg, watcher } = await s.callIn({}, { ack: false });
    s.clock.advance(500);
    await until(() => s.peer.count('200 INVITE') >= 2);
    s.peer.send(invite);
    s.peer.send(leg.ack(ok));
    await s.flush();
    t.same([s.invites.length, watcher.acks.length], [0, 1]);
  },

  async 'a 200 that is never acknowledged ends the call'(t, s) {
    const { watcher } = await s.callIn({}, { ack: false });
    s.clock.advance(TRANSACTION_MS);
    await s.peer.next('BYE');
    t.equal((await take(watcher.ends)).cause, 'no-ack');
  },

  async 'the outcome settles before a BYE right behind the 200 is reported'(t, s) {
    const { attempt, invite, watcher } = await s.dial();
    const ok = s.peer.respond(invite, 200, { body: sdp('answer') });
    new Leg(s.peer, 'callee', invite, ok).request('BYE');
    await attempt.outcome;
    t.same(watcher.ends, []);
    t.equal((await take(watcher.ends)).cause, 'bye');
  },

  async 'an early CANCEL, right behind the INVITE, is not missed'(t, s) {
    s.peer.follow(s.peer.request('INVITE', { body: sdp('offer') }), 'CANCEL');
    await s.peer.next('200 CANCEL');
    await s.peer.next('487 INVITE');
    const incoming = await take(s.invites);
    await until(() => incoming.answered);
    let cancels = 0;
    incoming.onCancel(() => cancels++);
    t.equal(await until(() => cancels), 1, 'a listener that comes late is told too');
    t.equal(s.engine.stats().dialogs, 0);
  },

  async 'a CANCEL while ringing ends the transaction, and a later accept gives nothing'(t, s) {
    const { invite, incoming, watcher } = await s.ring();
    let cancels = 0;
    incoming.onCancel(() => cancels++);
    incoming.progress(180, s.payload());
    await s.peer.next('180 INVITE');
    s.peer.follow(invite, 'CANCEL');
    await s.peer.next('487 INVITE');
    await until(() => cancels);
    t.equal(await incoming.accept(s.payload(sdp('answer')), watcher), undefined);
    await s.flush();
    t.same([cancels, s.peer.count('200 INVITE'), s.engine.stats().dialogs], [1, 0, 0]);
  },

  async "a peer's CANCEL that crosses our 200 leaves the call to its BYE"(t, s) {
    const { invite, ok, leg, watcher } = await s.callIn({}, { ack: false });
    s.peer.follow(invite, 'CANCEL');
    await s.peer.next(/CANCEL/);
    leg.ack(ok);
    leg.request('BYE');
    await s.peer.next('200 BYE');
    t.equal((await take(watcher.ends)).cause, 'bye');
  },

  async 'a CANCEL whose Via has changed leaves the call for the caller to end'(t, s) {
    const { invite, incoming } = await s.ring();
    incoming.progress(180, s.payload());
    await s.peer.next('180 INVITE');
    s.peer.follow(invite, 'CANCEL', { Via: invite.get('via').replace(/:\d+;/, ':9;') });
    await s.peer.next(/CANCEL/);
    incoming.respond(408);
    t.ok((await s.peer.next(/^[45].. INVITE/)).status, 'the INVITE has a final response');
    await s.flush();
    t.equal(s.engine.stats().dialogs, 0);
  },

  async 'our CANCEL waits for a provisional response'(t, s) {
    const { attempt, invite } = await s.dial();
    attempt.cancel();
    attempt.cancel();
    await s.flush();
    t.equal(s.peer.count('CANCEL'), 0);
    s.peer.respond(invite, 100);
    const cancel = await s.peer.next('CANCEL');
    t.equal(cancel.get('via'), invite.get('via'));
    s.peer.respond(cancel, 200);
    s.peer.respond(invite, 487);
    t.equal((await attempt.outcome).response.status, 487);
  },

  async 'a 200 that crosses our CANCEL gets ACK and then BYE, along its route'(t, s) {
    const { attempt, invite, watcher } = await s.dial();
    s.peer.respond(invite, 180);
    await take(watcher.provisionals);
    attempt.cancel();
    s.peer.respond(await s.peer.next('CANCEL'), 481);
    const route = `<sip:127.0.0.1:${s.peer.hop.port};lr>`;
    const headers = { 'Record-Route': route, Contact: `<sip:behind@${ELSEWHERE}>` };
    s.peer.respond(invite, 200, { headers, body: sdp('answer') });
    for (const name of ['ACK', 'BYE']) {
      const request = await s.peer.next(/^(ACK|BYE)$/);
      t.same([request.name, request.uri, request.get('route')], [name, `sip:behind@${ELSEWHERE}`, route]);
    }
    t.equal((await attempt.outcome).dialog, undefined);
    t.same([watcher.ends, s.engine.stats().dialogs], [[], 0]);
  },

  async 'a 200 that crosses our CANCEL is ended at its sender when its Contact names no peer'(t, s) {
    const { attempt, invite, watcher } = await s.dial();
    s.peer.respond(invite, 180);
    await take(watcher.provisionals);
    attempt.cancel();
    await s.peer.next('CANCEL');
    s.peer.respond(invite, 200, { headers: { Contact: `<sip:behind@${ELSEWHERE}>` }, body: sdp('answer') });
    const ack = await s.peer.next(/^(ACK|BYE)$/);
    t.same([ack.name, ack.sequence, ack.get('from')], ['ACK', invite.sequence, invite.get('from')]);
    t.match(ack.get('to'), /;tag=peer$/);
    t.equal((await s.peer.next('BYE')).uri, `sip:behind@${ELSEWHERE}`);
  },

  async 'a cancelled call whose peer says no more still settles'(t, s) {
    const { attempt, invite, watcher } = await s.dial();
    s.peer.respond(invite, 180);
    await take(watcher.provisionals);
    attempt.cancel();
    await s.peer.next('CANCEL');
    s.clock.advance(TRANSACTION_MS);
    const { response, dialog } = await attempt.outcome;
    t.ok([408, 487].includes(response.status));
    t.equal(dialog, undefined);
  },

  async 'an INVITE given up for silence is ended if it is answered late'(t, s) {
    const { attempt, invite, watcher } = await s.dial({ silenceMs: 2000 });
    s.clock.advance(2000);
    t.match((await attempt.outcome).response, { status: 408, local: 'timeout' });
    s.peer.respond(invite, 200, { body: sdp('answer') });
    await s.peer.next('ACK');
    await s.peer.next('BYE');
    t.same([watcher.ends, s.engine.stats().dialogs], [[], 0]);
  },

  async 'a live peer that has sent only 100 is not given up for silence'(t, s) {
    const { attempt, invite } = await s.dial({ silenceMs: 2000 });
    s.peer.respond(invite, 100);
    await s.flush();
    s.clock.advance(1000);
    await s.flush();
    if (s.peer.count('OPTIONS') > 0) s.peer.respond(await s.peer.next('OPTIONS'), 405);
    await s.flush();
    s.clock.advance(5000);
    s.peer.respond(invite, 200, { body: sdp('answer') });
    t.ok((await attempt.outcome).dialog);
  },

  async 'a reliable provisional response gets its PRACK and is reported once'(t, s) {
    const { attempt, invite, watcher } = await s.dial();
    const progress = s.peer.respond(invite, 183, { headers: { Require: '100rel', RSeq: '7' } });
    const prack = await s.peer.next('PRACK');
    t.equal(prack.get('rack'), `7 ${invite.sequence} INVITE`);
    s.peer.send(progress);
    s.peer.respond(prack, 200);
    s.peer.respond(invite, 200, { body: sdp('answer') });
    t.ok((await attempt.outcome).dialog);
    t.equal((await s.peer.next('ACK')).sequence, invite.sequence);
    t.equal(watcher.provisionals.length, 1);
  },

  async 'a caller that requires 100rel gets RSeq, and no 200 until every PRACK has come'(t, s) {
    const { invite, incoming, watcher } = await s.ring({ Require: '100rel' });
    incoming.progress(180, s.payload());
    incoming.progress(183, s.payload());
    const accepted = incoming.accept(s.payload(sdp('answer')), watcher);
    let leg;
    for (const name of ['180 INVITE', '183 INVITE']) {
      const progress = await s.peer.next(name);
      t.match(progress.get('require'), '100rel');
      leg ??= new Leg(s.peer, 'caller', invite, progress);
      await s.flush();
      t.equal(s.peer.count('200 INVITE'), 0);
      leg.request('PRACK', { headers: { RAck: `${progress.get('rseq')} 1 INVITE` } });
      t.equal((await s.peer.next(/^200 /)).name, '200 PRACK');
    }
    await s.peer.next('200 INVITE');
    t.ok(await accepted);
  },

  async 'a caller that does not support 100rel is never asked for it'(t, s) {
    const { incoming } = await s.ring();
    incoming.progress(183, s.payload(), { reliable: true });
    const progress = await s.peer.next('183 INVITE');
    t.same([progress.get('require'), progress.get('rseq')], ['', '']);
  },

  async 'a call can be refused while its provisional response has had no PRACK'(t, s) {
    const { incoming } = await s.ring({ Supported: '100rel' });
    incoming.progress(183, s.payload(), { reliable: true });
    t.ok((await s.peer.next('183 INVITE')).get('rseq'));
    incoming.respond(486);
    t.ok(incoming.answered);
    s.clock.advance(1000);
    await s.peer.next('486 INVITE');
  },

  async 'a call can be cancelled while its provisional response has had no PRACK'(t, s) {
    const { invite, incoming, watcher } = await s.ring({ Supported: '100rel' });
    incoming.progress(183, s.payload(), { reliable: true });
    const accepted = incoming.accept(s.payload(sdp('answer')), watcher);
    await s.peer.next('183 INVITE');
    s.peer.follow(invite, 'CANCEL');
    await s.peer.next('487 INVITE');
    t.equal(await accepted, undefined);
    await s.flush();
  },

  async 'a missing PRACK ends the transaction'(t, s) {
    const { incoming, watcher } = await s.ring({ Supported: '100rel' });
    let cancels = 0;
    incoming.onCancel(() => cancels++);
    incoming.progress(183, s.payload(), { reliable: true });
    const accepted = incoming.accept(s.payload(sdp('answer')), watcher);
    await s.peer.next('183 INVITE');
    s.clock.advance(TRANSACTION_MS);
    await s.peer.next('504 INVITE');
    t.same([await accepted, cancels], [undefined, 1]);
  },

  async 'an UPDATE in the early dialog is answered, and the call goes on'(t, s) {
    const { invite, incoming, watcher } = await s.ring();
    incoming.progress(180, s.payload());
    new Leg(s.peer, 'caller', invite, await s.peer.next('180 INVITE')).request('UPDATE');
    await s.peer.next('200 UPDATE');
    t.ok(await incoming.accept(s.payload(sdp('answer')), watcher));
    await s.peer.next('200 INVITE');
  },

  async 'a 200 with a binary body gives the body whole or ends the call'(t, s) {
    const { attempt, invite } = await s.dial();
    const body = Buffer.from([0x76, 0xff, 0x0d, 0x0a]);
    s.peer.respond(invite, 200, { body });
    const { response, dialog } = await attempt.outcome;
    await s.peer.next('ACK');
    if (dialog) t.same(response.body, body);
    else {
      t.match(response, { status: 415, local: 'unsendable' });
      await s.peer.next('BYE');
    }
  },
};
