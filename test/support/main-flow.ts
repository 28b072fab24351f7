import type { Test } from 'tap';
import { GROUPS, type Rig } from './rig.js';

/**
 * The main flow from end to end, for tests that change what lies between the parties: Bob affiliates, Alice calls the
 * group over a pre-established session, the server invites Bob, each talks, the call becomes an emergency, all leave.
 */
export async function runMainFlow(t: Test, rig: Rig, { preEstablished = true, upgrade = true } = {}) {
  const { alice, bob, server } = rig;
  await bob.affiliate(GROUPS.mutualAid);
  const session = preEstablished ? await alice.preEstablish() : undefined;
  const calling = await (session ?? alice).call(GROUPS.mutualAid, { implicitFloor: true });
  const legs = [await server.nextLeg(alice.id), await server.nextLeg(bob.id)];
  const called = await bob.nextCall();
  await legs[1].established();

  const spoken = calling.speak(3);
  t.same(await called.hear(3), spoken, 'Bob hears Alice');
  calling.releaseFloor();
  await called.next('FloorIdle');
  await called.takeFloor();
  const answer = called.speak(3);
  t.same(await calling.hear(3), answer, 'Alice hears Bob');
  if (upgrade) t.equal((await called.setUrgency('emergency')).status, 200);

  t.equal((await calling.leave()).status, 200);
  await Promise.all([called.ended(), ...legs.map((leg) => leg.ended())]);
  t.equal(server.legs.items.length, 2, 'no call was made twice');
  session?.end();
  await session?.ended();
  // The gateway stays subscribed to the group that Bob is affiliated to.
  await rig.hangUp();
  await rig.assertClean({ dialogs: 1 });
}
