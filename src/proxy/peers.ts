import type { Config } from '../config/schema.js';
import type { AccessPeerConfig, ControllingPeerConfig } from '../config/sections/peers.js';
import { formatHop } from '../runtime/address.js';
import type { SipEngine } from '../sip/engine.js';
import type { PeerSummary } from './operations.js';
import { Peer, type PeerOptions } from './peer.js';

export type AccessPeer = Peer<AccessPeerConfig>;
export type ControllingPeer = Peer<ControllingPeerConfig>;

const REMEMBERED_ADDRESSES = 10_000;

/** The peers with the highest score, in the order of the configuration. */
function best<P extends Peer>(peers: readonly P[], score: (peer: P) => number | undefined): P[] {
  let winners: P[] = [];
  let highest = -Infinity;
  for (const peer of peers) {
    const value = score(peer);
    if (value === undefined || value < highest) continue;
    if (value > highest) winners = [];
    highest = value;
    winners.push(peer);
  }
  return winners;
}

/** Every peer, found by where a request comes from or by whom it is for. The closest match wins. */
export class Peers {
  readonly access: AccessPeer[] = [];
  readonly controlling: ControllingPeer[] = [];
  readonly #all: Peer[];
  /** Checking a subnet costs several microseconds, and is asked for each request. */
  readonly #bySource = new Map<string, readonly Peer[]>();

  constructor(
    config: Config,
    engines: ReadonlyMap<string, SipEngine>,
    shared: Omit<PeerOptions, 'engine' | 'identity'>,
  ) {
    for (const [name, peer] of Object.entries(config.peers)) {
      const engine = engines.get(peer.interface);
      if (!engine) throw new TypeError(`no engine for the interface ${peer.interface}`);
      const options = { ...shared, engine, identity: config.identity };
      if (peer.role === 'access') this.access.push(new Peer(name, peer, options));
      else this.controlling.push(new Peer(name, peer, options));
    }
    this.#all = [...this.access, ...this.controlling];
  }

  /** The peer that an address belongs to. Peers that share one are told apart by the port that they listen on. */
  at(interfaceName: string, address: string, port?: number): Peer | undefined {
    const key = `${interfaceName} ${address}`;
    let found = this.#bySource.get(key);
    if (!found) {
      found = best(this.#all, (peer) => {
        const width = peer.config.interface === interfaceName ? peer.sourceWidth(address) : undefined;
        return width === undefined ? undefined : -width;
      });
      if (this.#bySource.size >= REMEMBERED_ADDRESSES) this.#bySource.clear();
      this.#bySource.set(key, found);
    }
    if (found.length <= 1) return found[0];
    return found.find((peer) => peer.config.address?.some((hop) => hop.port === port)) ?? found[0];
  }

  named(name: string): Peer | undefined {
    return this.#all.find((peer) => peer.name === name);
  }

  /** The access peers that serve this MCPTT ID. */
  accessFor(user: string): AccessPeer[] {
    return best(this.access, (peer) => peer.closeness(user));
  }

  /** The controlling peer that serves this group, or this user of another system. */
  controllingFor(uri: string): ControllingPeer | undefined {
    return best(this.controlling, (peer) => peer.closeness(uri))[0];
  }

  /** Whether `peer` may speak for this user or group: it serves it, and no peer of its role does so more closely. */
  speaksFor(peer: Peer, uri: string): boolean {
    const rivals: readonly Peer[] = peer.config.role === 'access' ? this.access : this.controlling;
    return best(rivals, (rival) => rival.closeness(uri)).includes(peer);
  }

  /** The controlling peer for a private call with `other`. */
  forPrivateCall(other: string): ControllingPeer | undefined {
    const serving =
      this.controllingFor(other) ?? this.controlling.find((peer) => peer.config['private-calls']);
    if (serving) return serving;
    const amongOurUsers = this.controlling.length === 1 && this.accessFor(other).length > 0;
    return amongOurUsers ? this.controlling[0] : undefined;
  }

  summaries(): PeerSummary[] {
    return this.#all.map(({ name, config, dialect, nextHop }) => ({
      name,
      role: config.role,
      interface: config.interface,
      dialect: dialect.name,
      addresses:
        nextHop
          ?.health()
          .map(({ hop, ...health }) => ({ address: formatHop(hop), up: health.state === 'up', ...health })) ??
        [],
    }));
  }

  start(): void {
    for (const peer of this.#all) peer.nextHop?.start();
  }

  close(): void {
    for (const peer of this.#all) peer.nextHop?.close();
  }
}
