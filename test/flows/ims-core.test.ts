/** Whole flows behind an IMS core: `trust-domain`, `orig` and preconditions. */
import t, { type Test } from 'tap';
import { callWithPreconditions } from '../support/preconditions.js';
import { GROUPS, startRig } from '../support/rig.js';

const VECTOR = { 'P-Charging-Vector': 'icid-value=abc123;orig-ioi=ims.example.org' };
const rigWith = (t: Test, core: object, county: object = {}) =>
  startRig(t, { config: { peers: { 'metro-ims': core, county } } });

for (const [domain, expected] of [
  ['metro', /^icid-value=abc123;orig-ioi=metro.example.org$/],
  ['county', /^icid-value=[\da-f]{32};orig-ioi=metro.example.org$/],
  [undefined, /^$/],
] as const) {
  t.test(`the core's icid, toward a server in the trust domain ${domain}`, async (t) => {
    const rig = await rigWith(t, { 'trust-domain': 'metro' }, { 'trust-domain': domain });
    const session = await rig.alice.preEstablish({ headers: { 'P-Charging-Vector': 'icid-value=session' } });
    for (const caller of [session, rig.bob]) {
      await caller.call(GROUPS.mutualAid, { headers: VECTOR });
      t.match((await rig.server.received('INVITE')).header('P-Charging-Vector') ?? '', expected);
    }
  });
}

t.test(
  "a call to a user asks the core for originating services, and a partner's icid stays outside",
  async (t) => {
    const rig = await rigWith(t, { 'trust-domain': 'metro', orig: true, route: 'sip:scscf.ims.test' });
    await rig.server.invite(rig.bob.id, {
      headers: { ...VECTOR, 'P-Served-User': '<sip:x@y.test>;sescase=orig' },
    });
    const invite = await rig.bob.received('INVITE');
    t.equal(invite.header('Route'), '<sip:scscf.ims.test;lr;orig>');
    t.equal(invite.header('P-Served-User'), `<${invite.uriIn('P-Asserted-Identity')}>;sescase=orig`);
    t.match(invite.header('P-Charging-Vector'), /^icid-value=[\da-f]{32};/);
  },
);

t.test(
  'P-Served-User names the caller only inside a trust domain, and only for originating services',
  async (t) => {
    const table = [
      [{ 'trust-domain': 'metro' }, 'orig', 'bob'],
      [{ 'trust-domain': 'metro' }, 'term', 'alice'],
      [{}, 'orig', 'alice'],
    ] as const;
    for (const [core, sescase, caller] of table) {
      const rig = await rigWith(t, core);
      await rig.alice.call(GROUPS.mutualAid, {
        headers: { 'P-Served-User': `<${rig.bob.sipId}>;sescase=${sescase}` },
      });
      const invite = await rig.server.received('INVITE');
      t.same([invite.info.callingUserId, invite.header('P-Served-User')], [rig[caller].id, undefined]);
    }
  },
);

t.test('a call with preconditions goes on once an UPDATE or a PRACK says that they are met', async (t) => {
  const rig = await startRig(t);
  for (const carrier of ['UPDATE', 'PRACK'] as const) await callWithPreconditions(t, rig, carrier);
});
