/** One REFER, written out by hand in the ways that clients and the grammars allow. Each must make the same call. */
import t from 'tap';
import { GROUPS, startRig } from '../support/rig.js';

const GROUP = GROUPS.mutualAid;
const INFO_TYPE = 'application/vnd.3gpp.mcptt-info+xml';
const PARAMS =
  '<session-type>prearranged</session-type><mcptt-client-id type="Normal"><mcpttString>urn:uuid:1</mcpttString></mcptt-client-id>';
const INFO = `<?xml version="1.0" encoding="UTF-8"?><mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>${PARAMS}</mcptt-Params></mcpttinfo>`;

const rig = await startRig(t);
const session = await rig.alice.preEstablish();
const socket = await rig.rawSocket();
const { callId, localTag, remoteTag } = session.leg.dialog.id;
const SDP = session.media.describe({ queueing: true, priority: 5, implicitRequest: true });

let serial = 0;
function refer({
  target = GROUP,
  sdp = SDP,
  info = INFO,
  infoType = INFO_TYPE,
  inner = `--b\r\nContent-Type: application/sdp\r\n\r\n${sdp}\r\n--b\r\nContent-Type: ${infoType}\r\n\r\n${info}\r\n--b--\r\n`,
  innerType = 'multipart/mixed;boundary=b',
  escape = encodeURIComponent,
  query = `Answer-Mode=Auto&Content-Type=${escape(innerType)}&body=${escape(inner)}`,
  uri = `${target}?${query}`.replaceAll('&', '&amp;'),
  list = (uri) =>
    `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="${uri}"/></list></resource-lists>`,
  body = list(uri),
  headers = {},
  edit = (head) => head,
}) {
  const id = `spelling-${++serial}`;
  const bytes = Buffer.from(typeof body === 'function' ? body(list(uri)) : body);
  const lines = Object.entries({
    Via: `SIP/2.0/UDP 127.0.0.1:${socket.hop.port};branch=z9hG4bK${id}`,
    'Max-Forwards': 70,
    From: `<${rig.alice.sipId}>;tag=${id}`,
    To: `<${session.uri}>`,
    'Call-ID': id,
    CSeq: '1 REFER',
    Contact: `<sip:127.0.0.1:${socket.hop.port}>`,
    'P-Asserted-Identity': `<${rig.alice.sipId}>`,
    'Target-Dialog': `${callId};local-tag=${remoteTag};remote-tag=${localTag}`,
    'Refer-To': '<cid:list@metro.example.org>',
    'Refer-Sub': 'false',
    Supported: 'norefersub',
    Require: 'multiple-refer',
    'Content-Type': 'application/resource-lists+xml',
    'Content-Disposition': 'recipient-list',
    'Content-ID': '<list@metro.example.org>',
    'Content-Length': bytes.length,
    ...headers,
  }).flatMap(([name, value]) => (value === null ? [] : [`${name}: ${value}\r\n`]));
  socket.send(
    Buffer.concat([Buffer.from(edit(`REFER ${session.uri} SIP/2.0\r\n${lines.join('')}\r\n`)), bytes]),
  );
  return socket.received.next((datagram) => datagram.includes(`${id}\r\n`)).then(String);
}

const part = (list, extra = '') =>
  `${extra}--x y\r\ncontent-id: <list@metro.example.org>\r\nCONTENT-TYPE: Application/Resource-Lists+XML; charset=utf-8\r\n\r\n${list}\r\n--x y--\r\nepilogue`;
const inMultipart = {
  'Content-Type': 'multipart/mixed ; x=1; BOUNDARY="x y"',
  'Content-ID': null,
  'Content-Disposition': null,
};
const COMPACT = {
  Via: 'v',
  From: 'f',
  To: 't',
  'Call-ID': 'i',
  Contact: 'm',
  'Refer-To': 'r',
  Supported: 'k',
  'Content-Type': 'c',
  'Content-Length': 'l',
};

