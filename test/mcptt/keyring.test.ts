import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import t from 'tap';
import { configSchema } from '../../src/config/schema.js';
import { McpttInfo } from '../../src/mcptt/info.js';
import { deriveFloorKey, deriveXmlKey } from '../../src/mcptt/keys/derive.js';
import { Keyring } from '../../src/mcptt/keys/keyring.js';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import { TrialKms } from '../../src/mcptt/mikey/trial-kms.js';
import { SipHeaders } from '../../src/sip/headers.js';
import { FakeClock } from '../support/fake-clock.js';
import { ALICE, CSK, limits, MASTER, opening, receive, sealing, send } from './fixtures.js';

const BOB = 'sip:bob@example.org';
const GATEWAY = 'sip:mcptt@example.org';
const COUNTY = 'sip:controlling@county.example.org';
const KEY = MASTER.toString('hex');
const INFO = McpttInfo.of({ accessToken: 'token' });
const NOW = Date.UTC(2030, 0, 1);

async function open(t, keys, { files = {}, protection = {}, clock = new FakeClock(NOW) } = {}) {
  const common = { interface: 'a', sources: '127.0.0.1', address: 'udp://127.0.0.1:9', protection };
  const values = configSchema.parse({
    version: 1,
    identity: GATEWAY,
    interfaces: { a: { listen: ['udp://127.0.0.1:0'] } },
    media: { address: '127.0.0.1', ports: '21000-21999' },
    peers: {
      ims: { ...common, role: 'access', authentication: 'asserted', serves: 'sip:*@example.org' },
      other: { ...common, role: 'access', authentication: 'asserted', serves: 'sip:*@other.example.org' },
      county: { ...common, role: 'controlling', identity: COUNTY, serves: 'sip:*@county.example.org' },
    },
    policy: 'policy.yaml',
    keys,
  });
  const directory = t.testdir(files);
  const keyring = await Keyring.open({ ...values, directory }, { clock });
  t.teardown(() => keyring.close());
  return Object.assign(keyring, { directory });
}

const floorIds = (keyring, party) => keyring.floorKeys(party).map(({ id }) => id.toString(16));
const county = { peer: 'county' };

t.test('a CSK serves only its owner, and an SPK only its peer', async (t) => {
  const provisioned = [
    { id: '20000001', key: KEY, user: 'sip:alice@EXAMPLE.org' },
    { id: '30000001', key: KEY, peer: 'county' },
  ];
  const keyring = await open(t, { provisioned });
  const fromAlice = send({ info: INFO }, sealing(CSK));
  t.equal(receive(fromAlice, keyring.inbound({ peer: 'ims', user: ALICE })).info.accessToken, 'token');
  t.equal(
    receive(fromAlice, keyring.inbound({ peer: 'ims' })).protectedBy.user,
    ALICE,
    'a sender not yet known',
  );
  for (const party of [{ peer: 'ims', user: BOB }, { peer: 'other' }, county, { ...county, user: ALICE }]) {
    t.throws(() => receive(fromAlice, keyring.inbound(party)), { warning: 139 }, inspect(party));
  }
  t.equal(keyring.inbound({ peer: 'ims' }).find(0x30000001), undefined);
  t.equal(keyring.outbound({ peer: 'ims', user: BOB }), undefined);
  t.equal(keyring.outbound({ peer: 'ims' }), undefined);

  const spk = (identity) => deriveXmlKey({ id: 0x30000001, key: MASTER }, identity);
  t.ok(receive(send({ info: INFO }, sealing(spk(COUNTY))), keyring.inbound(county)).info);
  t.ok(receive(send({ info: INFO }, keyring.outbound(county)), opening(spk(GATEWAY), true)).info);
  t.same(keyring.floorKeys(county), [deriveFloorKey({ id: 0x30000001, key: MASTER })]);
  t.notMatch(JSON.stringify(keyring.list()) + inspect(keyring, { depth: 9 }), /000102|00 01 02/);
});

t.test('a peer that requires protection is never sent anything in clear', async (t) => {
  const keyring = await open(t, {}, { protection: { required: true } });
  t.throws(() => send({ info: INFO }, keyring.outbound(county)), { warning: 140 });
  t.throws(() => receive(send({ info: INFO }), keyring.inbound(county)), { warning: 139 });
  t.equal(keyring.floorKeys(county).length, 1);
});

