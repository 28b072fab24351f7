import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/schema.js';
import {
  rolesOf,
  type AccessPeerConfig,
  type ControllingPeerConfig,
  type ParticipatingPeerConfig,
} from '../config/sections/peers.js';
import type { Side } from '../mcptt/call.js';
import { formatHop, type Hop } from '../runtime/address.js';
import { openNameService } from '../sip/addresses/name-service.js';
import type { DigestCredentials, SipEngine } from '../sip/engine.js';
import type { PeerSummary } from './operations.js';
import { Peer, type PeerOptions } from './peer.js';

export type AccessPeer = Peer<AccessPeerConfig>;
export type ControllingPeer = Peer<ControllingPeerConfig>;
export type ParticipatingPeer = Peer<ParticipatingPeerConfig>;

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
  access: readonly AccessPeer[] = [];
  controlling: readonly ControllingPeer[] = [];
  participating: readonly ParticipatingPeer[] = [];
  /** Access and participating peers: those that speak for users. */
  #userSide: readonly Peer[] = [];
  #all: readonly Peer[] = [];
  /** Each configured peer once, whatever its roles. */
  #configured: readonly Peer[] = [];
  readonly #config: Config;
  readonly #engines: ReadonlyMap<string, SipEngine>;
  readonly #shared: Omit<PeerOptions, 'engine' | 'dialects'>;
  readonly #names: ReturnType<typeof openNameService>;
  /** Checking a subnet costs several microseconds, and is asked for each request. */
  readonly #bySource = new Map<string, readonly Peer[]>();
  readonly #listeners = new Set<(changed: ReadonlySet<Peer>) => void>();
  #running = false;

  constructor(
    config: Config,
    engines: ReadonlyMap<string, SipEngine>,
    { dialects, ...shared }: Omit<PeerOptions, 'engine' | 'identity' | 'dns'>,
  ) {
    this.#names = openNameService(config.dns);
    const dns = { names: this.#names, refreshMs: config.dns.refresh };
    this.#config = config;
    this.#engines = engines;
    this.#shared = { ...shared, identity: config.identity, dns };
    this.prepareReload(config.peers, dialects)();
  }

  /**
   * Makes the peers of a configuration, and gives the step that puts them in force. A peer that keeps its name, role
   * and interface stays the same object, and keeps its health unless the way to it has changed.
   */
  prepareReload(configs: Config['peers'], dialects: PeerOptions['dialects']): () => void {
    const made: { readonly fresh: Peer; readonly old: Peer | undefined }[] = [];
    for (const [name, peer] of Object.entries(configs)) {
      const engine = this.#engines.get(peer.interface);
      if (!engine) throw new TypeError(`no engine for the interface ${peer.interface}`);
      let twin: Peer | undefined;
      for (const role of rolesOf(peer)) {
        const old = this.rolesOf(name).find(
          (each) => each.config.role === role.role && each.engine === engine,
        );
        twin ??= old?.isReachedAs(role) ? old : undefined;
        twin = new Peer(name, role, { ...this.#shared, engine, dialects }, twin);
        made.push({ fresh: twin, old });
      }
    }
    return () => {
      const changed = new Set(this.#all);
      const oldHops = new Set(this.#all.map(({ nextHop }) => nextHop));
      for (const { fresh, old } of made) {
        if (!old) changed.add(fresh);
        else if (isDeepStrictEqual([old.config, old.dialect], [fresh.config, fresh.dialect]))
          changed.delete(old);
        old?.become(fresh);
      }
      this.#index(made.map(({ fresh, old }) => old ?? fresh));
      for (const { nextHop } of this.#configured)
        if (!oldHops.delete(nextHop) && this.#running) nextHop?.start();
      for (const nextHop of oldHops) nextHop?.close();
      for (const listener of this.#listeners) listener(changed);
    };
  }

  /** Runs after each reload, with the peers that were added, changed or removed. Gives a remover. */
  onChange(listener: (changed: ReadonlySet<Peer>) => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** False once a reload has removed it. */
  has(peer: Peer): boolean {
    return this.#all.includes(peer);
  }

  /**
   * The peers that a request from this address may come from. Peers that share an address are told apart by the port
   * that they listen on. Several are left for a server with two roles, or if the port says nothing.
   */
  at(interfaceName: string, address: string, port?: number): readonly Peer[] {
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
    if (found.length <= 1) return found;
    const atPort = found.filter((peer) => peer.nextHop?.health().some(({ hop }) => hop.port === port));
    return atPort.length > 0 ? atPort : found;
  }

  /** Where the peer that `source` belongs to listens: on that same host if it can, since that holds the dialog. */
  listeningAddress(interfaceName: string, source: Hop): Hop | undefined {
    for (const { config, nextHop } of [...this.at(interfaceName, source.host), ...this.#configured]) {
      const address = config.interface === interfaceName ? nextHop?.addressAt(source) : undefined;
      if (address) return address;
    }
    // A client that registers with the gateway made its own connection, and is not behind its peer's address.
    const isDirect = ({ config }: Peer): boolean =>
      config.role === 'access' && config.authentication === 'digest';
    const preferred = this.at(interfaceName, source.host).find((peer) => peer.nextHop && !isDirect(peer));
    const address = preferred?.nextHop?.preferred;
    return address && 'lookup' in address ? undefined : address;
  }

  /** Those of the peers at `hop`. A client among an access peer's `sources` is never shown a proof of the password. */
  credentialsFor(interfaceName: string, hop: Hop): DigestCredentials[] {
    const peers = this.#configured.filter(
      (peer) =>
        peer.config.interface === interfaceName &&
        (peer.nextHop?.addressAt(hop) !== undefined ||
          (peer.config.role !== 'access' && this.at(interfaceName, hop.host).includes(peer))),
    );
    const atPort = peers.filter(({ nextHop }) =>
      nextHop?.health().some((each) => each.hop.port === hop.port),
    );
    return (atPort.length > 0 ? atPort : peers).flatMap(({ config }) => config.credentials ?? []);
  }

  /** `side` picks the role of a server that has both. */
  named(name: string, side?: Side): Peer | undefined {
    return this.#all.find((peer) => peer.name === name && peer.side === (side ?? peer.side));
  }

  /** The peer of this name in each of its roles. */
  rolesOf(name: string): Peer[] {
    return this.#all.filter((peer) => peer.name === name);
  }

  /** The access peers that serve this MCPTT ID. */
  accessFor(user: string): AccessPeer[] {
    const closest = best(this.#userSide, (peer) => peer.closeness(user));
    return this.access.filter((peer) => closest.includes(peer));
  }

  /** The participating server of this user, unless an access peer serves the user more closely. */
  participatingFor(user: string): ParticipatingPeer | undefined {
    if (this.participating.length === 0) return undefined;
    const closest = best(this.#userSide, (peer) => peer.closeness(user));
    return this.participating.find((peer) => closest.includes(peer));
  }

  /** The controlling peer that serves this group, or this user of another system. */
  controllingFor(uri: string): ControllingPeer | undefined {
    return best(this.controlling, (peer) => peer.closeness(uri))[0];
  }

  /** Whether `peer` may speak for this user or group: it serves it, and no peer on its side does so more closely. */
  speaksFor(peer: Peer, uri: string): boolean {
    const rivals: readonly Peer[] = peer.side === 'client' ? this.#userSide : this.controlling;
    return best(rivals, (rival) => rival.closeness(uri)).includes(peer);
  }

  /** The controlling peer for a private call with `other`. */
  forPrivateCall(other: string): ControllingPeer | undefined {
    const serving =
      this.controllingFor(other) ?? this.controlling.find((peer) => peer.config['private-calls']);
    if (serving) return serving;
    const amongOurUsers =
      this.controlling.length === 1 && this.#userSide.some((peer) => peer.closeness(other) !== undefined);
    return amongOurUsers ? this.controlling[0] : undefined;
  }

  /** The controlling peer for an ad hoc group of these users, or of these groups' members. It is never `sender`. */
  forAdhocGroup(named: readonly string[], sender: string | undefined): ControllingPeer | undefined {
    const others = this.controlling.filter(({ name }) => name !== sender);
    const serving = named
      .map((uri) => this.controllingFor(uri))
      .find((peer) => peer && others.includes(peer));
    return (
      serving ??
      others.find(({ config }) => config['private-calls']) ??
      (others.length === 1 ? others[0] : undefined)
    );
  }

  /** The names of other agencies' servers, if the gateway stands between servers at all. */
  partners(): string[] {
    if (this.participating.length === 0) return [];
    return this.#configured.flatMap(({ name, config }) =>
      config.role !== 'access' && config.system === 'partner' ? name : [],
    );
  }

  /**
   * Whether a refusal of this question is only recorded: one of its two peers has `mode: watch`. A partner that is
   * being watched gains nothing by it at another partner that is not.
   */
  isWatched({ peer, userPeer }: { readonly peer?: string; readonly userPeer?: string }): boolean {
    const servers = [peer, userPeer].flatMap((name) => {
      const config = name === undefined ? undefined : this.#config.peers[name];
      return config === undefined || config.role === 'access' ? [] : config;
    });
    const watches = ({ mode }: (typeof servers)[number]): boolean => mode === 'watch';
    if (!servers.some(watches)) return false;
    return servers.every(watches) || servers.some(({ system }) => system === 'own');
  }

  /** The side that an interface faces, if all of its peers are on one. */
  sideOf(interfaceName: string): Side | undefined {
    const [first, ...others] = this.#all.filter(({ config }) => config.interface === interfaceName);
    return others.every(({ side }) => side === first?.side) ? first?.side : undefined;
  }

  summaries(): PeerSummary[] {
    return this.#configured.map(({ name, config, dialect, nextHop }) => ({
      name,
      role: this.#config.peers[name]?.role ?? config.role,
      mode: config.role === 'access' ? 'enforce' : config.mode,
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
    this.#running = true;
    for (const peer of this.#configured) peer.nextHop?.start();
  }

  close(): void {
    this.#running = false;
    for (const peer of this.#configured) peer.nextHop?.close();
    this.#names.close();
  }

  #index(peers: readonly Peer[]): void {
    const inRole = (role: string): Peer[] => peers.filter(({ config }) => config.role === role);
    this.access = inRole('access') as AccessPeer[];
    this.controlling = inRole('controlling') as ControllingPeer[];
    this.participating = inRole('participating') as ParticipatingPeer[];
    this.#userSide = [...this.access, ...this.participating];
    this.#all = [...this.access, ...this.controlling, ...this.participating];
    this.#configured = this.#all.filter((peer) => this.named(peer.name) === peer);
    this.#bySource.clear();
  }
}
