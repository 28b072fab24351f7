/**
 * A PUBLISH that the gateway passes on: a participating server's, for one user in one group (TS 24.379 9.2.2.2.6) or
 * with one alias (9A.2.2.2.6), and anyone's about the affiliations of another system's user (9.2.2.2.9).
 */
import type { Affiliations } from '../../mcptt/affiliations.js';
import { holderOf } from '../../mcptt/aliases.js';
import type { Bodies, OutgoingBodies } from '../../mcptt/bodies.js';
import { McpttInfo } from '../../mcptt/info.js';
import { MalformedInput } from '../../runtime/errors.js';
import { randomHex } from '../../runtime/random.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess, type SipResponse } from '../../sip/message.js';
import type { Holding } from '../../store/records.js';
import { DEFAULT_EXPIRES, parseSeconds, readExpires } from '../expires.js';
import { partiesIn, questionOn, type Subject } from '../holdings/holdings.js';
import type { Inbound } from '../inbound.js';
import type { Ask } from '../judge.js';
import { Refusal } from '../refusal.js';
import { endingOn, relayedHeaders, relayedStatus } from '../relayed-response.js';
import {
  addressedTo,
  partyAt,
  refusalOf,
  serverOf,
  type Asker,
  type RelayParts,
} from './presence-request.js';

/** Per user, each tuple is a client and lists groups. Per group, each is a user and lists clients. */
function isPerUser({ tuples }: Affiliations, user: string): boolean {
  return tuples.some(
    ({ id, affiliations }) =>
      id !== user && (!/^(sip|tel):/.test(id) || affiliations.some(({ group }) => group)),
  );
}

export function subjectOfPublish(
  { services }: RelayParts,
  user: string,
  { info, pidf, aliases }: Bodies,
): Subject {
  const entity = (aliases ?? pidf)?.entity;
  const target = info?.requestUri ?? entity;
  if (target === undefined) throw new MalformedInput('the PUBLISH names nothing in mcptt-request-uri');
  if (target !== (entity ?? target))
    throw new MalformedInput('the entity of the pidf body is not the one in mcptt-request-uri');
  if (target === user)
    throw Refusal.notAllowed('local policy', "a user's own set is for the user's own server to keep");
  if (aliases) return { kind: 'alias', target };
  const policy = services.policy.current;
  const isUser =
    !policy.isGroup(target) &&
    !policy.mayBeDeniedGroup(target) &&
    (policy.user(target) !== undefined || (pidf !== undefined && isPerUser(pidf, user)));
  return { kind: isUser ? 'user' : 'group', target };
}

/** Refuses a document about one user that speaks of any other, or of a second group or alias. */
function checkDocument(user: string, { kind, target }: Subject, { pidf, aliases }: Bodies): void {
  if (kind === 'user') return;
  const strays = [
    ...(pidf?.tuples ?? []).flatMap(({ id, affiliations }) => [
      id,
      ...affiliations.flatMap(({ group }) => (group === target ? [] : (group ?? []))),
    ]),
    ...(aliases?.tuples ?? []).flatMap((tuple) => [
      ...[tuple.id, ...tuple.aliases.flatMap(({ alias }) => alias ?? [])].filter((id) => id !== target),
      ...tuple.aliases.map((entry) => holderOf(tuple, entry)),
    ]),
  ];
  const stray = strays.find((id) => id !== user);
  if (stray !== undefined)
    throw new MalformedInput(`a PUBLISH for ${user} and ${target} also speaks of ${stray}`);
}

/** All that the policy must allow. */
function questionsOn({ services }: RelayParts, base: Ask, { pidf, aliases }: Bodies): Ask[] {
  if (base.action !== 'affiliate-other')
    return aliases?.takeOver === true ? [base, { ...base, action: 'take-over-alias' }] : [base];
  const groups = new Set(
    pidf?.tuples.flatMap(({ affiliations }) => affiliations.flatMap(({ group }) => group ?? [])),
  );
  const owner = (group: string): string | undefined => services.peers.controllingFor(group)?.name;
  // A rule's `peer` is the server that the request goes to, unless only a rule for the group's server allows it.
  const inGroup = (group: string): Ask => {
    const verdict = services.judge.peek({ ...base, group });
    return verdict.basis === 'no-rule'
      ? { ...base, group, peer: owner(group) ?? base.peer }
      : { ...base, group };
  };
  return groups.size === 0 ? [base] : [...groups].map(inGroup);
}

