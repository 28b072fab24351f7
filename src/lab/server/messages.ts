/** What the controlling function does with a MESSAGE: alerts (TS 24.379 12.1.3) and remote initiation (10.1.5.4, 11.1.7.4). */
import type { InfoValues } from '../../mcptt/info.js';
import { listOf } from '../../mcptt/resource-list.js';
import { ACCEPT_CONTACT, type Draft } from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import type { AffiliationHost } from './affiliations.js';

export function messageDraft(info: InfoValues, rest: Draft = {}): Draft {
  return { ...rest, headers: { 'Accept-Contact': ACCEPT_CONTACT, ...rest.headers }, info };
}

async function onAlert(server: AffiliationHost, exchange: Exchange, user: string): Promise<void> {
  const { info, bodies } = exchange.request;
  const { requestUri: group, alert, clientId, originatedBy } = info;
  if (group === undefined) {
    exchange.reply(400);
    return;
  }
  if (!server.admits(exchange, group, user)) return;
  server.affiliations.addImplicitly(group, user, clientId);
  exchange.reply(200);
  const news = { callingUserId: user, callingGroupId: group, alert, originatedBy, organisation: 'lab' };
  const members = server.affiliations
    .usersOf(group)
    .filter((member) => member !== user && !server.isOwn(member));
  await Promise.all([
    ...members.map((requestUri) =>
      server.request(
        'MESSAGE',
        {},
        messageDraft({ requestUri, ...news }, { bodies: { others: bodies.others } }),
      ),
    ),
    server.message({ requestUri: user, alert, alertReceived: true, clientId }),
  ]);
}

async function onRemoteCall(server: AffiliationHost, exchange: Exchange, user: string): Promise<void> {
  const { request } = exchange;
  const { requestUri: group, requestType, ...rest } = request.info;
  const [entry, ...more] = request.bodies.list?.entries ?? [];
  if (!entry || more.length > 0) {
    exchange.respond(403, { warning: '145 unable to determine called party' });
    return;
  }
  const needsAffiliation =
    requestType !== undefined && group !== undefined && server.behaviour.requireAffiliation;
  if (needsAffiliation && !server.affiliations.usersOf(group).includes(entry.uri)) {
    exchange.respond(403, { warning: '120 user is not affiliated to this group' });
    return;
  }
  if (!server.isOwn(entry.uri)) {
    const info = { ...rest, requestType, requestUri: entry.uri, callingGroupId: group };
    const headers = { 'P-Asserted-Identity': request.header('P-Asserted-Identity') };
    const draft = messageDraft(info, { headers, bodies: { list: listOf(entry.uri) } });
    const response = await server.request('MESSAGE', {}, draft);
    exchange.reply(response.status, { headers: { Warning: response.headers('Warning') } });
    return;
  }
  exchange.reply(200);
  const outcome = server.behaviour.remoteCallOutcome;
  if (requestType === undefined || outcome === undefined) return;
  const responseType = requestType.replace(/request$/, 'response');
  const names = {
    requestUri: user,
    callingUserId: entry.uri,
    callingGroupId: group,
    calledPartyId: rest.calledPartyId,
  };
  await server.message({ ...names, responseType, outcome });
}

export async function onMessage(server: AffiliationHost, exchange: Exchange): Promise<void> {
  const { callingUserId, requestType, responseType, alert } = exchange.request.info;
  if (callingUserId === undefined) exchange.reply(400);
  else if ((requestType ?? responseType) !== undefined) await onRemoteCall(server, exchange, callingUserId);
  else if (alert !== undefined) await onAlert(server, exchange, callingUserId);
  else exchange.reply(200);
}
