import { formatHostPort, type Hop } from '../../runtime/address.js';
import type { SipHeaders } from '../headers.js';
import type { EmbeddedContext } from './context.js';

/** A URI by which `peer` reaches us. */
export function contactUri(context: EmbeddedContext, user: string, peer: Hop): string {
  const local = context.transports.localHop(peer);
  const { host, port } = context.contact ?? local ?? { host: 'invalid' };
  // Where we do not listen on the peer's transport, it may use the one that we have, but never in place of TLS.
  const transport =
    peer.transport === 'udp' || peer.transport === 'tcp' ? (local ?? peer).transport : peer.transport;
  // RFC 7118 5.2 has one value for both kinds of WebSocket.
  const parameter = transport === 'udp' ? '' : `;transport=${transport === 'wss' ? 'ws' : transport}`;
  return `sip:${user}@${formatHostPort(host, port)}${parameter}`;
}

/** Gives the Contact of a message that makes a dialog, after adding one if the caller gave none. */
export function ensureContact(context: EmbeddedContext, headers: SipHeaders, peer: Hop): string {
  const given = headers.get('contact');
  if (given !== undefined) return given;
  const contact = `<${contactUri(context, 'gateway', peer)}>`;
  headers.add('Contact', contact);
  return contact;
}
