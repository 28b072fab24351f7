/** What a relayed subscription is about, who may have it, and how much of each NOTIFY its subscriber may see. */
import type { Affiliation, Affiliations } from '../../mcptt/affiliations.js';
import { holderOf, type Aliases } from '../../mcptt/aliases.js';
import type { Bodies, OutgoingBodies } from '../../mcptt/bodies.js';
import { MalformedInput } from '../../runtime/errors.js';
import type { Holding } from '../../store/records.js';
import { statusListed } from '../holdings/alias-documents.js';
import { NEVER, questionOn, type Subject } from '../holdings/holdings.js';
import type { Ask } from '../judge.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import { serverOf, type Asker, type RelayParts } from './presence-request.js';

/** A user's subscription at a server. */
export interface Interest extends Asker, Subject {
  /** The server's name. */
  readonly peer: string;
  /** The tuples that it asked for. None means all. */
  readonly tupleIds: readonly string[];
}

const ALIAS_REQUESTS = ['functional-alias-status-determination', 'fa-user-status-determination'];

export function asksAboutAliases({ info, filter }: Bodies): boolean {
  const types = [info?.requestType, info?.textOf('req-type')?.toLowerCase()];
  return (
    filter?.ofAliases === true || types.some((type) => type !== undefined && ALIAS_REQUESTS.includes(type))
  );
}

/** Any one of these lets a user subscribe. The first is asked if none does. */
export function questionsOn({
  user,
  userPeer,
  kind,
  target,
  peer,
  tupleIds,
}: Omit<Interest, 'peer'> & { readonly peer?: string }): [Ask, ...Ask[]] {
  const base = { user, userPeer, peer };
  if (kind === 'user') return [{ ...base, action: 'query-affiliation', other: target }];
  const own: Ask = { ...questionOn(user, { kind, target, peer: '', userPeer }), peer };
  if (kind === 'data-group') return [own];
  const all: Ask = { ...own, action: kind === 'group' ? 'see-group-data' : 'query-alias' };
  // A client learns its own standing from the gateway. A server asks for its user's, with or without saying so.
  if (userPeer === undefined) return [all];
  return tupleIds.length === 0 || tupleIds.includes(user) ? [own, all] : [all];
}

/** An ID does not show whether it is a group, a user or an alias. A wrong guess shows nothing: NOTIFYs go by their form. */
export function subjectOfSubscribe(
  { services, holdings }: RelayParts,
  asker: Asker,
  bodies: Bodies,
): Subject {
  const target = bodies.info?.requestUri;
  if (target === undefined) throw new MalformedInput('the SUBSCRIBE names nothing in mcptt-request-uri');
  const policy = services.policy.current;
  const tupleIds = bodies.filter?.tupleIds ?? [];
  const as = (kind: Holding['kind']): Subject => ({ kind, target });
  if (policy.isGroup(target)) return as('group');
  if (asksAboutAliases(bodies) || holdings.find(asker.user, as('alias'))) return as('alias');
  if (policy.user(target) || tupleIds.some((id) => id.startsWith('urn:'))) return as('user');
  if (tupleIds.length > 0 || holdings.find(asker.user, as('group'))) return as('group');
  const [likely, other] = services.peers.participatingFor(target)
    ? [as('user'), as('group')]
    : [as('group'), as('user')];
  const isAllowed = (subject: Subject): boolean =>
    questionsOn({ ...asker, ...subject, peer: serverOf(services, subject)?.name, tupleIds }).some(
      (question) => services.judge.peek(question).allowed,
    );
  return !isAllowed(likely) && isAllowed(other) ? other : likely;
}

/** Whether the subscriber may learn that `member` is in the group, or holds the alias. */
function seesMember(
  { judge, peers }: Services,
  interest: Interest,
  kind: 'group' | 'data-group' | 'alias',
  member: string,
): boolean {
  const { user, userPeer, target, peer } = interest;
  const own = questionOn(member, { kind, target, peer, userPeer });
  const server = userPeer === undefined ? undefined : peers.named(userPeer, 'client');
  if (server && peers.speaksFor(server, member) && judge.peek(own).allowed) return true;
  if (kind === 'data-group') return false;
  const action = kind === 'group' ? 'see-group-data' : 'query-alias';
  const verdict = judge.peek({ ...own, action, user, other: member });
  return verdict.allowed && (member === user || !verdict.limits.hideTalker);
}

