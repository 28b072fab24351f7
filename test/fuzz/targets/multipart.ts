/** Bodies in parts, nested and coded. */
import assert from 'node:assert/strict';
import { deflateSync } from 'node:zlib';
import { readParts, writeParts } from '../../../src/sip/multipart.js';
import { limits, multipart, MULTIPART } from '../../mcptt/fixtures.js';
import { entity, splitEntity } from '../entity.js';
import { choiceOf, latin1 } from '../mutator.js';
import { LINE, words } from '../samples.js';
import { unlessRefused, type Target } from '../target.js';

const ROOMY = { 'message-bytes': 2 ** 24, headers: Infinity, 'body-parts': Infinity };
const nested = multipart(['text/plain', 'one'], ['', 'two']).replaceAll('--b', '--in ner');

const grammar = {
  unit: LINE,
  words: words(`
    --b --b-- -- boundary= ;boundary=b ;charset=utf-8 multipart/mixed multipart/ (a) (( \\) gzip deflate identity base64 binary
    quoted-printable =0D =3 Content-Type: Content-Length: Content-Encoding: c: e: l:`),
  samples: [
    entity(
      MULTIPART,
      multipart(
        ['application/sdp', 'v=0'],
        ['text/xml;charset="utf-8"', '<a/>', 'Content-ID: <a@b>', 'Content-Length: 4'],
      ),
    ),
    entity(
      'Multipart/Related (why) ; boundary="b"',
      `preamble\r\n${multipart(['multipart/alternative;boundary="in ner"', nested])}epilogue`,
    ),
    entity(
      MULTIPART,
      multipart(
        ['application/mikey', 'AQID\r\nBA==', 'Content-Transfer-Encoding: base64'],
        ['text/plain', 'a=3D=\r\nb \r\n', 'Content-Transfer-Encoding: quoted-printable'],
      ).replaceAll('\r', ''),
    ),
    entity(
      MULTIPART,
      multipart(
        ['text/plain', latin1(deflateSync(Buffer.alloc(4000, 'a'))), 'Content-Encoding: deflate'],
        ['a/b', '\0\xff'],
      ),
    ),
  ],
};

const outline = (parts) =>
  parts.flatMap(({ type, body }) => (body.length > 0 ? `${type} ${latin1(body)}` : []));

export const target: Target = {
  make: (mutator) => mutator.mutate(grammar),

  check(input) {
    const { headers, body } = splitEntity(input);
    const parts = unlessRefused(() => readParts(headers, body, limits));
    if (parts === undefined) return false;
    const choice = choiceOf(input);
    const written = writeParts(parts, {
      boundary: 'b',
      alwaysMultipart: choice.chance(0.5),
      partLengths: choice.chance(0.5),
      bareTypes: choice.chance(0.5),
    });
    assert.deepEqual(
      outline(readParts(written.headers, written.body, ROOMY)),
      outline(parts),
      'the same parts',
    );
    return true;
  },
};
