/** A client's PUBLISH of its own affiliations, or of another user's (TS 24.379 9.2.2.2.3). */
import type { Affiliations } from '../../mcptt/affiliations.js';
import type { Bodies } from '../../mcptt/bodies.js';
import { formatWarning } from '../../mcptt/warnings.js';
import { MalformedInput } from '../../runtime/errors.js';
import { randomHex } from '../../runtime/random.js';
import { SipHeaders } from '../../sip/headers.js';
import type { Publication, UserRecord } from '../../store/records.js';
import type { Activity } from '../activity.js';
import { policyRefusal } from '../boundary/refusals.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import {
  changeUser,
  knownClients,
  NO_RECORD,
  wantedGroups,
  withGroups,
  withoutAffiliations,
  withStatuses,
} from '../records/user-record.js';
import type { BoundUser } from '../users.js';
import { judgeGroup, recordExcess, withinN2, type Denial } from './admission.js';
import type { AffiliationParts } from './parts.js';
import { grantedSeconds, targetUser, type Sender } from './request.js';

/** The complete set of groups that each client is to have. */
type Wishes = Map<string, Set<string>>;

const DENIALS_NAMED = 5;

function readWishes({ tuples }: Affiliations): Wishes {
  const wishes: Wishes = new Map();
  for (const { id, affiliations } of tuples) {
    const groups = wishes.get(id) ?? new Set();
    for (const { group } of affiliations) if (group !== undefined) groups.add(group);
    wishes.set(id, groups);
  }
  return wishes;
}

/** Refuses a sender whom the policy lets direct the target in none of these groups, nor in general. */
function checkDirecting(
  { services }: AffiliationParts,
  { party, activity }: Inbound,
  { user, userPeer }: Sender,
  other: string,
  groups: string[],
): void {
  const { judge, peers } = services;
  const general = { action: 'affiliate-other', user, userPeer, other } as const;
  const allowed = (group: string): boolean =>
    judge.peek({ ...general, group, peer: peers.controllingFor(group)?.name }).allowed;
  if (groups.some(allowed)) return;
  const ruling = judge.ask(general, activity);
  if (!ruling.allowed)
    throw policyRefusal(party.peer, userPeer, Refusal.notAllowed('user authorisation', ruling.why));
}

/** Judges each group once, and leaves in `wishes` only what is allowed. */
function judgeWishes(
  { services }: AffiliationParts,
  { sender, target, record }: { sender: Sender; target: string; record: UserRecord },
  wishes: Wishes,
  activity: Activity,
): Denial[] {
  const { judge, peers } = services;
  const denials: Denial[] = [];
  const once = (decide: (group: string) => Denial | undefined): ((group: string) => boolean) => {
    const verdicts = new Map<string, boolean>();
    return (group) => {
      const denial = verdicts.has(group) ? undefined : decide(group);
      if (denial) denials.push(denial);
      if (!verdicts.has(group)) verdicts.set(group, denial === undefined);
      return verdicts.get(group) === true;
    };
  };
  const held = wantedGroups(record);
  const mayAffiliate = once((group) =>
    judgeGroup(services, { user: target, group, held: held.has(group) }, activity),
  );
  const mayDirect = once((group) => {
    if (sender.user === target) return undefined;
    const peer = peers.controllingFor(group)?.name;
    const ruling = judge.ask(
      { action: 'affiliate-other', user: sender.user, userPeer: sender.userPeer, other: target, group, peer },
      activity,
    );
    return ruling.allowed ? undefined : { group, warning: 100, why: ruling.why };
  });

  for (const [client, groups] of wishes) {
    const has = wantedGroups(record, client);
    const taken = [...groups].filter((group) => (has.has(group) || mayDirect(group)) && mayAffiliate(group));
    // Nor may another user take a client out of a group in which they have no say.
    const kept = [...has].filter((group) => !groups.has(group) && !mayDirect(group));
    wishes.set(client, new Set([...taken, ...kept]));
  }
  return denials;
}

/** The clients that a PUBLISH speaks of when no tuple names one. */
function impliedClients(
  { store, bindings }: AffiliationParts,
  sender: BoundUser,
  { target, ifMatch, clientId }: { target: string; ifMatch?: string; clientId?: string },
): string[] {
  const record = store.users.get(target) ?? NO_RECORD;
  if (ifMatch !== undefined)
    return record.publications.filter(({ etag }) => etag === ifMatch).map(({ client }) => client);
  if (target !== sender.user)
    throw new MalformedInput("a PUBLISH for another user must name that user's client");
  return clientId === undefined ? [...bindings.clientsAt(target, record, sender.publicIdentity)] : [clientId];
}

