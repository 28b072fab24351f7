import { BlockList, isIPv6 } from 'node:net';
import type { KeyPath } from '../../config/schema-issues.js';
import type { Subnet } from '../../config/values.js';

/** Something in the configuration that the gateway accepts, but that is unlikely to be meant. */
export interface Slip {
  readonly path: KeyPath;
  readonly message: string;
}

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4');

export function isAmong(address: string, subnets: readonly Subnet[]): boolean {
  const list = new BlockList();
  for (const subnet of subnets) list.addSubnet(subnet.address, subnet.prefix, familyOf(subnet.address));
  return list.check(address, familyOf(address));
}

export const isWildcard = (address: string): boolean => /^[0.:]+$/.test(address);