function visibleAffiliations(services: Services, interest: Interest, document: Affiliations): Affiliations {
  const { judge, peers } = services;
  const { user, userPeer, target, peer } = interest;
  const seesGroup = (group: string): boolean => {
    const question = { action: 'query-affiliation', user, userPeer, other: target, group } as const;
    const verdict = judge.peek({ ...question, peer });
    return verdict.basis === 'no-rule'
      ? judge.peek({ ...question, peer: peers.controllingFor(group)?.name }).allowed
      : verdict.allowed;
  };
  const kind = interest.kind === 'data-group' ? interest.kind : 'group';
  const isOfUser = interest.kind === 'user';
  const tuples = document.tuples.flatMap(({ id, affiliations }) => {
    const isMember = /^(sip|tel):/.test(id) && id !== target;
    if (isMember ? !seesMember(services, interest, kind, id) : !isOfUser) return [];
    const shows = ({ group }: Affiliation): boolean =>
      isMember ? (group ?? target) === target : group !== undefined && seesGroup(group);
    return { id, affiliations: affiliations.filter(shows) };
  });
  const data = judge.peek({ action: 'see-group-data', user, userPeer, group: target, peer });
  return {
    ...document,
    tuples,
    groupData: data.allowed && !data.limits.hideTalker ? document.groupData : undefined,
  };
}

function visibleAliases(services: Services, interest: Interest, document: Aliases): Aliases {
  const { target } = interest;
  const tuples = document.tuples.flatMap((tuple) => {
    const sees = (member: string): boolean =>
      member !== target && seesMember(services, interest, 'alias', member);
    const aliases = tuple.aliases.filter(
      (entry) => (entry.alias ?? target) === target && sees(holderOf(tuple, entry)),
    );
    return tuple.id === target || sees(tuple.id) ? { id: tuple.id, aliases } : [];
  });
  return { ...document, tuples };
}

/** What of a NOTIFY its subscriber may see. Throws a `Refusal` for one about anything but what was subscribed to. */
export function visible(services: Services, interest: Interest, { pidf, aliases }: Bodies): OutgoingBodies {
  const entity = (aliases ?? pidf)?.entity ?? interest.target;
  if (entity !== interest.target)
    throw Refusal.notAllowed('local policy', `a NOTIFY for ${interest.target} speaks of ${entity}`);
  return {
    pidf: pidf && visibleAffiliations(services, interest, pidf),
    aliases: aliases && visibleAliases(services, interest, aliases),
  };
}

/** Notes what a NOTIFY confirms or denies of the user for whom a participating server subscribed. */
export async function noteListing(
  { services, holdings }: RelayParts,
  interest: Interest,
  { pidf, aliases }: Bodies,
): Promise<void> {
  const { user, userPeer, kind, target, peer, tupleIds } = interest;
  const isAboutUser = tupleIds.length === 0 || tupleIds.includes(user);
  if (kind === 'user' || userPeer === undefined || !isAboutUser || !(pidf ?? aliases)) return;
  const listed = pidf?.tuples.find(({ id }) => id === user)?.affiliations ?? [];
  const clients = listed
    .filter(({ status = 'affiliated' }) => status === 'affiliated')
    .flatMap(({ client }) => client ?? []);
  const isListed =
    kind !== 'alias'
      ? clients.length > 0
      : aliases !== undefined && statusListed(aliases, user) === 'activated';
  const facts = { kind, target, peer, userPeer };
  const isAllowed = services.judge.peek(questionOn(user, facts)).allowed;
  await holdings.change(user, interest, (held) => {
    if (held?.status === 'withdrawing' || !isAllowed) return held;
    if (isListed) return { expires: NEVER, ...held, ...facts, status: 'confirmed', clients };
    // Its PUBLISH may still be refreshed or removed by its entity tag.
    return held?.etag === undefined ? undefined : { ...held, status: 'asked', clients: [] };
  });
}
