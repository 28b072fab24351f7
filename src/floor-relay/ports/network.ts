/** The gateway's own place on the network: its media addresses, and what counts as itself. Each thread has a copy. */
import { BlockList, isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { ConfigValues } from '../../config/schema.js';
import type { MediaAddresses } from '../../config/sections/media.js';
import type { Endpoint } from '../../runtime/address.js';
import { canonicalAddress, familyOf, isLoopback, isUnicast, isUnspecified } from './addresses.js';

export type NetworkConfig = Pick<ConfigValues, 'media' | 'interfaces'>;

/** One address that media is bound to, and what SDP says for it. */
export interface MediaAddress {
  readonly address: string;
  readonly advertise: string;
  /** Where the configuration gives it, such as `interfaces.access.media`. */
  readonly key: string;
}

/** For each media address, 1 for each port that is held. Threads that are given the same one see the same ports. */
export type BoundPorts = ReadonlyMap<string, Uint8Array>;

type HoldsPort = (port: number) => boolean;

function addressesOf(section: MediaAddresses, key: string): MediaAddress[] {
  return [section, ...(section['more-addresses'] ?? [])].map(({ address, advertise }, index) => ({
    address: canonicalAddress(address),
    advertise: canonicalAddress(advertise ?? address),
    key: index === 0 ? key : `${key}.more-addresses[${index - 1}]`,
  }));
}

export function hostAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap(
    (entries) => entries?.map(({ address }) => address) ?? [],
  );
}

/** Why media must not be sent to the endpoint in a party's SDP, if there is a reason. */
export function whyUnreachable(
  { address, port }: Endpoint,
  own: Pick<MediaAddress, 'address' | 'advertise'>,
  signallingAddress?: string,
): string | undefined {
  if (!Number.isInteger(port) || port < 1 || port > 65535) return 'that is no port';
  const family = familyOf(own.address);
  if (isIP(address) !== family) return `this interface's media is IPv${family}`;
  if (!isUnicast(address)) return 'it is not a unicast address';
  // A party elsewhere must not aim packets at services that listen only on this host.
  const onThisHost = [own.address, own.advertise, signallingAddress ?? ''].some(isLoopback);
  return isLoopback(address) && !onThisHost ? 'the party is not on this host' : undefined;
}

export class Network {
  /** Every media address in the configuration. */
  readonly addresses: readonly MediaAddress[];
  readonly boundPorts: BoundPorts;
  readonly #shared: readonly MediaAddress[];
  readonly #byInterface = new Map<string, readonly MediaAddress[]>();
  /** For each address that reaches this host, what holds ports there. */
  readonly #holders = new Map<string, Set<HoldsPort>>();
  readonly #latchFrom: BlockList | undefined;

  constructor({ media, interfaces }: NetworkConfig, boundPorts?: BoundPorts) {
    this.#shared = addressesOf(media, 'media');
    for (const [name, section] of Object.entries(interfaces))
      if (section.media) this.#byInterface.set(name, addressesOf(section.media, `interfaces.${name}.media`));
    this.addresses = [this.#shared, ...this.#byInterface.values()].flat();
    this.boundPorts =
      boundPorts ??
      new Map(this.addresses.map(({ address }) => [address, new Uint8Array(new SharedArrayBuffer(65536))]));

    for (const own of this.addresses) {
      const bound = this.boundPorts.get(own.address);
      this.#addHolder(own, (port) => bound?.[port] === 1);
    }
    for (const { listen = [], advertise } of Object.values(interfaces))
      for (const { host, port } of listen.filter(({ transport }) => transport === 'udp'))
        this.#addHolder({ address: host, advertise }, (other) => other === port);
    for (const { address, prefix } of media['latch-from'])
      (this.#latchFrom ??= new BlockList()).addSubnet(address, prefix, `ipv${familyOf(address)}`);
  }

  /** Interfaces that share their addresses get the same list. */
  addressesOf(interfaceName: string): readonly MediaAddress[] {
    return this.#byInterface.get(interfaceName) ?? this.#shared;
  }

  /** Whether the gateway itself listens there just now. Relaying to or from such a place would make a loop. */
  isOwn({ address, port }: Endpoint): boolean {
    const holders =
      this.#holders.get(address) ?? (isLoopback(address) ? this.#holders.get('loopback') : undefined);
    if (holders) for (const holds of holders) if (holds(port)) return true;
    return false;
  }

  mayLatchFrom(address: string): boolean {
    return this.#latchFrom?.check(address, `ipv${familyOf(address)}`) ?? false;
  }

  #addHolder({ address, advertise }: { address: string; advertise?: string }, holder: HoldsPort): void {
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
}
