/** Sends a MESSAGE on, and gives its sender the outcome. */
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { dataServiceHeaders, type DataService } from '../../mcptt/data/services.js';
import { ACCEPT_CONTACT, ICSI } from '../../mcptt/feature-tags.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess, type SipResponse } from '../../sip/message.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import { refuseLoop } from '../boundary/refusals.js';
import type { Inbound } from '../inbound.js';
import { Party } from '../party.js';
import type { ControllingPeer } from '../peers.js';
import { endingOn, relayedHeaders, relayedStatus } from '../relayed-response.js';
import type { Services } from '../services.js';
import type { ReachableClient } from '../users.js';

export interface Delivery {
  readonly party: Party;
  readonly response: SipResponse;
  readonly service?: DataService;
}

interface Message {
  readonly bodies: OutgoingBodies;
  readonly asserted: string;
  /** Whether the request's Resource-Priority crosses with it. */
  readonly urgent?: boolean;
  /** Default: MCPTT. */
  readonly service?: DataService;
}

async function send(
  { config, clock }: Services,
  { message, activity, party: from }: Inbound,
  party: Party,
  { uri, to, bodies, asserted, urgent, service }: Message & { readonly uri: string; readonly to?: string },
): Promise<Delivery> {
  if (from.peer.config.role !== 'access') refuseLoop(from.peer.name, party.peer.name);
  const headers = SipHeaders.of({
    'P-Asserted-Identity': formatNameAddr({ uri: asserted }),
    'P-Asserted-Service': ICSI,
    'Accept-Contact': ACCEPT_CONTACT,
    ...(service && dataServiceHeaders(service)),
    'Resource-Priority': urgent ? message.headers.all('Resource-Priority') : undefined,
  });
  const { config: peer } = party.peer;
  const dataIdentity = service && peer.role !== 'access' ? peer['data-identity'] : undefined;
  const startedAt = clock.now();
  const response = await party.request(activity, 'MESSAGE', {
    uri: dataIdentity ?? uri,
    to: dataIdentity ?? to,
    from: config.identity,
    headers,
    bodies,
  });
  const error = isSuccess(response) ? undefined : endingOn(response, party).cause;
  activity.step({ step: 'other-leg', startedAt, status: response.status, error });
  return { party, response, service };
}

export function sendToServer(
  services: Services,
  inbound: Inbound,
  peer: ControllingPeer,
  message: Omit<Message, 'asserted'> & { readonly publicIdentity: string; readonly isPrivate?: boolean },
): Promise<Delivery> {
  const party = new Party(services, peer);
  const uri = (message.isPrivate ? peer.config['private-call-identity'] : undefined) ?? peer.config.identity;
  return send(services, inbound, party, {
    ...message,
    uri,
    asserted: party.assertedIdentity(message.publicIdentity),
  });
}

/** Those of the clients that have one of these IDs, or that may have. If none does, all of them. */
export function preferring(
  clients: readonly ReachableClient[],
  ids: readonly string[],
): readonly ReachableClient[] {
  const chosen = clients.filter(
    ({ clientIds }) => clientIds.length === 0 || clientIds.some((id) => ids.includes(id)),
  );
  return ids.length > 0 && chosen.length > 0 ? chosen : clients;
}

function sendToClient(
  services: Services,
  inbound: Inbound,
  client: ReachableClient,
  message: Message,
): Promise<Delivery> {
  return send(services, inbound, client.party, {
    ...message,
    uri: client.requestUri,
    to: client.publicIdentity,
  });
}

/** The first that succeeded. Failing that, a client's own answer says more than a time-out, or than a fault of ours. */
export async function firstSuccess(attempts: readonly Promise<Delivery>[]): Promise<Delivery> {
  const succeeded = async (attempt: Promise<Delivery>): Promise<Delivery> => {
    const delivery = await attempt;
    if (!isSuccess(delivery.response)) throw new Error('not delivered');
    return delivery;
  };
  return Promise.any(attempts.map(succeeded)).catch(async () => {
    const settled = await Promise.allSettled(attempts);
    const failures = settled.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
    return (
      failures.find(({ response }) => response.local === undefined) ?? failures[0] ?? Promise.race(attempts)
    );
  });
}

export function sendToAll(
  services: Services,
  inbound: Inbound,
  clients: readonly ReachableClient[],
  message: Message,
): Promise<Delivery> {
  return firstSuccess(clients.map((client) => sendToClient(services, inbound, client, message)));
}

/** Stops at the first client that takes it, for a request that must be acted on once. */
export async function sendToOne(
  services: Services,
  inbound: Inbound,
  clients: readonly ReachableClient[],
  message: Message,
): Promise<Delivery> {
  const attempts: Promise<Delivery>[] = [];
  for (const client of clients) {
    const attempt = sendToClient(services, inbound, client, message);
    attempts.push(attempt);
    if (
      await attempt.then(
        ({ response }) => isSuccess(response),
        () => false,
      )
    )
      break;
  }
  return firstSuccess(attempts);
}

/** Answers the sender as the other side answered, and ends the activity. */
export function answerSender(
  { host }: Services,
  inbound: Inbound,
  { party, response, service }: Delivery,
  bodies?: OutgoingBodies,
): void {
  // MCData's 202 says that a message was accepted, and not yet that it was delivered.
  const success = service && response.status === 202 ? 202 : 200;
  const status = isSuccess(response) ? success : relayedStatus(response);
  inbound.respond(status, { headers: relayedHeaders(response, party, host), bodies });
  inbound.activity.end(endingOn(response, party));
}
