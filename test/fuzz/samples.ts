/** Valid inputs that several targets start from, and the words of their grammars. */
import {
  callSdp,
  ALICE,
  CLIENT,
  FIRE,
  infoXml,
  listXml,
  sdpText,
  SPEECH,
  uriXml,
} from '../mcptt/fixtures.js';
import { MEDIA_TYPES } from '../../src/mcptt/media-types.js';
import type { Grammar } from './mutator.js';

export const LINE = /(?<=^|\n)[^\n]*\n/g;
export const words = (text: string) => text.trim().split(/\s+/);

export const URI_WORDS = words(`
  sip: sips: tel: urn: cid: SIP: sip:bob@example.org sips:Bob:pw@EXAMPLE.org.:5061 tel:+1-555-0100 sip:+1(555)0100@example.org;user=phone
  tel:0100;phone-context=example.org sip:%61lice@example.org [::1] [::ffff:127.0.0.1] [0:0::1] 127.1 0x7f.0.0.1 127.000.0.1 :5060 ;lr
  ;transport=tcp ;method=BYE ;user=phone ;phone-context=+1 ;ext=1 ?a=b &body= %40 %3B %2540 %2e .. urn:uuid:AB`);

export const SDP: Grammar = {
  unit: LINE,
  words: words(`
    IP4 IP6 ::1 :: 0.0.0.0 ::ffff:127.0.0.3 224.0.0.1 127.0.0.9 [::1] /2 audio video application RTP/AVP RTP/SAVP udp MCPTT
    mc_queueing mc_queing mc_granted mc_implicit_request mc_no_floor_ctrl mc_priority= mc_ssrc= mc_floor_ssrc= ;x=y AMR-WB/16000
    telephone-event/16000 octet-align=1 96 97 0 m= c= a= v= o= t= k= b=`),
  samples: [
    callSdp(),
    callSdp('mc_implicit_request;mc_granted;mc_ssrc=7;mc_floor_ssrc=9;vendor=1'),
    sdpText(
      ...[
        'c=IN IP6 ::1',
        'b=AS:38',
        't=0 0',
        'a=ice-ufrag:abcd',
        'a=ice-pwd:0123456789012345678901',
        'a=sendonly',
      ],
      ...[
        'm=video 6000 RTP/AVP 100',
        'a=mid:v',
        'm=audio 4000 RTP/SAVP 97 0 101',
        'c=IN IP4 127.0.0.2',
        'a=mid:a',
      ],
      ...[
        'a=rtpmap:97 AMR-WB/16000/1',
        'a=fmtp:97 octet-align=1;mode-set=0,1',
        'a=rtpmap:101 telephone-event/16000',
      ],
      ...[
        'a=rtcp:4005 IN IP4 127.0.0.3',
        'a=rtcp-mux',
        'a=candidate:1 1 UDP 9 127.0.0.2 4000 typ host',
        'a=ptime:20',
      ],
      ...['a=key-mgmt:mikey AQID', 'm=application 4002 UDP mcptt', 'a=fmtp:mcptt mc_queing mc_priority=0'],
    ),
    sdpText(
      'c=IN IP4 0.0.0.0',
      't=0 0',
      ...SPEECH,
      'a=inactive',
      'a=rtcp-fb:96 nack',
      'm=application 0 udp MCPTT',
    ),
  ],
};

const flag = (name: string) => `<${name} type="Normal"><mcpttBoolean>true</mcpttBoolean></${name}>`;

export const INFO = infoXml(
  `<session-type>prearranged</session-type>${uriXml('mcptt-request-uri', FIRE)}${flag('emergency-ind')}`,
);
export const LOCATION =
  '<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate>' +
  '<longitude type="Normal"><threebytes>7</threebytes></longitude></CurrentCoordinate></CurrentLocation></Report></location-info>';