t.test("a peer's settings choose what is protected", async (t) => {
  const protection = { integrity: false, floor: false, 'key-identity': ALICE, 'tuple-ids': 'clear' };
  const keyring = await open(
    t,
    { provisioned: [{ id: '30000001', key: KEY, peer: 'county' }] },
    { protection },
  );
  const key = deriveXmlKey({ id: 0x30000001, key: MASTER }, ALICE);
  t.has(keyring.outbound(county), { key, confidentiality: true, integrity: false, tupleIds: false });
  t.has(keyring.inbound(county).find(key.id), key);
  t.same(keyring.floorKeys(county), []);
});

t.test('a key rotates while the old one still receives', async (t) => {
  const keyring = await open(t, { provisioned: [{ id: '30000001', key: KEY, peer: 'county' }] });
  const heard = [];
  const stop = keyring.onChange((owner) => heard.push([owner.peer, ...floorIds(keyring, county)]));
  const next = { id: '30000002', key: 'ff'.repeat(16), peer: 'county' };
  t.has(keyring.add({ ...next, send: false }), { id: '30000002', kind: 'spk', source: 'api', send: false });
  keyring.add(next);
  t.equal(keyring.outbound(county).key.id, 0x30000002);
  t.ok(keyring.inbound(county).find(0x30000001));
  t.same([keyring.remove('30000001'), keyring.remove('30000001'), keyring.remove('x')], [true, false, false]);
  stop();
  keyring.remove('30000002');
  t.same(heard, [
    ['county', '30000001', '30000002'],
    ['county', '30000002', '30000001'],
    ['county', '30000002'],
  ]);
});

t.test('a bad key is refused, and never shown', async (t) => {
  const keyring = await open(t, { provisioned: [{ id: '30000001', key: KEY, peer: 'county' }] });
  for (const [fields, message] of [
    [{ key: 'secret' }, 'key: expected 32 hex digits'],
    [{ id: '20000002' }, 'id: expected 3 as the first digit of an SPK-ID'],
    [{ id: '30000001', key: 'ff'.repeat(16) }, 'id: another key has this id'],
    [{ peer: 'ims' }, 'peer: expected the name of a controlling or participating peer'],
    [{ user: ALICE }, 'the key: expected either peer, for an SPK, or user, for a CSK'],
    [
      { id: '20000002', peer: undefined, user: 'alice' },
      'user: expected an MCPTT ID, but a URI has no scheme',
    ],
  ]) {
    t.throws(() => keyring.add({ id: '30000002', key: KEY, peer: 'county', ...fields }), {
      name: 'UsageError',
      message: new RegExp(`^${message}$`),
    });
  }
});

t.test('the key file reloads as a whole or not at all', async (t) => {
  process.env.TEST_SPK = KEY;
  const file = (...ids) =>
    `version: 1\nkeys:\n${ids.map((id) => `  - id: ${id}\n    key: \${TEST_SPK}\n    peer: county\n`).join('')}`;
  const keyring = await open(t, { file: 'keys.yaml' }, { files: { 'keys.yaml': file('30000001') } });
  const reload = (text) => {
    writeFileSync(join(keyring.directory, 'keys.yaml'), text);
    return keyring.reload();
  };
  await reload(file('30000001', '3000e002'));
  t.same(floorIds(keyring, county), ['3000e002', '30000001']);
  await t.rejects(reload(file('30000003', '30000003')), {
    message: /keys\.yaml:6:9: .*another key has this id/,
  });
  t.same(floorIds(keyring, county), ['3000e002', '30000001']);
  keyring.add({ id: '30000009', key: KEY, peer: 'county' });
  await reload(file('3000e002'));
  t.same(floorIds(keyring, county), ['30000009', '3000e002'], 'a rotation made through the API stands');
});

t.test("each of a user's clients is sent its own latest key", async (t) => {
  const keyring = await open(t, {});
  const set = (clientId, id) => keyring.setClientKey(ALICE, clientId, { id, key: MASTER });
  const sending = (more) => keyring.outbound({ peer: 'ims', user: ALICE, ...more })?.key.id;
  for (const id of [1, 2, 3, 3]) set('radio', id);
  set('tablet', 4);
  t.same([{ clientId: 'radio' }, { keyId: 2 }, { keyId: 4 }, { clientId: 'desk' }].map(sending), [
    3,
    3,
    4,
    undefined,
  ]);
  t.same(floorIds(keyring, { peer: 'ims', user: ALICE, keyId: 3 }), ['3', '2', '4']);
  keyring.setClientKey(BOB, 'radio', { id: 4, key: Buffer.alloc(16) });
  t.equal(keyring.inbound({ peer: 'ims' }).find(4).user, ALICE, "choosing another's id does not displace it");
  keyring.forgetClient(ALICE, 'radio');
  t.same(floorIds(keyring, { peer: 'ims', user: ALICE }), ['4']);
});

