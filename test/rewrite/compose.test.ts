import t from 'tap';
import { loadDialects } from '../../src/dialect/load.js';
import { signallingDialectSchema } from '../../src/dialect/signalling.js';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import { compose } from '../../src/rewrite/compose.js';
import { SipHeaders } from '../../src/sip/headers.js';
import {
  callSdp,
  dialectOf,
  FIRE,
  infoXml,
  multipart,
  MULTIPART,
  read,
  receive,
  uriXml,
} from '../mcptt/fixtures.js';

const GROUP = uriXml('mcptt-request-uri', FIRE);
const BODIES = read(
  MULTIPART,
  multipart(
    [MEDIA_TYPES.info, infoXml(`${GROUP}<alert-ind>false</alert-ind><note>a\n\nb</note>`)],
    [MEDIA_TYPES.sdp, callSdp('mc_queueing;mc_priority=15;mc_floor_ssrc=1;x')],
    ['Text/Plain; charset=utf-8', 'a\r\n\r\nb'],
  ),
);

function composed(dialect, message = {}) {
  const changes = [];
  const onChange = ({ entry, from, to }) => changes.push([entry.replace('signalling.', ''), from, to]);
  const payload = compose({ method: 'INVITE', bodies: BODIES, ...message }, { dialect, onChange });
  const lines = [...payload.headers].map(({ name, value }) => `${name}: ${value}`);
  return { payload, changes, lines, text: payload.body.toString() };
}

t.test('the standard dialect changes nothing, and SDP comes first', async (t) => {
  const headers = SipHeaders.of({ 'Answer-Mode': 'auto;require', 'Content-Type': 'stale/type' });
  const { payload, changes, lines, text } = composed(dialectOf(), { headers });
  t.same(changes, []);
  t.match(lines, ['Answer-Mode: auto;require', /^Content-Type: multipart\/mixed;boundary=\w+$/]);
  t.same(text.match(/(?<=Content-Type: ).*/g), [
    MEDIA_TYPES.sdp,
    MEDIA_TYPES.info,
    'Text/Plain; charset=utf-8',
  ]);
  t.equal(receive(payload).info.requestUri, FIRE);
  t.equal(headers.get('content-type'), 'stale/type', "the caller's headers are not changed");
  t.has(composed(dialectOf(), { bodies: {} }), { text: '', payload: { headers: { size: 0 } } });
});

t.test('each key changes the message, and reports it', async (t) => {
  for (const [signalling, expected, ...change] of [
    [{ sdp: { separator: ':' } }, 'mc_queueing:mc_priority=15:', 'sdp.separator', ';', ':'],
    [{ sdp: { queueing: 'mc_queing' } }, 'MCPTT mc_queing;', 'sdp.queueing', 'mc_queueing', 'mc_queing'],
    [{ sdp: { protocol: 'UDP' } }, '4002 UDP MCPTT', 'sdp.protocol', 'udp', 'UDP'],
    [{ sdp: { format: 'mcptt' } }, 'udp mcptt\r\na=fmtp:mcptt ', 'sdp.format', 'MCPTT', 'mcptt'],
    [{ sdp: { 'max-priority': 9 } }, 'mc_priority=9;', 'sdp.max-priority', 'mc_priority=15', 'mc_priority=9'],
    [{ sdp: { omit: ['mc_floor_ssrc'] } }, '=15;x\r\n', 'sdp.omit', 'mc_floor_ssrc=1', undefined],
    [{ sdp: { 'unknown-parameters': 'drop' } }, 'ssrc=1\r\n', 'sdp.unknown-parameters', 'x', undefined],
    [{ xml: { wrappers: false } }, `<mcptt-request-uri>${FIRE}<`, 'xml.wrappers', 'wrapped', 'bare'],
    [
      { xml: { namespace: false } },
      /<mcpttinfo><mcptt-Params>.*<note>/,
      'xml.namespace',
      'urn:3gpp:ns:mcpttInfo:1.0',
      undefined,
    ],
    [
      { multipart: { 'quote-boundary': true } },
      /boundary="\w+"/,
      'multipart.quote-boundary',
      'unquoted',
      'quoted',
    ],
    [
      { multipart: { 'part-lengths': true } },
      'Content-Length: 6\r\n',
      'multipart.part-lengths',
      'absent',
      'present',
    ],
    [
      { multipart: { 'unknown-parts': 'drop' } },
      /<\/mcpttinfo>\r\n--\w+--/,
      'multipart.unknown-parts',
      'text/plain',
      undefined,
    ],
  ]) {
    const { payload, changes, lines, text } = composed(dialectOf(signalling));
    t.match(lines + text, expected, change[0]);
    t.same(changes, [change]);
    t.equal(receive(payload).info.requestUri, FIRE);
  }
  const always = dialectOf({ multipart: { always: true } });
  t.match(composed(always, { bodies: { info: BODIES.info } }).lines, [/multipart/]);
  t.same(composed(always, { bodies: { sdp: BODIES.sdp } }).lines, ['Content-Type: application/sdp']);
});