/** A media type, and a document of that type. */
export const DOCUMENTS = [
  [MEDIA_TYPES.info, INFO],
  [
    MEDIA_TYPES.info,
    '<?xml version="1.0" encoding="UTF-8"?><m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params>' +
      `<m:mcptt-calling-user-id>${ALICE}</m:mcptt-calling-user-id><m:mcptt-client-id>${CLIENT}</m:mcptt-client-id>` +
      '<m:anyExt><m:request-type>remotely-initiated-group-call-request</m:request-type><v:x xmlns:v="urn:v" v:a="1">y</v:x>' +
      '</m:anyExt></m:mcptt-Params></m:mcpttinfo>',
  ],
  [
    MEDIA_TYPES.info,
    infoXml(
      '<mcptt-access-token type="Normal"><mcpttString>a.b.c</mcpttString></mcptt-access-token>' +
        `${uriXml('mcptt-calling-group-id', FIRE)}${flag('alert-ind')}<broadcast-ind>0</broadcast-ind>`,
    ),
  ],
  [
    MEDIA_TYPES.list,
    listXml(
      `<entry uri="${ALICE}" xmlns:c="urn:c" c:copy="to"/><list><entry uri="${FIRE}"><display-name>F</display-name></entry></list>`,
    ),
  ],
  [
    MEDIA_TYPES.pidf,
    `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:p="urn:3gpp:ns:mcpttPresInfo:1.0" entity="${ALICE}"><tuple id="${CLIENT}">` +
      `<status><p:affiliation group="${FIRE}" status="affiliated" expires="2030-01-01T00:00:00Z"/></status></tuple><p:p-id>1</p:p-id></presence>`,
  ],
  [
    MEDIA_TYPES.pidf,
    `<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="${ALICE}"><tuple id="a"><status><geopriv xmlns="urn:g"><pos>1 2</pos></geopriv></status></tuple></presence>`,
  ],
  [
    MEDIA_TYPES.filter,
    '<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><filter id="f"><what>' +
      `<include>//pidf:presence/pidf:tuple[@id="${CLIENT}"]</include></what></filter></filter-set>`,
  ],
  [
    MEDIA_TYPES.settings,
    `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="${CLIENT}"><am-settings><answer-mode>automatic</answer-mode>` +
      '</am-settings><selected-user-profile-index>1</selected-user-profile-index></entity></poc-settings>',
  ],
  [MEDIA_TYPES.location, LOCATION],
  [
    MEDIA_TYPES.conference,
    `<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="${FIRE}"><users><user entity="${ALICE}"><endpoint entity="${ALICE}"/></user></users></conference-info>`,
  ],
];

export const XML: Grammar = {
  // An element with no children, one with a single such child, or an attribute.
  unit: /<[\w:-]+[^<>]*\/>|<([\w:-]+)[^<>]*>[^<]*(?:<[^<>]*>[^<]*<\/[^<>]*>)?<\/\1>| [\w:]+="[^"]*"/g,
  samples: DOCUMENTS.map(([, text]) => text),
  words: [
    ...words(`
      &amp; &lt; &#13; &#10; &#9; &#0; &#x85; &#xD800; &#x10FFFF; &x; &quot; &apos; <![CDATA[a]]> ]]> <!--a--> <?a?> <a> </a> <a/> <anyExt/>
      <list/> <EncryptedData/> Encrypted Normal true false xmlns xml: xmlns: UTF-16 ISO-8859-1 mcpttinfo affiliation geopriv entry-ref
      <emergency-ind>0</emergency-ind> <imminentperil-ind>1</imminentperil-ind> <MKFC-GKTPs/> <mc-org>a</mc-org>`),
    ...[
      ' xmlns=""',
      ' xmlns:a="b"',
      ' xmlns=" a "',
      ' xml:lang="en"',
      ' type="Encrypted"',
      '<!DOCTYPE a [<!ENTITY x "y">]>',
    ],
    ...URI_WORDS,
  ],
};
