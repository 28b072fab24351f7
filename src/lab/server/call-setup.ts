/** What the controlling function does with an INVITE (TS 24.379 10.1.1.4.2, 10.1.2.4.1, 11.1.1.4.2). */
import { parseUri } from '../../sip/uri.js';
import type { Draft } from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import { Refused } from '../peer/refused.js';
import type { SipRecord } from '../peer/sip-record.js';
import { urgencyAfter } from '../peer/urgency.js';
import { GroupCall, type CallHost } from './group-call.js';
import type { ServerLeg } from './leg.js';
import type { AffiliationHost } from './affiliations.js';

interface SetupHost extends CallHost, AffiliationHost {
  callOf(group: string): GroupCall | undefined;
  openLeg(call: GroupCall, user: string): Promise<ServerLeg>;
}

/** The call that a Request-URI names: `gone` for a session identity whose call is over. */
export function callNamed(server: SetupHost, uri: string): GroupCall | 'gone' | undefined {
  const name = parseUri(uri).user ?? '';
  if (!name.startsWith('call-')) return undefined;
  return [...server.calls].find((call) => call.name === name) ?? 'gone';
}

/** What 6.3.3.1.2 copies from the caller's INVITE into each invitation. */
function invitationFrom(invite: SipRecord): Draft {
  const forced = invite.header('Priv-Answer-Mode');
  const headers = {
    'Referred-By': invite.header('P-Asserted-Identity'),
    'Priv-Answer-Mode': forced,
    'Answer-Mode': forced === undefined ? invite.header('Answer-Mode') : undefined,
  };
  return { headers, info: { alert: invite.info.alert, clientId: invite.info.clientId } };
}

/** Invites `users`, and answers the caller as soon as one of them has answered, confirmed or not. */
async function inviteThenAnswer(
  server: SetupHost,
  caller: ServerLeg,
  exchange: Exchange,
  users: string[],
): Promise<void> {
  const { call } = caller;
  let isAnswered = false;
  const answer = (state?: string): void => {
    if (!isAnswered) server.background(caller.accept(exchange, state));
    isAnswered = true;
  };
  const onResponse = (response: SipRecord): void => {
    if (response.header('P-Answer-State')?.toLowerCase() === 'unconfirmed') answer('Unconfirmed');
    else if (response.ok) answer();
    else if (response.status === 180 && call.type === 'private' && !isAnswered) {
      exchange.respond(180, { headers: { Contact: call.contact } });
    }
  };
  const invitations = users.map(async (user) => {
    const leg = await server.openLeg(call, user);
    server.background(leg.invite(invitationFrom(exchange.request), {}, onResponse));
    await leg.established();
  });
  const [outcome] = await Promise.allSettled(invitations);
  if (call.type !== 'private' || outcome?.status !== 'rejected') {
    answer();
    return;
  }
  const { response } = outcome.reason instanceof Refused ? outcome.reason : {};
  exchange.reply(response?.status ?? 480, { headers: { Warning: response?.headers('Warning') } });
  call.end();
  caller.finish({ cause: 'refused' });
}

export async function onInvite(server: SetupHost, exchange: Exchange): Promise<void> {
  const { info, bodies, uri } = exchange.request;
  const { callingUserId: user, sessionType: type = 'prearranged' } = info;
  const named = callNamed(server, uri);
  if (named === 'gone') {
    exchange.respond(404, { warning: '137 the indicated group call does not exist' });
    return;
  }
  if (!bodies.sdp?.speech) {
    exchange.reply(488);
    return;
  }
  const target = named?.group ?? (type === 'private' ? bodies.list?.entries[0]?.uri : info.requestUri);
  const isKnownType = type === 'prearranged' || type === 'chat' || type === 'private';
  if (user === undefined || target === undefined || !isKnownType) {
    exchange.reply(400);
    return;
  }

  const group = type === 'private' ? undefined : target;
  const urgency = urgencyAfter('normal', info);
  if (group !== undefined) {
    if (!server.admits(exchange, group, user)) return;
    if (type === 'chat' || urgency !== 'normal')
      server.affiliations.addImplicitly(group, user, info.clientId);
    if (server.behaviour.requireAffiliation && !server.affiliations.usersOf(group).includes(user)) {
      exchange.respond(403, { warning: '120 user is not affiliated to this group' });
      return;
    }
  }

  const ongoing = named ?? (group === undefined ? undefined : server.callOf(group));
  const { floor, floorParameters } = bodies.sdp.remote;
  const floorControl = floor !== undefined && !floorParameters?.noFloorControl;
  const facts = {
    type,
    group,
    originator: user,
    urgency,
    broadcast: info.broadcast ?? false,
    floorControl,
  } as const;
  const call = ongoing ?? new GroupCall(server, facts);
  const caller = await server.openLeg(call, user);
  void exchange.cancelled.then(() => {
    if (!ongoing) call.end();
    caller.finish({ cause: 'cancelled' });
  });

  if (ongoing) {
    await caller.accept(exchange);
    const raised = urgencyAfter(call.urgency, info);
    if (urgency !== 'normal' && raised !== call.urgency) await call.setUrgency(raised, { by: caller });
    return;
  }
  const invitesMembers = type === 'prearranged' || urgency !== 'normal';
  const members = group === undefined ? [target] : invitesMembers ? server.affiliations.usersOf(group) : [];
  const others = members.filter((member) => member !== user);
  for (const member of others) if (server.isOwn(member)) call.far(member);
  const behindGateway = others.filter((member) => !server.isOwn(member));
  await inviteThenAnswer(server, caller, exchange, behindGateway);
}
