/** A controlling server that takes every call and every affiliation. */
import type { Socket } from 'node:dgram';
import { SIP_PORT, userOf } from './cast.js';
import { CAPABILITIES, PIDF, PRESENCE_HEADERS, SERVICE, TAGS, membership } from './messages.js';
import { bind, header, responseTo, sdpAt, sipMessage, uriIn } from './wire.js';

/** The first NOTIFY of the subscription that `accepted` answers. */
function notification(subscribe: string, accepted: string, host: string) {
  const element = (name: string) => new RegExp(`<${name}[^>]*><mcpttURI>([^<]+)`).exec(subscribe)?.[1] ?? '';
  const user = userOf(Number(/\d+/.exec(element('mcptt-calling-user-id'))));
  const callId = header(subscribe, 'Call-ID');
  const lines = [
    `NOTIFY ${uriIn(header(subscribe, 'Contact'))} SIP/2.0`,
    `Via: SIP/2.0/UDP ${host}:${SIP_PORT};branch=z9hG4bK${callId.replace(/\W/g, '')}`,
    'Max-Forwards: 70',
    `From: ${header(accepted, 'To')}`,
    `To: ${header(subscribe, 'From')}`,
    `Call-ID: ${callId}`,
    'CSeq: 1 NOTIFY',
    `Contact: ${header(accepted, 'Contact')}`,
    'Event: presence',
    'Subscription-State: active;expires=4294967295',
    PIDF,
  ];
  return sipMessage(lines, membership(user, element('mcptt-request-uri')));
}

export class Server {
  /** Calls that had their INVITE, ACK and BYE, in that order. */
  completed = 0;
  /** The Call-IDs of subscriptions whose NOTIFY was accepted. */
  readonly affiliated = new Set<string>();
  readonly #acknowledged = new Set<string>();
  #socket?: Socket;

  async listen(host: string) {
    const sdp = sdpAt(host);
    const answer = [
      `Contact: <sip:call-e105250bf0a1@${host}:${SIP_PORT}>${TAGS};isfocus`,
      'P-Asserted-Identity: <sip:controlling@county.example.org>',
      `P-Asserted-Service: ${SERVICE}`,
      ...CAPABILITIES,
      'Session-Expires: 1800;refresher=uac',
      'Require: timer',
      'Content-Type: application/sdp',
    ];
    this.#socket = await bind(host, SIP_PORT, (bytes, { address, port }) => {
      const request = bytes.toString('latin1');
      const send = (response: string) => this.#socket?.send(response, port, address);
      if (request.startsWith('INVITE')) {
        send(responseTo(request, '100 Trying'));
        send(responseTo(request, '200 OK', answer, sdp));
      } else if (request.startsWith('PUBLISH')) {
        send(responseTo(request, '200 OK', [...PRESENCE_HEADERS, 'SIP-ETag: 5d41402abc4b2a76']));
      } else if (request.startsWith('SUBSCRIBE')) {
        const contact = `Contact: <sip:presence@${host}:${SIP_PORT}>`;
        const accepted = responseTo(request, '200 OK', [...PRESENCE_HEADERS, contact]);
        send(accepted);
        send(notification(request, accepted, host));
      } else if (request.startsWith('SIP/2.0')) {
        if (request.startsWith('SIP/2.0 200')) this.affiliated.add(header(request, 'Call-ID'));
      } else if (request.startsWith('ACK')) {
        this.#acknowledged.add(header(request, 'Call-ID'));
      } else {
        if (request.startsWith('BYE') && this.#acknowledged.delete(header(request, 'Call-ID')))
          this.completed++;
        send(responseTo(request, '200 OK'));
      }
    });
  }
}
