/** Calls of every shape through a real gateway, between peers that keep to the specification. */
import { GROUPS, refusal } from '../support/rig.js';
import { until } from '../support/until.js';

/** A callee has its call before the gateway has finished answering the server. */
const allEstablished = (gateway) =>
  until(() => gateway.operations.calls().every(({ state }) => state === 'established'));

export const SCENES = {
  async 'a call over a pre-established session'({ alice, server }) {
    server.behaviour.askAck = ['FloorGranted'];
    const session = await alice.preEstablish();
    for (const inDialog of [false, true]) {
      const call = await session.call(GROUPS.mutualAid, { implicitFloor: true, inDialog });
      const leg = await server.nextLeg();
      await call.next('FloorGranted');
      await leg.next('FloorAck');
      call.releaseFloor();
      await call.next('FloorIdle');
      await call.leave({ inDialog });
      await leg.ended();
    }
    session.end();
  },

  async 'a group call that becomes an emergency'({ alice, bob, gateway }) {
    await bob.affiliate(GROUPS.mutualAid);
    const calling = await alice.call(GROUPS.mutualAid);
    const called = await bob.nextCall();
    await allEstablished(gateway);
    await called.setUrgency('emergency');
    await alice.received('INVITE');
    await called.takeFloor();
    await calling.next('FloorTaken');
    await calling.leave();
    await called.ended();
  },

  async 'incoming calls over a session, automatic and manual'({ alice, server }) {
    const session = await alice.preEstablish();
    const automatic = await server.invite(alice.id, { group: GROUPS.mutualAid });
    const first = await alice.nextCall();
    await first.takeFloor();
    automatic.hangUp();
    await first.ended();
    const manual = await server.dial(alice.id, { answerMode: 'Manual' });
    const second = await (await alice.incoming.next()).answer();
    await manual.established();
    await second.next('FloorIdle');
    await second.leave();
    await manual.ended();
    session.end();
  },

  async 'a private call, a refusal and a rejection'({ alice, bob, server, gateway }) {
    const calling = await alice.call(bob.id, { type: 'private' });
    const called = await bob.nextCall();
    await allEstablished(gateway);
    await Promise.all([calling.next('FloorIdle'), called.next('FloorIdle')]);
    await called.leave();
    await calling.ended();
    await refusal(alice.call(GROUPS.tactical));
    server.on('INVITE', (invite) => invite.respond(403, { warning: '115 group is disabled' }));
    await refusal(alice.call(GROUPS.mutualAid));
  },
};

/** Waits until the gateway has ended every call and has had the last answer to its own requests. */
export async function settled(rig) {
  await until(() => rig.gateway.stats().calls + rig.gateway.stats().sessions === 0);
  await until(() => {
    const lines = rig.eventsOf('sip').map(({ traffic }) => traffic.bytes.toString());
    const count = (pattern) =>
      new Set(lines.filter((text) => pattern.test(text)).map((text) => /Call-ID.*/.exec(text)[0])).size;
    return count(/^BYE /) === count(/^SIP\/2\.0 .*CSeq: \d+ BYE/s);
  });
}

/** The views of the gateway's calls, oldest first. */
export async function callViews(rig) {
  const get = async (path) => (await fetch(rig.url(`/api/${path}`))).json();
  const { items } = await get('activities?kind=call');
  return Promise.all(items.reverse().map(({ id }) => get(`activities/${id}`)));
}

/** What a live view and a capture's view of one call must agree on. Each flow keeps its own order. */
export function outline({ state, group, callType, rungs, findings, turns }) {
  const flows = {};
  for (const { plane, side, direction, label, repeat } of rungs) {
    if (plane !== 'note' && !repeat) (flows[`${side} ${plane} ${direction}`] ??= []).push(label);
  }
  return { state, group, callType, flows, findings: findings.map(({ code }) => code), turns: turns.length };
}