const SPELLINGS = {
  'as the specification has it': {},
  'compact header names': {
    edit: (head) => head.replace(/^([\w-]+):/gm, (_, name) => `${COMPACT[name] ?? name}:`),
  },
  'header names in upper case, with space before the colon': {
    edit: (head) => head.replace(/^([\w-]+): /gm, (_, name) => `${name.toUpperCase()} :`),
  },
  'folded headers': {
    edit: (head) =>
      head.replace(';local-tag', '\r\n ;\r\n\tlocal-tag').replace('Refer-To: ', 'Refer-To:\r\n  '),
  },
  'no Content-Length, as UDP allows': { headers: { 'Content-Length': null } },
  'a padded Content-Length': { edit: (head) => head.replace('Content-Length: ', 'Content-Length:    00') },
  'Target-Dialog the other way round': {
    headers: { 'Target-Dialog': `${callId} ; Remote-Tag = ${remoteTag} ; local-tag=${localTag}` },
  },
  'no Target-Dialog': { headers: { 'Target-Dialog': null } },
  'the service identity as Request-URI': {
    edit: (head) => head.replace(/^REFER \S+/, 'REFER sip:mcptt@metro.example.org'),
  },
  'a display name and a tel URI asserted too': {
    headers: {
      'P-Asserted-Identity': `<tel:+19995550000>, "Ünit <7>, \\"A\\"" <${rig.alice.sipId};user=phone>`,
    },
  },
  'a bare Refer-To, escaped, in upper case': { headers: { 'Refer-To': 'CID:list%40metro.example.org' } },
  'PoC style': { headers: { Require: 'multiple-refer, norefersub', 'Refer-Sub': null, 'Content-ID': null } },
  'tdialog required': { headers: { Require: 'tdialog,multiple-refer' } },
  'the list in a multipart, with a preamble': {
    headers: inMultipart,
    body: (list) => part(list, 'preamble\r\n\r\n'),
  },
  'the list beside a location': {
    headers: inMultipart,
    body: (list) =>
      part(
        list,
        '--x y\r\nContent-Type: application/vnd.3gpp.mcptt-location-info+xml\r\n\r\n<location-info/>\r\n',
      ),
  },
  'a prefixed list, with a comment and a display name': {
    list: (uri) =>
      `\ufeff<?xml version='1.0'?>\n<!-- a --><r:resource-lists xmlns:r="urn:ietf:params:xml:ns:resource-lists">\n<r:list name="n">\n<r:entry uri='${uri}'><r:display-name>Aid</r:display-name></r:entry></r:list></r:resource-lists>`,
  },
  'a list with no namespace, nested': {
    list: (uri) => `<resource-lists><list><list><entry uri="${uri}"/></list></list></resource-lists>`,
  },
  'character references': { body: (list) => list.replaceAll('&amp;', '&#x26;').replace('sip:', '&#115;ip:') },
  'the list in UTF-16': {
    body: (list) => Buffer.from(`\ufeff<?xml version="1.0" encoding="UTF-16"?>${list}`, 'utf16le'),
  },
  'another spelling of the group': { target: 'SIP:mutual%2daid@County.Example.ORG;transport=tcp' },
  'lower-case escapes, and none that is not needed': {
    escape: (text) =>
      encodeURIComponent(text)
        .replace(/%../g, (code) => code.toLowerCase())
        .replaceAll('%2b', '+')
        .replaceAll('%2f', '/')
        .replaceAll('%3a', ':'),
  },
  'every byte escaped': { escape: (text) => Buffer.from(text).toString('hex').replace(/../g, '%$&') },
  'embedded names in another case and order': {
    body: (list) =>
      list.replace(
        /\?(Answer-Mode=Auto)&amp;Content-Type=(.*?)&amp;body=(.*?)"/,
        '?BODY=$3&amp;content-type=$2&amp;answer-mode=automatic"',
      ),
  },
  'no embedded Content-Type': { body: (list) => list.replace(/Content-Type=multipart.*?&amp;/, '') },
  'a quoted inner boundary': { innerType: 'Multipart/Mixed; boundary="b"' },
  'inner parts the other way round, with bare line feeds': {
    inner: `--b\nContent-Type: ${INFO_TYPE}\n\n${INFO}\n\n--b\nContent-Type: application/sdp\n\n${SDP.replaceAll('\r', '')}\n--b--`,
  },
  'a type without +xml': { infoType: 'application/vnd.3gpp.mcptt-info' },
  'mcptt-info with no namespace, and bare text': {
    info: '<mcpttinfo><mcptt-Params><mcptt-client-id>urn:uuid:1</mcptt-client-id><alert-ind>false</alert-ind><alert-ind>false</alert-ind><session-type> prearranged </session-type></mcptt-Params></mcpttinfo>',
  },
  'mcptt-info with a prefix, CDATA and blank lines': {
    info: '<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0">\r\n\r\n<m:mcptt-Params><m:session-type><![CDATA[prearranged]]></m:session-type><m:mcptt-client-id><m:mcpttString>urn:uuid:1</m:mcpttString></m:mcptt-client-id></m:mcptt-Params></m:mcpttinfo>',
  },
  'a group call marked private': { info: INFO.replace('prearranged', 'private') },
  'no session type': { info: INFO.replace(/<session-type>.*<\/session-type>/, '') },
  'fmtp with colons, misspelt, in another case': {
    sdp: SDP.replace(/a=fmtp:MCPTT.*/, 'a=fmtp:mcptt mc_queing: mc_priority=5:mc_implicit_request').replace(
      'udp MCPTT',
      'UDP mcptt',
    ),
  },
  'an offer with no floor control line': { sdp: SDP.replace(/m=application[^]*/, ''), noFloorRequest: true },
};

