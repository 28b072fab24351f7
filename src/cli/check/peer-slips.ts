/** Peers that cannot be told apart, or that claim more or less than was meant. */
import type { Config } from '../../config/schema.js';
import type { PeerConfig } from '../../config/sections/peers.js';
import { uriPattern } from '../../sip/uri.js';
import { isAmong, type Slip } from './slip.js';

type Named = readonly [name: string, peer: PeerConfig];

export const controls = ({ role }: PeerConfig): boolean => role === 'controlling' || role === 'both';
export const servesUsers = ({ role }: PeerConfig): boolean => role !== 'controlling';

/** An ID that fits the pattern, with its domain in lower case as a request's would be. */
const standInFor = (pattern: string): string =>
  pattern.replaceAll('*', 'x').replace(/^\w+:|@.*/g, (part) => part.toLowerCase());
const spelt = (pattern: string): number => pattern.replaceAll('*', '').length;

/** The pattern that spells out most wins. Between two that spell out as much, only the order in the file decides. */
function tie(a: string, b: string): boolean {
  return spelt(a) === spelt(b) && (uriPattern(a)(standInFor(b)) || uriPattern(b)(standInFor(a)));
}

function sameServes([name, peer]: Named, [earlierName, earlier]: Named): Slip[] {
  // Two access networks may serve the same users, each for the devices that came through it.
  const bothAccess = peer.role === 'access' && earlier.role === 'access';
  const areRivals =
    (controls(peer) && controls(earlier)) || (servesUsers(peer) && servesUsers(earlier) && !bothAccess);
  if (!areRivals) return [];
  return peer.serves.flatMap((pattern, index) => {
    if (!earlier.serves.some((other) => tie(pattern, other))) return [];
    const remedy = "make one pattern narrower, or list a standby server under the other peer's address";
    return {
      path: ['peers', name, 'serves', ...(peer.serves.length > 1 ? [index] : [])],
      message: `${earlierName} serves ${pattern} too, so requests for it go to only one of them; ${remedy}`,
    };
  });
}

function sameSources([name, peer]: Named, [earlierName, earlier]: Named): Slip[] {
  if (peer.interface !== earlier.interface) return [];
  const shared = peer.sources.find((source) =>
    earlier.sources.some((other) => other.prefix === source.prefix && isAmong(source.address, [other])),
  );
  const ports = ({ address = [] }: PeerConfig): number[] => address.map(({ port }) => port);
  const portsDiffer = ports(peer).every((port) => !ports(earlier).includes(port));
  if (!shared || (portsDiffer && ports(peer).length + ports(earlier).length > 0)) return [];
  // A server may be written as two peers, one for each of its roles.
  if (controls(peer) !== controls(earlier) && peer.role !== 'access' && earlier.role !== 'access') return [];
  const message = `${earlierName} has the source ${shared.address} too, on the same interface and with no port to tell them apart`;
  return [{ path: ['peers', name, 'sources'], message }];
}

function trustsEveryone([name, peer]: Named): Slip[] {
  const provesItself = peer.role === 'access' && peer.authentication === 'digest';
  if (provesItself || !peer.sources.some(({ prefix }) => prefix === 0)) return [];
  const message =
    'this takes in every address, and the peer is believed about who is calling; list its own addresses';
  return [{ path: ['peers', name, 'sources'], message }];
}

export function peerSlips(config: Config): Slip[] {
  const peers = Object.entries(config.peers);
  const slips = peers.flatMap((peer, index) => [
    ...peers
      .slice(0, index)
      .flatMap((earlier) => [...sameServes(peer, earlier), ...sameSources(peer, earlier)]),
    ...trustsEveryone(peer),
  ]);
  const all = Object.values(config.peers);
  if (!all.some(controls))
    slips.push({ path: ['peers'], message: 'no peer is a controlling server, so no call can be made' });
  if (!all.some(servesUsers))
    slips.push({ path: ['peers'], message: 'no peer serves users, so no call can be made' });
  const unused = Object.keys(config.interfaces).filter(
    (name) => name !== 'cluster' && !all.some((peer) => peer.interface === name),
  );
  for (const name of unused)
    slips.push({
      path: ['interfaces', name],
      message: 'no peer uses this interface, so it refuses every request',
    });
  return slips;
}
