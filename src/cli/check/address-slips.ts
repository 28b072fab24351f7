/** Addresses that cannot work together. */
import { isIP } from 'node:net';
import type { Config } from '../../config/schema.js';
import type { PeerConfig } from '../../config/sections/peers.js';
import { formatHop, type Hop, type PeerAddress } from '../../runtime/address.js';
import { isLoopback } from '../../runtime/loopback.js';
import { isAmong, isWildcard, type Slip } from './slip.js';

const socketKind = ({ transport }: Hop): string => (transport === 'udp' ? 'udp' : 'tcp');

function sameSocket(a: Hop, b: Hop): boolean {
  const hostsMeet = a.host === b.host || (isIP(a.host) === isIP(b.host) && [a.host, b.host].some(isWildcard));
  return a.port !== 0 && a.port === b.port && socketKind(a) === socketKind(b) && hostsMeet;
}

/** Each socket that the gateway listens on, but for media, with its place in the file. */
export function listeners({ interfaces, http }: Config): { hop: Hop; path: string[] }[] {
  return [
    ...Object.entries(interfaces).flatMap(([name, { listen = [] }]) =>
      listen.map((hop) => ({ hop, path: ['interfaces', name, 'listen'] })),
    ),
    {
      hop: { transport: 'tcp', host: http.listen.address, port: http.listen.port },
      path: ['http', 'listen'],
    },
  ];
}

function listenerSlips(config: Config): Slip[] {
  const { first, last } = config.media.ports;
  return listeners(config).flatMap(({ hop, path }, index, all) => {
    const earlier = all.slice(0, index).find((other) => sameSocket(hop, other.hop));
    if (earlier)
      return {
        path,
        message: `port ${hop.port} is taken by ${earlier.path.join('.')}, so the gateway cannot start`,
      };
    const amongMedia = hop.transport === 'udp' && hop.port >= first && hop.port <= last;
    return amongMedia ? { path, message: `port ${hop.port} is inside media.ports` } : [];
  });
}

function addressFault(config: Config, peer: PeerConfig, address: PeerAddress): string | undefined {
  const { host, transport, lookup } = address;
  const { listen } = config.interfaces[peer.interface] ?? {};
  const isLiteral = isIP(host) !== 0;
  const isOurs = ({ hop }: { hop: Hop }): boolean =>
    sameSocket(hop, address) && (hop.host === host || isLoopback(host));
  if (isLiteral && listeners(config).some(isOurs)) return "is the gateway's own address";
  if (isLiteral && isWildcard(host)) return 'names no host';
  if (isLiteral && !isAmong(host, peer.sources))
    return "is outside this peer's sources, so a request from that address gets 403";
  if (!listen || lookup === 'naptr') return undefined;
  const usable = listen.filter((hop) => !isLiteral || isIP(hop.host) === isIP(host));
  if (usable.length === 0)
    return `is IPv${isIP(host)}, but the interface ${peer.interface} has no such address`;
  if (transport === 'udp' && !usable.some((hop) => hop.transport === 'udp'))
    return `needs UDP, but the interface ${peer.interface} does not listen on it`;
  if (isLiteral && !isLoopback(host) && usable.every((hop) => isLoopback(hop.host)))
    return `is on another host, but the interface ${peer.interface} listens only on loopback`;
  return undefined;
}

/** A peer on another host sends its speech to the address in our SDP. */
function mediaSlips(config: Config): Slip[] {
  return Object.entries(config.interfaces).flatMap(([name, section]) => {
    const { address, advertise = address } = section.media ?? config.media;
    const distant = Object.entries(config.peers).find(
      ([, peer]) => peer.interface === name && peer.sources.some((source) => !isLoopback(source.address)),
    );
    if (!distant || !isLoopback(advertise)) return [];
    return {
      path: [...(section.media ? ['interfaces', name] : []), 'media', 'address'],
      message: `${distant[0]} is on another host, and cannot send speech to ${advertise}`,
    };
  });
}

export function addressSlips(config: Config): Slip[] {
  const ofPeers = Object.entries(config.peers).flatMap(([name, peer]) =>
    (peer.address ?? []).flatMap((address, index, all) => {
      const fault = addressFault(config, peer, address);
      const path = ['peers', name, 'address', ...(all.length > 1 ? [index] : [])];
      return fault === undefined ? [] : { path, message: `${formatHop(address)} ${fault}` };
    }),
  );
  return [...listenerSlips(config), ...ofPeers, ...mediaSlips(config)];
}