interface Publication {
  readonly asker: Asker;
  readonly subject: Subject;
  readonly bodies: Bodies;
}

/** A PUBLISH with no body refreshes or removes the one that its SIP-If-Match names (RFC 3903 4.3, 4.5). */
export function republished(
  { holdings }: RelayParts,
  { message, party }: Inbound,
): Omit<Publication, 'bodies'> | undefined {
  const found = holdings.withEtag(message.headers.get('SIP-If-Match') ?? '');
  const userPeer = party.peer.config.role === 'participating' ? party.peer.name : undefined;
  if (!found || found.holding.userPeer !== userPeer) return undefined;
  return { asker: { user: found.user, userPeer }, subject: found.holding };
}

export async function relayPublish(
  parts: RelayParts,
  inbound: Inbound,
  { asker, subject, bodies }: Publication,
): Promise<void> {
  const { services, holdings } = parts;
  const { judge, clock, config } = services;
  const { message, activity } = inbound;
  const { user, userPeer } = asker;
  const { kind, target } = subject;
  activity.describe({ user, ...partiesIn(subject) });
  checkDocument(user, subject, bodies);
  const seconds = readExpires(message.headers.get('Expires'));
  const held = holdings.find(user, subject);
  const found = serverOf(services, subject);

  // What the gateway knows to be held may always be given up.
  const isLeaving = seconds === 0 && held !== undefined && kind !== 'user';
  const base = { ...questionOn(user, { kind, target, peer: '', userPeer }), peer: found?.name };
  for (const question of isLeaving ? [] : questionsOn(parts, base, bodies)) {
    const ruling = judge.ask(question, activity);
    if (!ruling.allowed) throw refusalOf(inbound, asker, kind, ruling.why);
  }
  const [party, server] = partyAt(services, inbound, found, target);
  const most = config.limits['affiliations-per-user'];
  if (!held && seconds !== 0 && holdings.of(user).length >= most) {
    throw Refusal.warning(102, `past the limit affiliations-per-user (${most})`);
  }

  const document: OutgoingBodies = {
    pidf: bodies.pidf && { ...bodies.pidf, groupData: undefined },
    aliases: bodies.aliases,
  };
  const hasDocument = (bodies.pidf ?? bodies.aliases) !== undefined;
  const send = (etag: string | undefined): Promise<SipResponse> =>
    party.request(
      activity,
      'PUBLISH',
      addressedTo(
        services,
        server,
        subject,
        { Expires: seconds?.toString(), 'SIP-If-Match': etag },
        { ...document, info: McpttInfo.of({ requestUri: target, callingUserId: user }) },
      ),
    );
  let response = await send(held?.serverEtag);
  if (response.status === 412 && held?.serverEtag !== undefined && hasDocument)
    response = await send(undefined);

  const granted = parseSeconds(response.headers.get('Expires')) ?? seconds ?? DEFAULT_EXPIRES;
  const headers = relayedHeaders(response, party, services.host);
  if (isSuccess(response)) {
    const etag = randomHex(8);
    const facts = {
      kind,
      target,
      peer: server.name,
      userPeer,
      etag,
      serverEtag: response.headers.get('SIP-ETag'),
    };
    await holdings.change(user, subject, (current): Omit<Holding, 'node'> | undefined => {
      if (granted === 0 || seconds === 0) return undefined;
      // The 200 is only a receipt. A NOTIFY confirms, and may have come first.
      const state = current?.status === 'confirmed' ? current : ({ status: 'asked', clients: [] } as const);
      return { ...state, ...facts, expires: Math.floor(clock.now()) + granted * 1000 };
    });
    inbound.respond(200, {
      headers: headers.addAll(SipHeaders.of({ 'SIP-ETag': etag, Expires: String(granted) })),
    });
  } else {
    // The user's own server now takes the user out of the group, on any failure (9.2.2.2.6).
    if (response.status !== 423 && response.status !== 412)
      await holdings.change(user, subject, () => undefined);
    const least = response.status === 423 ? parseSeconds(response.headers.get('Min-Expires')) : undefined;
    const status = least !== undefined || response.status === 412 ? response.status : relayedStatus(response);
    inbound.respond(status, { headers: headers.addAll(SipHeaders.of({ 'Min-Expires': least?.toString() })) });
  }
  activity.end(endingOn(response, party));
}
