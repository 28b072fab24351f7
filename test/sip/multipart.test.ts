import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { DEFAULT_LIMITS } from '../../src/config/sections/limits.js';
import { LimitExceeded, MalformedInput } from '../../src/runtime/errors.js';
import { SipHeaders } from '../../src/sip/headers.js';
import { readParts, writeParts } from '../../src/sip/multipart.js';

fc.configureGlobal({ seed: 2046, numRuns: 300 });

const TYPE = 'multipart/mixed;boundary=b';
const SDP = 'v=0\r\n\r\n--bx\r\n';
const BODY = `--b\r\nContent-Type: application/sdp\r\n\r\n${SDP}\r\n--b\r\nContent-Type: text/xml\r\n\r\n<a/>\r\n--b--\r\n`;

const read = (type: string | undefined, body: string | Buffer, more = {}) =>
  readParts(SipHeaders.of({ 'Content-Type': type, ...more }), Buffer.from(body), DEFAULT_LIMITS);
const brief = (...args: Parameters<typeof read>) =>
  read(...args).map(({ type, body }) => [type, body.toString()]);
const coded = (coding: string, text: string) =>
  BODY.replace('\r\n\r\n<a/>', `\r\nContent-Transfer-Encoding: ${coding}\r\n\r\n${text}`);

t.test('one body, however it is spelt', async (t) => {
  const corpus: Record<string, [string, string | Buffer, object?]> = {
    plain: [TYPE, BODY],
    'quotes, spaces, case and other parameters': ['Multipart / Related ; type="a;b" ; BOUNDARY = "b"', BODY],
    comments: ['multipart/mixed (a (b\\)) ; boundary=c); boundary=b (d)', BODY],
    'an odd boundary': ['multipart/mixed;boundary="(a) b:=?"', BODY.replace(/--b(?!x)/g, '--(a) b:=?')],
    'a boundary in pieces': [
      "multipart/mixed;boundary*0*=us-ascii''%61;boundary*1=c",
      BODY.replace(/--b(?!x)/g, '--ac'),
    ],
    'preamble and epilogue': [TYPE, `see --b\r\n\r\n${BODY}--b\r\nContent-Type: a/b\r\n\r\nlate`],
    'no last line break': [TYPE, BODY.trimEnd()],
    'padding after delimiters': [TYPE, BODY.replace(/(--b(?:--)?)\r/g, '$1 \t\r')],
    'bare LF': [
      TYPE,
      `--b\nContent-Type: application/sdp\n\n${SDP}\n--b\nContent-Type: text/xml\n\n<a/>\n--b--`,
    ],
    'folded headers': [
      TYPE,
      BODY.replace('Content-Type: text/xml', 'Content-ID: <1>\r\nCONTENT-TYPE:\r\n Text/XML;charset=utf-8'),
    ],
    'an empty part': [TYPE, `--b\r\n\r\n${BODY}`],
    nested: ['multipart/mixed;boundary=o', `--o\r\nContent-Type: ${TYPE}\r\n\r\n${BODY}\r\n--o--`],
    base64: [TYPE, coded('BASE64', 'PGEv\r\nPg==')],
    'quoted-printable': [TYPE, coded('quoted-printable', '=3Ca= \r\n/=3e  ')],
    binary: [TYPE, coded('binary', '<a/>')],
    gzip: [TYPE, gzipSync(BODY), { e: 'gzip' }],
  };
  for (const [name, args] of Object.entries(corpus)) {
    t.same(
      brief(...args),
      [
        ['application/sdp', SDP],
        ['text/xml', '<a/>'],
      ],
      name,
    );
  }
  t.notOk(read(TYPE, coded('base64', 'PGEvPg=='))[1].headers.has('content-transfer-encoding'));
});

t.test('bodies that are not multipart, and parts without headers or content', async (t) => {
  t.same(brief(TYPE, ''), []);
  t.same(brief(undefined, 'x'), [['', 'x']]);
  t.same(brief(TYPE, '--b\r\n\r\nx\r\n--b\r\nContent-Type: a/b\r\n\r\n--b--'), [
    ['', 'x'],
    ['a/b', ''],
  ]);
  const [only] = read('A/B;c=d', 'x', { 'Content-ID': '<1>', Subject: 'no' });
  t.same([only.type, ...[...only.headers].map(({ value }) => value)], ['a/b', 'A/B;c=d', '<1>']);
});

