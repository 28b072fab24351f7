/** From a configured domain to the addresses of its servers, by NAPTR, SRV and A or AAAA records (RFC 3263 4). */
import type { NaptrRecord, SrvRecord } from 'node:dns';
import type { Hop, PeerAddress, Transport } from '../../runtime/address.js';

/** Each gives an empty list where DNS says that there is no such record, and rejects where DNS does not answer. */
export interface NameService {
  naptr(name: string): Promise<NaptrRecord[]>;
  srv(name: string): Promise<SrvRecord[]>;
  addresses(name: string, family: 4 | 6): Promise<string[]>;
}

export interface Located {
  readonly hop: Hop;
  /** Lower is tried first. Among equals the choice is random, by `weight` (RFC 2782). */
  readonly rank: number;
  readonly weight: number;
}

/** What our interface can reach. */
export interface Reach {
  readonly transports: readonly Transport[];
  readonly families: readonly (4 | 6)[];
}

/** In the order in which they are tried where there are no NAPTR records. */
const SERVICES = [
  { transport: 'udp', naptr: 'SIP+D2U', srv: '_sip._udp' },
  { transport: 'tcp', naptr: 'SIP+D2T', srv: '_sip._tcp' },
  { transport: 'tls', naptr: 'SIPS+D2T', srv: '_sips._tcp' },
] as const;
/** Each address is probed, so a zone must not be able to name thousands. */
const MOST_RECORDS = 16;

interface Service {
  readonly transport: Transport;
  readonly name: string;
}

/** RFC 3263 4.1. A `sips` address never falls back to a transport without TLS. */
async function servicesOf(address: PeerAddress, names: NameService, reach: Reach): Promise<Service[]> {
  const open = address.lookup === 'naptr' && address.transport !== 'tls';
  const usable = SERVICES.filter(({ transport }) =>
    open ? reach.transports.includes(transport) : transport === address.transport,
  );
  const pointers = address.lookup === 'naptr' ? await names.naptr(address.host) : [];
  const named = pointers
    .filter(({ flags }) => flags.toLowerCase() === 's')
    .sort((a, b) => a.order - b.order || a.preference - b.preference)
    .flatMap(({ service, replacement }) => {
      const known = usable.find(({ naptr }) => naptr === service.toUpperCase());
      return known ? [{ transport: known.transport, name: replacement }] : [];
    });
  if (named.length > 0) return named.slice(0, MOST_RECORDS);
  return usable.map(({ transport, srv }) => ({ transport, name: `${srv}.${address.host}` }));
}

/** Best first. Empty if the domain has no server that we can reach. Rejects if DNS does not answer. */
export async function locate(address: PeerAddress, names: NameService, reach: Reach): Promise<Located[]> {
  const hopsAt = async (transport: Transport, name: string, port: number): Promise<Hop[]> => {
    const hosts = await Promise.all(reach.families.map((family) => names.addresses(name, family)));
    // RFC 5922 7.3: the certificate must name the configured domain, not what DNS has made of it.
    const identity = transport === 'tls' ? { serverName: address.host } : {};
    return hosts
      .flat()
      .sort()
      .map((host) => ({ transport, host, port, ...identity }));
  };
  const services = await servicesOf(address, names, reach);
  const answers = await Promise.all(services.map(({ name }) => names.srv(name)));
  if (answers.every((records) => records.length === 0)) {
    // RFC 3263 4.2. The address's own transport is UDP unless it said otherwise, and we may have none.
    const guessed = address.lookup === 'naptr' && address.transport === 'udp';
    const transport = guessed ? (services[0]?.transport ?? 'udp') : address.transport;
    const hops = await hopsAt(transport, address.host, transport === 'tls' ? 5061 : 5060);
    return hops.slice(0, MOST_RECORDS).map((hop, rank) => ({ hop, rank, weight: 0 }));
  }

  const targets = services.flatMap(({ transport }, index) =>
    (answers[index] ?? [])
      // RFC 2782: a target of "." says that the service is not offered.
      .filter(({ name, port }) => name !== '' && name !== '.' && port > 0)
      .sort((a, b) => a.priority - b.priority || b.weight - a.weight || a.name.localeCompare(b.name))
      .map((record) => ({ ...record, transport, rank: index * 2 ** 16 + record.priority })),
  );
  const results = await Promise.allSettled(
    targets.slice(0, MOST_RECORDS).map(async ({ transport, name, port, rank, weight }) => {
      const hops = await hopsAt(transport, name, port);
      return hops.map((hop) => ({ hop, rank, weight: weight / hops.length }));
    }),
  );
  // One target in a broken zone must not hide the others.
  const located = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  const failure = results.find((result) => result.status === 'rejected');
  if (located.length === 0 && failure) throw failure.reason;
  return located.slice(0, MOST_RECORDS);
}
