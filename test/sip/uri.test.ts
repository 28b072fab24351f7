import fc from 'fast-check';
import t from 'tap';
import { MalformedInput } from '../../src/runtime/errors.js';
import { formatNameAddr, parseNameAddr } from '../../src/sip/name-addr.js';
import { formatParameters, parseParameters, quote, unquote } from '../../src/sip/parameters.js';
import { canonicalUri, parseUri, uriPattern, withUriHeaders } from '../../src/sip/uri.js';

fc.configureGlobal({ seed: 3261, numRuns: 500 });

const MALFORMED = { name: 'MalformedInput' };
const pieces = (...items: string[]) =>
  fc.array(fc.constantFrom(...items), { maxLength: 12 }).map((all) => all.join(''));

t.test('a URI is read into its parts, with headers decoded once', async (t) => {
  const uri = parseUri(
    'SIPS:a%20b:pw@[::1]:5061;Transport=TLS;lr?Answer-Mode=Auto&body=a+b%2541=c%0D%0A sip:x@y',
  );
  t.has(uri, { scheme: 'sips', user: 'a%20b', password: 'pw', host: '::1', port: 5061 });
  t.same(Object.fromEntries(uri.parameters), { transport: 'TLS', lr: '' });
  t.same(
    uri.headers.map(({ name, value }) => [name, value]),
    [
      ['Answer-Mode', 'Auto'],
      ['body', 'a+b%41=c\r\n sip:x@y'],
    ],
  );
  t.equal(uri.base, 'SIPS:a%20b:pw@[::1]:5061;Transport=TLS;lr');
  t.has(parseUri('cid:l1@example.org'), { scheme: 'cid', user: 'l1@example.org', host: '' });
});

const SPELLINGS: Record<string, string[]> = {
  'sip:tactical@county.example.org': [
    'SIP:tactical@County.Example.ORG',
    'sips:tactical@county.example.org',
    'sip:tactical@county.example.org.',
    'sip:tactical@county.example.org:5060',
    'sip:tactical@county.example.org.:05999',
    'sip:%74actica%6c@county.example.org',
    'sip:tactical:secret@county.example.org',
    'sip:tactical:@county.example.org',
    'sip:tactical@county.example.org;maddr=127.0.0.1;user=phone',
    'sip:tactical@county.example.org;x=@metro.example.org',
    'sip:tactical@county.example.org?To=sip:a@metro.example.org',
    ' sip:tactical@county.example.org\n',
  ],
  'sip:+15550101@ims.example.org': [
    'sip:+1-555-(01).01@ims.example.org;user=phone',
    'sip:%2b15550101@ims.example.org',
    'sip:+15550101;npdi@ims.example.org',
  ],
  'tel:+15550101': ['TEL:+1-555-0101', 'tel:+1(555)01.01;ext=1', 'tel:%2B15550101'],
  'tel:0101;phone-context=+1555': ['tel:01-01;x;Phone-Context=+1-555'],
  'sip:a@10.0.0.1': ['sip:a@010.000.0.001', 'sip:a@[::ffff:10.0.0.1]', 'sip:a@[0:0:0:0:0:FFFF:a00:1]:5060'],
  'sip:a@[2001:db8::1]': ['sip:a@[2001:0DB8:0:0:0:0:0:1]'],
  'sip:zo%C3%AB@example.org': ['sip:zoë@example.org', 'sip:zo%c3%ab@example.org'],
  'sip:a%40b%3F@example.org': ['sip:a%40b?@example.org'],
  'sip:%2574@EXAMPLE.org': [],
  'sip:Alice@example.org': ['sip:%41lice@example.org'],
  'urn:uuid:00ab': ['URN:UUID:00AB'],
};

t.test('every spelling of an identity has one canonical form', async (t) => {
  for (const [form, spellings] of Object.entries(SPELLINGS)) {
    for (const text of [form, ...spellings])
      t.equal(canonicalUri(text), form.replace('EXAMPLE', 'example'), text);
  }
});

t.test('what is not an identity is refused', async (t) => {
  for (const text of [
    '',
    'tactical',
    'sip:',
    'sip:a@',
    'sip:@b',
    '<sip:a@b>',
    'sip:a b@c',
    'sip:a@b@c',
    'sip:a@b..c',
    'sip:a@b..',
    'sip:a%00@b',
    'sip:a%0d%0a@b',
    'sip:a%zz@b',
    'sip:a@%62',
    'sip:a@b:70000',
    'sip:a@b:',
    'sip:a@\u212a.org',
    'sip:a@b\u3002org',
    'sip:a@127.1',
    'sip:a@2130706433',
    'sip:a@0x7f000001',
    'sip:a@1.2.3.256',
    'sip:a@[::g]',
    'sip:a@[1]',
    'tel:',
    'tel:+',
    'tel:police',
    'tel:1;phone-context=a%20b',
  ]) {
    t.throws(() => canonicalUri(text), MALFORMED, JSON.stringify(text));
  }
});