const kms = new TrialKms();
const KMS_FILE = kms.fileFor(GATEWAY, NOW);
const withKms = (t, file, keys = {}, clock?) =>
  open(t, { kms: 'kms.yaml', ...keys }, { files: { 'kms.yaml': JSON.stringify(file) }, clock });
const upload = (more = {}, by = kms) => by.upload({ user: ALICE, server: GATEWAY, now: NOW, ...more });
const offer = (keyring, body, more = {}) =>
  keyring.openUpload(SipHeaders.of({ 'Content-Type': MEDIA_TYPES.mikey }), body, {
    peer: 'ims',
    limits,
    ...more,
  });

t.test('a client uploads its CSK with a token that is encrypted under it', async (t) => {
  const clock = new FakeClock(NOW);
  const keyring = await withKms(t, KMS_FILE, {}, clock);
  const { csk, message } = upload();
  const others = [{ type: MEDIA_TYPES.mikey, headers: new SipHeaders(), body: message }];
  const request = send({ info: INFO, others }, sealing(deriveXmlKey(csk, ALICE)));
  const opened = await keyring.openUpload(request.headers, request.body, {
    peer: 'ims',
    limits,
    sender: 'sip:1@ims',
  });
  t.has(opened, { user: ALICE, keyId: csk.id, key: csk.key, rand: csk.rand });
  t.equal(receive(request, opened.keys).info.accessToken, 'token');
  t.same(keyring.list(), [], 'it is not held until the token has been checked');

  await t.rejects(offer(keyring, message, { sender: 'sip:2@ims' }), { message: /replay/ });
  t.ok(
    await offer(keyring, Buffer.from(message.toString('base64')), { sender: 'sip:1@ims' }),
    'its sender may repeat it',
  );
  clock.advance(301_000);
  await t.rejects(offer(keyring, message, { sender: 'sip:1@ims' }), {
    warning: 140,
    message: /301 s before/,
  });
});

t.test('an upload is refused unless its KMS vouches for it', async (t) => {
  const keyring = await withKms(t, KMS_FILE, { 'upload-queue': 2 });
  const { message } = upload();
  const renamed = Buffer.from(message.toString('latin1').replace('alice', 'carol'), 'latin1');
  await t.rejects(offer(keyring, renamed), { warning: 139 });
  await t.rejects(offer(keyring, upload({}, new TrialKms()).message), { warning: 139 });
  await t.rejects(offer(keyring, upload({ server: COUNTY }).message), { message: /no key set for period/ });
  await t.rejects(offer(keyring, upload().message, { peer: 'other' }), { message: /does not serve/ });
  await t.rejects(offer(keyring, message.subarray(0, 99)), { name: 'MalformedInput' });
  const outcomes = await Promise.allSettled([1, 2, 3].map(() => offer(keyring, message)));
  t.match(outcomes, [
    { status: 'fulfilled' },
    { reason: { message: /replay/ } },
    { reason: { name: 'UploadsUnavailable' } },
  ]);

  const pending = t.rejects(offer(keyring, upload().message), { name: 'UploadsUnavailable' });
  await keyring.close();
  await pending;
});

t.test('hidden identities, base64 UIDs, and a time after the NTP era ends', async (t) => {
  const now = Date.UTC(2040, 0, 1);
  const other = new TrialKms('base64');
  const keyring = await withKms(t, other.fileFor(GATEWAY, now), {}, new FakeClock(now));
  const { csk, message } = upload({ now, hideIdentities: true }, other);
  t.notMatch(message.toString('latin1'), 'sip:');
  await t.rejects(offer(keyring, message, { candidates: [BOB] }), { message: /hides its sender/ });
  t.has(await offer(keyring, message, { candidates: [BOB, ALICE] }), { user: ALICE, key: csk.key });
});

t.test('a KMS file with the wrong key stops start-up', async (t) => {
  const sets = KMS_FILE['key-sets'].map((set) => ({ ...set, uri: COUNTY }));
  await t.rejects(withKms(t, { ...KMS_FILE, 'key-sets': sets }), {
    message: /kms\.yaml:1:\d+: .*expected the key that this KMS issued/,
  });
});
