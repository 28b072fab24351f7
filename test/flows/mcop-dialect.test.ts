/** What the MCOP client needs so as not to crash or misread a call. The lab's `mcop` vendor records each breach. */
import t from 'tap';
import { VENDORS } from '../../src/lab/vendors/vendors.js';
import { GROUPS, startRig } from '../support/rig.js';

const vendors = { client: VENDORS.mcop };
const ANONYMOUS = 'sip:anonymous@anonymous.invalid';
const limited = (limits) => ({ rules: [{ name: 'limited', effect: 'allow', limits }] });

t.test('an emergency private call names its called party', async (t) => {
  const rig = await startRig(t, { vendors });
  const leg = await rig.server.invite(rig.bob.id, { urgency: 'emergency' });
  t.has((await rig.bob.nextCall()).invite.info, {
    requestUri: rig.bob.id,
    calledPartyId: rig.bob.id,
    callingUserId: 'sip:dispatch@county.example.org',
    emergency: true,
  });
  leg.hangUp();
  await rig.assertClean();
});

t.test('a hidden caller and talker are anonymous, not missing', async (t) => {
  const rig = await startRig(t, { vendors, policy: limited({ 'hide-talker': true }) });
  const leg = await rig.server.invite(rig.bob.id, { group: GROUPS.mutualAid, urgency: 'emergency' });
  const call = await rig.bob.nextCall();
  t.has(call.invite.info, { callingUserId: ANONYMOUS, emergency: true });
  t.equal(call.invite.info.calledPartyId, undefined);
  leg.call.far('sip:dispatch@county.example.org').requestFloor();
  t.equal((await call.next('FloorTaken')).field('grantedPartyId'), ANONYMOUS);
  leg.hangUp();
  await rig.assertClean();
});

t.test("the gateway's own Deny has the phrase", async (t) => {
  const rig = await startRig(t, { vendors, policy: limited({ 'listen-only': true }) });
  const call = await rig.bob.call(GROUPS.mutualAid);
  call.requestFloor();
  t.same((await call.next('FloorDeny')).field('rejectCause'), { cause: 5, phrase: 'Denied' });
  await call.leave();
  await rig.assertClean();
});

t.test('it is challenged with MD5 alone, unless the configuration forbids MD5', async (t) => {
  for (const [algorithms, offered] of [
    [undefined, ['MD5']],
    [['SHA-256'], ['SHA-256']],
  ]) {
    const config = { authorisation: { digest: { algorithms } } };
    const rig = await startRig(t, { vendors, authentication: 'digest', config });
    await rig.bob.register({ token: null });
    const challenges = (await rig.bob.received(401)).headers('WWW-Authenticate');
    t.same(
      challenges.map((challenge) => /algorithm=([\w-]+)/.exec(challenge)[1]),
      offered,
    );
  }
});

t.test('later session types are shown as those that it knows, and stay emergencies', async (t) => {
  const rules = [
    { name: 'all', effect: 'allow', actions: ['receive-call', 'first-to-answer', 'adhoc-call'] },
  ];
  const rig = await startRig(t, { vendors, policy: { rules } });
  for (const [group, info, shown] of [
    [undefined, { sessionType: 'first-to-answer', emergency: true }, 'private'],
    [GROUPS.mutualAid, { sessionType: 'adhoc', adhocEmergency: true }, 'prearranged'],
  ]) {
    const leg = await rig.server.invite(rig.bob.id, { group, info });
    t.has((await rig.bob.nextCall()).invite.info, { sessionType: shown, emergency: true });
    leg.hangUp();
  }
  await rig.assertClean();
});
