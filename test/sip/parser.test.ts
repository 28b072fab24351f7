import fc from 'fast-check';
import t from 'tap';
import { LimitExceeded, MalformedInput } from '../../src/runtime/errors.js';
import { readEnvelope } from '../../src/sip/envelope.js';
import { SipHeaders } from '../../src/sip/headers.js';
import { parseMessage, salvageRequest } from '../../src/sip/parser.js';
import { serialiseMessage } from '../../src/sip/serialiser.js';
import { StreamFramer } from '../../src/sip/stream-framer.js';

fc.configureGlobal({ seed: 3261, numRuns: 300 });

const limits = { 'message-bytes': 1000, headers: 10 };
const GOOD =
  'MESSAGE sip:b@example.org SIP/2.0\r\n' +
  'Via: SIP/2.0/UDP [::1]:5070;branch=z9hG4bK1\r\n' +
  'From: "Zoë" <sip:a@example.org>;tag=1\r\n' +
  'To: <sip:b@example.org>\r\n' +
  'Call-ID: c1\r\n' +
  'CSeq: 7 MESSAGE\r\n' +
  'Content-Length: 4\r\n' +
  '\r\n' +
  'Zoë';

function read(text: string | Buffer) {
  const message = parseMessage(Buffer.from(text), limits);
  return { message, envelope: readEnvelope(message) };
}

t.test('one request, however it is spelt', async (t) => {
  for (const [name, text] of Object.entries({
    plain: GOOD,
    'bare LF': GOOD.replaceAll('\r\n', '\n'),
    'leading CRLF': `\r\n\r\n${GOOD}`,
    'compact forms': GOOD.replace('Via', 'v').replace('Call-ID', 'I').replace('Content-Length', 'l'),
    folded: GOOD.replace('7 MESSAGE', '\r\n 7\r\n\tMESSAGE'),
    'padded length': GOOD.replace(': 4', ' :    0004  '),
    'no length': GOOD.replace('Content-Length: 4\r\n', ''),
    'bytes past the length': `${GOOD}more`,
  })) {
    const { message, envelope } = read(text);
    t.has(message, { method: 'MESSAGE', uri: 'sip:b@example.org', body: Buffer.from('Zoë') }, name);
    t.has(
      envelope,
      { callId: 'c1', sequence: 7, fromTag: '1', toTag: '', via: { host: '::1', port: 5070 } },
      name,
    );
  }
  t.equal(serialiseMessage(read(GOOD).message).toString(), GOOD);
});

t.test('a fault is named, and leaves enough to answer with', async (t) => {
  const table: [string, string, RegExp][] = [
    [' SIP/2.0\r\n', '\r\n', /first line/],
    ['sip:b@example.org SIP', 'sip:b @example.org SIP', /first line/],
    ['sip:b@example.org SIP', '<sip:b@example.org> SIP', /Request-URI/],
    ['SIP/2.0\r\n', 'SIP/7.0\r\n', /version/],
    ['MESSAGE sip', 'MES(SAGE sip', /method/],
    ['To: ', 'stray\r\nTo: ', /line 3 has no colon/],
    ['To: ', 'A B: c\r\nTo: ', /line 3 has an invalid name/],
    ['To: ', 'A: b\rC: d\r\nTo: ', /bare CR/],
    [': 4', ': 5', /is 5 but the body has 4/],
    [': 4', ': -4', /not a number/],
    [': 4', ': 4\r\nl: 0', /disagree/],
    ['\r\n\r\nZoë', '\r\n', /no empty line/],
    ['To: <sip:b@example.org>\r\n', '', /To is missing/],
    ['To: ', 'f: <sip:c@example.org>\r\nTo: ', /From appears more than once/],
    ['"Zoë"', '"Zoë', /in From, .* closing quote/],
    ['c1', 'c 1', /Call-ID/],
    ['7 MESSAGE', '7 INVITE', /another method/],
    ['7 MESSAGE', '4294967296 MESSAGE', /32 bits/],
    ['7 MESSAGE', 'MESSAGE', /CSeq/],
    ['[::1]:5070', '', /Via/],
    ['5070', '70000', /Via/],
    ['To: ', `${'A: b\r\n'.repeat(5)}To: `, /limit headers \(10\)/],
    ['To: ', `A: ${'b'.repeat(1000)}\r\nTo: `, /limit message-bytes \(1000\)/],
  ];
  for (const [good, bad, cause] of table) {
    const text = GOOD.replace(good, bad);
    t.throws(() => read(text), cause);
    t.equal(salvageRequest(Buffer.from(text))?.headers.all('from').length, 1);
  }
  t.throws(() => read('SIP/2.0 99 Low\r\n\r\n'), /first line/);
  t.equal(salvageRequest(Buffer.from('SIP/2.0 99 Low\r\nVia: x\r\n\r\n')), undefined, 'a response gets none');
});

