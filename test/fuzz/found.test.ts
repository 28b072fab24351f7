/** What the fuzzer found, each with its right answer. */
import t from 'tap';
import { encodeMessage } from '../../src/floor-relay/codec/index.js';
import { formatNameAddr, parseNameAddr } from '../../src/sip/name-addr.js';
import { parseMessage } from '../../src/sip/parser.js';
import { canonicalUri } from '../../src/sip/uri.js';
import { limits, receive, send } from '../mcptt/fixtures.js';
import { GROUPS, startRig } from '../support/rig.js';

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

t.test('a floor message with thousands of fields is dropped before any is translated', async (t) => {
  const rig = await startRig(t, { dialects: { server: 'rel13' } });
  const call = await rig.alice.call(GROUPS.mutualAid);
  const fields = Array(2000).fill({ name: 'floorIndicator', value: 0xffff });
  call.media.sendBytes('floor', encodeMessage({ type: 'FloorRequest', ackRequired: false, ssrc: 1, fields }));
  t.ok(await rig.event('drop', ({ reason }) => reason === 'too-large'));
  t.same(
    rig.eventsOf('translation').filter(({ plane }) => plane === 'floor'),
    [],
  );
  t.ok(await call.takeFloor());
});

t.test('a dialect with no blank lines does not change a value that holds one', async (t) => {
  const filter = { tupleIds: ['a\n\n\nb'] };
  const sent = send({ filter }, undefined, { multipart: { 'blank-lines': false } });
  t.notMatch(sent.body.toString(), /\n\r?\n/);
  t.same(receive(sent).filter, filter);
});
