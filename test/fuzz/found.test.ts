/** What the fuzzer found, each with its right answer. */
import t from 'tap';
import { formatNameAddr, parseNameAddr } from '../../src/sip/name-addr.js';
import { parseMessage } from '../../src/sip/parser.js';
import { canonicalUri } from '../../src/sip/uri.js';
import { limits } from '../mcptt/fixtures.js';

t.test('a URI of any scheme is the same identity after it has been written in a header', async (t) => {
  t.equal(canonicalUri('urn:service:sös'), 'urn:service:s%C3%B6s');
  for (const uri of ['urn:service:sös', 'urn:uuid:Ö', 'mailto:😀@example.org']) {
    t.equal(canonicalUri(parseNameAddr(formatNameAddr({ uri })).uri), canonicalUri(uri), uri);
  }
});

t.test('letters that fold to ASCII are not a scheme', async (t) => {
  for (const scheme of ['\u017fip', 't\u212a']) {
    t.throws(() => parseMessage(Buffer.from(`BYE ${scheme}:a@b SIP/2.0\r\n\r\n`), limits), /Request-URI/);
  }
});

t.test('an identity that is all bytes to be escaped grows by no more than their escapes', async (t) => {
  t.equal(canonicalUri(`sip:${'\ufffd'.repeat(60_000)}@a`), `sip:${'%EF%BF%BD'.repeat(60_000)}@a`);
});
