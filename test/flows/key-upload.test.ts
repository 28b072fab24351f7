/** A CSK uploaded by MIKEY-SAKKE in the request that authorises a client. */
import t from 'tap';
import { hopKeys } from '../../src/lab/protection.js';
import { TrialKms } from '../../src/mcptt/mikey/trial-kms.js';
import { GROUPS, SERVICE_ID, startRig } from '../support/rig.js';

t.test('an uploaded key protects its own client, outlives a restart, and goes at log-off', async (t) => {
  const kms = new TrialKms();
  const rig = await startRig(t, {
    files: { 'kms.yaml': JSON.stringify(kms.fileFor(SERVICE_ID, Date.now())) },
    config: { keys: { kms: 'kms.yaml' }, peers: { 'metro-ims': { protection: { required: true } } } },
  });
  const equip = (client, options = {}) => {
    const { csk, message } = kms.upload({ user: client.id, server: SERVICE_ID, now: Date.now(), ...options });
    return Object.assign(client, { keyUpload: message, keys: hopKeys(csk, client.id) });
  };
  const [radio, phone] = ['radio', 'phone'].map((device) =>
    equip(rig.addClient('erin', { sipId: `sip:erin-${device}@ims.metro.example.org` })),
  );
  t.match(await radio.authorise({ token: await rig.issuer.token(rig.bob.id) }), {
    status: 403,
    warning: 101,
  });
  t.equal((await radio.authorise()).status, 200);
  t.equal((await phone.register()).status, 200);
  t.equal(
    (await equip(rig.bob, { hideIdentities: true }).authorise()).status,
    200,
    'a signer named by its hash',
  );

  await rig.restart();
  for (const client of [radio, phone]) await client.affiliate(GROUPS.mutualAid);
  await rig.server.message({ requestUri: radio.id, callingGroupId: GROUPS.mutualAid, alert: true });
  for (const client of [radio, phone]) {
    const alert = await client.received('MESSAGE');
    t.equal(alert.info.callingGroupId, GROUPS.mutualAid);
    t.notMatch(alert.text, /mutual-aid/);
  }
  const call = await (await radio.preEstablish()).call(GROUPS.chat, { type: 'chat' });
  await call.leave();

  const { keys } = radio;
  radio.keyUpload = undefined;
  t.equal((await radio.logOff()).status, 200);
  phone.keys = keys;
  t.match(await phone.publishAffiliation([]), { status: 403 });
  t.same(rig.violations, []);
});