/** Leaving comes before joining, so that a client at N2 can swap one group for another. */
function withWishes(
  { services, store }: AffiliationParts,
  user: string,
  record: UserRecord,
  wishes: Wishes,
): { next: UserRecord; excess: Denial[] } {
  let next = withStatuses(
    record,
    ({ client, status }, group) => (wishes.get(client)?.has(group) === false ? 'deaffiliating' : status),
    store.node,
  );
  const excess: Denial[] = [];
  for (const [client, groups] of wishes) {
    const split = withinN2(services, user, next, groups);
    next = withGroups(next, split.fitting, { client, status: 'affiliating' }, store.node);
    excess.push(...split.excess);
  }
  return { next, excess };
}

/** A client's own publication and the last one made for it stand side by side, so that neither loses its ETag. */
function withPublications(record: UserRecord, fresh: readonly Publication[]): UserRecord {
  const replaced = (old: Publication): boolean =>
    fresh.some(({ client, sip }) => client === old.client && (sip === undefined) === (old.sip === undefined));
  return { ...record, publications: [...record.publications.filter((old) => !replaced(old)), ...fresh] };
}

function summarise(denials: readonly Denial[]): string {
  const named = denials.slice(0, DENIALS_NAMED).map(({ group, why }) => `${group} (${why})`);
  const rest = denials.length - named.length;
  return `the affiliations were taken, but for ${named.join(', ')}${rest > 0 ? ` and ${rest} more` : ''}`;
}

export async function publishAffiliations(
  parts: AffiliationParts,
  inbound: Inbound,
  sender: Sender,
  { info, pidf }: Bodies,
): Promise<void> {
  const { services, store, bindings, upstream } = parts;
  const { message, activity } = inbound;
  const seconds = grantedSeconds(inbound);
  const ifMatch = message.headers.get('SIP-If-Match');
  if (ifMatch === undefined && seconds > 0 && info === undefined && pidf === undefined) {
    throw new MalformedInput('a first PUBLISH needs an mcptt-info or a pidf body');
  }
  const target = targetUser(info?.requestUri ?? pidf?.entity, sender);
  if (pidf && targetUser(pidf.entity, sender) !== target) {
    throw new MalformedInput('the entity of the pidf body is not the user in mcptt-request-uri');
  }
  const own = target === sender.user;
  const record = store.users.get(target) ?? NO_RECORD;
  const wishes = pidf ? readWishes(pidf) : new Map<string, Set<string>>();
  const most = services.config.limits['clients-per-user'];
  const tooMany = (): Refusal => Refusal.warning(164, `past the limit clients-per-user (${most})`);
  if (wishes.size > most) throw tooMany();
  if (!own) {
    activity.describe({ other: target });
    const groups = [...wantedGroups(record), ...[...wishes.values()].flatMap((named) => [...named])];
    checkDirecting(parts, inbound, sender, target, groups);
    if (!bindings.has(target)) throw Refusal.warning(141, `${target} has no binding at this gateway`);
  }

  const clients =
    wishes.size > 0
      ? [...wishes.keys()]
      : impliedClients(parts, sender, { target, ifMatch, clientId: info?.clientId });
  // With no pidf body a PUBLISH only refreshes. An empty one, or Expires: 0, leaves every group.
  if (seconds === 0 || (pidf && wishes.size === 0))
    for (const client of clients) wishes.set(client, new Set());
  const denials = judgeWishes(parts, { sender, target, record }, wishes, activity);

  const etag = randomHex(8);
  const expires = Math.floor(services.clock.now()) + seconds * 1000;
  let excess: Denial[] = [];
  const change = (current: UserRecord): UserRecord => {
    if (ifMatch !== undefined && !current.publications.some((held) => held.etag === ifMatch)) {
      throw new Refusal(412, 'SIP-If-Match names no publication that is in force');
    }
    const known = knownClients(current);
    if (seconds > 0 && new Set([...known, ...clients]).size > Math.max(most, known.size)) throw tooMany();
    let next: UserRecord;
    ({ next, excess } = withWishes(parts, target, current, wishes));
    const sip = own ? sender.publicIdentity : undefined;
    const emptied = new Set(clients.filter((client) => wishes.get(client)?.size === 0));
    next =
      seconds === 0
        ? withoutAffiliations(next, emptied, store.node)
        : withPublications(
            next,
            clients.map((client) => ({ client, sip, etag, expires })),
          );
    return { ...next, lastPublish: { etag, pId: pidf?.pId } };
  };
  await upstream.traced(target, activity, () => store.users.update(target, changeUser(change)));

  // 200 says only that the request was taken. The warnings say why a NOTIFY will lack a group.
  denials.push(...excess);
  recordExcess(services, target, excess, activity);
  const codes = [...new Set(denials.map(({ warning }) => warning))];
  const headers = SipHeaders.of({
    'SIP-ETag': etag,
    Expires: String(seconds),
    Warning: codes.map((code) => formatWarning(services.host, code, 'local policy')),
  });
  inbound.respond(200, { headers });
  const cause = denials.length === 0 ? 'the affiliations were taken' : summarise(denials);
  activity.end({ outcome: 'completed', cause, status: 200, warning: codes[0] });
}
