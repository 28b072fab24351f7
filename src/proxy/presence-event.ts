/**
 * PUBLISH and SUBSCRIBE of the `presence` event, which carries affiliations and functional aliases. The gateway answers
 * for its own clients' users, and passes on whatever is about a group, an alias or a user that a server keeps.
 */
import type { Bodies } from '../mcptt/bodies.js';
import { partiesOf, readDataInfo } from '../mcptt/data/info.js';
import { MalformedInput } from '../runtime/errors.js';
import type { IncomingSubscribe } from '../sip/engine.js';
import type { Store } from '../store/store.js';
import { affiliationQuestion } from './affiliation/admission.js';
import type { AffiliationParts } from './affiliation/parts.js';
import { publishAffiliations } from './affiliation/publish.js';
import { PRESENCE_EVENT, targetUser, type Sender } from './affiliation/request.js';
import type { Watchers } from './affiliation/watchers.js';
import { relayPublish, republished, subjectOfPublish } from './boundary/publish-relay.js';
import { RelayedSubscriptions } from './boundary/relayed-subscriptions.js';
import { asksAboutAliases, subjectOfSubscribe } from './boundary/subscription-view.js';
import { vouchedUser } from './boundary/vouched-user.js';
import { deactivateOnLogOff, publishAliases } from './holdings/alias-publish.js';
import { Holdings, NEVER, type Subject } from './holdings/holdings.js';
import { HoldingKeeper } from './holdings/keeper.js';
import type { Inbound } from './inbound.js';
import type { AffiliationSummary } from './operations.js';
import { Refusal } from './refusal.js';
import type { Routes } from './route.js';
import type { Affiliations, ImplicitAffiliation } from './users.js';

const SENDERS = ['client', 'participating'] as const;
const STATUSES = {
  asked: 'affiliating',
  contested: 'affiliating',
  confirmed: 'affiliated',
  withdrawing: 'deaffiliating',
} as const;

/** The affiliations that the gateway has seen confirmed for users behind participating servers. */
export function vouchedSummaries({ holdings }: Store, only?: string): AffiliationSummary[] {
  const records = only === undefined ? [...holdings.entries()] : [[only, holdings.get(only) ?? []] as const];
  return records.flatMap(([user, held]) =>
    held.flatMap(({ kind, target: group, clients, status }) =>
      kind === 'group' ? clients.map((client) => ({ user, client, group, status: STATUSES[status] })) : [],
    ),
  );
}

export class PresenceEvent implements Affiliations {
  readonly #parts: AffiliationParts & { readonly holdings: Holdings };
  readonly #own: Affiliations;
  readonly #watchers: Watchers;
  readonly #relayed: RelayedSubscriptions;
  readonly #keeper: HoldingKeeper;
  readonly #stopFollowing: () => void;

  /** `own` are the affiliations of the gateway's own clients. */
  constructor(parts: AffiliationParts, own: Affiliations, watchers: Watchers) {
    const { services, store, users } = parts;
    this.#parts = { ...parts, holdings: new Holdings(services, store) };
    this.#own = own;
    this.#watchers = watchers;
    this.#relayed = new RelayedSubscriptions(this.#parts);
    this.#keeper = new HoldingKeeper(services, store, this.#parts.holdings);
    this.#stopFollowing = deactivateOnLogOff(this.#parts);
    users.onUnbound(({ user }) => {
      if (users.reach(user).length === 0) this.#relayed.endAllOf(user);
    });
  }

  get routes(): Required<Pick<Routes, 'subscribes' | 'requests'>> {
    const event = PRESENCE_EVENT;
    return {
      subscribes: SENDERS.map((from) => ({
        ...{ from, method: 'SUBSCRIBE', event, procedure: 'affiliation-subscribe' },
        handle: (inbound) => this.#subscribe(inbound),
      })),
      requests: SENDERS.map((from) => ({
        ...{ from, method: 'PUBLISH', event, procedure: 'affiliation-publish' },
        handle: (inbound) => this.#publish(inbound),
      })),
    };
  }

  get subscriptions(): number {
    return this.#watchers.size + this.#relayed.size;
  }

  clientsIn(user: string, group: string): readonly string[] {
    const own = this.#own.clientsIn(user, group);
    return own.length > 0 ? own : this.#parts.holdings.clientsIn(user, group);
  }

  /** A participating server counts its own users' affiliations, so the gateway only notes what the 2xx confirms. */
  implicit(
    sender: Sender,
    request: Parameters<Affiliations['implicit']>[1],
  ): ImplicitAffiliation | undefined {
    const { user, userPeer } = sender;
    if (userPeer === undefined) return this.#own.implicit(sender, request);
    const { services, holdings } = this.#parts;
    const { group: target, clientId = user } = request;
    const question = { ...affiliationQuestion(services, user, target), userPeer };
    const { peer } = question;
    if (peer === undefined || holdings.clientsIn(user, target).includes(clientId)) return undefined;
    if (!services.judge.ask(question, request.activity).allowed) return undefined;
    let decided = false;
    const confirm = (): void => {
      if (decided) return;
      decided = true;
      void holdings.change(user, { kind: 'group', target }, (held) => {
        const clients = [...holdings.clientsIn(user, target), clientId].slice(
          -services.config.limits['clients-per-user'],
        );
        return {
          expires: NEVER,
          ...held,
          kind: 'group',
          target,
          peer,
          userPeer,
          status: 'confirmed',
          clients,
        };
      });
    };
    return { confirm, cancel: () => void (decided = true) };
  }

