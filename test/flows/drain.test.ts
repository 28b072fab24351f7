import t from 'tap';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat } = GROUPS;

async function draining(t, timers = {}) {
  const clock = new FakeClock();
  const rig = await startRig(t, { clock, config: { timers } });
  /** Begins a drain. The result lets time pass, and says whether the gateway may stop. */
  const drain = () => {
    let drained = false;
    void rig.gateway.drain().then(() => (drained = true));
    return async (ms: number) => {
      // By its answer the gateway has had every ACK that the clients sent before.
      await rig.bob.request('OPTIONS');
      clock.advance(ms);
      await new Promise(setImmediate);
      return drained;
    };
  };
  return { rig, drain };
}

t.test('a drain outlasts its deadline for as long as a call is an emergency', async (t) => {
  const { rig, drain } = await draining(t);
  await rig.bob.call(chat);
  const call = await rig.alice.call(mutualAid);
  const after = drain();
  t.equal((await call.setUrgency('emergency')).status, 200);
  t.equal(await after(600_000), false);
  t.match(rig.eventsOf('notice').at(-1).message, 'stays for 1 emergency');
  t.equal((await call.setUrgency('normal')).status, 200);
  await until(() => after(1000), 'the drain to end, though normal calls go on');

  await rig.dave.call(mutualAid, { urgency: 'emergency' });
  t.equal(await drain()(5000), false, 'an emergency that began since then holds up the next');
});

t.test('timers.drain-emergency sets a limit on that', async (t) => {
  const { rig, drain } = await draining(t, { 'drain-emergency': '5m' });
  await rig.alice.call(mutualAid, { urgency: 'emergency' });
  const after = drain();
  t.same([await after(299_000), await after(1000)], [false, true]);
});
