import { BlockList, isIP } from 'node:net';
import { networkInterfaces } from 'node:os';

export function isWildcard(address: string): boolean {
  return address === '0.0.0.0' || /^[0:]+$/.test(address);
}

/** For an address that is known to be a literal. */
export function familyOf(address: string): 4 | 6 {
  return address.includes(':') ? 6 : 4;
}

/**
 * Gives the address to name in Via and Contact for a socket bound to `bound`. Behind a wildcard it is this machine's
 * address on the peer's subnet, or else its first outside one: Node cannot ask the routing table without waiting.
 */
export function addressFinder(bound: string, advertise: string | undefined): (peer: string) => string {
  const family = familyOf(bound);
  if (advertise !== undefined && familyOf(advertise) === family) return () => advertise;
  if (!isWildcard(bound)) return () => bound;
  const type = family === 4 ? 'ipv4' : 'ipv6';
  const own = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ address }) => familyOf(address) === family && !address.startsWith('fe80:'))
    .map(({ address, cidr, internal }) => {
      const subnet = new BlockList();
      if (cidr !== null) subnet.addSubnet(address, Number(cidr.split('/')[1]), type);
      return { address, internal, subnet };
    });
  const fallback = (own.find(({ internal }) => !internal) ?? own[0])?.address ?? bound;
  return (peer) =>
    (isIP(peer) === family ? own.find(({ subnet }) => subnet.check(peer, type))?.address : undefined) ??
    fallback;
}

const PRIVATE =
  /^(?:10\.|192\.168\.|172\.(?:1[6-9]|2\d|3[01])\.|100\.(?:6[4-9]|[7-9]\d|1[01]\d|12[0-7])\.|f[cd]..:)/;

/** RFC 1918, RFC 6598 and RFC 4193. */
export function isPrivate(address: string): boolean {
  return PRIVATE.test(address);
}

/** Whether two literals are one address. IPv6 has many spellings of each. */
export function sameAddress(one: string, other: string): boolean {
  if (one === other) return true;
  if (!one.includes(':') || isIP(one) !== 6 || isIP(other) !== 6) return false;
  const list = new BlockList();
  list.addAddress(one, 'ipv6');
  return list.check(other, 'ipv6');
}