  /** Before the engines let a request in. */
  restore(): void {
    this.#watchers.restore();
    this.#relayed.restore();
  }

  start(): void {
    this.#keeper.start();
  }

  close(): void {
    this.#stopFollowing();
    for (const part of [this.#relayed, this.#keeper, this.#parts.holdings]) part.close();
  }

  /** Gives a subject only for a request of MCData, where it can be nothing but a group. */
  async #read(inbound: Inbound): Promise<[Sender, Bodies, Subject?]> {
    const { services, users } = this.#parts;
    const client = inbound.party.peer.config.role === 'access' ? await users.identify(inbound) : undefined;
    const bodies = inbound.party.read(inbound.message);
    const data = readDataInfo(bodies);
    if (!data) return [client ?? vouchedUser(services, inbound, bodies.info), bodies];
    if (client || bodies.aliases)
      throw Refusal.notAllowed(
        'local policy',
        "of MCData's presence, only affiliation between two servers is carried",
      );
    const sender = vouchedUser(services, inbound, partiesOf(data));
    const target = data.requestUri;
    if (target === undefined || target !== (bodies.pidf?.entity ?? target))
      throw new MalformedInput(
        'expected one group, in mcdata-request-uri and as the entity of any pidf body',
      );
    return [sender, bodies, { kind: 'data-group', target }];
  }

  /** Whether the gateway keeps this user's affiliations itself, or else has nobody to ask about them. */
  #staysHere({ user, userPeer }: Sender, target: string): boolean {
    const { peers } = this.#parts.services;
    if (userPeer !== undefined)
      return peers.accessFor(target).length > 0 && !this.#parts.services.policy.current.isGroup(target);
    return target === user || peers.accessFor(target).length > 0 || !peers.participatingFor(target);
  }

  async #publish(inbound: Inbound): Promise<void> {
    const parts = this.#parts;
    const earlier = republished(parts, inbound);
    if (inbound.message.body.length === 0 && inbound.party.peer.config.role === 'participating') {
      if (!earlier) throw new Refusal(412, 'SIP-If-Match names no publication that is in force');
      return relayPublish(parts, inbound, { ...earlier, bodies: inbound.party.read(inbound.message) });
    }
    const [sender, bodies, dataGroup] = await this.#read(inbound);
    if (dataGroup) return relayPublish(parts, inbound, { asker: sender, subject: dataGroup, bodies });
    const { info, pidf, aliases } = bodies;
    if (aliases && sender.userPeer === undefined) {
      await publishAliases(parts, inbound, sender, aliases);
      this.#watchers.aliasesChanged(sender.user, aliases.pId);
      return;
    }
    const isRefresh = earlier?.asker.user === sender.user && !pidf && !aliases;
    if (isRefresh) return relayPublish(parts, inbound, { ...earlier, bodies });
    const target = targetUser(info?.requestUri ?? pidf?.entity, sender);
    const subject =
      sender.userPeer === undefined && this.#staysHere(sender, target)
        ? undefined
        : subjectOfPublish(parts, sender.user, bodies);
    if (!subject || (subject.kind === 'user' && this.#staysHere(sender, target))) {
      return publishAffiliations(parts, inbound, sender, bodies);
    }
    if (subject.kind === 'group' && sender.userPeer === undefined) {
      throw Refusal.notAllowed('user authorisation', 'only a participating function publishes per group');
    }
    return relayPublish(parts, inbound, { asker: sender, subject, bodies });
  }

  async #subscribe(inbound: Inbound<IncomingSubscribe>): Promise<void> {
    const [sender, bodies, dataGroup] = await this.#read(inbound);
    if (dataGroup) return this.#relayed.subscribe(inbound, sender, dataGroup, bodies);
    const { judge, peers, policy } = this.#parts.services;
    const { user, userPeer } = sender;
    const target = targetUser(bodies.info?.requestUri, sender);
    const ofAliases = asksAboutAliases(bodies);
    const answerHere = (): Promise<void> =>
      this.#watchers.subscribe(inbound, sender, bodies, ofAliases ? 'aliases' : 'affiliations');
    if (target === user) {
      if (userPeer === undefined) return answerHere();
      throw Refusal.notAllowed('local policy', "a user's own set is for the user's own server to keep");
    }
    const subject = subjectOfSubscribe(this.#parts, sender, bodies);
    const peer = peers.controllingFor(target)?.name;
    // To a client, an ID that the policy does not know for a group is another user's, unless it may watch it as one.
    const isUser =
      subject.kind === 'user' ||
      (subject.kind === 'alias' && policy.current.user(target) !== undefined) ||
      (subject.kind === 'group' &&
        userPeer === undefined &&
        !policy.current.isGroup(target) &&
        (peer === undefined ||
          peers.accessFor(target).length > 0 ||
          !judge.peek({ action: 'see-group-data', user, group: target, peer }).allowed));
    if (isUser && this.#staysHere(sender, target)) return answerHere();
    return this.#relayed.subscribe(inbound, sender, subject, bodies);
  }
}
