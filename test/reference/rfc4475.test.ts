/** The valid messages of RFC 4475 3.1.1. They name outside addresses, so only the parser sees them. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t, { type Test } from 'tap';
import { DEFAULT_LIMITS } from '../../src/config/sections/limits.js';
import { parseVia, readEnvelope } from '../../src/sip/envelope.js';
import type { SipMessage } from '../../src/sip/message.js';
import { readParts } from '../../src/sip/multipart.js';
import { parseNameAddr } from '../../src/sip/name-addr.js';
import { parseMessage } from '../../src/sip/parser.js';
import { percentDecodeText } from '../../src/sip/percent.js';
import { serialiseMessage } from '../../src/sip/serialiser.js';
import { canonicalUri, parseUri } from '../../src/sip/uri.js';
import { outsideMaterial } from '../support/outside.js';

const { path: folder, skip } = outsideMaterial('rfc4475');

const address = (message: SipMessage, name: string) => parseNameAddr(message.headers.get(name)!);
const target = (message: SipMessage) => parseUri(message.kind === 'request' ? message.uri : '');
const vias = (message: SipMessage) => message.headers.list('via').map(parseVia);
const contacts = (message: SipMessage) =>
  message.headers.list('contact').map((item) => parseNameAddr(item).uri);

type Case = [
  method: string,
  sequence: number,
  bodyBytes: number,
  check: (t: Test, message: SipMessage) => void,
];

const CASES: Record<string, Case> = {
  wsinv: [
    'INVITE',
    9,
    150,
    (t, message) => {
      t.has(readEnvelope(message), {
        callId: 'wsinv.ndaksdj@192.0.2.1',
        fromTag: '98asjd8',
        toTag: '1918181833n',
      });
      t.equal(address(message, 'from').displayName, 'J Rosenberg \\"');
      t.same(
        vias(message).map((via) => [via.transport, via.host, via.parameters.get('branch')]),
        [
          ['UDP', '192.0.2.2', '390skdjuw'],
          ['TCP', 'spindle.example.com', 'z9hG4bK9ikj8'],
          ['UDP', '192.168.255.111', 'z9hG4bK30239'],
        ],
      );
      t.equal(message.headers.get('subject'), '');
      t.equal(message.headers.get('newfangledheader'), 'newfangled value continued newfangled value');
      t.equal(address(message, 'contact').displayName, 'Quoted string ""');
      t.same(Object.fromEntries(address(message, 'contact').parameters), {
        newparam: 'newvalue',
        secondparam: '',
        q: '0.33',
      });
    },
  ],
  intmeth: [
    "!interesting-Method0123456789_*+`.%indeed'~",
    139122385,
    0,
    (t, message) => {
      t.has(target(message), {
        user: "1_unusual.URI~(to-be!sure)&isn't+it$/crazy?,/;;*",
        password: "&it+has=1,weird!*pas$wo~d_too.(doesn't-it)",
        host: 'example.com',
      });
      t.equal(address(message, 'to').displayName, 'BEL:\x07 NUL:\x00 DEL:\x7f');
      t.equal(address(message, 'from').parameters.get("fromparam''~+*_!.-%"), 'работающий');
      t.equal(readEnvelope(message).fromTag, "_token~1'+`*%!-.");
      t.match(message.headers.get("extensionHeader-!.%*+_`'~"), /大停電$/);
    },
  ],
  esc01: [
    'INVITE',
    234234,
    150,
    (t, message) => {
      t.equal(percentDecodeText(target(message).user!), 'sips:user@example.com');
      t.equal(target(message).host, 'example.net');
      t.equal(canonicalUri(address(message, 'to').uri), 'sip:user@example.com');
      t.same(Object.fromEntries(parseUri(contacts(message)[0]).parameters), { lr: '', name: 'value%41' });
      t.equal(message.headers.get('content-type'), 'application/sdp');
    },
  ],
  escnull: [
    'REGISTER',
    14398234,
    0,
    (t, message) => {
      t.equal(percentDecodeText(parseUri(address(message, 'to').uri).user!), 'null-\0-null');
      t.same(
        contacts(message).map((uri) => percentDecodeText(parseUri(uri).user!)),
        ['\0', '\0\0'],
      );
    },
  ],
  esc02: [
    'RE%47IST%45R',
    29344,
    0,
    (t, message) => {
      t.equal(address(message, 'to').displayName, '%Z%45');
      t.same(contacts(message), ['sip:alias1@host1.example.com', 'sip:alias3@host3.example.com']);
    },
  ],
  lwsdisp: [
    'OPTIONS',
    60,
    0,
    (t, message) => {
      t.has(address(message, 'from'), { displayName: 'caller', uri: 'sip:caller@example.com' });
    },
  ],
  longreq: [
    'INVITE',
    3882340,
    150,
    (t, message) => {
      t.equal(vias(message).length, 34);
      t.equal(readEnvelope(message).callId, `longreq.one${'really'.repeat(20)}longcallid`);
      t.equal(parseUri(address(message, 'to').uri).port, 6000);
    },
  ],
  dblreq: [
    'REGISTER',
    8,
    0,
    (t, message) => {
      t.equal(readEnvelope(message).callId, 'dblreq.0ha0isndaksdj99sdfafnl3lk233412');
    },
  ],
  semiuri: [
    'OPTIONS',
    8,
    0,
    (t, message) => {
      t.has(target(message), { user: 'user;par=u%40example.net', host: 'example.com' });
      t.equal(target(message).parameters.size, 0);
      t.equal(message.headers.list('accept').length, 6);
    },
  ],
  transports: [
    'OPTIONS',
    60,
    0,
    (t, message) => {
      t.same(
        vias(message).map((via) => via.transport),
        ['UDP', 'SCTP', 'TLS', 'UNKNOWN', 'TCP'],
      );
    },
  ],
  mpart01: [
    'MESSAGE',
    1,
    553,
    (t, message) => {
      const parts = readParts(message.headers, message.body, DEFAULT_LIMITS);
      t.same(
        parts.map((part) => part.type),
        ['text/plain', 'application/octet-stream'],
      );
      t.equal(parts[0].body.toString(), 'Hello');
      t.equal(parts[1].body.length, 4 + parts[1].body.readUInt16BE(2), 'as long as its DER header says');
    },
  ],
  unreason: [
    'INVITE',
    35,
    154,
    (t, message) => {
      t.has(message, { status: 200, reason: '= 2**3 * 5**2 но сто девяносто девять - простое' });
    },
  ],
  noreason: ['INVITE', 35, 0, (t, message) => void t.has(message, { status: 100, reason: '' })],
};

for (const [name, [method, sequence, bodyBytes, check]] of Object.entries(CASES)) {
  t.test(name, { skip }, async (t) => {
    const message = parseMessage(readFileSync(join(folder, `${name}.dat`)), DEFAULT_LIMITS);
    for (const form of [message, parseMessage(serialiseMessage(message), DEFAULT_LIMITS)]) {
      t.has(readEnvelope(form), { method, sequence });
      t.equal(form.body.length, bodyBytes);
      check(t, form);
    }
  });
}
