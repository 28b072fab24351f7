import fc from 'fast-check';
import t from 'tap';
import { McpttInfo } from '../../src/mcptt/info.js';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import { element } from '../../src/mcptt/xml/element.js';
import { parseXml } from '../../src/mcptt/xml/parse.js';
import { writeXml } from '../../src/mcptt/xml/write.js';
import { withhold } from '../../src/rewrite/withhold.js';
import {
  ALICE,
  callSdp,
  CLIENT,
  FIRE,
  infoXml,
  isRefusal,
  listXml,
  multipart,
  MULTIPART,
  read,
  readInfoXml,
  receive,
  SEEDED,
  send,
  uriXml,
} from './fixtures.js';

const NS = 'urn:3gpp:ns:mcpttInfo:1.0';
const GROUP = uriXml('mcptt-request-uri', FIRE);
const MALFORMED = { name: 'MalformedInput' };
const sentText = (bodies) => send(bodies).body.toString();

t.test('every spelling of mcptt-info gives the same group', async (t) => {
  const plain = infoXml(GROUP);
  const declared = (encoding) => `<?xml version="1.0" encoding="${encoding}"?>${plain}`;
  const spellings = {
    wrapped: plain,
    'bare text': infoXml(`<mcptt-request-uri>${FIRE}</mcptt-request-uri>`),
    'the wrong wrapper': infoXml(`<mcptt-request-uri><mcpttString>${FIRE}</mcpttString></mcptt-request-uri>`),
    'no namespace': `<mcpttinfo><mcptt-Params>${GROUP}</mcptt-Params></mcpttinfo>`,
    'namespace in lower case': plain.replace('mcpttInfo', 'mcpttinfo'),
    prefixes: plain.replace(/<(\/?)/g, '<$1m:').replace('xmlns=', 'xmlns:m='),
    'a prefix on the root alone': `<m:mcpttinfo xmlns:m="${NS}"><mcptt-Params>${GROUP}</mcptt-Params></m:mcpttinfo>`,
    CDATA: plain.replace(FIRE, `<![CDATA[${FIRE}]]>`),
    'a comment and an instruction inside the value': plain.replace('fire', 'fi<!-- x -->r<?p q?>e'),
    'character references': plain.replace('fire@', '&#102;ir&#x65;&#64;'),
    'white space': `\r\n ${declared('UTF-8').replace(FIRE, `\n  ${FIRE}\n`)}\r\n\0`,
    'another spelling of the URI': plain.replace(FIRE, 'SIP:%66ire@EXAMPLE.org.:5060;user=ip'),
    'angle brackets': plain.replace(FIRE, `&lt;${FIRE}&gt;`),
    'given twice': infoXml(GROUP + uriXml('mcptt-request-uri', 'sip:fire@Example.Org')),
    'in anyExt': infoXml(`<anyExt>${GROUP}</anyExt>`),
    'a byte-order mark': `\ufeff${declared('utf-8')}`,
    'UTF-16, little-endian': Buffer.from(`\ufeff${declared('UTF-16')}`, 'utf16le'),
    'UTF-16, big-endian with no mark': Buffer.from(declared('UTF-16'), 'utf16le').swap16(),
    'UTF-16 declared but not used': declared('utf-16'),
  };
  for (const [name, xml] of Object.entries(spellings)) {
    t.equal(sentText({ info: readInfoXml(xml) }), `<?xml version="1.0" encoding="UTF-8"?>\r\n${plain}`, name);
  }
});

t.test('text is decoded by its declared encoding or charset', async (t) => {
  const xml = infoXml('<mc-org>Södra</mc-org>');
  t.equal(
    readInfoXml(Buffer.from(`<?xml version='1.0' encoding='ISO-8859-1'?>${xml}`, 'latin1')).organisation,
    'Södra',
  );
  t.equal(
    read(`${MEDIA_TYPES.info};charset="iso-8859-1"`, Buffer.from(xml, 'latin1')).info.organisation,
    'Södra',
  );
  t.throws(() => readInfoXml(Buffer.from(xml, 'latin1')), MALFORMED);
});

t.test("MCOP's indicators are folded and put in the schema's order", async (t) => {
  const flag = (name, value) => `<${name} type="Normal"><mcpttBoolean>${value}</mcpttBoolean></${name}>`;
  const client = `<mcptt-client-id type="Normal"><mcpttString>${CLIENT}</mcpttString></mcptt-client-id>`;
  const session = '<session-type>prearranged</session-type>';
  const info = readInfoXml(
    infoXml(
      session +
        GROUP +
        client +
        flag('alert-ind', 'false') +
        flag('alert-ind', '0') +
        flag('emergency-ind', 'TRUE'),
    ),
  );
  t.equal(info.urgency, 'emergency');
  t.match(
    sentText({ info }),
    infoXml(session + GROUP + flag('emergency-ind', true) + flag('alert-ind', false) + client),
  );
});

