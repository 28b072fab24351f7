import type { Hop } from '../../runtime/address.js';
import { detached } from '../../sip/engine-support.js';
import { parseUri } from '../../sip/uri.js';
import type { Binding, RegisteredContact } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Inbound } from '../inbound.js';
import { Party } from '../party.js';
import type { Peer } from '../peer.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import { inTurns } from '../records/in-turns.js';
import type { BoundUser, Device, ReachableClient, Users } from '../users.js';
import { usesDigest, type Authenticator, type Identities } from './authenticator.js';
import type { Bindings } from './bindings.js';

/** What this node last took an identity to mean. */
interface Sighting extends BoundUser {
  readonly peer: Peer;
  readonly userAgent?: string;
}

/** A string cut from a SIP message keeps the whole message in memory. */
function detach(text: string): string {
  return Buffer.from(text).toString();
}

/** Says who sent a request, and where a user can be reached. */
export class Directory implements Users {
  readonly #services: Services;
  readonly #store: Store;
  readonly #authenticator: Authenticator;
  readonly #bindings: Bindings;
  /** By public user identity. The policy cannot list its bindings, so those to watch are those that were used. */
  readonly #sightings = new Map<string, Sighting[]>();
  readonly #listeners: ((bound: BoundUser) => void)[] = [];
  readonly #closed = new AbortController();
  readonly #removers: (() => void)[];

  constructor(services: Services, store: Store, authenticator: Authenticator, bindings: Bindings) {
    this.#services = services;
    this.#store = store;
    this.#authenticator = authenticator;
    this.#bindings = bindings;
    this.#removers = [
      store.users.onChange((_user, record, previous) => {
        for (const { sip } of [...(previous?.bindings ?? []), ...(record?.bindings ?? [])])
          this.#recheck(sip);
      }),
      services.policy.onChange(() => {
        void inTurns(this.#sightings.keys(), this.#closed.signal, (sip) => this.#recheck(sip));
      }),
    ];
  }

  async identify(inbound: Inbound): Promise<BoundUser> {
    const identities = await this.#authenticator.authenticate(inbound);
    const { peer, details } = inbound.party;
    const bound = this.find(peer, identities);
    if (bound === undefined) throw this.unknown(peer, identities);
    this.#sight(bound, peer, details.userAgent);
    // A request with no XML does not show which key its client has, and its floor control will need one.
    const binding = this.#store.users
      .get(bound.user)
      ?.bindings.findLast(({ sip }) => sip === bound.publicIdentity);
    inbound.party = inbound.party.with({ user: bound.user, keyId: details.keyId ?? binding?.keyId });
    inbound.activity.describe({ user: bound.user });
    return bound;
  }

  /** The user behind identities that have been authenticated. Throws a `Refusal` if they are those of two users. */
  find(peer: Peer, identities: Identities): BoundUser | undefined {
    let found: BoundUser | undefined;
    for (const publicIdentity of identities) {
      const user = this.#bindings.holder(peer, publicIdentity);
      if (user === undefined) continue;
      if (found && found.user !== user) throw Refusal.notAllowed('identities of two users in one request');
      // A session keeps this, and would keep the whole request with it.
      found ??= { user, publicIdentity: detached(publicIdentity) };
    }
    return found;
  }

