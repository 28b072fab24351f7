import { lookup, Resolver } from 'node:dns/promises';
import type { DnsConfig } from '../../config/sections/dns.js';
import { formatHostPort } from '../../runtime/address.js';
import type { NameService } from './locate.js';

const NO_SUCH_RECORD: ReadonlySet<unknown> = new Set(['ENODATA', 'ENOTFOUND']);

function orNone<T>(query: Promise<T[]>): Promise<T[]> {
  return query.catch((error: unknown) => {
    if (error instanceof Error && 'code' in error && NO_SUCH_RECORD.has(error.code)) return [];
    throw error;
  });
}

/** Asks the configured DNS servers, or else the system's. `close` abandons the questions under way. */
export function openNameService({ servers }: Pick<DnsConfig, 'servers'>): NameService & { close(): void } {
  const resolver = new Resolver({ timeout: 1000, tries: 2 });
  if (servers) resolver.setServers(servers.map(({ address, port }) => formatHostPort(address, port)));
  const addresses = async (name: string, family: 4 | 6): Promise<string[]> => {
    if (servers) return family === 4 ? resolver.resolve4(name) : resolver.resolve6(name);
    // The system's own look-up also reads /etc/hosts.
    return (await lookup(name, { family, all: true })).map(({ address }) => address);
  };
  return {
    naptr: (name) => orNone(resolver.resolveNaptr(name)),
    srv: (name) => orNone(resolver.resolveSrv(name)),
    addresses: (name, family) => orNone(addresses(name, family)),
    close: () => resolver.cancel(),
  };
}
