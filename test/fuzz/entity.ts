/** An input that is header lines, an empty line and a body. */
import { SipHeaders } from '../../src/sip/headers.js';

export const entity = (type: string, body: string, ...lines: string[]) =>
  [`Content-Type: ${type}`, ...lines, '', body].join('\r\n');

export function splitEntity(input: Buffer) {
  const end = Math.max(0, input.indexOf('\r\n\r\n'));
  const headers = new SipHeaders();
  for (const [, name, value] of input.toString('utf8', 0, end).matchAll(/^([\w-]+): *([^\r\n]*)/gm)) {
    headers.add(name, value.trim());
  }
  return { headers, body: input.subarray(end + 4) };
}