  /** Why `find` found nobody. */
  unknown(peer: Peer, identities: Identities): Refusal {
    const foreign = identities.find((sip) => this.#bindings.isBound(sip));
    return foreign === undefined
      ? Refusal.warning(141, `${identities[0]} is bound to no user`)
      : Refusal.notAllowed('user authorisation', `${foreign} is bound to no user that ${peer.name} serves`);
  }

  reach(user: string): ReachableClient[] {
    const { peers, policy } = this.#services;
    const bindings = this.#bindings.of(user);
    const named = policy.current.user(user)?.sip ?? [];
    // A tel URI beside a SIP URI is taken for another name of the same device.
    const dialled = named.some((sip) => sip.startsWith('sip:'))
      ? named.filter((sip) => sip.startsWith('sip:'))
      : named;
    const found: ReachableClient[] = [];
    let unregistered: ReachableClient | undefined;

    for (const sip of new Set([...bindings.map((binding) => binding.sip), ...dialled])) {
      const here = bindings.filter((binding) => binding.sip === sip);
      const holds = (peer: Peer | undefined): peer is Peer =>
        peer !== undefined && this.#bindings.holder(peer, sip) === user;
      const registered = (this.#store.registrations.get(sip) ?? []).toReversed().flatMap((contact) => {
        const peer = peers.named(contact.peer);
        return holds(peer) ? (this.#atContact({ user, publicIdentity: sip }, peer, contact, here) ?? []) : [];
      });
      found.push(...registered);

      const bound = here.map((binding) => peers.named(binding.peer)).filter(holds);
      const seen = this.#sightings.get(sip)?.find((sighting) => sighting.user === user)?.peer;
      const candidates = [seen, ...peers.accessFor(user)].filter(holds);
      const usual = candidates.find((peer) => peer.nextHop) ?? candidates[0];
      for (const peer of bound.length > 0 ? new Set(bound) : usual ? [usual] : []) {
        if (registered.length > 0 && (usesDigest(peer) || bound.length === 0)) continue;
        const clients = here.filter((binding) => binding.peer === peer.name);
        const client = this.#client({ user, publicIdentity: sip }, peer, clients);
        if (peer.nextHop) found.push(client);
        else unregistered ??= client;
      }
    }
    // Sending to a client that has not registered is refused with 480, which says more than "no such user".
    return found.length === 0 && unregistered ? [unregistered] : found;
  }

  device({ user, publicIdentity }: BoundUser, peer: string, clientIds: readonly string[]): Device {
    const here = this.#clientsAt(user, publicIdentity);
    const clientId = here.length === 1 ? here[0] : here.find((client) => clientIds.includes(client));
    return { user, publicIdentity, peer, clientId };
  }

  presentUser({ user, publicIdentity, peer: name, clientId, userPeer }: Device): string | undefined {
    const { peers, policy } = this.#services;
    const peer = peers.named(name, 'client');
    if (!peer) return undefined;
    if (userPeer !== undefined) return peers.speaksFor(peer, user) ? user : undefined;
    const holder = this.#bindings.holder(peer, publicIdentity);
    // An identity that the policy gives to the user needs no log-on, so it has no log-off either.
    if (holder !== user || clientId === undefined || policy.current.userBySip(publicIdentity)?.id === user)
      return holder;
    return this.#clientsAt(user, publicIdentity).includes(clientId) ? user : undefined;
  }

  onChange(listener: (user: string) => void): void {
    this.#removers.push(this.#store.users.onChange(listener), this.#store.holdings.onChange(listener));
    this.onUnbound(({ user }) => listener(user));
  }

  onUnbound(listener: (bound: BoundUser) => void): void {
    this.#listeners.push(listener);
  }

  close(): void {
    this.#closed.abort();
    for (const remove of this.#removers) remove();
  }

  /** The clients that have logged on with a token at this identity. */
  #clientsAt(user: string, publicIdentity: string): string[] {
    const bindings = this.#store.users.get(user)?.bindings ?? [];
    return bindings
      .filter(({ sip, via }) => sip === publicIdentity && via !== 'policy')
      .map(({ client }) => client);
  }

  #atContact(
    bound: BoundUser,
    peer: Peer,
    contact: RegisteredContact,
    here: Binding[],
  ): ReachableClient | undefined {
    const { flow, node, uri, instance, userAgent } = contact;
    let hop = flow;
    if (flow.transport !== 'udp' && node !== this.#store.node) {
      // The connection is another process's. Only a client that listens at its own address can be given a new one.
      const { host, port } = parseUri(uri);
      if (host !== flow.host || flow.transport === 'ws' || flow.transport === 'wss') return undefined;
      hop = { ...flow, port: port ?? (flow.transport === 'tls' ? 5061 : 5060) };
    }
    const own = here.filter(({ client }) => client === instance);
    return { ...this.#client(bound, peer, own.length > 0 ? own : here, { hop, userAgent }), requestUri: uri };
  }

  #client(
    bound: BoundUser,
    peer: Peer,
    bindings: readonly Binding[],
    contact?: { readonly hop: Hop; readonly userAgent?: string },
  ): ReachableClient {
    const { user, publicIdentity } = bound;
    const [latest] = bindings;
    const seen = this.#sight(bound, peer, undefined);
    const userAgent = contact?.userAgent ?? latest?.userAgent ?? seen.userAgent;
    const published = bindings.find(({ settings }) => settings?.answerMode)?.settings?.answerMode;
    return {
      user,
      publicIdentity,
      party: new Party(this.#services, peer, { user, userAgent, hop: contact?.hop, keyId: latest?.keyId }),
      requestUri: publicIdentity,
      answerMode: published ?? this.#services.policy.current.user(user)?.answerMode,
      clientIds: bindings.filter(({ via }) => via !== 'policy').map(({ client }) => client),
    };
  }

  #sight({ user, publicIdentity }: BoundUser, peer: Peer, userAgent: string | undefined): Sighting {
    const earlier = this.#sightings.get(publicIdentity) ?? [];
    const same = earlier.find((sighting) => sighting.peer === peer && sighting.user === user);
    if (same && (userAgent === undefined || userAgent === same.userAgent)) return same;
    const sighting = {
      user,
      publicIdentity: detach(publicIdentity),
      peer,
      userAgent: userAgent && detach(userAgent),
    };
    this.#sightings.set(sighting.publicIdentity, [sighting, ...earlier.filter((other) => other !== same)]);
    return sighting;
  }

  #recheck(sip: string): void {
    const earlier = this.#sightings.get(sip) ?? [];
    const kept = earlier.filter(({ peer, user }) => this.#bindings.holder(peer, sip) === user);
    if (kept.length === 0) this.#sightings.delete(sip);
    else this.#sightings.set(sip, kept);
    for (const user of new Set(earlier.map((sighting) => sighting.user))) {
      if (kept.some((sighting) => sighting.user === user)) continue;
      for (const listener of this.#listeners) listener({ user, publicIdentity: sip });
    }
  }
}
