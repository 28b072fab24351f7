/** What every engine can do with a saved dialog. test/sip/embedded/restore.test.ts carries one on. */
import { savedDialogSchema } from '../../../src/sip/saved-dialog.js';
import { Watcher, type Cases } from './stand.js';

export const saving: Cases = {
  async 'a saved dialog is plain data, and is never restored beside itself'(t, s) {
    const { dialog } = await s.callIn();
    const saved = dialog.save()!;
    t.strictSame(savedDialogSchema.parse(JSON.parse(JSON.stringify(saved))), saved);
    const obstacle = s.engine.kind === 'drachtio' ? 'engine' : 'duplicate';
    t.match(s.engine.restoreInvite(saved, new Watcher()), { obstacle });
    dialog.bye();
    await s.peer.next('BYE');
    t.equal(dialog.save(), undefined);
  },

  async 'a dialog that another node saved is ended along its route'(t, s) {
    const route = `<sip:127.0.0.1:${s.peer.hop.port};lr>`;
    const saved = savedDialogSchema.parse({
      version: 1,
      engine: 'embedded',
      savedAt: s.clock.now(),
      id: { callId: 'elsewhere', localTag: 'ours', remoteTag: 'theirs' },
      from: '<sip:gateway@metro.example.org>;tag=ours',
      to: '<sip:peer@county.example.org>;tag=theirs',
      routes: [route],
      target: s.peer.uri,
      contact: '<sip:gateway@127.0.0.1>',
      sequence: 7,
      remoteSequence: 1,
      hop: s.peer.hop,
      accepted: false,
      behindNat: false,
    });
    const ended = s.engine.requestInSaved(saved, 'BYE');
    const bye = await s.peer.next('BYE');
    t.same(
      [bye.uri, bye.get('from'), bye.get('to'), bye.get('call-id'), bye.get('route')],
      [s.peer.uri, saved.from, saved.to, 'elsewhere', route],
    );
    t.ok(bye.sequence > 1000);
    s.peer.respond(bye, 200);
    t.equal((await ended).status, 200);

    const stranger = { ...saved, hop: { ...saved.hop, host: '127.0.0.2' } };
    t.match(await s.engine.requestInSaved(stranger, 'BYE'), { local: 'transport', reason: /no longer/ });
  },
};
