/** A controlling server that takes every call. */
import type { Socket } from 'node:dgram';
import { SIP_PORT } from './cast.js';
import { CAPABILITIES, SERVICE, TAGS } from './messages.js';
import { bind, header, responseTo, sdpAt } from './wire.js';

export class Server {
  /** Calls that had their INVITE, ACK and BYE, in that order. */
  completed = 0;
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
