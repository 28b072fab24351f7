/** Requests that the server sends to itself for us. They come back from an address that is no peer's. */
import type { SipHeaders } from '../headers.js';
import type { SipMessage } from '../message.js';
import type { Channel, RequestToSend } from './channel.js';

/** Never resolved: the request goes to the hop that it is given. */
export const SELF_URI = 'sip:self@gateway.invalid';
const MARK = 'X-Gateway-Self';

export function toSelf(
  channel: Channel,
  request: { readonly method: string; readonly callId: string; readonly headers: SipHeaders },
): RequestToSend {
  return { ...request, uri: SELF_URI, hop: channel.self, headers: request.headers.add(MARK, channel.mark) };
}

export function isFromSelf(channel: Channel, request: SipMessage): boolean {
  return request.headers.get(MARK) === channel.mark;
}
