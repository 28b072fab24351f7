/** The server's own addresses, and where it would send a dialog's requests. */
import type { InterfaceConfig } from '../../config/sections/interfaces.js';
import { formatHostPort, TRANSPORTS, type Hop, type Transport } from '../../runtime/address.js';
import type { SipMessage } from '../message.js';
import { parseNameAddr } from '../name-addr.js';
import { parseUri, type Uri } from '../uri.js';

export function readTransport(name: string | undefined): Transport | undefined {
  return TRANSPORTS.find((known) => known === name);
}

/** Reads `udp/192.0.2.1:5060,tcp/[::1]:5060`, as the server lists its addresses. */
export function readAddresses(list: string): Hop[] {
  return list.split(',').flatMap((item) => {
    const [, name, ipv6, other, port] = /^(\w+)\/(?:\[(.+)\]|([^:]+)):(\d+)$/.exec(item) ?? [];
    const transport = readTransport(name);
    const host = ipv6 ?? other;
    return transport && host !== undefined ? [{ transport, host, port: Number(port) }] : [];
  });
}

/** Of the server's addresses, the one that faces `peer`. */
export function facing(addresses: readonly Hop[], peer: Hop): Hop | undefined {
  const usable = addresses.filter(({ transport }) => transport === peer.transport);
  const isIpv6 = peer.host.includes(':');
  return usable.find(({ host }) => host.includes(':') === isIpv6) ?? usable[0] ?? addresses[0];
}

/** What is configured comes first: the server may not know the address that peers reach it at. */
export function contactUri(config: InterfaceConfig, local: Hop | undefined, user: string, peer: Hop): string {
  const { host, port } = config.contact ?? {
    host: config.advertise ?? local?.host ?? 'invalid',
    port: local?.port,
  };
  const parameter = peer.transport === 'udp' ? '' : `;transport=${peer.transport.replace('wss', 'ws')}`;
  return `sip:${user}@${formatHostPort(host, port)}${parameter}`;
}

export function proxyUri({ transport, host, port }: Hop): string {
  return `sip:${formatHostPort(host, port)};transport=${transport}`;
}

/** How the requests of a dialog leave. */
export interface Path {
  /** The peer's Contact. */
  readonly target: string;
  readonly routes: readonly string[];
  /** Where the message that made the dialog came from. */
  readonly hop: Hop;
  /** There is no route set and the Contact names another host, so requests must be held to `hop`. */
  readonly pinned: boolean;
  /** The first route, where that is neither a peer nor a name that the server may resolve. */
  readonly foreignRoute: string | undefined;
}

/** `message` makes a dialog, and came from `hop`. Throws `MalformedInput`. */
export function pathOf(message: SipMessage, hop: Hop, mayReach: (host: string) => boolean): Path {
  const read = (value: string): Uri => parseUri(parseNameAddr(value).uri);
  const contact = read(message.headers.list('contact')[0] ?? '');
  // RFC 3261 12.1: the route set is Record-Route, reversed for the caller.
  const routes = message.headers.list('record-route');
  if (message.kind === 'response') routes.reverse();
  const [route] = routes;
  const pinned = route === undefined && contact.host !== hop.host;
  const next = route === undefined ? contact : read(route);
  const host = next.parameters.get('maddr') ?? next.host;
  const allowed = pinned || host === hop.host || mayReach(host);
  return { target: contact.base, routes, hop, pinned, foreignRoute: allowed ? undefined : host };
}
