/** IP addresses as text. They are compared as strings on the packet path, so each is given one spelling first. */
import { SocketAddress, isIP } from 'node:net';
import type { Endpoint } from '../../runtime/address.js';

/** The spelling that node:dgram reports a sender in. Text that is no IPv6 address comes back as it is. */
export function canonicalAddress(address: string): string {
  if (!address.includes(':') || address.includes('%') || isIP(address) !== 6) return address;
  return new SocketAddress({ address, family: 'ipv6' }).address.replace(/^::ffff:(?=\d+\.)/, '');
}

export function isUnspecified(address: string): boolean {
  return address === '::' || address.startsWith('0.');
}

export function isLoopback(address: string): boolean {
  return address === '::1' || address.startsWith('127.');
}

/** Whether a canonical address names one host: it is not unspecified, multicast, reserved or the broadcast address. */
export function isUnicast(address: string): boolean {
  if (isUnspecified(address)) return false;
  return address.includes(':') ? !/^ff[\da-f]{2}:/.test(address) : parseInt(address, 10) < 224;
}

export function sameEndpoint(a: Endpoint | undefined, b: Endpoint | undefined): boolean {
  return a?.port === b?.port && a?.address === b?.address;
}
