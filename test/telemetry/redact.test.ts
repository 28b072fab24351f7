import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { decodeDatagram, encodeMessage, fieldValue } from '../../src/floor-relay/codec/index.js';
import { readSip } from '../../src/inspect/sip-reading.js';
import { redactFloor, redactSip, redactText } from '../../src/telemetry/redact.js';
import { sip } from '../inspect/messages.js';

const SECRET = 'c2VjcmV0/LXZhbHVl+MTIzNDU2';
const INFO = 'application/vnd.3gpp.mcptt-info+xml';
const token = (inner = `<mcpttString>${SECRET}</mcpttString>`) =>
  `<mcpttinfo><mcptt-Params><mcptt-access-token type="Normal">${inner}</mcptt-access-token><mc-org>KEEP</mc-org></mcptt-Params></mcpttinfo>`;
const sdp = (line) => `v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio 4000 RTP/SAVP 99\r\n${line}\r\na=KEEP\r\n`;
const withBody = (type, body) => sip('PUBLISH', { headers: { 'Content-Type': type }, body });
const withHeader = (name, value) => sip('REGISTER', { headers: { [name]: value, Subject: 'KEEP' } });
const multipart = (...parts) => `${parts.map((part) => `--b\r\n${part}\r\n`).join('')}--b--\r\n`;
const mixed = (...parts) =>
  withBody('multipart/mixed;boundary=b', multipart(...parts, 'Content-Type: text/plain\r\n\r\nKEEP'));
const base64 = (text) => Buffer.from(text).toString('base64').replace(/.{76}/g, '$&\r\n');
const base64Part = (text) =>
  `Content-Type: ${INFO}\r\nContent-Transfer-Encoding: base64\r\n\r\n${base64(text)}`;
const refer = (query) =>
  sip('REFER', {
    headers: { 'Refer-To': '<cid:l@x>', 'Content-Type': 'application/resource-lists+xml' },
    body: `<resource-lists><list><entry uri="sip:KEEP@example.org?${query}"/></list></resource-lists>`,
  });
const embedded = (type, body) =>
  refer(`Content-Type=${encodeURIComponent(type)}&amp;body=${encodeURIComponent(body)}`);

/** Everything that a reader can get out of a message, with each encoding undone. */
function contents(bytes) {
  const { parts, refer, fault } = readSip(bytes);
  const headers = [...(refer?.headers ?? [])].map(({ value }) => value);
  return {
    fault,
    text: [bytes, ...parts.map((part) => part.body), ...headers].join('\n').replaceAll('\0', ''),
  };
}

const CASES = {
  'a wrapped token': withBody(INFO, token()),
  'a bare token': withBody(INFO, token(SECRET)),
  'a token in CDATA': withBody(INFO, token(`<![CDATA[</mcptt-access-token>${SECRET}]]>`)),
  'a token with prefixes': withBody(
    INFO,
    token()
      .replace(/<(\/?)/g, '<$1m:')
      .replace('info>', 'info xmlns:m="urn:x">'),
  ),
  'a token in UTF-16': withBody(INFO, Buffer.from(`\ufeff${token()}`, 'utf16le')),
  'a token in a nested REGISTER': withBody('message/sip', withBody(INFO, token())),
  'tokens in two base64 parts': mixed(base64Part(token()), base64Part(` ${token()}`)),
  "a token in a REFER's body": embedded(INFO, token()),
  "a token in base64 in a REFER's body": embedded(
    'multipart/mixed;boundary=b',
    multipart(base64Part(token())),
  ),
  "a key in a REFER's SDP": embedded('application/sdp', sdp(`a=key-mgmt:mikey ${SECRET}`)),
  "credentials in a REFER's URI": refer(
    `Authorization=${encodeURIComponent(`Bearer ${SECRET}`)}&amp;Subject=x`,
  ),
  'a digest response': withHeader('Authorization', `Digest username="a", response="${SECRET}", nc=01`),
  'a folded bearer token': withHeader('proxy-authorization ', `Bearer\r\n ${SECRET}==`),
  'an AKA key': withHeader('WWW-Authenticate', `Digest realm="r", ck="${SECRET}"`),
  'a URI password': withHeader('Contact', `<sips:alice:${encodeURIComponent(SECRET)}@[::1]:5061>`),
  'a JWT anywhere': withHeader('X-Token', 'eyJhbGciOiJub25lIn0.eyJLXZhbHVlIjoxfQ.sig'),
  'an SDES key': withBody(
    'application/sdp',
    sdp(`a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${SECRET}|2^20;inline:${SECRET}`),
  ),
  'an ICE password': withBody('application/sdp', sdp(`a=ice-pwd:${SECRET}`)),
  'a binary MIKEY part': mixed(`content-type: Application/MIKEY\r\n\r\n\x01\x1a\r\n--x\r\n\r\n${SECRET}`),
  'a base64 MIKEY part': mixed(
    `Content-Transfer-Encoding: base64\r\nContent-Type: application/mikey\r\n\r\n${base64(SECRET)}`,
  ),
};

