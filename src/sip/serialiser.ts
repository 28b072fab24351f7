import type { SipMessage } from './message.js';
import { percentEncode } from './percent.js';

function startLine(message: SipMessage): string {
  if (message.kind === 'response')
    return `SIP/2.0 ${message.status} ${message.reason.replace(/\p{Cc}+/gu, ' ')}`;
  const uri = /[^!-~]/.test(message.uri) ? percentEncode(Buffer.from(message.uri), /[^!-~]/g) : message.uri;
  return `${message.method} ${uri} SIP/2.0`;
}

/** Content-Length is always written last, from the body's bytes; any in `headers` is left out. */
export function serialiseMessage(message: SipMessage): Buffer {
  let head = startLine(message);
  for (const { name, key, value } of message.headers) {
    if (key !== 'content-length') head += `\r\n${name}: ${value}`;
  }
  head += `\r\nContent-Length: ${message.body.length}\r\n\r\n`;
  const headLength = Buffer.byteLength(head);
  const bytes = Buffer.allocUnsafe(headLength + message.body.length);
  bytes.write(head);
  bytes.set(message.body, headLength);
  return bytes;
}
