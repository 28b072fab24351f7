/** Schemas for the values that several sections share. */
import { isIP } from 'node:net';
import { z } from 'zod';
import { TRANSPORTS, type Endpoint, type Hop, type PeerAddress, type Transport } from '../runtime/address.js';

const DEFAULT_PORTS: Readonly<Record<Transport, number>> = {
  udp: 5060,
  tcp: 5060,
  tls: 5061,
  ws: 80,
  wss: 443,
};
const HOST_PORT = /^(?:\[([0-9a-f:.]+)\]|([a-z0-9](?:[a-z0-9._-]*[a-z0-9])?))(?::(\d{1,5}))?$/i;

function splitHostPort(text: string): { host: string; port?: number } | undefined {
  const [, ipv6, name, digits] = HOST_PORT.exec(text) ?? [];
  const host = ipv6 ?? name;
  if (host === undefined || (ipv6 !== undefined && isIP(ipv6) !== 6)) return undefined;
  if (/^[\d.]+$/.test(host) && isIP(host) !== 4) return undefined;
  if (digits === undefined) return { host };
  return Number(digits) <= 65535 ? { host, port: Number(digits) } : undefined;
}

/** Text that `read` turns into a value. Where it gives `undefined`, the fault says what was expected. */
export function parsed<T>(expected: string, read: (text: string) => T | undefined): z.ZodType<T, string> {
  return z.string({ error: `expected ${expected}` }).transform((text, context) => {
    const value = read(text.trim());
    if (value !== undefined) return value;
    context.addIssue({ code: 'custom', message: `expected ${expected}, found ${JSON.stringify(text)}` });
    return z.NEVER;
  });
}

/** One value, or a list of them. */
export function oneOrMore<T, I>(item: z.ZodType<T, I>): z.ZodType<T[], I | I[]> {
  return z.union([item.transform((value) => [value]), z.array(item).min(1)]);
}

function readHop(text: string): Hop | undefined {
  const [scheme = '', rest = ''] = text.split('://');
  const transport = TRANSPORTS.find((known) => known === scheme.toLowerCase());
  const place = splitHostPort(rest);
  return transport && place && { transport, host: place.host, port: place.port ?? DEFAULT_PORTS[transport] };
}

export const hop = parsed(`transport://host:port, with one of ${TRANSPORTS.join(', ')}`, readHop);

/** RFC 3263 4: a port or an IP address leaves nothing to look up, and a transport leaves only SRV. */
function readSipAddress(text: string): PeerAddress | undefined {
  const [, secure, hostPart = '', named] = /^sip(s)?:([^;]+)(?:;transport=(udp|tcp|tls))?$/i.exec(text) ?? [];
  const place = splitHostPort(hostPart);
  if (place === undefined || (secure && named?.toLowerCase() === 'udp')) return undefined;
  const transport = secure ? 'tls' : (TRANSPORTS.find((known) => known === named?.toLowerCase()) ?? 'udp');
  const fixed = { transport, host: place.host, port: place.port ?? DEFAULT_PORTS[transport] };
  if (place.port !== undefined || isIP(place.host) !== 0) return fixed;
  return { ...fixed, lookup: named === undefined ? 'naptr' : 'srv' };
}

export const peerAddress = parsed(
  `transport://host:port, with one of ${TRANSPORTS.join(', ')}, or sip:domain to ask DNS`,
  (text): PeerAddress | undefined => readHop(text) ?? readSipAddress(text),
);

export const listenHop = parsed(
  `transport://ip-address:port, with one of ${TRANSPORTS.join(', ')}`,
  (text) => {
    const value = readHop(text);
    return value && isIP(value.host) !== 0 ? value : undefined;
  },
);

export const hostPort = parsed('a host, or host:port', splitHostPort);

export const endpoint = parsed('ip-address:port', (text): Endpoint | undefined => {
  const { host = '', port } = splitHostPort(text) ?? {};
  return isIP(host) !== 0 && port !== undefined ? { address: host, port } : undefined;
});

export const ipAddress = parsed('an IP address', (text) => (isIP(text) === 0 ? undefined : text));

export interface Subnet {
  readonly address: string;
  readonly prefix: number;
}

export const subnet = parsed('an IP address or a CIDR block', (text): Subnet | undefined => {
  const [, address = '', digits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const bits = isIP(address) === 4 ? 32 : 128;
  const prefix = digits === undefined ? bits : Number(digits);
  return isIP(address) !== 0 && prefix <= bits ? { address, prefix } : undefined;
});

export const sipUri = parsed('a SIP URI such as sip:name@domain', (text) =>
  /^sips?:[^\s<>"?*]+$/i.test(text) ? text : undefined,
);

export const uriPattern = parsed('a URI, or a pattern such as sip:*@domain', (text) =>
  /^(sips?|tel):[^\s<>"]+$/i.test(text) ? text : undefined,
);

export const port = z.int().min(0).max(65535);

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** Gives milliseconds. */
export const duration = parsed('a duration such as 500ms, 30s, 5m or 1h', (text) => {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h)$/.exec(text) ?? [];
  const scale = UNIT_MS[unit];
  return scale === undefined ? undefined : Number(amount) * scale;
});