t.test('the mcop dialect writes nothing that MCOP cannot read', async (t) => {
  const dialect = (await loadDialects()).get('mcop');
  const headers = SipHeaders.of({ 'answer-mode': 'AUTOMATIC;require', 'resource-priority': 'MCPTTP.8' });
  const { lines, text } = composed(dialect, { headers });
  t.same(lines.slice(0, 2), ['Answer-Mode: Auto', 'Resource-Priority: mcpttp.8']);
  const [, boundary] = /^Content-Type: multipart\/mixed;boundary=(\w+)$/.exec(lines[2]);
  const parts = text.split(`--${boundary}`);
  t.equal(parts.pop(), '--\r\n');
  for (const part of parts.slice(1)) {
    const [head, content] = [
      part.slice(0, part.indexOf('\r\n\r\n')),
      part.slice(part.indexOf('\r\n\r\n') + 4),
    ];
    t.match(head, /^\r\nContent-Type: [a-z\d/.+-]+$/);
    t.notMatch(content.trimEnd(), /\n\r?\n/);
  }
  t.match(text, 'a=fmtp:MCPTT mc_queueing;mc_priority=9\r\n');
});

t.test('header rules', async (t) => {
  const dialect = dialectOf({
    headers: [
      { action: 'add', header: 'X-Site', value: 7, methods: ['invite'], in: 'requests' },
      { action: 'add', header: 'Subject', value: 'unused' },
      { action: 'drop', header: 'Accept-Contact', 'if-value': 'B' },
      { action: 'replace', header: 'Subject', value: 'new' },
      { action: 'replace', header: 'X-Absent', value: 'unused' },
    ],
  });
  const message = { headers: SipHeaders.of({ s: 'old', 'Accept-Contact': ['a', 'b'] }), bodies: {} };
  const { lines, changes } = composed(dialect, message);
  t.same(lines, ['Subject: new', 'Accept-Contact: a', 'X-Site: 7']);
  t.same(changes, [
    ['headers[0]', undefined, '7'],
    ['headers[2]', 'b', undefined],
    ['headers[3]', 'old', 'new'],
  ]);
  for (const other of [{ status: 200 }, { method: 'BYE' }])
    t.equal(composed(dialect, { ...message, ...other }).lines.length, 2);
});

t.test('mcptt-info rules', async (t) => {
  const { text, changes } = composed(
    dialectOf({
      info: [
        { action: 'drop', element: 'alert-ind', 'if-value': false },
        { action: 'add', element: 'mc-org', value: 'A & B' },
        { action: 'replace', element: 'note', value: 'c' },
        { action: 'add', element: 'site', value: 1 },
      ],
    }),
  );
  t.match(text, infoXml(`${GROUP}<mc-org>A &amp; B</mc-org><note>c</note><anyExt><site>1</site></anyExt>`));
  t.same(changes, [
    ['info[0]', 'false', undefined],
    ['info[1]', undefined, 'A & B'],
    ['info[2]', 'a\n\nb', 'c'],
    ['info[3]', undefined, '1'],
  ]);
});

t.test('no rule can touch what the engine owns or policy judges', async (t) => {
  const refused = (signalling) =>
    t.notOk(signallingDialectSchema.safeParse(signalling).success, JSON.stringify(signalling));
  for (const header of [
    'Via',
    'v',
    'CALL-ID',
    'Record-Route',
    'Content-Type',
    'P-Asserted-Identity',
    'X: y',
  ]) {
    refused({ headers: [{ action: 'drop', header }] });
  }
  for (const element of [
    'mcptt-calling-user-id',
    'MCPTT-Request-URI',
    'emergency-ind',
    'alert-ind',
    'mcptt-Params',
    'x:y',
  ]) {
    refused({ info: [{ action: 'drop', element }] });
  }
  refused({ headers: [{ action: 'add', header: 'Priv-Answer-Mode', value: 'Auto' }] });
  refused({ headers: [{ action: 'add', header: 'X', value: 'a\r\nVia: b' }] });
  refused({ headers: [{ action: 'add', header: 'X' }] });
  refused({ info: [{ action: 'replace', element: 'mcptt-client-id', value: 'x' }] });
  refused({ info: [{ action: 'add', element: 'alert-ind-rcvd', value: 'maybe' }] });
});
