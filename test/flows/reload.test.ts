import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import t from 'tap';
import { formatHop } from '../../src/runtime/address.js';
import { makeCertificates } from '../support/certificates.js';
import { editConfig } from '../support/reconfigure.js';
import { GROUPS, refusal, startRig, type Rig } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat } = GROUPS;

/** A call over a session. `goesOn` proves that speech and signalling still cross it. */
async function callInProgress(t, { alice, server }: Rig) {
  const call = await (await alice.preEstablish()).call(mutualAid, { implicitFloor: true });
  const leg = await server.nextLeg(alice.id);
  return async () => {
    const spoken = call.speak(2);
    t.same(await leg.hear(2), spoken, 'speech still crosses');
    t.equal((await call.leave()).status, 200);
    await leg.ended();
  };
}

t.test('a new peer takes over a group, with its affiliations, while a call goes on', async (t) => {
  const rig = await startRig(t);
  await rig.bob.affiliate(chat);
  const goesOn = await callInProgress(t, rig);
  const other = await rig.addServer('sip:controlling@state.example.org');
  const address = formatHop(other.station.address);
  const state = {
    role: 'controlling',
    interface: 'boundary',
    sources: '127.0.0.1',
    address,
    identity: other.id,
  };
  editConfig(rig, { peers: { state: { ...state, serves: [chat] }, county: { failover: '3s' } } });

  const response = await fetch(rig.url('/api/reload'), { method: 'POST' });
  t.same([response.status, (await response.json()).changed], [200, ['peers.county.failover', 'peers.state']]);
  await until(() => other.affiliations.usersOf(chat).includes(rig.bob.id));
  t.same(
    rig.gateway.operations.peers().map(({ name }) => name),
    ['metro-ims', 'county', 'state'],
  );
  await goesOn();

  editConfig(rig, { peers: { state: undefined } });
  t.match(await rig.gateway.reload(), { faults: { length: 0 }, changed: ['peers.state'] });
  await rig.bob.call(chat);
  await rig.server.nextLeg(rig.bob.id);
  t.same(
    rig.eventsOf('notice').filter(({ level }) => level === 'error'),
    [],
  );
});

t.test('limits, timers and dialect files take effect; other keys are named and do not', async (t) => {
  const dialect = (value: string) =>
    `version: 1\nname: own\nextends: standard\nsignalling:\n  headers:\n    - { header: Subject, action: add, value: ${value} }\n`;
  const rig = await startRig(t, {
    files: { 'own.yaml': dialect('before') },
    config: { dialects: 'own.yaml' },
    dialects: { server: 'own' },
  });
  const goesOn = await callInProgress(t, rig);
  await rig.writeFile('own.yaml', dialect('after'));
  editConfig(rig, {
    limits: { 'sessions-per-user': 1 },
    timers: { 'session-expires': '600s' },
    identity: 'sip:other@metro.example.org',
    media: { ports: '9000-9099' },
  });
  const restart = ['identity', 'media.ports'];
  t.hasStrict(await rig.gateway.reload(), {
    changed: ['timers.session-expires', 'limits.sessions-per-user'],
    restart,
  });
  t.match(rig.eventsOf('notice').at(-1).message, 'only at a restart: identity, media.ports');
  t.match(await refusal(rig.alice.preEstablish()), /sessions-per-user/);
  await rig.bob.call(chat);
  await rig.server.received('INVITE');
  const invite = await rig.server.received('INVITE');
  t.same([invite.header('Subject'), Number.parseInt(invite.header('Session-Expires'))], ['after', 600]);
  t.match(
    await rig.gateway.reload(),
    { changed: { length: 0 }, restart },
    'they are named until the restart',
  );
  await goesOn();
});

t.test('a file with any fault changes nothing', async (t) => {
  const rig = await startRig(t);
  const goesOn = await callInProgress(t, rig);
  const good = readFileSync(rig.configFile, 'utf8');
  for (const [changes, fault] of [
    [{ timers: { t1: 'soon' } }, /gateway\.yaml:\d+:\d+: .*expected a duration/],
    [{ peers: { county: { dialect: 'standrad' } } }, /did you mean "standard"/],
    [{ dialects: 'absent.yaml' }, /absent\.yaml/],
    [{ peers: { 'metro-ims': { authentication: 'digest' } } }, /authorisation\.digest\.credentials/],
    [{ interfaces: { access: { tls: { certificate: 'absent.pem', key: 'absent.pem' } } } }, /absent\.pem/],
    [
      { keys: { provisioned: [{ id: '3'.repeat(8), key: '1'.repeat(32), peer: 'nobody' }] } },
      /name of a controlling/,
    ],
    [
      { interfaces: { third: { listen: 'udp://127.0.0.1:0' } }, peers: { county: { interface: 'third' } } },
      /third is new, and that needs a restart/,
    ],
  ] as const) {
    writeFileSync(rig.configFile, good);
    editConfig(rig, { ...changes, limits: { 'sessions-per-user': 1 } });
    const response = await fetch(rig.url('/api/reload'), { method: 'POST' });
    t.match([response.status, await response.json()], [422, { faults: [fault], changed: { length: 0 } }]);
  }
  await t.resolves(rig.alice.preEstablish(), 'the limit beside each fault was not taken');
  await goesOn();
});

t.test('a renewed certificate is shown to new connections, and open ones stay', async (t) => {
  const { directory, loopback, misnamed } = await makeCertificates(t);
  const tls = { certificate: join(directory, 'own.pem'), key: join(directory, 'own.key') };
  const install = ({ files }) => Object.keys(tls).forEach((name) => copyFileSync(files[name], tls[name]));
  install(loopback);
  const listen = ['udp://127.0.0.1:0', 'tls://127.0.0.1:0'];
  const rig = await startRig(t, { config: { interfaces: { access: { listen, tls } } } });
  const open = async () => {
    const { port } = rig.gateway.addresses('access')[1];
    const socket = connect({ host: '127.0.0.1', port, rejectUnauthorized: false }).on(
      'error',
      () => undefined,
    );
    t.teardown(() => void socket.destroy());
    await once(socket, 'secureConnect');
    return socket;
  };
  const first = await open();
  copyFileSync(misnamed.files.certificate, tls.certificate);
  t.match((await rig.gateway.reload()).faults, [/cannot be used together/]);
  t.equal((await open()).getPeerCertificate().subject.CN, 'loopback');
  install(misnamed);
  t.same((await rig.gateway.reload()).faults, []);
  t.equal((await open()).getPeerCertificate().subject.CN, 'misnamed');
  first.write('\r\n\r\n');
  t.equal(String((await once(first, 'data'))[0]), '\r\n');
});
