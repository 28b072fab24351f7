/** Messages as datagrams and on a stream, and what is read from their headers. */
import assert from 'node:assert/strict';
import { parseWarnings } from '../../../src/mcptt/warnings.js';
import { DigestAuthenticator } from '../../../src/proxy/identity/digest.js';
import { readCallOptions } from '../../../src/rewrite/call-headers.js';
import { unknownExtensions } from '../../../src/sip/capabilities.js';
import { readEnvelope } from '../../../src/sip/envelope.js';
import { formatNameAddr, parseNameAddr } from '../../../src/sip/name-addr.js';
import { parseMessage, salvageRequest } from '../../../src/sip/parser.js';
import { serialiseMessage } from '../../../src/sip/serialiser.js';
import { StreamFramer } from '../../../src/sip/stream-framer.js';
import { canonicalUri, parseUri } from '../../../src/sip/uri.js';
import { redactSip } from '../../../src/telemetry/redact.js';
import { sip } from '../../inspect/messages.js';
import { limits } from '../../mcptt/fixtures.js';
import { FakeClock } from '../../support/fake-clock.js';
import { choiceOf, latin1 } from '../mutator.js';
import { LINE, URI_WORDS, words } from '../samples.js';
import { unlessRefused, type Target } from '../target.js';

const ADDRESSES = new Set(['from', 'to', 'contact', 'route', 'refer-to', 'p-asserted-identity']);
const ROOMY = { 'message-bytes': Infinity, headers: Infinity };

const grammar = {
  unit: LINE,
  words: [
    ...URI_WORDS,
    ...words(
      'SIP/2.0 SIP/3.0 INVITE ACK ;tag= ;branch= ;rport l: v: f: c: Content-Length: "a" <sip:a@b> Digest qop= nc= MD5 SHA-256',
    ),
  ],
  samples: [
    sip('INVITE', {
      headers: {
        Contact: '"A \\"B\\"" <sip:alice@[::1]:5070;transport=tcp>;+sip.instance="<urn:uuid:1>"',
        'P-Asserted-Identity': '<sip:+1-555-0100@example.org;user=phone>, <tel:+15550100;ext=1>',
        'Resource-Priority': 'mcpttp.15',
        'Answer-Mode': 'Auto;require',
        Require: 'timer, x',
        'Content-Type': 'text/plain',
      },
      body: 'hello',
    }),
    sip('REFER', {
      headers: {
        'Refer-To': '<sips:%61b;c:pw@Example.org.?Answer-Mode=Auto&body=%3Ca%3E>',
        Route: '<sip:127.0.0.1;lr>,\r\n <sip:b;lr>',
      },
    }),
    sip('REGISTER', {
      headers: {
        Authorization:
          'Digest username="alice", realm="r", nonce="00ab", uri="sip:example.org", response="ff", algorithm=MD5, qop=auth, nc=00000001, cnonce="c"',
      },
    }),
    sip('403 INVITE', { headers: { Warning: '399 example.org "120 user is not affiliated", 301 b "\\"c"' } }),
    'BYE tel:+15550100 SIP/2.0\nv: SIP / 2.0 / TCP [::1]:5060;rport, SIP/2.0/UDP b\nf: sip:a@b;tag=1\nt: B <urn:service:sos>\ni: x\nCSeq: 2 BYE\nl: 0\n\n',
  ].map(latin1),
};

const digest = new DigestAuthenticator({
  config: { algorithms: ['MD5', 'SHA-256'], 'nonce-lifetime': 60_000 },
  realm: 'r',
  clock: new FakeClock(),
  store: { secret: Buffer.alloc(32), claim: async () => true },
});

function checkUri(text: string) {
  unlessRefused(() => parseUri(text));
  const canonical = unlessRefused(() => canonicalUri(text));
  if (canonical === undefined) return false;
  assert.equal(canonicalUri(canonical), canonical, 'a canonical URI is its own canonical form');
  const written = formatNameAddr({ uri: canonical });
  assert.equal(canonicalUri(parseNameAddr(written).uri), canonical, 'an identity survives a header');
  return true;
}

function checkStream(input: Buffer, size: number) {
  const framesOf = (step: number) => {
    const framer = new StreamFramer(limits['message-bytes']);
    const messages = [];
    for (let at = 0; at < input.length; at += step) {
      for (const frame of framer.push(input.subarray(at, at + step))) {
        if (frame.kind === 'message') messages.push(latin1(frame.bytes));
      }
    }
    return messages;
  };
  assert.deepEqual(framesOf(size), framesOf(input.length), 'framing does not depend on how a stream is cut');
}

function checkWritten(message) {
  const again = parseMessage(serialiseMessage(message), ROOMY);
  const keys = ({ headers }) =>
    [...headers].flatMap(({ key }) => (key === 'content-length' ? [] : key)).join();
  assert.equal(keys(again), keys(message), 'no header appears or goes');
  assert.ok(again.body.equals(message.body), 'the body is the same');
}

export const target: Target = {
  make: (mutator) => mutator.mutate(grammar) + (mutator.chance(0.05) ? mutator.mutate(grammar) : ''),

  async check(input) {
    const choice = choiceOf(input);
    checkStream(input, 1 + choice.below(300));
    assert.equal(redactSip(input).length, input.length, 'redaction keeps the length');
    const message = unlessRefused(() => parseMessage(input, limits));
    if (message === undefined) {
      const salvaged = salvageRequest(input);
      if (salvaged) checkWritten({ ...salvaged, kind: 'response', status: 400, reason: 'Bad Request' });
      return false;
    }
    checkWritten(message);
    unlessRefused(() => readEnvelope(message));
    unlessRefused(() => readCallOptions(message.headers));
    parseWarnings(message.headers);
    unknownExtensions(message.headers);
    for (const key of ADDRESSES) {
      // As in the gateway, the first address that cannot be read ends its list.
      unlessRefused(() => message.headers.list(key).map(parseNameAddr))?.every(({ uri }) => checkUri(uri));
    }
    if (message.kind !== 'request') return true;
    checkUri(message.uri);
    if (!message.headers.has('authorization')) return true;
    const result = await digest
      .check(message, { usernames: ['alice'], password: 'unguessed' })
      .catch((error) =>
        unlessRefused(() => {
          throw error;
        }),
      );
    assert.notEqual(result?.outcome, 'authenticated');
    return true;
  },
};