t.test('mcptt-info that two readers could read differently is refused', async (t) => {
  const other = uriXml('mcptt-request-uri', 'sip:police@example.org');
  const cases = {
    'two groups': infoXml(GROUP + other),
    'two groups, one in anyExt': infoXml(`${GROUP}<anyExt>${other}</anyExt>`),
    'two sets of parameters': infoXml(`${GROUP}</mcptt-Params><mcptt-Params>${other}`),
    'two values in one element': infoXml(uriXml('mcptt-request-uri', `${FIRE}</mcpttURI><mcpttURI>${ALICE}`)),
    'text beside a wrapper': infoXml(
      `<mcptt-request-uri>${ALICE}<mcpttURI>${FIRE}</mcpttURI></mcptt-request-uri>`,
    ),
    'another namespace': infoXml(
      `${GROUP}<x:mcptt-request-uri xmlns:x="urn:x">${ALICE}</x:mcptt-request-uri>`,
    ),
    'another case': infoXml(`${GROUP}<Emergency-Ind>true</Emergency-Ind>`),
    'inside an unknown element': infoXml(`<vendor><deep>${other}</deep></vendor>${GROUP}`),
    'outside the parameters': `<mcpttinfo xmlns="${NS}">${other}<mcptt-Params>${GROUP}</mcptt-Params></mcpttinfo>`,
    'a root in another namespace': infoXml(GROUP).replace(NS, 'urn:x'),
    'a boolean that is neither': infoXml('<emergency-ind>yes</emergency-ind>'),
    'an identity that is no URI': infoXml(uriXml('mcptt-request-uri', 'fire')),
    'a DTD': `<!DOCTYPE a [<!ENTITY e "${FIRE}">]>${infoXml(GROUP)}`,
    'an undefined entity': infoXml('<mc-org>&e;</mc-org>'),
    'two roots': infoXml(GROUP) + infoXml(other),
    'an unclosed element': infoXml('<a>'),
    'an unbound prefix': infoXml('<x:a/>'),
  };
  for (const [name, xml] of Object.entries(cases)) t.throws(() => readInfoXml(xml), MALFORMED, name);
});

t.test('limits are named', async (t) => {
  const nested = (depth) => infoXml('<a>'.repeat(depth) + '</a>'.repeat(depth));
  t.ok(readInfoXml(nested(30)));
  t.throws(() => readInfoXml(nested(31)), { limit: 'xml-depth' });
  t.throws(() => read('application/x+xml', '<a>'.repeat(20_000)), { limit: 'xml-depth' });
  t.throws(() => read(MEDIA_TYPES.list, listXml(`<entry uri="${FIRE}"/>`.repeat(1001))), {
    limit: 'list-entries',
  });
  t.throws(() => readInfoXml(infoXml('<a/>'.repeat(1000))), { message: /over 1000 elements/ });
  const declarations = Array.from({ length: 300 }, (_, n) => ` xmlns:p${n}="u"`).join('');
  t.throws(() => readInfoXml(infoXml(`<a${declarations}/>`)), { message: /64 namespace declarations/ });
  t.throws(() => readInfoXml(infoXml(`<a xmlns="${'u'.repeat(257)}"/>`)), { message: /256 characters/ });
});

t.test('unknown elements keep their place, namespace and text', async (t) => {
  const info = readInfoXml(
    `<mcpttinfo xmlns="${NS}" xmlns:v="urn:v"><mcptt-Params><anyExt><x-type>a</x-type></anyExt>` +
      '<v:site v:id="1&quot;">x &lt; <![CDATA[<y>]]></v:site><MKFC-GKTPs><k/></MKFC-GKTPs><floor-state>idle</floor-state>' +
      '</mcptt-Params></mcpttinfo>',
  ).with({ requestUri: FIRE, notifyRemoteUser: false });
  const site = '<v:site xmlns:v="urn:v" v:id="1&quot;">x &lt; &lt;y&gt;</v:site>';
  const extensions = '<anyExt><notify-remote-user>false</notify-remote-user><x-type>a</x-type></anyExt>';
  t.match(
    sentText({ info }),
    infoXml(`${GROUP}<floor-state>idle</floor-state><MKFC-GKTPs><k/></MKFC-GKTPs>${site}${extensions}`),
  );
  t.match(
    sentText({ info: info.with({ requestUri: undefined }).without('MKFC-GKTPs', 'floor-state') }),
    infoXml(site + extensions),
  );
  t.equal(info.requestUri, FIRE, 'the original is unchanged');
});

t.test('an empty identity is absent, and is never written', async (t) => {
  const info = readInfoXml(infoXml(uriXml('mcptt-request-uri', ' ')));
  t.equal(info.requestUri, undefined);
  t.notMatch(sentText({ info }), 'mcptt-request-uri');
});

