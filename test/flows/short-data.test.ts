/** MCData in SIP MESSAGE between two servers, from literal octets. */
import t from 'tap';
import { SipHeaders } from '../../src/sip/headers.js';
import { readBodies } from '../../src/mcptt/bodies.js';
import { DEFAULT_LIMITS } from '../../src/config/sections/limits.js';
import { merge } from '../../src/lab/testbed.js';
import { writeXml } from '../../src/mcptt/xml/write.js';
import {
  allowing,
  AS_PARTICIPATING,
  BETWEEN_SERVERS,
  FRANK,
  literal,
  presenceHeaders,
  startPosition,
  subscribe,
} from '../support/positions.js';
import { GROUPS, ON_DRACHTIO, SERVICE_ID, userNamed } from '../support/rig.js';

const { mutualAid, tactical } = GROUPS;
const BOB = userNamed('bob').id;
const hex = (text) => Buffer.from(text).toString('hex');
const lengthOf = (value) => (value.length / 2).toString(16).padStart(4, '0');
const element = (id, value) => `${id}${lengthOf(value)}${value}`;

/** A time, a conversation ID and a message ID. */
const IDS = '006955b900 11111111111141118111111111111111 22222222222242228222222222222222';
const SDS = `01 ${IDS}`;
const HELLO = '0301 780006 01 48656c6c6f';
const HERE = '0302 780005 01 48657265 780007 05 b0280c 6b86f0';
const STATUS = '0301 780002 06 32';
/** Line ends, NULs, octets that are no UTF-8, and dashes, all of which text handling would spoil. */
const BINARY = `0301 ${element('78', '02 00ff0d0a0d0a2d2d800a0d0a'.replace(' ', ''))}`;
const SEALED = '43 006955b900 0000000101 01 00112233445566778899aabbccddeeff 10000001 78 0004 deadbeef';
const from = (user) => element('51', hex(user));
const fileAt = (url, metadata = 'file-selector:name:"size:1.jpg" size:4092') =>
  `02 ${IDS} 91 a1 ${element('78', `04${hex(url)}`)} ${metadata && element('79', hex(metadata))}`;

const wrapped = (name, value) =>
  `<mcdata-${name} type="Normal"><mcdataURI>${value}</mcdataURI></mcdata-${name}>`;
const octetsOf = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

function send(party, { type, uris, ext = '', list, signalling = SDS, payload, extra = [] }) {
  const params = Object.entries(uris).map(([name, value]) => wrapped(name, value));
  const parts = [
    [
      'application/vnd.3gpp.mcdata-info+xml',
      `<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>${type ? `<request-type>${type}</request-type>` : ''}${params.join('')}<anyExt>${ext}</anyExt></mcdata-Params></mcdatainfo>`,
    ],
    [
      'application/resource-lists+xml',
      list &&
        `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="${list}"/></list></resource-lists>`,
    ],
    ...[signalling].flat().map((text) => ['application/vnd.3gpp.mcdata-signalling', octetsOf(text)]),
    ['application/vnd.3gpp.mcdata-payload', payload && octetsOf(payload)],
    ...extra,
  ].filter(([, content]) => content);
  const pieces = parts.flatMap(([kind, content]) => [
    `--b\r\nContent-Type: ${kind}\r\n\r\n`,
    content,
    '\r\n',
  ]);
  const body = Buffer.concat([...pieces, '--b--\r\n'].map((piece) => Buffer.from(piece)));
  const headers = { 'Content-Type': 'multipart/mixed;boundary=b' };
  if (!party.keys) return party.request('MESSAGE', { body, headers });
  return party.request('MESSAGE', {
    bodies: readBodies(SipHeaders.of(headers), body, { limits: DEFAULT_LIMITS }),
  });
}

/** A MESSAGE's mcdata-info in clear, and its other parts in hex. */
function contentOf({ bodies }) {
  const [info, ...rest] = bodies.others;
  return { info: writeXml(info.document), parts: rest.map(({ body }) => body.toString('hex')) };
}
const same = (...texts) => texts.map((text) => text.replaceAll(' ', ''));

const toGroup = (group, more) => ({
  type: 'group-sds',
  uris: { 'request-uri': group, 'calling-user-id': BOB },
  payload: HELLO,
  ...more,
});
const toFrank = (more) => ({
  type: 'one-to-one-sds',
  uris: { 'calling-user-id': BOB },
  list: FRANK,
  payload: HELLO,
  ...more,
});
const fromGroup = (group, more) => ({
  type: 'group-sds',
  uris: { 'request-uri': BOB, 'calling-user-id': FRANK, 'calling-group-id': group },
  payload: HELLO,
  ...more,
});
const [OUT, IN] = [179, 180].map((warning) => ({ status: 403, warning }));

const binary = { skip: ON_DRACHTIO && 'drachtio carries no binary body' };

