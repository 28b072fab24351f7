import t from 'tap';
import { EXHAUSTIVE } from '../support/exhaustive.js';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const CALLS = EXHAUSTIVE ? 1000 : 50;

t.test(
  `after ${CALLS} calls, refused and abandoned ones among them, no dialog, timer or port is left`,
  async (t) => {
    const [calls, endings] = [new Set(), []];
    const count = (event) => {
      if (event.type === 'activity-started' && event.kind === 'call') calls.add(event.activity);
      if (event.type === 'activity-ended' && calls.has(event.activity)) endings.push(event);
    };
    const rig = await startRig(t, { clock: new FakeClock(), sinks: [count] });
    const { alice, bob, server } = rig;
    const session = await alice.preEstablish();
    const whileHeld = async (dial, act) => {
      const held = server.intercept('INVITE');
      const call = await dial();
      await act(call, await held);
      await call.ended();
    };
    const kinds = [
      async (group) => {
        const call = await session.call(group, { implicitFloor: true });
        await call.next('FloorGranted');
        await call.leave();
      },
      async (group) => {
        const call = await session.call(group, { inDialog: true });
        server.hangUp();
        await call.ended();
      },
      () => refusal(session.call(GROUPS.tactical)),
      (group) =>
        whileHeld(
          () => session.dial(group),
          (_, invite) => invite.respond(486),
        ),
      (group) =>
        whileHeld(
          () => session.dial(group),
          (call) => call.leave(),
        ),
      (group) =>
        whileHeld(
          () => bob.dial(group),
          (call, invite) => (invite.proceed(), call.leave()),
        ),
      async (group) => (await bob.call(group)).leave(),
      async (group) => {
        const brief = await bob.preEstablish();
        await brief.dial(group);
        brief.end();
      },
      async (group) => {
        await server.invite(alice.id, { group });
        await (await alice.nextCall()).leave();
      },
      async () => {
        const leg = await server.dial(bob.id, { answerMode: 'Manual' });
        const call = await bob.incoming.next();
        leg.hangUp();
        await call.ended();
      },
    ];
    for (let made = 0; made < CALLS; made++) {
      await kinds[made % kinds.length](`sip:group-${made}@county.example.org`);
      // Each INVITE must have reached the server before the next call's is looked for.
      await until(
        () => rig.gateway.stats().calls === 0 && rig.gateway.stats().dialogs === 1 && server.calls.size === 0,
      );
    }
    session.end();
    await rig.assertClean();
    t.equal(rig.gateway.stats().transactions, 0);

    t.same([calls.size, endings.length], [CALLS, CALLS]);
    t.same(
      new Set(endings.map(({ outcome }) => outcome)),
      new Set(['completed', 'refused', 'rejected', 'abandoned']),
    );
  },
);