t.test('a resource list is flattened, and keeps what it does not understand', async (t) => {
  const { list } = read(
    MEDIA_TYPES.list,
    listXml(
      `<display-name>x</display-name><list><entry xmlns:cc="urn:cc" cc:copyControl="to" uri="sip:alice@EXAMPLE.org">` +
        `<display-name>A</display-name></entry></list><entry uri="${ALICE}"/><entry uri='${FIRE}?body=x'/>`,
    ),
  );
  const { headers, body } = send({ list });
  t.match(
    body.toString(),
    listXml(
      `<entry uri="${ALICE}" xmlns:cc="urn:cc" cc:copyControl="to"><display-name>A</display-name></entry><entry uri="${FIRE}"/>`,
    ),
  );
  t.equal(headers.get('content-disposition'), 'recipient-list');
  for (const inner of [
    '<entry/>',
    '<entry-ref ref="x"/>',
    '<external anchor="x"/>',
    `<entry uri="${FIRE}"><entry uri="${ALICE}"/></entry>`,
    `<x:entry xmlns:x="urn:x" uri="${ALICE}"/>`,
    `<entry xmlns:x="urn:x" x:uri="${ALICE}" uri="${FIRE}"/>`,
  ]) {
    t.throws(() => read(MEDIA_TYPES.list, listXml(inner)), MALFORMED, inner);
  }
});

const presence = (entity, inner) =>
  `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="${entity}">${inner}</presence>`;

t.test('affiliations are read per user and per group', async (t) => {
  const twice = `<m:affiliation group="${FIRE}" status="affiliated"/><affiliation m:group="sip:fire@EXAMPLE.ORG"/>`;
  const perUser = read(
    MEDIA_TYPES.pidf,
    presence(
      ALICE,
      `<tuple id="${CLIENT.toUpperCase()}"><status>${twice}</status></tuple><m:p-id>k7</m:p-id>`,
    ),
  ).pidf;
  t.strictSame(perUser, {
    entity: ALICE,
    tuples: [{ id: CLIENT, affiliations: [{ group: FIRE, status: 'affiliated' }] }],
    pId: 'k7',
  });
  const expires = '2030-01-01T00:00:00Z';
  const perGroup = read(
    MEDIA_TYPES.pidf,
    presence(
      FIRE,
      `<tuple id="sip:alice@Example.org"><status><m:affiliation client="${CLIENT}" expires="${expires}"/></status></tuple>`,
    ),
  ).pidf;
  t.strictSame(perGroup, {
    entity: FIRE,
    tuples: [{ id: ALICE, affiliations: [{ client: CLIENT, expires }] }],
  });
  for (const pidf of [perUser, perGroup]) t.strictSame(receive(send({ pidf })).pidf, pidf);
  const alias = presence(
    ALICE,
    '<tuple id="a"><status><m:functionalAlias/><m:affiliation client="a"/></status></tuple>',
  );
  t.throws(() => read(MEDIA_TYPES.pidf, alias), { name: 'UnsupportedBody' });
  t.throws(() => read(MEDIA_TYPES.pidf, presence(ALICE, '<m:p-id>a</m:p-id><m:p-id>b</m:p-id>')), MALFORMED);
});

t.test('filters and settings', async (t) => {
  const { filter, settings } = read(
    MULTIPART,
    multipart(
      [
        MEDIA_TYPES.filter,
        '<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter">' +
          `<filter id="f"><what><include>//p:presence/p:tuple[@id = '${CLIENT}']</include></what></filter>` +
          '<filter id="g" enabled="false"><what><include>//tuple[@id="x"]</include></what></filter></filter-set>',
      ],
      [
        MEDIA_TYPES.settings,
        `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="${CLIENT}">` +
          '<am-settings><answer-mode>auto-answer</answer-mode></am-settings>' +
          '<selected-user-profile-index xmlns="urn:3gpp:mcsSettings:1.0">2</selected-user-profile-index>' +
          '<multiplex-support>1</multiplex-support></entity></poc-settings>',
      ],
    ),
  );
  t.strictSame(filter, { tupleIds: [CLIENT] });
  t.strictSame(settings, {
    entities: [{ id: CLIENT, answerMode: 'automatic', profileIndex: 2, multiplex: true }],
  });
  t.strictSame(receive(send({ filter, settings })), { others: [], filter, settings });
});

