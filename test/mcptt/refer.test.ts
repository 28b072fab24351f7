import fc from 'fast-check';
import t from 'tap';
import { McpttInfo } from '../../src/mcptt/info.js';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import { readRefer } from '../../src/mcptt/refer.js';
import { parseSdp } from '../../src/mcptt/sdp.js';
import { composeRefer } from '../../src/rewrite/compose-refer.js';
import { SipHeaders } from '../../src/sip/headers.js';
import {
  ALICE,
  callSdp,
  CLIENT,
  CSK,
  dialectOf,
  FIRE,
  infoXml,
  isRefusal,
  limits,
  listXml,
  multipart,
  MULTIPART,
  opening,
  sealing,
  SEEDED,
} from './fixtures.js';

const escape = encodeURIComponent;
const INFO = infoXml('<session-type>prearranged</session-type><mc-org>a+b %41</mc-org>');
const INNER = multipart([MEDIA_TYPES.sdp, callSdp('mc_implicit_request')], [MEDIA_TYPES.info, INFO]);
const QUERY = `Answer-Mode=Auto&Content-Type=${escape(MULTIPART)}&body=${escape(INNER)}`;
const SESSION = 'sip:call-7@127.0.0.1:5060;transport=tcp';

const entry = (uri) => `<entry uri="${uri.replaceAll('&', '&amp;')}"/>`;
const refer = (headers, body = '', keys?) =>
  readRefer(SipHeaders.of(headers), Buffer.from(body), { limits, keys });
const LISTED = {
  'Refer-To': '<cid:l1@example.org>',
  'Content-Type': MEDIA_TYPES.list,
  'Content-ID': '<l1@example.org>',
};
const listed = (uri, headers = {}) => refer({ ...LISTED, ...headers }, listXml(entry(uri)));
const beside = (uri, ...parts) =>
  refer(
    { ...LISTED, 'Content-Type': MULTIPART },
    multipart(...parts, [MEDIA_TYPES.list, listXml(entry(uri))]),
  );

t.test('every spelling of a call gives the same call', async (t) => {
  const everyByte = Buffer.from(INNER).toString('hex').replace(/../g, '%$&');
  const spellings = {
    'a list alone': () => listed(`${FIRE}?${QUERY}`),
    'a list in a multipart, with no Content-ID': () => beside(`${FIRE}?${QUERY}`, ['text/plain', 'x']),
    'nested lists and a repeated entry': () =>
      refer(LISTED, listXml(`<list>${entry(`${FIRE}?${QUERY}`).repeat(2)}</list>`)),
    'compact headers, other cases, no brackets': () =>
      refer(
        { r: 'CID:l1%40example.org', c: 'Application/Resource-Lists' },
        listXml(entry(`${FIRE}?BODY=${everyByte}&answer-mode=Auto&c=${MULTIPART}`)),
      ),
    'the URI in Refer-To': () => refer({ 'Refer-To': `"Fire, 1" <${FIRE}?${QUERY}>` }),
    'method=INVITE': () => listed(`sip:fire@EXAMPLE.org;method=invite?${QUERY}`),
    'no embedded Content-Type': () => listed(`${FIRE}?Answer-Mode=Auto&body=${escape(INNER)}`),
    'no embedded boundary': () =>
      listed(`${FIRE}?Answer-Mode=Auto&Content-Type=multipart/mixed&body=${escape(INNER)}`),
    'Content-Type inside the body': () =>
      listed(`${FIRE}?Answer-Mode=Auto&body=${escape(`Content-Type: ${MULTIPART}\r\n\r\n${INNER}`)}`),
    'no +xml, and a literal plus': () => listed(`${FIRE}?${QUERY.replace('%2Bxml', '').replace('%2B', '+')}`),
    "MCOP's quoted header on the cid, with the bodies beside the list": () =>
      refer(
        { 'Refer-To': "<cid:x@example.org?Answer-Mode='Auto'>", 'Content-Type': MULTIPART },
        multipart(
          [MEDIA_TYPES.sdp, callSdp('mc_implicit_request')],
          [MEDIA_TYPES.list, listXml(entry(FIRE))],
          [MEDIA_TYPES.info, INFO],
        ),
      ),
    'mcptt-info in both places': () =>
      beside(`${FIRE}?${QUERY}`, [MEDIA_TYPES.info, infoXml('<session-type>Prearranged</session-type>')]),
  };
  for (const [name, readIt] of Object.entries(spellings)) {
    const { kind, target, headers, bodies } = readIt();
    t.same(
      [
        kind,
        target,
        [...headers].map(({ key, value }) => [key, value]),
        bodies.info.sessionType,
        bodies.info.organisation,
        bodies.sdp.remote.floorParameters.implicitRequest,
      ],
      ['call', FIRE, [['answer-mode', 'Auto']], 'prearranged', 'a+b %41', true],
      name,
    );
  }
});

t.test('every spelling of leaving', async (t) => {
  const leave = { kind: 'leave', sessionIdentity: SESSION };
  for (const value of [
    `<${SESSION};method=BYE>`,
    '<sip:call-7@127.0.0.1:5060;METHOD=bye;transport=tcp>',
    `<${SESSION}?method=BYE>`,
    `<${SESSION}>;method=BYE`,
  ]) {
    t.has(refer({ 'Refer-To': value }), leave, value);
  }
  t.has(listed(`${SESSION}?method=BYE`), leave, 'in a list');
  t.has(refer({ 'Refer-To': 'sip:call-7@example.org;method=BYE' }), {
    kind: 'leave',
    sessionIdentity: 'sip:call-7@example.org',
  });
  t.equal(
    refer({ 'Refer-To': '<sip:a;method=BYE@example.org>' }).kind,
    'call',
    'the user part has no parameters',
  );
});