t.test('short data crosses intact both ways, protected, only once a rule names it', binary, async (t) => {
  const { rig, county, metro } = await startPosition(t, BETWEEN_SERVERS, {
    protect: 'both',
    config: (usual, bed) => {
      bed.server.on('MESSAGE', (exchange) => exchange.reply(202));
      return merge(usual, { peers: { county: { 'data-identity': 'sip:mcdata@county.example.org' } } });
    },
  });
  t.match(await send(metro, toGroup(mutualAid)), OUT);
  t.match(await send(county, fromGroup(mutualAid)), IN);
  await rig.setPolicy(allowing(['short-data']));
  t.match(await send(metro, toGroup(tactical)), OUT);
  t.match(await send(metro, toFrank({ list: tactical })), OUT);
  t.match(await send(county, fromGroup(tactical)), IN);
  t.match(
    await send(metro, toGroup(mutualAid, { signalling: `${SDS} ${from(userNamed('alice').id)}` })),
    OUT,
  );
  t.match(
    await send(metro, toGroup(mutualAid, { uris: { 'request-uri': mutualAid, 'calling-user-id': FRANK } })),
    OUT,
  );
  t.same([...county.allReceived('MESSAGE'), ...metro.allReceived('MESSAGE')], []);

  const signalling = `${SDS} 21${'33'.repeat(16)} 2207 83 ${from(BOB)}`;
  const ext = `<functional-alias-URI><mcdataURI>sip:commander@metro.example.org</mcdataURI></functional-alias-URI><emergency-ind>true</emergency-ind>`;
  const extra = [['text/plain', 'round the limits']];
  t.equal((await send(metro, toGroup(mutualAid, { signalling, payload: BINARY, ext, extra }))).status, 202);
  const crossed = await county.received('MESSAGE');
  t.same(contentOf(crossed).parts, same(signalling, BINARY));
  t.match(
    contentOf(crossed).info,
    `<request-type>group-sds</request-type>${wrapped('request-uri', mutualAid)}${wrapped('calling-user-id', BOB)}</mcdata-Params>`,
  );
  t.notMatch(crossed.text, /bob@metro.example.org<|mutual-aid/);
  t.same(
    [crossed.uri, crossed.header('P-Asserted-Service')],
    ['sip:mcdata@county.example.org', 'urn:urn-7:3gpp-service.ims.icsi.mcdata.sds'],
  );

  for (const payload of [STATUS, SEALED]) {
    t.equal((await send(metro, toFrank({ payload }))).status, 202);
    const one = await county.received('MESSAGE');
    t.same([contentOf(one).parts, one.bodies.list.entries[0].uri], [same(SDS, payload), FRANK]);
  }
  const received = fromGroup(mutualAid, { payload: HERE });
  received.uris['controller-psi'] = 'sip:hidden@10.0.0.1';
  t.equal((await send(county, received)).status, 200);
  const { info, parts } = contentOf(await metro.received('MESSAGE'));
  t.same(parts, same(SDS, HERE));
  t.match(
    info,
    wrapped('request-uri', BOB) +
      wrapped('calling-user-id', FRANK) +
      wrapped('calling-group-id', mutualAid) +
      wrapped('controller-psi', SERVICE_ID),
  );

  const { items } = await (await fetch(rig.url('/api/activities?limit=1'))).json();
  const capture = Buffer.from(
    await (await fetch(rig.url(`/api/activities/${items[0].id}/capture`))).arrayBuffer(),
  );
  t.ok(
    capture.includes('mcdata-payload') && !capture.includes('Here'),
    'the history does not give out the text',
  );
});

t.test('a disposition is judged as the message that it reports on', binary, async (t) => {
  const { rig, county, metro } = await startPosition(t, BETWEEN_SERVERS, {
    policy: allowing(['short-data'], { direction: 'received' }),
  });
  const delivered = (user) => `0502 ${IDS} ${from(user)}`;
  const ours = {
    uris: { 'calling-user-id': BOB, 'calling-group-id': mutualAid },
    list: FRANK,
    signalling: delivered(BOB),
  };
  const gathered = {
    uris: { 'request-uri': BOB, 'calling-group-id': mutualAid },
    signalling: [FRANK, 'sip:gina@county.example.org'].map(delivered),
  };
  t.equal((await send(metro, ours)).status, 200);
  t.match(contentOf(await county.received('MESSAGE')), {
    info: wrapped('calling-group-id', mutualAid),
    parts: same(delivered(BOB)),
  });
  t.equal(
    (await send(metro, { ...ours, payload: HELLO })).status,
    400,
    'it cannot carry a message of its own',
  );
  t.match(await send(county, gathered), IN);
  await rig.setPolicy(allowing(['short-data'], { direction: 'sent', other: FRANK }));
  t.match(await send(county, gathered), IN, 'each user in it is judged');
  await rig.setPolicy(allowing(['short-data'], { direction: 'sent' }));
  t.equal((await send(county, gathered)).status, 200);
  t.same(contentOf(await metro.received('MESSAGE')).parts, same(...gathered.signalling));
  t.match(
    await send(metro, { uris: { 'calling-user-id': BOB }, list: FRANK, signalling: `0603 ${IDS}` }),
    OUT,
    'that of a file',
  );
});