t.test('a part is known by its type, however spelt, or by its content', async (t) => {
  for (const type of [
    'application/vnd.3gpp.mcptt-info',
    'Application/VND.3GPP.MCPTT-Info+XML ; charset=utf-8',
    'application/xml',
    'text/plain',
    'application/x-vendor',
    undefined,
  ]) {
    t.equal(read(type, infoXml(GROUP)).info.requestUri, FIRE, `alone as ${type}`);
    const twice = multipart([MEDIA_TYPES.info, infoXml(GROUP)], [type, infoXml(GROUP)]);
    t.throws(() => read(MULTIPART, twice), { message: /two parts/ }, `a second as ${type}`);
  }
  t.ok(read(undefined, callSdp()).sdp.speech);
  t.throws(() => read(MULTIPART, multipart([MEDIA_TYPES.sdp, callSdp()], [undefined, callSdp()])), MALFORMED);
  t.throws(() => read(MEDIA_TYPES.location, infoXml(GROUP)), MALFORMED, 'one type that holds another');
  t.throws(() => read('text/xml', infoXml('<a>')), MALFORMED, 'broken, but a lenient parser would read it');
  const nested = `--o\r\nContent-Type: ${MULTIPART}\r\n\r\n${multipart([MEDIA_TYPES.info, infoXml(GROUP)])}\r\n`;
  t.throws(() => read('multipart/mixed;boundary=o', `${nested}${nested}--o--`), { message: /two parts/ });
});

t.test('other parts cross byte for byte, and locations can be removed', async (t) => {
  const binary = Buffer.from([0, 0xff, 0x0d, 0x0a, 0x0d, 0x0a, 0x80]);
  const location = "<location-info xmlns='urn:3gpp:ns:mcpttLocationInfo:1.0'>\n\n<Report /></location-info>";
  const position = presence('pres:a@example.org', '<tuple id="a"><status><geopriv/></status></tuple>');
  const body = multipart(
    ['application/x-binary', binary.toString('latin1')],
    ['application/x+xml', '<not xml'],
    [MEDIA_TYPES.location, location],
    [MEDIA_TYPES.pidf, position],
  );
  const bodies = receive(send(read(MULTIPART, Buffer.from(body, 'latin1'))));
  t.same(
    bodies.others.map((part) => part.body),
    [binary, '<not xml', location, position].map((x) => Buffer.from(x)),
  );
  t.equal(bodies.others[2].type, MEDIA_TYPES.location);
  t.same(
    withhold(bodies, { stripLocation: true }).others.map(({ type }) => type),
    ['application/x-binary', 'application/x+xml'],
  );
});

t.test('any text survives as text', async (t) => {
  const text = fc.string({
    unit: fc.oneof(
      fc.constantFrom(...'<>&"\'\r\n\t ', ']]>', '&amp;'),
      fc.string({ unit: 'grapheme', maxLength: 1 }),
    ),
  });
  fc.assert(
    fc.property(text, (value) => {
      const root = parseXml(Buffer.from(writeXml(element('urn:x', 'a', [`.${value}`], { b: value }))), 4);
      const info = receive(send({ info: McpttInfo.of({ organisation: `.${value}.` }) })).info;
      return (
        root.children.join('') === `.${value}` &&
        root.attributes[0].value === value &&
        info.organisation === `.${value}.`
      );
    }),
    SEEDED,
  );
  t.equal(receive(send({ info: McpttInfo.of({ organisation: 'a\0b' }) })).info.organisation, 'a\ufffdb');
});

t.test('a damaged body is refused, or is sent on as it was read', async (t) => {
  const valid = multipart(
    [
      MEDIA_TYPES.info,
      infoXml(`${GROUP}<v:a xmlns:v="urn:v" v:b="c">d</v:a><anyExt><request-type>e</request-type></anyExt>`),
    ],
    [MEDIA_TYPES.list, listXml(`<entry uri="${ALICE}"><display-name>A</display-name></entry>`)],
    [
      MEDIA_TYPES.pidf,
      presence(ALICE, `<tuple id="a"><status><m:affiliation group="${FIRE}"/></status></tuple>`),
    ],
  );
  const insert = fc.constantFrom(
    '',
    '<',
    '&',
    '"',
    ' ',
    '%',
    '<a/>',
    ' xmlns=""',
    '<!--',
    '&#0;',
    GROUP,
    '\r\n--b\r\n',
  );
  let accepted = 0;
  fc.assert(
    fc.property(fc.nat(valid.length), fc.nat(3), insert, (at, cut, piece) => {
      let bodies;
      try {
        bodies = read(MULTIPART, valid.slice(0, at) + piece + valid.slice(at + cut));
      } catch (error) {
        return isRefusal(error);
      }
      accepted++;
      const view = ({ info, list, pidf }) =>
        JSON.stringify([info?.values, list?.entries.map(({ uri }) => uri), pidf]);
      return view(receive(send(bodies))) === view(bodies);
    }),
    { ...SEEDED, numRuns: 2000 },
  );
  t.ok(accepted > 100, `${accepted} were accepted`);
});
