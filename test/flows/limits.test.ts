/** The keys under `limits`, each through a whole gateway. Those on calls, sessions and rates are in capacity.test.ts. */
import { once } from 'node:events';
import { connect } from 'node:net';
import t from 'tap';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import { ALICE, infoXml, listXml, multipart, MULTIPART } from '../mcptt/fixtures.js';
import { FakeClock } from '../support/fake-clock.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';

const { mutualAid, chat } = GROUPS;
const outcome = (response) => [response.status, response.header('Warning')];

/** The gateway's clock stands still in these tests, so a refusal that waited for anything would never come. */
const startWith = (t, limits, options = {}) =>
  startRig(t, { clock: new FakeClock(), config: { limits }, ...options });

t.test('a request past a limit on its size or shape is refused by name, and does not cross', async (t) => {
  const rig = await startWith(t, {
    'message-bytes': 8000,
    headers: 40,
    'body-parts': 3,
    'xml-depth': 8,
    'list-entries': 2,
  });
  const typed = (type, body) => ({ headers: { 'Content-Type': type }, body });
  const cases = [
    [513, 'message-bytes (8000)', typed('text/plain', 'a'.repeat(8000))],
    [513, 'headers (40)', { headers: { Subject: Array(40).fill('a') } }],
    [413, 'body-parts (3)', typed(MULTIPART, multipart(...Array(4).fill(['text/plain', 'part'])))],
    [413, 'xml-depth (8)', typed(MEDIA_TYPES.info, infoXml(`${'<a>'.repeat(7)}${'</a>'.repeat(7)}`))],
    [
      413,
      'list-entries (2)',
      typed(MEDIA_TYPES.list, listXml([1, 2, 3].map((n) => `<entry uri="${ALICE}${n}"/>`).join(''))),
    ],
  ];
  for (const [status, limit, tweaks] of cases) {
    t.match(outcome(await rig.alice.alert(mutualAid, tweaks)), [status, `past the limit ${limit}`], limit);
  }
  t.same(rig.server.allReceived(), []);
});

t.test('connections and half-sent', async (t) => {
  const clock = new FakeClock();
  const rig = await startWith(t, { connections: 1, 'half-sent': '3s' }, { clock, transport: 'tcp' });
  async function send(ending) {
    const socket = connect(rig.core.gateway.port, '127.0.0.1');
    t.teardown(() => void socket.destroy());
    await once(socket, 'connect');
    const heard = { text: '' };
    socket.on('data', (bytes) => (heard.text += bytes));
    socket.write(
      `OPTIONS sip:a@127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1:${socket.localPort};branch=z9hG4bK1\r\n` +
        `From: <sip:a@127.0.0.1>;tag=1\r\nTo: <sip:a@127.0.0.1>\r\nCall-ID: ${socket.localPort}\r\nCSeq: 1 OPTIONS\r\n${ending}`,
    );
    return heard;
  }
  const stalled = await send('Subject: and then nothing');
  const surplus = await send('\r\n');
  t.match(await until(() => surplus.text), /^SIP\/2\.0 503 .*past the limit connections \(1\)/s);
  t.equal(stalled.text, '');
  clock.advance(3000);
  t.match(await until(() => stalled.text), /^SIP\/2\.0 408 .*half-sent/s);
});

t.test('what one user may hold', async (t) => {
  const rig = await startWith(t, {
    'clients-per-user': 1,
    'affiliations-per-user': 1,
    'subscriptions-per-user': 1,
  });
  const { erin, bob } = rig;
  t.equal((await erin.authorise()).status, 200);
  const second = rig.addClient('erin', { sipId: 'sip:erin-2@ims.metro.example.org' });
  t.match(await second.authorise(), { status: 486, warning: 164 });
  t.ok(await rig.event('activity-ended', ({ cause }) => cause.includes('clients-per-user (1)')));

  await bob.affiliate(mutualAid);
  t.match(await refusal(bob.call(chat, { type: 'chat' })), { status: 486, warning: 102 });
  t.ok(await rig.event('activity-ended', ({ cause }) => cause.includes('affiliations-per-user')));

  await erin.subscribeToAffiliation();
  t.match(outcome((await refusal(erin.subscribeToAffiliation())).response), [
    486,
    'subscriptions-per-user (1)',
  ]);
});

t.test('while the event loop lags, only emergencies and calls in progress are served', async (t) => {
  const rig = await startWith(t, { 'event-loop-lag': '5s' });
  const call = await (await rig.alice.preEstablish()).call(mutualAid);
  const isShedding = async () => (await rig.dave.request('FLASH')).status === 503;

  // Each sample then seems to come a minute late, however fast the machine is.
  const now = performance.now.bind(performance);
  let [stall, lost] = [60_000, 0];
  t.capture(performance, 'now', () => now() + (lost += stall));
  await until(isShedding);
  const { response } = await refusal(rig.bob.call(chat, { type: 'chat' }));
  t.match([...outcome(response), response.header('Retry-After')], [503, 'event-loop-lag (5000)', '5']);
  t.ok(await rig.bob.call(chat, { type: 'chat', urgency: 'emergency' }));
  t.equal((await rig.dave.alert(mutualAid)).status, 200);
  t.ok(await call.takeFloor());
  t.equal((await call.reinvite()).status, 200);
  t.equal((await call.leave()).status, 200);

  stall = 0;
  await until(async () => !(await isShedding()));
  t.ok(await rig.dave.call(mutualAid));
});

t.test('an emergency whose indicator is encrypted is not shed', async (t) => {
  const rig = await startWith(t, { 'requests-per-second': 3 }, { protect: 'client' });
  const session = await rig.alice.preEstablish();
  await until(async () => (await rig.dave.request('FLASH')).status === 503);
  t.ok(await session.call(mutualAid, { urgency: 'emergency' }), 'in a REFER');
  t.ok(await rig.bob.call(chat, { type: 'chat', urgency: 'emergency' }), 'in an INVITE');
  t.equal((await rig.dave.alert(mutualAid)).status, 200, 'in an alert');
});