t.test('a canonical form is its own canonical form, and any other text is refused cleanly', async (t) => {
  const text = pieces(
    ...'a B + 1 0 - . @ : ; ? = * # %2B %25 %3B %40 % [::1] é 0x ;phone-context='.split(' '),
  );
  let accepted = 0;
  fc.assert(
    fc.property(fc.constantFrom('sip:', 'sips:', 'tel:'), text, fc.constantFrom('', '@h'), (...parts) => {
      let form;
      try {
        form = canonicalUri(parts.join(''));
      } catch (error) {
        return error instanceof MalformedInput;
      }
      accepted++;
      return canonicalUri(form) === form;
    }),
    { numRuns: 5000 },
  );
  t.ok(accepted > 500);
});

t.test('any bytes survive as a URI header', async (t) => {
  const survives = (bytes: Uint8Array) =>
    parseUri(withUriHeaders('sip:example.org', [['body', Buffer.from(bytes)]])).headers[0].bytes.equals(
      bytes,
    );
  t.doesNotThrow(() => fc.assert(fc.property(fc.uint8Array(), survives)));
});

t.test('patterns', async (t) => {
  const table: [string, string, boolean][] = [
    ['sip:*@metro.example.org', 'sip:alice@metro.example.org', true],
    ['SIPS:*@Metro.Example.org.:5061;x', 'sip:alice@metro.example.org', true],
    ['sip:*@metro.example.org', 'sip:alice@metro.example.org.evil.example', false],
    ['sip:*@metro.example.org', 'sip:a%40metro.example.org@evil.example', false],
    ['sip:*@metro.example.org', 'sip:a@evil.example;x=@metro.example.org', false],
    ['sip:*@*.example.org', 'sip:a@metro.example.org', true],
    ['sip:*@*.example.org', 'sip:a@example.org', false],
    ['sip:*.Example.org', 'sip:a@metro.example.org', true],
    ['sip:%66ire-*@a.org', 'sip:fire-1@a.org', true],
    ['sip:ab*ba@a.org', 'sip:aba@a.org', false],
    ['sip:a%2A@a.org', 'sip:ab@a.org', false],
    ['sip:a%2A@a.org', 'sip:a*@a.org', true],
    ['sip:+1-555-*@a.org', 'sip:+1.555.0101@a.org', true],
    ['sip:*@[0::1]', 'sip:a@[::1]', true],
    ['tel:+1-555-*', 'tel:+15550101', true],
    ['sip:*', 'tel:+15550101', false],
    ['*', 'tel:+15550101', true],
    [`sip:${'*a'.repeat(50)}*b@a.org`, `sip:${'a'.repeat(60_000)}@a.org`, false],
  ];
  for (const [pattern, uri, expected] of table) {
    t.equal(
      uriPattern(pattern)(canonicalUri(uri)),
      expected,
      `${pattern.slice(0, 40)} on ${uri.slice(0, 50)}`,
    );
  }
  t.throws(() => uriPattern('*@metro.example.org'), MALFORMED);
});

t.test('addresses', async (t) => {
  const table: [string, string | undefined, string, object][] = [
    ['<sip:a@b;lr>;Tag=1', undefined, 'sip:a@b;lr', { tag: '1' }],
    ['sip:a@b;tag=1', undefined, 'sip:a@b', { tag: '1' }],
    ['Zoë Smith<sip:a@b>', 'Zoë Smith', 'sip:a@b', {}],
    ['"<sip:x@y>;tag=2 \\"" <sip:a@b> ; tag = 1', '<sip:x@y>;tag=2 "', 'sip:a@b', { tag: '1' }],
    [
      'sip:a@b;+sip.instance="<urn:uuid:1>";isfocus',
      undefined,
      'sip:a@b',
      { '+sip.instance': '<urn:uuid:1>', isfocus: '' },
    ],
  ];
  for (const [text, displayName, uri, parameters] of table) {
    const read = parseNameAddr(text);
    t.strictSame(
      { ...read, parameters: Object.fromEntries(read.parameters) },
      { displayName, uri, parameters },
      text,
    );
  }
  for (const text of ['', 'alice', '<>', '<sip:a@b', '"open <sip:a@b>', '<sip:a@b> <sip:c@d>']) {
    t.throws(() => parseNameAddr(text), MALFORMED, text);
  }
  t.equal(
    formatNameAddr({ uri: 'sip:a@b>;tag=x\r\n', displayName: 'a"\r\nb' }),
    '"a\\" b" <sip:a@b%3E;tag=x%0D%0A>',
  );
  t.equal(formatParameters('v', { a: 'b', c: 'd e', f: true, g: false, h: 0 }), 'v;a=b;c="d e";f;h=0');
});

t.test('printable text stays text as a display name or a parameter', async (t) => {
  const text = pieces(...'"\\<>;,= a:é'.split(''));
  const property = fc.property(text, text, (displayName, value) => {
    const read = parseNameAddr(formatNameAddr({ uri: 'sip:a@b', displayName, parameters: { p: value } }));
    return (
      read.uri === 'sip:a@b' &&
      read.displayName === displayName &&
      read.parameters.get('p') === value &&
      unquote(quote(value)) === value &&
      parseParameters(formatParameters('v', { p: value })).parameters.size === 1
    );
  });
  t.doesNotThrow(() => fc.assert(property));
});
