import t from 'tap';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat } = GROUPS;

for (const [name, attempt] of Object.entries({
  'a call': (bob) => refusal(bob.call(mutualAid)),
  'a call over a session': async (bob) => refusal((await bob.preEstablish()).call(mutualAid)),
})) {
  t.test(`403 with warning 120 to ${name} has the affiliation published again at once`, async (t) => {
    const { bob, alice, server } = await startRig(t);
    server.behaviour.requireAffiliation = true;
    await bob.affiliate(mutualAid);
    await alice.affiliate(chat);
    server.affiliations.forget();
    await attempt(bob);
    t.ok(await server.sent(({ warning }) => warning === 120));
    await until(() => server.affiliations.usersOf(mutualAid).includes(bob.id));
    await t.resolves(bob.call(mutualAid));
    await until(
      () => server.affiliations.usersOf(chat).includes(alice.id),
      'the others that it lost to follow',
    );
  });
}