t.test('no text starts a line of its own', async (t) => {
  const headers = SipHeaders.of({ Subject: 'a\r\nEvil: 1', 'Content-Length': '99' });
  const body = Buffer.alloc(0);
  t.equal(
    serialiseMessage({ kind: 'response', status: 403, reason: 'No\r\nEvil: 1', headers, body }).toString(),
    'SIP/2.0 403 No Evil: 1\r\nSubject: a Evil: 1\r\nContent-Length: 0\r\n\r\n',
  );
  t.match(
    serialiseMessage({ kind: 'request', method: 'BYE', uri: 'sip:a SIP/2.0\n', headers, body }).toString(),
    /^BYE sip:a%20SIP\/2.0%0A SIP\/2.0\r\n/,
  );
});

t.test('a damaged message is read or refused, never anything else', async (t) => {
  const damage = fc.array(
    fc.tuple(fc.nat(GOOD.length), fc.oneof(fc.nat(255), fc.constantFrom(10, 13, 32, 34, 58))),
  );
  const property = fc.property(damage, fc.nat(GOOD.length), (changes, cut) => {
    const bytes = Buffer.from(GOOD);
    for (const [at, byte] of changes) bytes[at] = byte;
    return [bytes, bytes.subarray(0, cut)].every((input) => {
      salvageRequest(input);
      new StreamFramer(1000).push(input);
      try {
        const { message, envelope } = read(input);
        return read(serialiseMessage(message)).envelope.callId === envelope.callId;
      } catch (error) {
        return error instanceof MalformedInput || error instanceof LimitExceeded;
      }
    });
  });
  t.doesNotThrow(() => fc.assert(property, { numRuns: 2000 }));
});

t.test('a stream gives the same messages however it is split', async (t) => {
  const headers = SipHeaders.of({ 'Call-ID': 'c1' });
  const message = fc
    .oneof(fc.uint8Array({ maxLength: 200 }), fc.constant(Buffer.from('\r\n\r\nl: 9\r\n\r\n')))
    .map((body) =>
      serialiseMessage({ kind: 'request', method: 'INFO', uri: 'sip:a', headers, body: Buffer.from(body) }),
    );
  const sizes = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 });
  const property = fc.property(
    fc.array(message),
    fc.constantFrom('', '\r\n', '\r\n\r\n'),
    sizes,
    (messages, gap, sizes) => {
      const stream = Buffer.concat(messages.flatMap((bytes) => [Buffer.from(gap), bytes]));
      const framer = new StreamFramer(1000);
      const frames = [];
      for (let at = 0, turn = 0; at < stream.length; turn++) {
        frames.push(...framer.push(stream.subarray(at, (at += sizes[turn % sizes.length]))));
      }
      const found = frames.flatMap((frame) => (frame.kind === 'message' ? [frame.bytes] : []));
      return (
        framer.pending === 0 &&
        frames.length === messages.length * (gap.length === 4 ? 2 : 1) &&
        messages.every((bytes, index) => bytes.equals(found[index]))
      );
    },
  );
  t.doesNotThrow(() => fc.assert(property));
});

t.test('a stream that cannot be framed ends at once, after its good messages', async (t) => {
  for (const [text, cause] of [
    ['INFO sip:a SIP/2.0\r\nl: 99999999999999999999999\r\n\r\n', /message-bytes/],
    [`INFO sip:a SIP/2.0\r\nA: ${'b'.repeat(1000)}`, /message-bytes/],
    ['INFO sip:a SIP/2.0\r\nl: 1\r\nContent-Length:\r\n 2\r\n\r\n', /disagree/],
    ['INFO sip:a SIP/2.0\r\nc: text/plain\r\n\r\n', /needs a Content-Length/],
  ] as const) {
    const framer = new StreamFramer(1000);
    t.match(framer.push(Buffer.from(GOOD + text)), [
      { kind: 'message' },
      { kind: 'error', error: { message: cause } },
    ]);
    t.same(framer.push(Buffer.from(GOOD)), []);
  }
});
