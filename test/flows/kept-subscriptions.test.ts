import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { pinPorts } from '../support/reconfigure.js';
import { affiliationsIn, GROUPS, NEEDS_EMBEDDED, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat } = GROUPS;
const isLast = (reason: string) => (notify) =>
  notify.header('Subscription-State') === `terminated;reason=${reason}`;

t.test('a subscription goes on in its dialog after a stop that keeps it, twice over', async (t) => {
  const rig = await startRig(t);
  const subscription = await rig.bob.subscribeToAffiliation();
  await subscription.next();
  pinPorts(rig);
  for (const group of [chat, mutualAid]) {
    await rig.gateway.close('keep');
    await rig.restart();
    t.equal(rig.gateway.stats().subscriptions, 1);
    await rig.bob.publishAffiliation([group]);
    await subscription.next((notify) => affiliationsIn(notify)[group] === 'affiliated');
    t.equal((await subscription.refresh()).status, 200);
  }
  await rig.restart();
  await subscription.next(isLast('deactivated'));
  t.equal(rig.gateway.stats().subscriptions, 0, 'an ordinary stop keeps none');
});

t.test('a subscription that ran out, or that the new policy forbids, is ended at the start', async (t) => {
  const clock = new FakeClock();
  const rig = await startRig(t, {
    clock,
    files: { 'own.yaml': 'version: 1\nname: own\nsignalling: { short-expires: accept }\n' },
    config: { dialects: 'own.yaml' },
    dialects: { client: 'own' },
  });
  const brief = await rig.bob.subscribeToAffiliation();
  t.equal((await brief.refresh('600')).status, 200);
  const forbidden = await rig.alice.subscribeToAffiliation();
  await forbidden.next();
  pinPorts(rig);
  await rig.gateway.close('keep');
  clock.advance(601_000);
  await rig.writePolicy({ users: { [rig.alice.id]: undefined } });
  await rig.restart();
  await brief.next(isLast('timeout'));
  await forbidden.next(isLast('rejected'));
  await until(() => rig.gateway.stats().dialogs === 0);
  t.equal(rig.gateway.stats().subscriptions, 0);
});

t.test('a subscriber to a call is told to subscribe again, and can', { skip: NEEDS_EMBEDDED }, async (t) => {
  const rig = await startRig(t);
  const call = await rig.alice.call(mutualAid);
  const subscription = await call.subscribeToConference();
  await subscription.next();
  pinPorts(rig);
  await rig.gateway.close('keep');
  await rig.restart();
  await subscription.next(isLast('deactivated'));
  await rig.server.received((record) => record.method === 'SUBSCRIBE' && record.header('Expires') === '0');
  t.ok(await (await call.subscribeToConference()).next());
});
