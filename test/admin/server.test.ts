import { once } from 'node:events';
import t from 'tap';
import { WebSocket } from 'ws';
import * as shapes from '../../src/admin/shapes.js';
import { UsageError } from '../../src/runtime/errors.js';
import { invite } from '../inspect/messages.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { until } from '../support/until.js';
import { ask, connect, serverAlone } from './support.js';

const TOKEN = 'a-token+with/odd=characters';

t.test('with a token, only the probes and the console files are open', async (t) => {
  const { port } = await serverAlone(t, { token: TOKEN });
  const headers = { authorization: `Bearer ${TOKEN}` };
  const { paths } = (await ask(port, '/api/openapi.json', { headers })).json;
  for (const [path, methods] of Object.entries(paths)) {
    for (const method of Object.keys(methods)) {
      const { status } = await ask(port, `${method} ${path.replace(/[{}]/g, '')}`);
      t.equal(status, { '/healthz': 200, '/readyz': 503 }[path] ?? 401, `${method} ${path}`);
    }
  }
  t.ok(Object.keys(paths).length >= 20);
  t.equal((await ask(port, '/%61pi/status')).status, 401);
  t.equal((await ask(port, '/metrics', { headers: { authorization: `Bearer ${TOKEN}x` } })).status, 401);
  t.match(await ask(port, '/metrics', { headers: { ...headers, host: 'gateway.example.org' } }), {
    status: 200,
    text: 'up 1',
  });
  t.match(await ask(port, '/'), {
    status: 200,
    headers: { 'content-security-policy': /^default-src 'none'; script-src 'self';/ },
  });
  t.equal((await ask(port, '/../package.json')).status, 404);

  t.equal((await connect(port, '/api/events')).status, 401);
  t.equal((await connect(port, '/api/events', { headers })).status, 101);
  const protocols = [`bearer.${Buffer.from(TOKEN).toString('base64url')}`, 'mcptt-gateway'];
  t.equal((await connect(port, '/api/changes', { protocols })).socket.protocol, 'mcptt-gateway');
});

t.test('a page from another origin can use neither the API nor the stream', async (t) => {
  let drains = 0;
  const { port } = await serverAlone(t, {}, { drain: () => void drains++ });
  for (const headers of [
    { origin: 'https://example.org' },
    { origin: `http://127.0.0.1:${port + 1}` },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    {
      host: `rebound.example.org:${port}`,
      origin: `http://rebound.example.org:${port}`,
      'sec-fetch-site': 'same-origin',
    },
    { host: '127.0.0.1.example.org' },
  ]) {
    const statuses = [
      await ask(port, '/api/status', { headers }),
      await ask(port, 'POST /api/drain', { headers }),
      await connect(port, '/api/events', { headers }),
    ];
    t.same(
      statuses.map(({ status }) => status),
      [403, 403, 403],
      JSON.stringify(headers),
    );
  }
  t.equal(drains, 0);
  for (const host of [`localhost:${port}`, `[::1]:${port}`]) {
    t.equal((await ask(port, '/api/status', { headers: { host, origin: `http://${host}` } })).status, 200);
  }
});

t.test('start-up refuses an open address without a token, and a port in use', async (t) => {
  await t.rejects(serverAlone(t, { listen: '0.0.0.0:0' }), new UsageError('so http.token must be set'));
  const { port } = await serverAlone(t);
  await t.rejects(serverAlone(t, { listen: `127.0.0.1:${port}` }), {
    name: 'UsageError',
    message: /EADDRINUSE/,
  });
});

t.test('the stream carries events without their bytes or secrets', async (t) => {
  const { port, bus, wire } = await serverAlone(t);
  const [all, some, changes] = await Promise.all(
    ['events', 'events?types=notice', 'changes'].map((path) => connect(port, `/api/${path}`)),
  );
  wire('in', Buffer.from(invite().toString().replace('sip:mcptt@', 'sip:mcptt:hunter22@')));
  bus.emit({ type: 'notice', level: 'warn', message: 'sip:a:hunter22@x failed', error: new Error('why') });
  await until(() => all.messages.length === 2 && some.messages.length === 1 && changes.messages.length === 1);
  t.match(all.messages, [
    { type: 'sip', line: 'INVITE sip:mcptt:REDACTED@example.org SIP/2.0', bytes: Number },
    { type: 'notice', message: 'sip:a:REDACTED@x failed', error: 'why' },
  ]);
  t.same([some.messages, changes.messages], [[all.messages[1]], [{ type: 'changed' }]]);
});

