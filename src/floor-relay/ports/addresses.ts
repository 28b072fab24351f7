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

export function familyOf(address: string): 4 | 6 {
  return address.includes(':') ? 6 : 4;
}

/** The 4 or 16 octets of an address. */
export function addressBytes(address: string): Buffer {
  if (familyOf(address) === 4) return Buffer.from(address.split('.').map(Number));
  const octets = (part = ''): number[] =>
    (part.match(/[^:]+/g) ?? []).flatMap((group) => {
      if (group.includes('.')) return [...addressBytes(group)];
      const value = parseInt(group, 16);
      return [value >> 8, value & 0xff];
    });
  const [head, tail] = address.split('::');
  const [bytes, end] = [Buffer.alloc(16), octets(tail)];
  bytes.set(octets(head));
  bytes.set(end, bytes.length - end.length);
  return bytes;
}

/** The canonical spelling of 4 or 16 octets. */
export function addressFromBytes(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  return canonicalAddress(bytes.toString('hex').replace(/(.{4})(?!$)/g, '$1:'));
}
