/**
 * Linux's sockaddr_in and sockaddr_in6. The family is in the host's byte order, and the rest in the network's.
 *
 *     IPv4: family (2) port (2) address (4) zeros (8)
 *     IPv6: family (2) port (2) flow (4) address (16) scope (4)
 */
import type { Endpoint } from '../../runtime/address.js';
import { addressBytes, addressFromBytes, familyOf } from '../ports/addresses.js';

export const ADDRESS_FAMILY = { 4: 2, 6: 10 } as const;
export const LONGEST_SOCKET_ADDRESS = 28;

export function writeSocketAddress({ address, port }: Endpoint): Buffer {
  const family = familyOf(address);
  const bytes = Buffer.alloc(family === 4 ? 16 : LONGEST_SOCKET_ADDRESS);
  bytes.writeUInt16LE(ADDRESS_FAMILY[family]);
  bytes.writeUInt16BE(port, 2);
  bytes.set(addressBytes(address), family === 4 ? 4 : 8);
  return bytes;
}

export function readSocketAddress(bytes: Buffer): Endpoint {
  const address = bytes.readUInt16LE() === ADDRESS_FAMILY[4] ? bytes.subarray(4, 8) : bytes.subarray(8, 24);
  return { address: addressFromBytes(address), port: bytes.readUInt16BE(2) };
}
