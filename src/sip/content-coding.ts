/** Undoes the codings that a body may be sent in. */
import { unzipSync } from 'node:zlib';
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';

/** RFC 2045 6.7. White space that ends a line is padding. */
function decodeQuotedPrintable(body: Buffer): Buffer {
  let text = '';
  const pieces = body.toString('latin1').split(/(\r?\n)/);
  for (let at = 0; at < pieces.length; at += 2) {
    const line = pieces[at] ?? '';
    let end = line.length;
    while (line[end - 1] === ' ' || line[end - 1] === '\t') end--;
    text += line[end - 1] === '=' ? line.slice(0, end - 1) : line.slice(0, end) + (pieces[at + 1] ?? '');
  }
  return Buffer.from(
    text.replace(/=([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
    'latin1',
  );
}

/** `coding` is a Content-Transfer-Encoding in lower case. */
export function undoTransferEncoding(coding: string, body: Buffer): Buffer {
  switch (coding) {
    case '7bit':
    case '8bit':
    case 'binary':
      return body;
    case 'base64':
      // RFC 2045 6.8: characters outside the alphabet are ignored. Node would read - and _ as digits.
      return Buffer.from(body.toString('latin1').replace(/[^A-Za-z\d+/=]/g, ''), 'base64');
    case 'quoted-printable':
      return decodeQuotedPrintable(body);
    default:
      throw new MalformedInput('a body has an unknown Content-Transfer-Encoding');
  }
}

/** `coding` is a Content-Encoding in lower case (RFC 3261 20.12). The result is at most `limit` bytes. */
export function undoContentEncoding(coding: string, body: Buffer, limit: number): Buffer {
  if (coding === 'identity') return body;
  if (coding !== 'gzip' && coding !== 'deflate')
    throw new MalformedInput('a body has an unknown Content-Encoding');
  try {
    return unzipSync(body, { maxOutputLength: limit });
  } catch (error) {
    if (error instanceof RangeError) throw new LimitExceeded('message-bytes', limit);
    throw new MalformedInput(`a body is not valid ${coding}`);
  }
}