for (const [name, bytes] of Object.entries(CASES)) {
  t.test(`${name} is removed, and the message still reads`, async (t) => {
    const original = Buffer.from(bytes);
    const redacted = redactSip(bytes);
    t.match(contents(bytes), { fault: undefined, text: /LXZhbHVl/ });
    t.match(contents(redacted), { fault: undefined, text: /KEEP/ });
    t.notMatch(contents(redacted).text, /c2VjcmV0|LXZhbHVl|MTIzNDU2/);
    t.equal(redacted.length, bytes.length);
    t.same(bytes, original);
  });
}

t.test('a compressed body, and a token whose message was cut short, are withheld', async (t) => {
  const body = gzipSync(token());
  const compressed = sip('PUBLISH', { headers: { 'Content-Type': INFO, 'Content-Encoding': 'gzip' }, body });
  t.notOk(redactSip(compressed).includes(body.subarray(10, 20)));
  t.notMatch(redactText(token().split('</')[0]), /LXZhbHVl/);
});

t.test('a message with no secret is unchanged', async (t) => {
  const headers = {
    Route: '<sip:10.0.0.1:5060;lr>,<sip:edge@[::1]:5060;x=a@b>',
    Accept: 'application/mikey',
  };
  for (const bytes of [
    sip('INVITE', { headers, body: sdp('a=ice-ufrag:abcd') }),
    embedded(INFO, '<a>é</a>'),
  ]) {
    t.equal(redactSip(bytes).toString(), bytes.toString());
  }
  t.equal(redactText('Zoë calls sip:fire@example.org:5060'), 'Zoë calls sip:fire@example.org:5060');
});

t.test("Connect's PCK is removed, and its other fields stay", async (t) => {
  const fields = [
    { name: 'pckIMessage', value: Buffer.from(SECRET).toString('hex') },
    { name: 'sessionIdentity', value: { sessionType: 1, uri: 'sip:s@example.org' } },
  ];
  const connect = encodeMessage({ type: 'Connect', ackRequired: true, ssrc: 1, fields });
  const redacted = redactFloor(Buffer.concat([connect, connect]));
  t.notOk(redacted.includes('LXZhbHVl'));
  t.equal(fieldValue(decodeDatagram(redacted).messages[1], 'sessionIdentity').uri, 'sip:s@example.org');
  t.notOk(redactFloor(connect.subarray(0, 35)).includes('LXZhbHVl'));
});

t.test('any mixture of fragments keeps its length', async (t) => {
  const piece = fc.constantFrom(
    ...Object.values(CASES).flatMap((bytes) => bytes.toString('latin1').split(/(?=[<\n%])/)),
  );
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 40 }), (pieces) => {
      const bytes = Buffer.from(pieces.join(''), 'latin1');
      return redactSip(bytes).length === bytes.length && redactFloor(bytes).length === bytes.length;
    }),
    { seed: 7, numRuns: 500 },
  );
  t.pass();
});
