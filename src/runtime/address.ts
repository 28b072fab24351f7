/** An IP address literal and a port. IPv6 addresses have no brackets. */
export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

export const TRANSPORTS = ['udp', 'tcp', 'tls', 'ws', 'wss'] as const;
export type Transport = (typeof TRANSPORTS)[number];

/** Where SIP is sent or received. `host` is an IP literal without brackets, or a name. */
export interface Hop {
  readonly transport: Transport;
  readonly host: string;
  readonly port: number;
  /** The name that its TLS certificate must bear, where that is not `host`. */
  readonly serverName?: string | undefined;
}

/** With `lookup`, `host` is a domain whose servers DNS names (RFC 3263), and `transport` and `port` are the defaults. */
export interface PeerAddress extends Hop {
  readonly lookup?: 'naptr' | 'srv';
}

/** `host:port`, with brackets around an IPv6 address. */
export function formatHostPort(host: string, port?: number): string {
  const shown = host.includes(':') ? `[${host}]` : host;
  return port === undefined ? shown : `${shown}:${port}`;
}

export function formatHop(hop: Hop): string {
  return `${hop.transport}://${formatHostPort(hop.host, hop.port)}`;
}