t.test('limits on size, content, position and the sender', binary, async (t) => {
  const { rig, county, metro } = await startPosition(t, BETWEEN_SERVERS);
  for (const [limits, message, expected] of [
    [{ 'max-data-bytes': 5 }, {}, [SDS, HELLO]],
    [{ 'max-data-bytes': 4 }, {}, 'it holds 5 bytes'],
    [{ 'max-data-bytes': 5 }, { signalling: `${SDS} ${element('7d', '0102')}` }, 'it holds 7 bytes'],
    [{ 'data-content': ['text', 'status'] }, { payload: STATUS }, [SDS, STATUS]],
    [{ 'data-content': ['text', 'status'] }, { payload: HERE }, 'it holds location'],
    [
      { 'data-content': 'text' },
      { signalling: `${SDS} ${element('7e', 'b0280c6b86f0')}` },
      'it holds location',
    ],
    [{ 'data-content': 'text' }, { payload: SEALED }, 'is encrypted'],
    [{ 'data-content': 'text' }, { payload: `${HELLO} 6e 00` }, 'cannot read'],
    [
      { 'strip-location': true },
      { payload: HERE, signalling: `${SDS} ${element('7e', '0102')} 81` },
      [`${SDS} 81`, '0301 780005 01 48657265'],
    ],
    [{ 'strip-location': true }, { payload: '0301 780007 05 b0280c 6b86f0' }, 'nothing but a location'],
    [{}, { payload: `0301 ${element('78', `04${hex('https://localhost/f')}`)}` }, 'no rule allows file-link'],
  ]) {
    await rig.setPolicy(allowing(['short-data'], { limits }));
    const response = await send(metro, toFrank(message));
    if (Array.isArray(expected)) t.same(contentOf(await county.received('MESSAGE')).parts, same(...expected));
    else t.match([response, rig.eventsOf('activity-ended').at(-1).cause], [OUT, expected], expected);
  }
  await rig.setPolicy(allowing(['short-data'], { limits: { 'hide-talker': true } }));
  await send(county, fromGroup(mutualAid, { signalling: `${SDS} ${from(FRANK)}` }));
  t.notMatch((await metro.received('MESSAGE')).text, 'frank');

  for (const payload of [
    '0302 780006 01 48656c6c6f',
    '0301 780007 01 48656c6c6f',
    '0301 7800',
    '0301 780000',
    '3f0000',
    SDS,
  ])
    t.equal((await send(metro, toFrank({ payload }))).status, 400, payload);
  t.equal((await send(metro, toFrank({ signalling: '01006955' }))).status, 400);
});

t.test('a file link may name only hosts that every rule lists', binary, async (t) => {
  const rule = (name, limits) => ({ name, effect: 'allow', actions: 'file-link', limits });
  const rules = [
    rule('wide', { 'file-hosts': ['*.example.org', 'only-here.invalid'], 'max-file-bytes': 5000 }),
    rule('narrow', { 'file-hosts': ['*.metro.example.org', 'Files.County.example.org'] }),
  ];
  const { county, metro } = await startPosition(t, BETWEEN_SERVERS, { policy: { rules } });
  const offer = (signalling) =>
    send(metro, toGroup(mutualAid, { type: 'group-fd', signalling, payload: undefined }));
  for (const url of ['https://a.metro.example.org/f/1', 'HTTPS://files.county.example.org:8443']) {
    t.equal((await offer(fileAt(url))).status, 200, url);
    t.same(contentOf(await county.received('MESSAGE')).parts, same(fileAt(url)));
  }
  for (const signalling of [
    ...[
      'https://only-here.invalid/',
      'https://notmetro.example.org/',
      'https://a.metro.example.org.invalid/',
      'file://a.metro.example.org/',
    ].map((url) => fileAt(url)),
    ...[
      'https://a.metro.example.org@other.invalid/',
      'https://other.invalid\\@a.metro.example.org/',
      'https://other.invalid#.metro.example.org',
    ].map((url) => fileAt(url)),
    fileAt('https://a.metro.example.org/', 'file-selector:size:5001'),
    fileAt('https://a.metro.example.org/', ''),
    `42 ${IDS} 00`,
  ])
    t.match(await offer(signalling), OUT);
  t.same(county.allReceived('MESSAGE').length, 2);
});