for (const [name, spelling] of Object.entries(SPELLINGS)) {
  t.test(name, async (t) => {
    const response = await refer(spelling);
    if (!t.match(response, /^SIP\/2.0 200 [^]*Refer-Sub: false\r\n/)) return;
    const leg = await rig.server.nextLeg();
    const call = await rig.alice.nextCall();
    t.match(leg.first.info, {
      sessionType: 'prearranged',
      requestUri: GROUP,
      callingUserId: rig.alice.id,
      clientId: 'urn:uuid:1',
    });
    t.equal(leg.first.header('Answer-Mode'), 'Auto');
    t.match(leg.media.remote.floorParameters, {
      queueing: true,
      priority: 5,
      implicitRequest: !spelling.noFloorRequest,
    });
    if (!spelling.noFloorRequest) await call.next('FloorGranted');
    await call.leave();
    await leg.ended();
  });
}

t.test('so does each spelling of a REFER that leaves', async (t) => {
  const bodiless = { 'Content-Type': null, 'Content-ID': null, 'Content-Disposition': null, Require: null };
  for (const spell of [
    (uri) => `<${uri};method=BYE>`,
    (uri) => `"Call" <${uri};METHOD=bye;x=1>`,
    (uri) => `${uri};method=BYE`,
    (uri) => `<${uri}?method=BYE>`,
  ]) {
    const call = await session.call(GROUP);
    const leg = await rig.server.nextLeg();
    t.match(
      await refer({ body: '', headers: { ...bodiless, 'Refer-To': spell(call.identity) } }),
      /^SIP\/2.0 200 /,
    );
    t.equal((await leg.ended()).cause, 'bye');
    call.finish({ cause: 'local' });
  }
});

t.test('no second list, part or element gets a denied group across', async (t) => {
  const sneaked = `<mcptt-request-uri><mcpttURI>${GROUPS.tactical}</mcpttURI></mcptt-request-uri>`;
  const tactical = `<resource-lists><list><entry uri="${GROUPS.tactical}"/></list></resource-lists>`;
  const attempts = [
    { info: INFO.replace(PARAMS, PARAMS + sneaked + sneaked) },
    { info: INFO.replace(PARAMS, `${PARAMS}<anyExt>${sneaked}</anyExt>`) },
    { info: INFO.replace('</mcpttinfo>', `<mcptt-Params>${sneaked}</mcptt-Params></mcpttinfo>`) },
    { info: `${INFO}\r\n--b\r\nContent-Type: ${INFO_TYPE}\r\n\r\n${INFO.replace(PARAMS, sneaked)}` },
    { info: `${INFO}\r\n--b\r\nContent-Type: application/xml\r\n\r\n${INFO.replace(PARAMS, sneaked)}` },
    {
      headers: inMultipart,
      body: (list) =>
        part(list, `--x y\r\nContent-Type: application/resource-lists+xml\r\n\r\n${tactical}\r\n`),
    },
  ];
  for (const attempt of attempts) {
    const response = await refer(attempt);
    if (response.startsWith('SIP/2.0 200')) await (await rig.alice.nextCall()).leave();
    else t.match(response, /^SIP\/2.0 40[03] [^]*Warning: /);
  }
  t.same(
    rig.server.sip.items.filter(({ text }) => text.includes('tactical')),
    [],
  );
  session.end();
  await rig.assertClean();
});
