import { randomHex } from '../../runtime/random.js';
import type { Draft } from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import { Notifier, type NotifierHost } from './notifier.js';
import type { Host } from './host.js';

export interface AffiliationHost extends Host {
  readonly affiliations: AffiliationTable;
}

interface Membership {
  clients: readonly string[];
  /** Of the PUBLISH that is being notified. */
  pId?: string;
  readonly watchers: Set<Notifier>;
}

const FAR_FUTURE = '2106-02-07T06:28:15Z';

/** Who is affiliated to each group, as the controlling function keeps it (TS 24.379 9.2.2.3). */
export class AffiliationTable {
  readonly #server: NotifierHost;
  readonly #groups = new Map<string, Map<string, Membership>>();

  constructor(server: NotifierHost) {
    this.#server = server;
  }

  /** The MCPTT IDs that are affiliated to a group. */
  usersOf(group: string): string[] {
    return [...(this.#groups.get(group) ?? [])]
      .filter(([, { clients }]) => clients.length > 0)
      .map(([user]) => user);
  }

  clientsOf(group: string, user: string): readonly string[] {
    return this.#membership(group, user).clients;
  }

  /** Sets a user's affiliated clients and notifies the subscribers. With none, the user is deaffiliated. */
  set(group: string, user: string, clients: readonly string[], pId?: string): void {
    const membership = this.#membership(group, user);
    membership.clients = clients;
    membership.pId = pId ?? membership.pId;
    for (const watcher of membership.watchers) watcher.notify();
  }

  /** 9.2.2.3.7. */
  addImplicitly(group: string, user: string, client: string | undefined): void {
    const clients = this.clientsOf(group, user);
    if (client !== undefined && !clients.includes(client)) this.set(group, user, [...clients, client]);
  }

  /** Loses every affiliation and subscription without a word. */
  forget(): void {
    for (const users of this.#groups.values()) {
      for (const { watchers } of users.values()) for (const watcher of watchers) watcher.forget();
    }
    this.#groups.clear();
  }

  /** 9.2.2.3.3. */
  onPublish(exchange: Exchange): void {
    const { request } = exchange;
    const { requestUri: group, callingUserId: user } = request.info;
    if (group === undefined || user === undefined) {
      exchange.reply(400);
      return;
    }
    if (!this.#server.admits(exchange, group, user)) return;
    const expires = this.#server.grantedExpiry(request);
    const { pidf } = request.bodies;
    if (expires !== '0' && pidf?.entity !== group) {
      exchange.reply(400);
      return;
    }
    exchange.reply(200, { headers: { Expires: expires, 'SIP-ETag': randomHex(6) } });
    const listed = expires === '0' ? [] : (pidf?.tuples.find(({ id }) => id === user)?.affiliations ?? []);
    const clients = listed.flatMap(({ client }) => client ?? []);
    this.set(group, user, clients, pidf?.pId);
  }

  /** 9.2.2.3.4. */
  async onSubscribe(exchange: Exchange): Promise<void> {
    const { requestUri: group, callingUserId: user } = exchange.request.info;
    if (group === undefined || user === undefined) {
      exchange.reply(400);
      return;
    }
    if (!this.#server.admits(exchange, group, user)) return;
    const membership = this.#membership(group, user);
    const state = (): Draft => {
      const affiliations = membership.clients.map((client) => ({ client, expires: FAR_FUTURE }));
      return {
        bodies: { pidf: { entity: group, tuples: [{ id: user, affiliations }], pId: membership.pId } },
      };
    };
    await Notifier.accept(this.#server, exchange, membership.watchers, state);
  }

  #membership(group: string, user: string): Membership {
    const users = this.#groups.get(group) ?? new Map<string, Membership>();
    const membership = users.get(user) ?? { clients: [], watchers: new Set() };
    this.#groups.set(group, users.set(user, membership));
    return membership;
  }
}