t.test('a REFER that is unclear is refused', async (t) => {
  const chat = infoXml('<session-type>chat</session-type>');
  const cases = [
    ['no Refer-To', 'MalformedInput', () => refer({})],
    ['two', 'MalformedInput', () => refer({ 'Refer-To': [`<${FIRE}>`, `<${ALICE}>`] })],
    ['another method', 'MalformedInput', () => listed(`${FIRE};method=MESSAGE`)],
    ['two methods', 'MalformedInput', () => listed(`${FIRE};method=INVITE;method=BYE`)],
    ['two bodies', 'MalformedInput', () => listed(`${FIRE}?${QUERY}&body=x`)],
    ['a line break in a name', 'MalformedInput', () => listed(`${FIRE}?a%0D%0AVia=x`)],
    ['a NUL in a value', 'MalformedInput', () => listed(`${FIRE}?Subject=a%00`)],
    ['two session types', 'MalformedInput', () => beside(`${FIRE}?${QUERY}`, [MEDIA_TYPES.info, chat])],
    ['two offers', 'MalformedInput', () => beside(`${FIRE}?${QUERY}`, [MEDIA_TYPES.sdp, callSdp()])],
    ['too many headers', 'LimitExceeded', () => listed(`${FIRE}?${'a=b&'.repeat(201)}`)],
    ['no list', 'NoCalledParty', () => refer(LISTED)],
    ['an empty list', 'NoCalledParty', () => refer(LISTED, listXml(''))],
    ['two entries', 'NoCalledParty', () => refer(LISTED, listXml(entry(FIRE) + entry(ALICE)))],
    [
      'a list inside the entry',
      'NoCalledParty',
      () => listed(`${FIRE}?body=${escape(listXml(entry(ALICE)))}`),
    ],
    ['a list that Refer-To contradicts', 'NoCalledParty', () => listed(ALICE, { 'Refer-To': `<${FIRE}>` })],
  ];
  for (const [what, name, readIt] of cases) t.throws(readIt, { name }, what);
  t.equal(listed(`${FIRE}?Subject=a%0D%0AVia:%20x`).headers.get('subject'), 'a Via: x');
});

t.test('what is written reads back, in clear and protected', async (t) => {
  const value = fc.stringMatching(/^[!-&(-~]([ -~]{0,20}[!-&(-~])?$/);
  fc.assert(
    fc.property(value, fc.boolean(), fc.boolean(), fc.boolean(), (text, rejoin, withSdp, isProtected) => {
      const bodies = {
        info: McpttInfo.of({ clientId: CLIENT, organisation: text }),
        sdp: withSdp ? parseSdp(callSdp()) : undefined,
      };
      const { headers, body } = composeRefer(
        {
          kind: 'call',
          target: rejoin ? SESSION : FIRE,
          rejoin,
          headers: SipHeaders.of({ Subject: text }),
          bodies,
        },
        new SipHeaders(),
        { dialect: dialectOf(), protection: isProtected ? sealing(CSK) : undefined },
      );
      const found = readRefer(headers, body, { limits, keys: opening(CSK, isProtected) });
      return (
        found.targetUri === (rejoin ? SESSION : FIRE) &&
        found.headers.get('subject') === text &&
        found.bodies.info.organisation === text &&
        found.bodies.info.clientId === CLIENT &&
        'speech' in (found.bodies.sdp ?? {}) === withSdp &&
        found.protectedBy?.user === (isProtected ? ALICE : undefined) &&
        /fire|00000000000a/.test(`${headers.get('refer-to')}${body}`) !== isProtected
      );
    }),
    SEEDED,
  );
  const { headers, body } = composeRefer({ kind: 'leave', sessionIdentity: SESSION }, new SipHeaders(), {
    dialect: dialectOf(),
  });
  t.has(readRefer(headers, body, { limits }), { kind: 'leave', sessionIdentity: SESSION });
  t.equal(headers.get('refer-sub'), 'false');
});

t.test('a damaged REFER is read or refused', async (t) => {
  const valid = `${FIRE}?${QUERY}`;
  const piece = fc.constantFrom(
    '',
    '%',
    '&',
    '?',
    '=',
    '@',
    ';',
    '<',
    '>',
    '"',
    ',',
    '%00',
    '%ff',
    ';method=BYE',
  );
  let refused = 0;
  fc.assert(
    fc.property(fc.nat(valid.length), fc.nat(4), piece, fc.boolean(), (at, cut, insert, inList) => {
      const uri = valid.slice(0, at) + insert + valid.slice(at + cut);
      try {
        return ['call', 'leave'].includes((inList ? listed(uri) : refer({ 'Refer-To': `<${uri}>` })).kind);
      } catch (error) {
        refused++;
        return isRefusal(error);
      }
    }),
    { ...SEEDED, numRuns: 1500 },
  );
  t.ok(refused > 100 && refused < 1400, `${refused} were refused`);
});
