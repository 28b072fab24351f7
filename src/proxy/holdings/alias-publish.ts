/** A client activates, takes over or deactivates functional aliases (TS 24.379 9A.2.2.2.3). */
import type { Aliases } from '../../mcptt/aliases.js';
import { MalformedInput } from '../../runtime/errors.js';
import { randomHex } from '../../runtime/random.js';
import { SipHeaders } from '../../sip/headers.js';
import type { Holding } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import { grantedSeconds, targetUser } from '../affiliation/request.js';
import type { Inbound } from '../inbound.js';
import { attempt } from '../records/attempt.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import type { BoundUser, Users } from '../users.js';
import { NEVER, questionOn, type Holdings } from './holdings.js';

export interface AliasParts {
  readonly services: Services;
  readonly store: Store;
  readonly users: Users;
  readonly holdings: Holdings;
}

/** The holding without these clients. The last client stays in it, to be told that it is being deactivated. */
function without(holding: Holding, isGone: (client: string) => boolean, node: string): Holding {
  if (holding.kind !== 'alias' || holding.userPeer !== undefined || !holding.clients.some(isGone))
    return holding;
  const clients = holding.clients.filter((client) => !isGone(client));
  return clients.length > 0 ? { ...holding, clients } : { ...holding, status: 'withdrawing', node };
}

/** Gives the name of the alias's owner. One refusal refuses the whole PUBLISH. */
function judgeAlias(
  { services, holdings }: AliasParts,
  { activity }: Inbound,
  user: string,
  alias: string,
  takeOver: boolean,
): string {
  const { judge, peers } = services;
  const subject = { kind: 'alias', target: alias } as const;
  const peer = peers.controllingFor(alias)?.name;
  const question = { ...questionOn(user, { ...subject, peer: '' }), peer };
  const isHeld = holdings.find(user, subject)?.status === 'confirmed';
  let ruling = isHeld ? judge.review(question, activity) : judge.ask(question, activity);
  if (ruling.allowed && takeOver && !isHeld)
    ruling = judge.ask({ ...question, action: 'take-over-alias' }, activity);
  if (!ruling.allowed) throw Refusal.warning(201, ruling.why);
  if (peer === undefined) throw Refusal.warning(142, `no controlling peer serves ${alias}`);
  return peer;
}

/** The document lists all that the client is to hold. 200 says only that it was taken; a NOTIFY gives the outcome. */
export async function publishAliases(
  parts: AliasParts,
  inbound: Inbound,
  sender: BoundUser,
  document: Aliases,
): Promise<void> {
  const { services, store, holdings } = parts;
  const { user } = sender;
  const seconds = grantedSeconds(inbound);
  if (targetUser(document.entity, sender) !== user)
    throw Refusal.warning(201, "a user cannot change another's aliases");
  const ids = new Set(document.tuples.map(({ id }) => id));
  const [client] = ids;
  if (ids.size > 1) throw new MalformedInput('a PUBLISH of functional aliases is for one client');
  const named =
    seconds === 0
      ? []
      : document.tuples.flatMap(({ aliases }) => aliases.flatMap(({ alias }) => alias ?? []));
  const takeOver = document.takeOver === true;
  const owners = new Map(
    [...new Set(named)].map((alias) => [alias, judgeAlias(parts, inbound, user, alias, takeOver)]),
  );

  const { 'affiliations-per-user': most, 'clients-per-user': mostClients } = services.config.limits;
  const request = randomHex(8);
  const { node } = store;
  await holdings.changeAll(user, (all) => {
    const next = all.map((held) =>
      owners.has(held.target) ? held : without(held, (each) => each === (client ?? each), node),
    );
    for (const [target, peer] of owners) {
      const index = next.findIndex((held) => held.kind === 'alias' && held.target === target);
      const held = next[index];
      const others = held?.status === 'withdrawing' ? [] : (held?.clients ?? []);
      const clients = [...new Set([...others, client ?? user])].slice(-mostClients);
      const fresh = { kind: 'alias', target, peer, status: 'asked', expires: NEVER, request, node } as const;
      next[index < 0 ? next.length : index] =
        held?.status === 'confirmed'
          ? { ...held, clients }
          : { ...fresh, clients, ...(takeOver && { takeOver }) };
    }
    if (next.length > Math.max(most, all.length))
      throw new Refusal(486, `past the limit affiliations-per-user (${most}) in aliases`);
    return next;
  });
  inbound.respond(200, { headers: SipHeaders.of({ 'SIP-ETag': request, Expires: String(seconds) }) });
  inbound.activity.end({ outcome: 'completed', cause: 'the functional aliases were taken', status: 200 });
}

/** A client that logs off loses its aliases (7.3.5). Gives a function that stops following log-offs. */
export function deactivateOnLogOff({ services, store, users, holdings }: AliasParts): () => void {
  const drop = (user: string, isGone: (client: string) => boolean): void => {
    if (holdings.of(user).length === 0) return;
    const write = holdings.changeAll(user, (all) => all.map((held) => without(held, isGone, store.node)));
    void attempt(write, services.emit);
  };
  users.onUnbound(({ user }) => drop(user, () => users.reach(user).length === 0));
  return store.users.onChange((user, record, previous) => {
    const has = (id: string, held = record): boolean =>
      held?.bindings.some(({ client }) => client === id) === true;
    drop(user, (client) => previous !== undefined && has(client, previous) && !has(client));
  });
}
