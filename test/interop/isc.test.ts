/** The gateway as an application server behind Kamailio, which it finds through DNS. Needs kamailio-presence-modules. */
import { cpSync } from 'node:fs';
import t, { type Test } from 'tap';
import { register } from '../../src/lab/client/registration.js';
import type { Hop } from '../../src/runtime/address.js';
import { a, naptr, srv, startDns } from '../support/dns-server.js';
import { freePort } from '../support/free-port.js';
import { tempFolder } from '../support/gateway-process.js';
import { startKamailio } from '../support/kamailio.js';
import { runMainFlow } from '../support/main-flow.js';
import { GROUPS, refusal, startRig, userNamed } from '../support/rig.js';
import { until } from '../support/until.js';
import { SCSCF_NAME, scscfConfiguration } from './s-cscf.js';

const SET = ['sip:radio-12@ims.metro.example.org', 'tel:+15550199'] as const;

async function behindKamailio(t: Test, transport: 'udp' | 'tcp') {
  const own: Hop = { transport, host: '127.0.0.1', port: await freePort() };
  const service = `_sip._${transport}.ims.test`;
  const dns = await startDns(t, [
    naptr('ims.test', transport === 'udp' ? 'SIP+D2U' : 'SIP+D2T', service),
    srv(service, 'dead.ims.test', await freePort(), 10),
    srv(service, 'live.ims.test', own.port, 20),
    a('dead.ims.test'),
    a('live.ims.test'),
  ]);
  const core = {
    address: 'sip:ims.test',
    route: `sip:${SCSCF_NAME}:${own.port}`,
    orig: true,
    failover: '1s',
  };
  const inside = { 'trust-domain': 'metro' };
  const rig = await startRig(t, {
    transport,
    config: { dns: { servers: dns.address }, peers: { 'metro-ims': { ...core, ...inside }, county: inside } },
  });
  const database = tempFolder(t);
  cpSync('/usr/share/kamailio/dbtext/kamailio', database, { recursive: true });
  const ends = { own, gateway: rig.core.gateway, clients: rig.core.address };
  const kamailio = await startKamailio(
    t,
    scscfConfiguration({ ...ends, service: rig.serviceId, database, set: SET }),
    own.port,
  );
  rig.core.gateway = own;
  t.teardown(() => {
    if (!t.passing()) t.comment(kamailio.log);
  });
  const answered = (method: string) =>
    rig.event(
      'sip',
      ({ traffic }) =>
        traffic.direction === 'out' &&
        new RegExp(`^SIP/2.0 200 [^]*CSeq: \\d+ ${method}`).test(String(traffic.bytes)),
    );
  return { rig, dns, answered };
}

for (const transport of ['udp', 'tcp'] as const) {
  t.test(`${transport}: the main flow, by named routes, past a dead SRV target`, async (t) => {
    const { rig, dns } = await behindKamailio(t, transport);
    await runMainFlow(t, rig);
    const [invite] = rig.bob.allReceived('INVITE');
    t.match(invite.header('Record-Route'), SCSCF_NAME);
    t.same(
      dns.asked.filter((question) => question.includes('scscf')),
      [],
      'the name in the route is never looked up',
    );
  });

  t.test(
    `${transport}: a third-party REGISTER logs a user on, and the reg event logs the user off`,
    async (t) => {
      const { rig, answered } = await behindKamailio(t, transport);
      const { erin } = rig;
      t.equal((await refusal(erin.call(GROUPS.mutualAid))).status, 404);
      await register(erin, {});
      await answered('REGISTER');
      await answered('NOTIFY');
      await (await erin.call(GROUPS.mutualAid)).leave();

      await register(erin, { headers: { Subject: 'by the network' } });
      t.ok(
        await until(
          async () => (await erin.alert(GROUPS.mutualAid, { cancel: true })).status === 404,
          'the log-off',
        ),
      );
    },
  );

  t.test(`${transport}: a user who registers one identity calls as another of its set`, async (t) => {
    const { rig, answered } = await behindKamailio(t, transport);
    const erin = rig.addClient('erin', { sipId: SET[0] });
    await register(erin, {});
    await answered('REGISTER');
    await erin.call(GROUPS.mutualAid, { headers: { 'P-Asserted-Identity': `<${SET[1]}>` } });
    t.ok(await rig.server.nextLeg(userNamed('erin').id));
  });

  t.test(`${transport}: the core's icid is echoed, carried on, and finds the call`, async (t) => {
    const { rig } = await behindKamailio(t, transport);
    const { response } = await rig.alice.call(GROUPS.mutualAid);
    const icid = `icid-value=icid-${response.header('Call-ID')}`;
    t.equal(response.header('P-Charging-Vector'), `${icid};orig-ioi=ims.test;term-ioi=metro.example.org`);
    const { first } = await rig.server.nextLeg(rig.alice.id);
    t.equal(first.header('P-Charging-Vector'), `${icid};orig-ioi=metro.example.org`);
    const query = encodeURIComponent(icid.slice('icid-value='.length));
    t.match(await (await fetch(rig.url(`/api/activities?icid=${query}`))).json(), {
      items: [{ user: rig.alice.id }],
    });
  });
}

t.test("the core closes its connection, and the gateway's BYE and next call still reach it", async (t) => {
  const { rig } = await behindKamailio(t, 'tcp');
  const call = await rig.alice.call(GROUPS.mutualAid);
  const leg = await rig.server.nextLeg(rig.alice.id);
  await leg.established();
  const { connections } = rig.gateway.stats();
  await rig.alice.request('OPTIONS', { headers: { Subject: 'close' } });
  await until(() => rig.gateway.stats().connections < connections, 'the connection to close');
  leg.hangUp();
  t.ok(await call.ended());
  await rig.server.invite(rig.bob.id);
  t.ok((await rig.bob.nextCall()).invite);
});
