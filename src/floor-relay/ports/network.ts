/** The gateway's own place on the network: its media addresses, their ports, and what counts as itself. */
import type { Socket } from 'node:dgram';
import { BlockList, isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { ConfigValues } from '../../config/schema.js';
import type { Endpoint } from '../../runtime/address.js';
import { UsageError, describeError } from '../../runtime/errors.js';
import type { Emit } from '../../telemetry/events.js';
import { canonicalAddress, isLoopback, isUnicast, isUnspecified } from './addresses.js';
import type { Plane } from '../plane/drops.js';
import { loadMarker, type Marker } from './dscp.js';
import { PortPool, bindSocket } from './port-pool.js';

export type NetworkConfig = Pick<ConfigValues, 'media' | 'interfaces'>;

/** Where one interface's media is bound, and what its SDP says. */
export interface Home {
  readonly pool: PortPool;
  readonly advertise: string;
  readonly family: 4 | 6;
  marker?: Marker;
}

interface MediaAddress {
  readonly address: string;
  readonly advertise?: string | undefined;
}

/** For each media address, which of its ports are held. Threads that are given the same one see the same ports. */
export type BoundPorts = ReadonlyMap<string, Uint8Array>;

export function noBoundPorts({ media, interfaces }: NetworkConfig): BoundPorts {
  const addresses = [media, ...Object.values(interfaces).flatMap((one) => one.media ?? [])];
  return new Map(
    addresses.map(({ address }) => [canonicalAddress(address), new Uint8Array(new SharedArrayBuffer(65536))]),
  );
}

function hostAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap(
    (entries) => entries?.map(({ address }) => address) ?? [],
  );
}

/** Why media must not be sent to the endpoint in a party's SDP, if there is a reason. */
export function whyUnreachable(
  { address, port }: Endpoint,
  home: Home,
  signallingAddress?: string,
): string | undefined {
  if (!Number.isInteger(port) || port < 1 || port > 65535) return 'that is no port';
  if (isIP(address) !== home.family) return `this interface's media is IPv${home.family}`;
  if (!isUnicast(address)) return 'it is not a unicast address';
  // A party elsewhere must not aim packets at services that listen only on this host.
  const onThisHost = [home.pool.address, home.advertise, signallingAddress ?? ''].some(isLoopback);
  return isLoopback(address) && !onThisHost ? 'the party is not on this host' : undefined;
}

export class Network {
  readonly #config: NetworkConfig;
  readonly #homes = new Map<string | undefined, Home>();
  readonly #pools: ReadonlyMap<string, PortPool>;
  /** For each address that reaches this host, what holds ports there. */
  readonly #holders = new Map<string, Set<Pick<PortPool, 'holds'>>>();
  readonly #latchFrom = new BlockList();
  #portsTotal: number | undefined;

  private constructor(config: NetworkConfig, boundPorts: BoundPorts) {
    this.#config = config;
    this.#pools = new Map(
      [...boundPorts].map(([address, bound]) => [address, new PortPool(address, config.media.ports, bound)]),
    );
    for (const { address, prefix } of config.media['latch-from']) {
      this.#latchFrom.addSubnet(address, prefix, isIP(address) === 4 ? 'ipv4' : 'ipv6');
    }
  }

  /** Throws `UsageError` for an address that cannot be bound or advertised. */
  static async open(config: NetworkConfig, emit: Emit, boundPorts = noBoundPorts(config)): Promise<Network> {
    const network = new Network(config, boundPorts);
    await network.#addHome(undefined, config.media, emit);
    for (const [name, { media, listen = [], advertise }] of Object.entries(config.interfaces)) {
      if (media) await network.#addHome(name, media, emit);
      for (const { host, port } of listen.filter(({ transport }) => transport === 'udp')) {
        network.#addHolder({ address: host, advertise }, { holds: (other) => other === port });
      }
    }
    return network;
  }

  /** An address that no interface takes its media from has no ports to count. */
  get portsTotal(): number {
    return (this.#portsTotal ??= this.#countPorts());
  }

  homeOf(interfaceName: string): Home {
    const home = this.#homes.get(interfaceName) ?? this.#homes.get(undefined);
    if (home === undefined) throw new Error('the network is not open');
    return home;
  }

  mark({ marker, family }: Home, socket: Socket, plane: Plane): void {
    const dscp = this.#config.media.dscp[plane];
    try {
      if (dscp !== 0) marker?.(socket, family, dscp);
    } catch {
      // The same call succeeded at start-up, and a call unmarked is better than none.
    }
  }

  /** Whether the gateway itself listens there just now. Relaying to or from such a place would make a loop. */
  isOwn({ address, port }: Endpoint): boolean {
    const holders =
      this.#holders.get(address) ?? (isLoopback(address) ? this.#holders.get('loopback') : undefined);
    if (holders) for (const holder of holders) if (holder.holds(port)) return true;
    return false;
  }

  mayLatchFrom(address: string): boolean {
    return (
      this.#config.media['latch-from'].length > 0 &&
      this.#latchFrom.check(address, address.includes(':') ? 'ipv6' : 'ipv4')
    );
  }

  #countPorts(): number {
    const names = Object.keys(this.#config.interfaces);
    const used = new Set((names.length > 0 ? names : ['']).map((name) => this.homeOf(name).pool));
    return [...used].reduce((sum, pool) => sum + pool.total, 0);
  }

  #addHolder({ address, advertise }: MediaAddress, holder: Pick<PortPool, 'holds'>): void {
    const bound = canonicalAddress(address);
    // A socket on the unspecified address also hears all of 127.0.0.0/8.
    const names = isUnspecified(bound) ? [...hostAddresses(), 'loopback'] : [bound];
    for (const name of advertise === undefined ? names : [...names, canonicalAddress(advertise)]) {
      const inherited = isLoopback(name) ? this.#holders.get('loopback') : undefined;
      this.#holders.set(name, new Set([...(this.#holders.get(name) ?? inherited ?? []), holder]));
    }
    if (!isUnspecified(bound)) return;
    for (const [name, holders] of this.#holders) if (isLoopback(name)) holders.add(holder);
  }

  async #addHome(name: string | undefined, media: MediaAddress, emit: Emit): Promise<void> {
    const key = name === undefined ? 'media' : `interfaces.${name}.media`;
    const address = canonicalAddress(media.address);
    const advertise = canonicalAddress(media.advertise ?? address);
    if (!isUnicast(advertise)) {
      throw new UsageError(
        `${key}.advertise: expected the address that peers send media to; ${advertise} cannot go in SDP`,
      );
    }
    const pool = this.#pools.get(address);
    if (pool === undefined) throw new TypeError(`${address} has no pool of ports`);
    const probe = await bindSocket(address, 0).catch((error: unknown) => {
      throw new UsageError(
        `${key}.address: ${address} is not an address of this host (${describeError(error)}). ` +
          `Behind NAT, give the host's own address here and the public one as ${key}.advertise`,
      );
    });
    const home: Home = { pool, advertise, family: address.includes(':') ? 6 : 4 };
    const { speech, floor } = this.#config.media.dscp;
    try {
      if (speech !== 0 || floor !== 0) {
        const marker = loadMarker();
        marker(probe, home.family, speech || floor);
        home.marker = marker;
      }
    } catch (error) {
      emit({
        type: 'notice',
        level: 'warn',
        message: `media on ${address} carries no DSCP: ${describeError(error)}`,
      });
    }
    probe.close();
    this.#homes.set(name, home);
    this.#addHolder(media, pool);
  }
}