t.test('watch mode records a limit, and servers with both roles are told apart', binary, async (t) => {
  const both = { role: 'both', 'private-calls': false };
  const { rig, county, metro } = await startPosition(t, BETWEEN_SERVERS, {
    config: {
      peers: { metro: { ...both, system: 'own' }, county: { ...both, system: 'partner', mode: 'watch' } },
    },
    policy: allowing(['short-data'], { limits: { 'max-data-bytes': 1, 'strip-location': true } }),
  });
  t.equal((await send(metro, toGroup(mutualAid, { payload: HERE }))).status, 200);
  t.same(contentOf(await county.received('MESSAGE')).parts, same(SDS, HERE));
  t.match(rig.eventsOf('policy-decision').at(-1), {
    user: BOB,
    direction: 'sent',
    watched: true,
    limit: 'max-data-bytes',
  });
  const read = { uris: { 'request-uri': BOB, 'calling-user-id': FRANK }, signalling: `0503 ${IDS}` };
  t.equal((await send(county, read)).status, 200);
  t.match(contentOf(await metro.received('MESSAGE')).info, wrapped('request-uri', BOB));
});

t.test("the gateway's own clients have no MCData", binary, async (t) => {
  const { rig, county } = await startPosition(t, AS_PARTICIPATING, { policy: allowing(['short-data']) });
  for (const response of [await send(rig.bob, toGroup(mutualAid)), await send(county, fromGroup(mutualAid))])
    t.match(response, { status: 403, warning: 100 });
  t.match(rig.eventsOf('activity-ended').at(-1).cause, 'only between two servers');
});

t.test('affiliation for MCData crosses under its own names and its own action', async (t) => {
  const position = await startPosition(t, BETWEEN_SERVERS, {
    config: { peers: { county: { 'data-identity': 'sip:mcdata@county.example.org' } } },
  });
  const { rig, county, metro } = position;
  const member = (user) =>
    `<tuple id="${user}"><status><d:affiliation client="urn:uuid:1"/></status></tuple>`;
  const presence = (group, tuples) => ({
    'application/pidf+xml': `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:d="urn:3gpp:ns:mcdataPresInfo:1.0" entity="${group}">${tuples}</presence>`,
  });
  const about = (group, tuples) => ({
    headers: presenceHeaders,
    parts: {
      'application/vnd.3gpp.mcdata-info+xml': `<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>${wrapped('request-uri', group)}${wrapped('calling-user-id', BOB)}</mcdata-Params></mcdatainfo>`,
      ...(tuples && presence(group, tuples)),
    },
  });
  const publish = (...args) => metro.request('PUBLISH', literal(metro, about(...args)));
  // The usual sender would add an mcptt-info.
  const watch = (group) =>
    subscribe(
      { ...position, onBehalfOf: (_name, message) => literal(metro, message) },
      'bob',
      about(group),
      BOB,
    );
  county.on('PUBLISH', (exchange) => exchange.reply(200));
  position.serveSubscription(() => presence(mutualAid, member(BOB) + member(FRANK)));

  t.match(
    [await publish(mutualAid, member(BOB)), (await watch(mutualAid)).response],
    [OUT, OUT],
    "MCPTT's affiliate does not allow it",
  );
  await rig.setPolicy(allowing(['affiliate-data']));
  t.match([await publish(tactical, member(BOB)), (await watch(tactical)).response], [OUT, OUT]);
  t.equal((await publish(mutualAid, member(FRANK))).status, 400);
  t.same(county.allReceived(), []);

  t.equal((await publish(mutualAid, member(BOB))).status, 200);
  const subscription = await watch(mutualAid);
  const [published, subscribed, notified] = [
    await county.received('PUBLISH'),
    await county.received('SUBSCRIBE'),
    await subscription.next(),
  ];
  for (const request of [published, subscribed]) {
    t.same(
      [request.uri, request.header('P-Asserted-Service')],
      ['sip:mcdata@county.example.org', 'urn:urn-7:3gpp-service.ims.icsi.mcdata'],
    );
    t.match(request.text, wrapped('request-uri', mutualAid) + wrapped('calling-user-id', BOB));
    t.notMatch(request.text, 'mcpttinfo');
  }
  for (const { text, bodies } of [published, notified]) {
    t.match(text, 'urn:3gpp:ns:mcdataPresInfo:1.0');
    t.same(
      bodies.pidf.tuples.map(({ id }) => id),
      [BOB],
    );
  }
  t.match(
    await (await fetch(rig.url('/api/affiliations'))).json(),
    { total: 0 },
    'it is no affiliation for calls',
  );

  await rig.restart();
  await rig.setPolicy();
  const withdrawal = await county.received('PUBLISH');
  t.match([withdrawal.header('Expires'), withdrawal.text], ['0', 'mcdataPresInfo']);
});
