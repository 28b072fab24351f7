import { BlockList, isIPv6 } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { RoleConfig } from '../config/sections/peers.js';
import type { Dialect } from '../dialect/dialect.js';
import type { Side } from '../mcptt/call.js';
import { formatHop } from '../runtime/address.js';
import type { Clock } from '../runtime/clock.js';
import { UsageError } from '../runtime/errors.js';
import { wildcard } from '../runtime/wildcard.js';
import type { NameService } from '../sip/addresses/locate.js';
import type { SipEngine } from '../sip/engine.js';
import { NextHop } from '../sip/next-hop.js';
import { uriPattern } from '../sip/uri.js';
import type { Emit } from '../telemetry/events.js';

export interface PeerOptions {
  readonly identity: string;
  readonly engine: SipEngine;
  readonly dialects: ReadonlyMap<string, Dialect>;
  readonly clock: Clock;
  readonly emit: Emit;
  readonly dns: { readonly names: NameService; readonly refreshMs: number };
}

const DEFAULT_PROBE_MS = 10_000;
const NOT_OF_NEXT_HOP = new Set(['sources', 'serves', 'dialect', 'clients', 'codecs', 'protection', 'mode']);

/** An access network, or a server in one role. A server with both roles is two of these, under one name. */
export class Peer<C extends RoleConfig = RoleConfig> {
  /** A participating server stands where clients do: on the user's side of whatever crosses. */
  readonly side: Side;
  readonly engine: SipEngine;
  /** A reload replaces these, so do not hold on to them. */
  config: C;
  dialect: Dialect;
  /** Absent for an access peer whose clients are reached where they registered. */
  nextHop: NextHop | undefined;
  /** Narrowest first. */
  #sources: readonly { readonly hostBits: number; readonly block: BlockList }[];
  #serves: readonly { readonly length: number; readonly matches: (uri: string) => boolean }[];
  #clients: readonly { readonly matches: (agent: string) => boolean; readonly dialect: Dialect }[];

  constructor(
    readonly name: string,
    config: C,
    { identity, engine, dialects, clock, emit, dns }: PeerOptions,
    /** The same server in its other role, or before a reload. The two share one next hop, and so one health. */
    twin?: Peer,
  ) {
    this.config = config;
    const dialect = (wanted: string): Dialect => {
      const found = dialects.get(wanted);
      if (!found) throw new UsageError(`peers.${name}: there is no dialect named ${wanted}`);
      return found;
    };
    this.side = config.role === 'controlling' ? 'server' : 'client';
    this.engine = engine;
    this.dialect = dialect(config.dialect);
    this.#clients = (config.role === 'access' ? config.clients : []).map((client) => ({
      matches: wildcard(client['user-agent'].toLowerCase()),
      dialect: dialect(client.dialect),
    }));
    this.#sources = config.sources
      .map(({ address, prefix }) => {
        const block = new BlockList();
        block.addSubnet(address, prefix, isIPv6(address) ? 'ipv6' : 'ipv4');
        return { hostBits: (isIPv6(address) ? 128 : 32) - prefix, block };
      })
      .sort((a, b) => a.hostBits - b.hostBits);
    this.#serves = config.serves
      .map((pattern) => ({ length: pattern.replaceAll('*', '').length, matches: uriPattern(pattern) }))
      .sort((a, b) => b.length - a.length);

    const hops = config.address;
    const probeMs = config.probe ?? DEFAULT_PROBE_MS;
    const onFault = (domain: string, fault: string | undefined): void => {
      const message = `peer ${name}, domain ${domain}: ${fault ?? 'DNS gives its servers again'}`;
      emit({ type: 'notice', level: fault === undefined ? 'info' : 'warn', message });
    };
    this.nextHop =
      twin?.nextHop ??
      (hops &&
        new NextHop({
          engine,
          hops,
          clock,
          probeMs: probeMs > 0 ? probeMs : undefined,
          probeOnlyInDoubt: config.probe === undefined && hops.length === 1 && !hops[0]?.lookup,
          route: config.route,
          orig: config.orig,
          servesClients: config.role === 'access',
          dns: { ...dns, onFault },
          failoverMs: config.failover,
          from: identity,
          to: config.role === 'access' ? identity : config.identity,
          onHealth: (hop, up, detail) =>
            emit({ type: 'peer-health', peer: name, address: formatHop(hop), up, detail }),
        }));
  }

  /** Takes on the settings of a peer that was made from a reloaded file, so that whatever holds this one follows. */
  become(successor: Peer<C>): void {
    this.config = successor.config;
    this.dialect = successor.dialect;
    this.nextHop = successor.nextHop;
    this.#sources = successor.#sources;
    this.#serves = successor.#serves;
    this.#clients = successor.#clients;
  }

  /** Whether its next hop would be made the same from `config`. */
  isReachedAs(config: RoleConfig): boolean {
    const reach = (each: RoleConfig): unknown =>
      Object.entries(each).filter(([key]) => !NOT_OF_NEXT_HOP.has(key));
    return isDeepStrictEqual(reach(this.config), reach(config));
  }

  /** The size, in bits, of the narrowest of its `sources` that holds this address. */
  sourceWidth(address: string): number | undefined {
    const family = isIPv6(address) ? 'ipv6' : 'ipv4';
    return this.#sources.find(({ block }) => block.check(address, family))?.hostBits;
  }

  /** How many characters of this canonical URI the closest of its `serves` patterns spells out. */
  closeness(uri: string): number | undefined {
    return this.#serves.find(({ matches }) => matches(uri))?.length;
  }

  dialectFor(userAgent: string | undefined): Dialect {
    if (userAgent === undefined || this.#clients.length === 0) return this.dialect;
    const agent = userAgent.toLowerCase();
    return this.#clients.find(({ matches }) => matches(agent))?.dialect ?? this.dialect;
  }
}
