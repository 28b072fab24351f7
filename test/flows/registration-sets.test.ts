/** Implicit registration sets and the reg event, with literal messages from an S-CSCF on a bare socket. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import t, { type Test } from 'tap';
import { Log } from '../../src/lab/peer/log.js';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, startRig, userNamed } from '../support/rig.js';

const [ERIN, BOB, DAVE] = ['erin', 'bob', 'dave'].map(userNamed);
const [TEL, ALIAS] = ['tel:+15550199', 'sip:unit-12@ims.metro.example.org'];
const header = (text, name) => new RegExp(`^${name}: (.*)\r$`, 'im').exec(text)?.[1];
const sip = (lines, body = '') =>
  [...lines, `Content-Length: ${Buffer.byteLength(body)}`, '', body].join('\r\n');

const registration = (aor, state, contacts = {}) =>
  `<registration aor="${aor}" id="a" state="${state}">` +
  Object.entries(contacts)
    .map(([uri, is]) => `<contact id="c" state="${is}" event="deactivated"><uri>${uri}</uri></contact>`)
    .join('') +
  '</registration>';

async function behindCore(t: Test, peer = {}) {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  t.teardown(() => void socket.close());
  const here = `127.0.0.1:${socket.address().port}`;
  const received = new Log<Buffer>('the core');
  const next = async (matches, what) => String(await received.next((bytes) => matches(String(bytes)), what));
  socket.on('message', (datagram) => received.add(datagram));
  const clock = new FakeClock();
  const config = { peers: { 'metro-ims': { address: `udp://${here}`, ...peer } } };
  const rig = await startRig(t, { clock, config });
  const send = (text) => socket.send(text, rig.core.gateway.port, '127.0.0.1');
  let sequence = 0;
  const request = async (method, uri, lines, body?) => {
    const cseq = `CSeq: ${++sequence} ${method}`;
    const via = `Via: SIP/2.0/UDP ${here};branch=z9hG4bK${sequence}`;
    send(
      sip(
        [`${method} ${uri} SIP/2.0`, via, 'Max-Forwards: 70', cseq, `Contact: <sip:${here}>`, ...lines],
        body,
      ),
    );
    return Number((await next((text) => text.startsWith('SIP/') && text.includes(cseq), cseq)).slice(8, 11));
  };

  async function register(
    aor,
    { associated = [], token = undefined, device = 'a', expires = 3600, claimed = [] },
  ) {
    const dialog = [
      'Via: SIP/2.0/UDP 127.0.0.9;branch=z9hG4bKue',
      `From: <${aor}>;tag=1`,
      `To: <${aor}>`,
      'Call-ID: ue',
      'CSeq: 1 REGISTER',
    ];
    const listed = (uris) => uris.map((uri) => `P-Associated-URI: <${uri}>`);
    const info =
      token &&
      `<mcpttinfo><mcptt-Params><mcptt-access-token>${token}</mcptt-access-token>` +
        `<mcptt-client-id>urn:uuid:${device}</mcptt-client-id></mcptt-Params></mcpttinfo>`;
    const contact = `Contact: <sip:${device}@127.0.0.9;transport=tcp>`;
    const type = 'Content-Type: application/vnd.3gpp.mcptt-info+xml';
    const parts = [
      sip(['REGISTER sip:ims.metro.example.org SIP/2.0', ...dialog, contact, type, ...listed(claimed)], info),
      sip(['SIP/2.0 200 OK', ...dialog, ...listed(associated)]),
    ].map((nested) => `--b\r\nContent-Type: message/sip\r\n\r\n${nested}\r\n`);
    const lines = [`From: <sip:${here}>;tag=1`, `To: <${aor}>`, 'Call-ID: core', `Expires: ${expires}`];
    return request(
      'REGISTER',
      rig.serviceId,
      [...lines, 'Content-Type: multipart/mixed;boundary=b'],
      `${parts.join('')}--b--`,
    );
  }

  const answered = new Set();
  async function subscription(status = '200 OK') {
    const isNew = (text) => text.startsWith('SUBSCRIBE') && !answered.has(header(text, 'Via'));
    const text = await next(isNew, 'SUBSCRIBE');
    answered.add(header(text, 'Via'));
    const to = `${header(text, 'To').replace(/;tag=.*/, '')};tag=core`;
    const copied = ['Via', 'From', 'Call-ID', 'CSeq'].map((name) => `${name}: ${header(text, name)}`);
    send(sip([`SIP/2.0 ${status}`, ...copied, `To: ${to}`, `Contact: <sip:${here}>`, 'Expires: 600']));
    const lines = [
      `From: ${to}`,
      `To: ${header(text, 'From')}`,
      `Call-ID: ${header(text, 'Call-ID')}`,
      'Event: reg',
    ];
    await rig.event('activity-ended', (ended) => isSubscribe(ended));
    const notify = (version, kind, registrations, state = 'active;expires=600') =>
      request(
        'NOTIFY',
        /<(.*)>/.exec(header(text, 'Contact'))[1],
        [...lines, `Subscription-State: ${state}`, 'Content-Type: application/reginfo+xml'],
        `<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="${version}" state="${kind}">${registrations}</reginfo>`,
      );
    return { text, notify };
  }
  const isSubscribe = ({ activity }) =>
    rig
      .eventsOf('activity-started')
      .some((started) => started.activity === activity && started.procedure === 'registration-subscribe');

  /** The user for whom the server takes an alert from this identity, or else the refusal's status. */
  async function senderOf(identity) {
    const lines = [
      `From: <${identity}>;tag=1`,
      `To: <${rig.serviceId}>`,
      `Call-ID: m${sequence}`,
      `P-Asserted-Identity: <${identity}>`,
    ];
    const status = await request(
      'MESSAGE',
      rig.serviceId,
      [...lines, 'Content-Type: application/vnd.3gpp.mcptt-info+xml'],
      `<mcpttinfo><mcptt-Params><mcptt-request-uri>${GROUPS.mutualAid}</mcptt-request-uri><alert-ind>false</alert-ind></mcptt-Params></mcpttinfo>`,
    );
    return status === 200 ? (await rig.server.received('MESSAGE')).info.callingUserId : status;
  }
  return { rig, clock, register, subscription, senderOf, received, token: await rig.issuer.token(ERIN.id) };
}

t.test('a user who registers one identity may use the others of its set, until it ends', async (t) => {
  const { rig, register, senderOf, received, token } = await behindCore(t, { 'reg-event': false });
  t.equal(await register(ERIN.sipId, { associated: [ERIN.sipId, TEL], token, claimed: [ALIAS] }), 200);
  t.equal(await senderOf(TEL), ERIN.id);
  t.equal(await senderOf(ALIAS), 404, "the client's own word counts for nothing");
  await register(ERIN.sipId, {});
  await rig.restart();
  t.equal(await senderOf(TEL), ERIN.id, 'neither a bare refresh nor a restart loses the set');
  await register(TEL, { expires: 0 });
  t.same([await senderOf(TEL), await senderOf(ERIN.sipId)], [404, 404]);
  t.notOk(received.items.some((bytes) => String(bytes).startsWith('SUBSCRIBE')));
});

t.test('a set widens a binding from the policy too, but never chooses between two users', async (t) => {
  const { clock, register, senderOf } = await behindCore(t, { 'reg-event': false });
  await register(ALIAS, { associated: [BOB.sipId], expires: 60 });
  t.equal(await senderOf(ALIAS), BOB.id);
  clock.advance(60_000);
  t.equal(await senderOf(ALIAS), 404, 'the set expires with the registration');
  await register(TEL, { associated: [BOB.sipId, DAVE.sipId] });
  t.same([await senderOf(TEL), await senderOf(DAVE.sipId)], [403, DAVE.id]);
});

t.test('the reg event changes the set, and de-registers the user', async (t) => {
  const { rig, register, subscription, senderOf, token } = await behindCore(t);
  await register(ERIN.sipId, { token });
  const { text, notify } = await subscription();
  t.ok(text.startsWith(`SUBSCRIBE ${ERIN.sipId} `));
  t.same(
    ['Event', 'Accept', 'P-Asserted-Identity'].map((name) => header(text, name)),
    ['reg', 'application/reginfo+xml', `<${rig.serviceId}>`],
  );
  t.equal(await notify(0, 'full', registration(ERIN.sipId, 'active') + registration(TEL, 'active')), 200);
  t.equal(await senderOf(TEL), ERIN.id);
  await notify(1, 'partial', registration(TEL, 'terminated') + registration(ALIAS, 'active'));
  await notify(1, 'partial', registration(ERIN.sipId, 'terminated'));
  t.same([await senderOf(TEL), await senderOf(ALIAS)], [404, ERIN.id], 'a repeated version is discarded');

  const all = registration(ERIN.sipId, 'terminated') + registration(ALIAS, 'terminated');
  t.equal(await notify(2, 'full', all, 'terminated;reason=noresource'), 200);
  t.same([await senderOf(ERIN.sipId), await senderOf(ALIAS)], [404, 404]);
  await rig.assertClean();
});

t.test("the end of one contact logs off that client, and not the user's other", async (t) => {
  const { rig, register, subscription, senderOf, token } = await behindCore(t);
  await register(ERIN.sipId, { token, device: 'a' });
  await register(ERIN.sipId, { token, device: 'b' });
  const { notify } = await subscription();
  await notify(
    0,
    'full',
    registration(ERIN.sipId, 'active', { 'sip:a@127.0.0.9': 'terminated', 'sip:b@127.0.0.9': 'active' }),
  );
  t.equal(await senderOf(ERIN.sipId), ERIN.id);
  await notify(1, 'partial', registration(ERIN.sipId, 'active', { 'sip:b@127.0.0.9': 'terminated' }));
  t.equal(await senderOf(ERIN.sipId), 404);
  t.same(rig.errors, []);
});

t.test('the subscription is refreshed, made again after a failure or a restart, and ended', async (t) => {
  const { rig, clock, register, subscription, senderOf, token } = await behindCore(t);
  await register(ERIN.sipId, { token });
  await subscription('403 Forbidden');
  t.equal(await senderOf(ERIN.sipId), ERIN.id, 'a refusal costs the user nothing');
  clock.advance(1000);
  await register(ERIN.sipId, {});
  await subscription('500 Server Internal Error');
  clock.advance(5000);
  const first = await subscription();
  clock.advance(300_000);
  const refresh = await subscription();
  t.equal(header(refresh.text, 'Call-ID'), header(first.text, 'Call-ID'));
  t.equal(await first.notify(0, 'full', '<registration'), 400);
  clock.advance(10_000);
  await subscription();

  await rig.restart();
  await subscription();
  await register(ERIN.sipId, { expires: 0 });
  t.equal(header((await subscription()).text, 'Expires'), '0');
  await rig.assertClean();
});
