import { readFileSync } from 'node:fs';
import t from 'tap';
import { serve } from '../support/gateway-process.js';
import { affiliationsIn, GROUPS, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat } = GROUPS;

t.test('what was acknowledged survives kill -9, and is told to the server afresh', async (t) => {
  const rig = await startRig(t);
  const { erin, bob, alice, server } = rig;
  await rig.gateway.close();
  await rig.writeFile('gateway.yaml', readFileSync(rig.configFile, 'utf8').replace('silent', 'info'));
  const start = async () => {
    const run = await serve(t, rig.configFile);
    rig.connect({ addresses: (name) => [{ transport: 'udp', host: '127.0.0.1', port: run.port(name) }] });
    return run;
  };
  const first = await start();
  await bob.affiliate(chat);
  await alice.requestRemoteCall({ user: bob.id, group: chat });
  const stop = server.on('PUBLISH', () => undefined);
  await erin.authorise();
  await Promise.all([erin.publishAffiliation([mutualAid]), bob.publishAffiliation([])]);
  first.child.kill('SIGKILL');
  await first.exited;
  stop();

  await start();
  const subscription = await erin.subscribeToAffiliation();
  await subscription.next((notify) => affiliationsIn(notify)[mutualAid] === 'affiliated');
  await until(() => server.affiliations.usersOf(chat).length === 0);
  t.same(server.affiliations.clientsOf(mutualAid, erin.id), [erin.clientId]);
  t.equal((await bob.answerRemoteCall(await bob.received('MESSAGE'))).status, 200);
  await rig.server.invite(erin.id, { group: mutualAid });
});
