/** The headers that are passed on must not show one side's addresses to the other. */
import t from 'tap';
import { GROUPS, refusal, startRig } from '../support/rig.js';

const group = GROUPS.mutualAid;

t.test('in Warning, Connect, Reason, Referred-By and P-Asserted-Identity', async (t) => {
  const rig = await startRig(t);
  const { bob, server } = rig;
  let held = server.intercept('INVITE');
  const refused = refusal(bob.call(group));
  (await held).respond(500, { warning: 'at 12:30:05 no route to 192.0.2.7:5060 or [2001:db8::7]' });
  t.match((await refused).response.header('Warning'), '"at 12:30:05 no route to hidden:5060 or [hidden]"');

  const leg = await server.invite(bob.id, { group, headers: { 'Referred-By': '<sip:chief@192.0.2.7>' } });
  const call = await bob.nextCall();
  t.equal(call.invite.header('Referred-By'), undefined);
  leg.hangUp({ headers: { Reason: 'SIP;cause=480;text="lost 192.0.2.7"' } });
  t.equal((await call.ended()).bye.header('Reason'), 'SIP;cause=480;text="lost hidden"');

  held = server.intercept('INVITE');
  const connected = (await bob.preEstablish()).call(group);
  (await held).proceed({ warning: '111 no answer from 192.0.2.7' });
  t.equal((await connected).connect.field('warningText'), '111 no answer from hidden');

  const alert = {
    requestUri: bob.id,
    callingGroupId: group,
    callingUserId: 'sip:chief@county.example.org',
    alert: true,
  };
  await server.message(alert, { headers: { 'P-Asserted-Identity': '<sip:controlling@192.0.2.7>' } });
  t.notMatch((await bob.received('MESSAGE')).text, '192.0.2.7');
});