t.test('a stalled reader is dropped while another misses nothing', async (t) => {
  const { port, bus } = await serverAlone(t);
  const [stalled, lively] = [await connect(port, '/api/events'), await connect(port, '/api/events')];
  stalled.socket.pause();
  const closed = once(stalled.socket, 'close');
  // 32 MB is more than a system buffers for one connection.
  for (let count = 1; count <= 128; count++) {
    bus.emit({ type: 'peer-health', peer: 'p', address: 'a', up: true, detail: 'x'.repeat(256 * 1024) });
    await until(() => lively.messages.length === count);
  }
  stalled.socket.resume();
  t.equal((await closed)[0], 1006);
  t.ok(stalled.messages.length < 128);
  t.equal(lively.socket.readyState, WebSocket.OPEN);
});

t.test('an operator can see a gateway, question it and act on it', async (t) => {
  const rig = await startRig(t);
  const api = (line, body) => ask(rig.gateway.httpAddress.port, line.replace('/', '/api/'), { body });
  const listed = async (name, shape, query = '') =>
    shapes.page(shape).parse((await api(`/${name}${query}`)).json).items;
  await rig.alice.affiliate(GROUPS.chat);
  const call = await (await rig.alice.preEstablish()).call(GROUPS.mutualAid);
  const leg = await rig.server.nextLeg();
  await refusal(rig.bob.call(GROUPS.tactical));

  const [{ activity }] = await listed('calls', shapes.call);
  t.match(await listed('sessions', shapes.session), [{ user: rig.alice.id, call: activity }]);
  t.match(await listed('affiliations', shapes.affiliation, `?user=${rig.alice.id}&q=chat`), [
    { group: GROUPS.chat },
  ]);
  t.match(await listed('peers', shapes.peer, '?limit=1&offset=1'), [{ name: 'county' }]);
  t.match(await listed('decisions', shapes.decision, '?q=refused'), [{ user: rig.bob.id, allowed: false }]);
  t.match(await listed('activities', shapes.activity, '?q=BOB+stay-closed'), {
    length: 1,
    0: { state: 'refused', findingCount: 0 },
  });
  t.ok(shapes.view.parse((await api(`/activities/${activity}`)).json));

  const question = { action: 'group-call', user: rig.alice.id, group: GROUPS.tactical };
  t.match(shapes.explanation.parse((await api('POST /explain', question)).json).verdict, {
    allowed: false,
    rules: ['restricted-groups-stay-closed'],
  });
  t.match(await api('POST /explain', { ...question, action: 'fly' }), {
    status: 400,
    json: { message: /action/ },
  });
  t.equal((await api('POST /explain', '{')).status, 400);
  t.equal((await api('/calls?limit=0')).status, 400);
  t.equal((await api('/activities/none')).status, 404);

  t.match(await api('POST /reload'), { status: 200, json: { faults: { length: 0 } } });
  await rig.writeFile('policy.yaml', 'version: 1\nrules: 7\n');
  t.match(await api('POST /reload'), { status: 422, json: { faults: [/policy\.yaml:2:\d+/] } });

  const key = {
    id: '30000001',
    key: '000102030405060708090a0b0c0d0e0f',
    rand: 'ab'.repeat(16),
    peer: 'county',
    send: false,
  };
  const answers = [
    await api('POST /keys', key),
    await api('/keys'),
    await api('POST /keys', { ...key, key: `${key.key}0` }),
    await api('POST /keys', { ...key, peer: 'nobody' }),
  ];
  t.same(
    answers.map(({ status }) => status),
    [201, 200, 400, 400],
  );
  t.match(answers[1].json.items, [{ id: key.id }]);
  t.notMatch(answers.map(({ text }) => text).join(), /0405060708|abababab/);
  t.same(
    [(await api(`DELETE /keys/${key.id}`)).status, (await api(`DELETE /keys/${key.id}`)).status],
    [204, 404],
  );

  t.equal((await api('POST /drain')).status, 202);
  await until(async () => (await fetch(rig.url('/readyz'))).status === 503);
  t.equal((await api(`DELETE /calls/${activity}`)).status, 204);
  await Promise.all([call.ended(), leg.ended()]);
  t.equal((await api(`DELETE /calls/${activity}`)).status, 404);
});