t.test('a fault is named', async (t) => {
  t.throws(() => read('multipart/mixed', BODY), /no boundary/);
  t.throws(() => read(`${TYPE}${'b'.repeat(200)}`, BODY), /longer than 200/);
  t.throws(() => read(`${TYPE}c`, BODY), /does not hold its boundary/);
  t.throws(() => read(TYPE, BODY.replace('--b--', '')), /no closing delimiter/);
  t.throws(() => read(TYPE, '--b\r\nv=0\r\n--b--'), /in a body part, header line 1 has no colon/);
  t.throws(() => read(TYPE, BODY, { c: 'application/sdp' }), /disagree/);
  t.throws(() => read(TYPE, coded('x-uuencode', '')), /Content-Transfer-Encoding/);
  t.throws(() => read(TYPE, BODY, { e: 'gzip' }), /not valid gzip/);
  t.throws(() => read('a/b', gzipSync(Buffer.alloc(1e6)), { e: 'gzip' }), { limit: 'message-bytes' });
  t.throws(() => read(TYPE, `--b\r\n${'A: b\r\n'.repeat(201)}\r\n--b--`), { limit: 'headers' });
  t.equal(read(TYPE, `${'--b\r\n\r\nx\r\n'.repeat(16)}--b--`).length, 16);
  t.throws(() => read(TYPE, `${'--b\r\n\r\nx\r\n'.repeat(17)}--b--`), { limit: 'body-parts' });
  let deep = BODY;
  for (let depth = 0; depth < 500; depth++) {
    deep = `--n${depth}\r\nContent-Type: multipart/mixed;boundary=${depth === 0 ? 'b' : `n${depth - 1}`}\r\n\r\n${deep}\r\n--n${depth}--`;
  }
  t.throws(() => read('multipart/mixed;boundary=n499', deep), { limit: 'body-parts' });
});

t.test('what is written', async (t) => {
  const headers = SipHeaders.of({
    'content-type': 'text/xml;charset=utf-8',
    'Content-ID': '<1>',
    Route: '<sip:x>',
  });
  const xml = { type: 'text/xml', headers, body: Buffer.from('<a/>') };
  const options = {
    boundary: 'b',
    quoteBoundary: true,
    alwaysMultipart: true,
    partLengths: true,
    bareTypes: true,
  };
  const wrapped = writeParts([xml], options);
  t.equal(wrapped.headers.get('content-type'), 'multipart/mixed;boundary="b"');
  t.equal(
    wrapped.body.toString(),
    '--b\r\nContent-Type: text/xml\r\nContent-ID: <1>\r\nRoute: <sip:x>\r\nContent-Length: 4\r\n\r\n<a/>\r\n--b--\r\n',
  );
  t.same(
    [...writeParts([xml]).headers].map(({ value }) => value),
    ['text/xml;charset=utf-8', '<1>'],
  );
  t.equal(writeParts([]).body.length, 0);
});

const awkward = fc
  .array(fc.constantFrom('--b', '--', '\r\n', '\n', '\r', ' ', '\0', 'é', 'a:b'), { maxLength: 20 })
  .map((items) => Buffer.from(items.join('')));

t.test('any parts survive being written and read, even those that hold the boundary', async (t) => {
  const property = fc.property(fc.array(awkward, { minLength: 2, maxLength: 5 }), (bodies) => {
    const { headers, body } = writeParts(
      bodies.map((body) => ({ type: 'a/b', body })),
      { boundary: 'b' },
    );
    const parts = readParts(headers, body, DEFAULT_LIMITS);
    return parts.length === bodies.length && parts.every((part, index) => part.body.equals(bodies[index]));
  });
  t.doesNotThrow(() => fc.assert(property));
});

t.test('any body is read or refused, never anything else', async (t) => {
  const property = fc.property(awkward, (body) => {
    try {
      return read(TYPE, `--b\r\n${body}\r\n--b--`).every((part) => part.body.length <= body.length);
    } catch (error) {
      return error instanceof MalformedInput || error instanceof LimitExceeded;
    }
  });
  t.doesNotThrow(() => fc.assert(property, { numRuns: 2000 }));
});
