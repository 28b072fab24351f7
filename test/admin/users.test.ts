import t from 'tap';
import { GROUPS, startRig } from '../support/rig.js';

t.test('who is logged on is listed by device, without the keys that they uploaded', async (t) => {
  const rig = await startRig(t, { protect: 'client', csk: 'upload' });
  const users = async (query = '') => (await fetch(rig.url(`/api/users${query}`))).json();
  const radio = rig.addClient('alice', { userAgent: 'Radio/1' });
  const phone = rig.addClient('alice', { userAgent: 'Phone/2', clientId: 'urn:uuid:phone' });
  t.same(await users(), { total: 0, items: [] });
  for (const client of [radio, phone, rig.bob]) t.equal((await client.authorise()).status, 200);
  await radio.affiliate(GROUPS.chat);

  const { items } = await users('?q=phone/2');
  t.match(items, { length: 1, 0: { user: radio.id } });
  t.same(
    items[0].devices.map(({ client, userAgent, groups, via }) => [client, userAgent, groups, via]),
    [
      [radio.clientId, 'Radio/1', [GROUPS.chat], 'publish'],
      ['urn:uuid:phone', 'Phone/2', [], 'publish'],
    ],
  );
  t.notMatch(JSON.stringify(items), /csk|"key|rand/);
  await rig.bob.logOff();
  t.equal((await users()).total, 1);
});
