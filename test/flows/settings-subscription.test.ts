import t from 'tap';
import { Subscription } from '../../src/lab/client/subscription.js';
import { allowing, literal, uri } from '../support/positions.js';
import { refusal, startRig } from '../support/rig.js';

const subscribe = (client, user = client.id, headers = {}) =>
  Subscription.open(
    client,
    {
      headers: { Event: 'poc-settings', Accept: 'application/poc-settings+xml', Expires: '600', ...headers },
    },
    literal(client, { params: uri('mcptt-request-uri', user) }),
  );

t.test("a user follows the settings of their own clients, and nobody else's", async (t) => {
  const rig = await startRig(t, { protect: 'both' });
  const { bob, alice } = rig;
  t.match(await refusal(subscribe(bob)), { status: 403, warning: 100 }, 'an older policy');
  await rig.setPolicy(allowing(['see-settings']));
  t.match(await refusal(subscribe(alice, bob.id)), { status: 403 });
  t.match(await refusal(subscribe(bob, bob.id, { Accept: 'application/pidf+xml' })), { status: 406 });

  const { notifications } = await subscribe(bob);
  const next = () => notifications.next(() => true, 'NOTIFY');
  t.same((await next()).bodies.settings, { entities: [] });
  await bob.publishAnswerMode('manual');
  const changed = await next();
  t.equal(changed.header('Event'), 'poc-settings');
  t.same(changed.bodies.settings, { entities: [{ id: bob.clientId, answerMode: 'manual' }] });

  await rig.setPolicy();
  t.equal((await next()).header('Subscription-State'), 'terminated;reason=rejected');
  await rig.assertClean();
});
