/** New certificates, timers and limits in a running engine. */
import t from 'tap';
import { limitsSection } from '../../../src/config/sections/limits.js';
import { timersSection } from '../../../src/config/sections/timers.js';
import { UsageError } from '../../../src/runtime/errors.js';
import { makeCertificates } from '../../support/certificates.js';
import { engineOptions, take } from '../contract/stand.js';
import { connect, embedded, towards } from './stands.js';

for (const transport of ['tls', 'wss']) {
  t.test(
    `${transport}: new connections get the new certificates, and a call keeps its connection`,
    async (t) => {
      const { ca, loopback, rogue } = await makeCertificates(t);
      const trusting = (certificate: string, more = {}) =>
        embedded(t, [], { tls: { ca: certificate, ...more } });
      const server = await embedded(t, [transport], { tls: rogue.files });
      const hop = server.hop(transport);
      const reload = (tls: object) =>
        server.engine.prepareReload(engineOptions({ listen: `${transport}://127.0.0.1:0`, tls }));
      const reaches = async (more = {}) =>
        (await (await trusting(ca.files.certificate, more)).engine.request('OPTIONS', towards(hop))).status;
      const call = await connect(await trusting(rogue.files.certificate), server, hop);

      await t.rejects(reload({ certificate: loopback.files.certificate, key: rogue.files.key }), UsageError);
      const apply = await reload(loopback.files);
      t.equal(await reaches(), 503, 'nothing changes before it is applied');
      apply();
      t.equal(await reaches(), 200);

      (await reload({ ...loopback.files, ca: ca.files.certificate, 'client-certificates': 'required' }))();
      t.same([await reaches(), await reaches(loopback.files)], [503, 200]);
      call.placed.bye();
      t.equal((await take(call.called.ends)).cause, 'bye');
    },
  );
}

t.test('new timers and limits count for the next request', async (t) => {
  const s = await embedded(t);
  const apply = await s.engine.prepareReload({
    ...engineOptions({ listen: 'udp://127.0.0.1:0' }),
    timers: timersSection.parse({ t1: '100ms', 'session-expires': '600s' }),
    limits: limitsSection.parse({ 'message-bytes': 2000 }),
  });
  apply();
  const { attempt, invite } = await s.dial();
  t.equal(invite.get('session-expires'), '600');
  s.clock.advance(6400);
  t.equal((await attempt.outcome).response.status, 408);
  s.peer.request('MESSAGE', { body: 'x'.repeat(2000) });
  t.ok(await s.peer.next('513 MESSAGE'));
});
