/** Takes a MESSAGE across by its row in the table, whether its user is a client or is behind a participating server. */
import { partiesOf, readDataInfo } from '../../mcptt/data/info.js';
import { McpttInfo } from '../../mcptt/info.js';
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import { FURTHER_ACTIONS, type Direction } from '../../policy/question.js';
import { MalformedInput } from '../../runtime/errors.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess } from '../../sip/message.js';
import type { AwaitedResponse } from '../../store/records.js';
import { assertedBy, vouchedUser } from '../boundary/vouched-user.js';
import { withoutFalseAlias } from '../holdings/shown-alias.js';
import type { Inbound } from '../inbound.js';
import type { Peer } from '../peer.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import type { BoundUser } from '../users.js';
import { answerSender, preferring, sendToAll, sendToOne, sendToServer, type Delivery } from './delivery.js';
import { judgeUsually, refusalTo } from './judgement.js';
import type { MessageParts } from './parts.js';
import {
  actionOf,
  isResponse,
  type Allowed,
  type Crossing,
  type Message,
  type Names,
  type Procedure,
} from './procedure.js';
import { procedureOf } from './procedures.js';
import { recipientsOf, type Recipients } from './recipients.js';

/** Gives no procedure for a MESSAGE that is only about location, which is not relayed but ends here. */
function read({ config }: Services, inbound: Inbound, direction: Direction): [Message, Procedure?] {
  const bodies = inbound.party.read(inbound.message);
  const data = readDataInfo(bodies);
  const info = bodies.info ?? (data ? partiesOf(data) : McpttInfo.of({}));
  if (info.requestType !== undefined && info.responseType !== undefined) {
    throw new MalformedInput('a MESSAGE has both a request-type and a response-type');
  }
  const message = { inbound, bodies, info, data, direction, limits: config.limits };
  const procedure = procedureOf(message);
  if (procedure) {
    inbound.activity.describe({ request: procedure.name });
    return [message, procedure];
  }
  const type = info.requestType ?? info.responseType ?? data?.requestType;
  if (!data && type === undefined && bodies.others.some((part) => part.type === MEDIA_TYPES.location))
    return [message];
  if (bodies.info === undefined && !data) {
    const headers = SipHeaders.of({ Accept: `${MEDIA_TYPES.info}, multipart/mixed` });
    throw new Refusal(415, 'a MESSAGE needs an mcptt-info body', { headers });
  }
  const kind = type === undefined ? 'with no type or indicator' : `of the type ${type.slice(0, 80)}`;
  throw Refusal.notAllowed('an unsupported kind of MESSAGE', `a MESSAGE ${kind} is not supported`);
}

/** A MESSAGE whose user and parties are known, with the controlling peer's name if one is involved. */
interface Addressed {
  readonly message: Message;
  readonly procedure: Procedure;
  readonly names: Names;
  readonly user: string;
  readonly userPeer?: string;
  readonly peer?: string;
  readonly sender?: BoundUser;
}

function crossingOf(parts: MessageParts, addressed: Addressed): Crossing {
  const { message, procedure, names, user, userPeer, peer, sender } = addressed;
  const { other, group } = names;
  message.inbound.activity.describe({ user, other: other === user ? undefined : other, group });
  const affiliated = group === undefined ? undefined : parts.affiliations.clientsIn(user, group).length > 0;
  // A response is judged as its request was. The basic actions say their direction in their names.
  const isSent = (message.direction === 'sent') !== isResponse(procedure);
  const action = actionOf(procedure, message.direction);
  const direction = FURTHER_ACTIONS.some((each) => each === action)
    ? isSent
      ? 'sent'
      : 'received'
    : undefined;
  const facts = { user, other, group, peer, userPeer, direction, affiliated } as const;
  const { party, activity } = message.inbound;
  const info = withoutFalseAlias(
    parts.services,
    { from: party.peer, user: sender ? user : other, activity },
    message.info,
  );
  return { ...message, info, parts, procedure, names, facts, sender };
}

/** Finds the request that a response answers, which says what the response leaves out and which way it came. */
async function takeRequest(
  { awaited }: MessageParts,
  addressed: Addressed,
): Promise<{ addressed: Addressed; answers?: AwaitedResponse }> {
  const { message, procedure, names, user, peer, sender } = addressed;
  if (procedure.exchange === undefined || !isResponse(procedure)) return { addressed };
  message.inbound.activity.describe({ user });
  const answers = await awaited.take(user, {
    role: sender ? 'remote' : 'requester',
    kind: procedure.exchange,
    other: names.other,
    target: names.group ?? names.callee,
    peer: sender ? undefined : peer,
  });
  const target =
    answers.target === '' ? {} : { [procedure.goesTo === 'group' ? 'group' : 'callee']: answers.target };
  return {
    addressed: { ...addressed, peer: answers.peer, names: { other: answers.other, ...target } },
    answers,
  };
}

/**
 * Judges and sends, and gives the sender the outcome. A request is noted before it is sent, since its response may
 * overtake its 200. What was not delivered is undone first, though after a time-out it may still have arrived.
 */
async function cross(
  parts: MessageParts,
  first: Addressed,
  send: (crossing: Crossing, allowed: Allowed) => Promise<Delivery>,
): Promise<void> {
  const { awaited, services } = parts;
  const { addressed, answers } = await takeRequest(parts, first);
  const crossing = crossingOf(parts, addressed);
  const { procedure, names, user, peer, sender } = addressed;
  const allowed = await (procedure.judge ?? judgeUsually)(crossing);
  const awaits =
    procedure.exchange === undefined || answers || peer === undefined
      ? undefined
      : await awaited.expect(user, {
          role: sender ? 'requester' : 'remote',
          kind: procedure.exchange,
          other: names.other,
          target: names.group ?? names.callee ?? '',
          peer,
        });
  const settle = async (delivery?: Delivery): Promise<Allowed['bodies'] | undefined> => {
    const failed = !delivery || !isSuccess(delivery.response);
    if (failed && answers) await awaited.restore(user, answers);
    if (failed && awaits && delivery?.response.local !== 'timeout') await awaited.forget(user, awaits);
    return allowed.settle?.(delivery);
  };
  let delivery: Delivery;
  try {
    delivery = await send(crossing, allowed);
  } catch (error) {
    await settle();
    throw error;
  }
  answerSender(services, crossing.inbound, delivery, await settle(delivery));
}

function sendToUser(
  { parts, procedure, inbound }: Crossing,
  { clients }: Recipients,
  { user, group }: { readonly user: string; readonly group?: string },
  { bodies, clients: named, asserted }: Allowed & { readonly asserted: string },
): Promise<Delivery> {
  const members = named ?? (group === undefined ? [] : parts.affiliations.clientsIn(user, group));
  const send = procedure.once ? sendToOne : sendToAll;
  const message = { bodies, asserted, urgent: procedure.urgent, service: procedure.service };
  return send(parts.services, inbound, preferring(clients, members), message);
}

function serverFor(
  { peers }: Services,
  { goesTo }: Procedure,
  { group, other, further = [] }: Names,
  sender: string | undefined,
): Peer | undefined {
  if (goesTo === 'adhoc-group' && group === undefined)
    return peers.forAdhocGroup(
      further.flatMap((each) => each.other ?? each.group ?? []),
      sender,
    );
  if (goesTo === 'group' || goesTo === 'adhoc-group')
    return group === undefined ? undefined : peers.controllingFor(group);
  if (other === undefined) return undefined;
  if (goesTo === 'private-calls') return peers.forPrivateCall(other);
  return peers.accessFor(other).length > 0
    ? undefined
    : (peers.participatingFor(other) ?? peers.controllingFor(other));
}

/** From a client, or from a participating server for one of its users. */
export async function messageFromUser(parts: MessageParts, inbound: Inbound): Promise<void> {
  const { services, users } = parts;
  const client = inbound.party.peer.config.role === 'access' ? await users.identify(inbound) : undefined;
  const [message, procedure] = read(services, inbound, 'sent');
  if (!procedure) return parts.locations.receive(message, client?.user);
  const sender: BoundUser & { readonly userPeer?: string } =
    client ?? vouchedUser(services, inbound, message.info);
  const { user, userPeer, publicIdentity } = sender;
  const names = procedure.names(message);
  const server = serverFor(services, procedure, names, userPeer);

  const addressed = { message, procedure, names, user, userPeer, peer: server?.name, sender };
  await cross(parts, addressed, async (crossing, allowed) => {
    const { other, group } = crossing.names;
    const { peer: name } = crossing.facts;
    if (procedure.goesTo === 'user' && other !== undefined && server?.config.role !== 'controlling') {
      const recipients = recipientsOf(parts, other);
      return sendToUser(crossing, recipients, { user: other }, { ...allowed, asserted: publicIdentity });
    }
    const peer = services.peers.controlling.find((each) => each.name === name);
    if (!peer) throw Refusal.warning(142, `no controlling peer serves ${group ?? other ?? 'it'}`);
    const isPrivate = procedure.goesTo === 'private-calls';
    return sendToServer(services, inbound, peer, {
      bodies: allowed.bodies,
      publicIdentity,
      isPrivate,
      urgent: procedure.urgent,
      service: procedure.service,
    });
  });
}

/** A peer speaks for its own groups and users, and for the private calls that the gateway would send to it. */
function unservedBy(
  { peers }: Services,
  peer: Peer,
  { goesTo }: Procedure,
  names: Names,
): string | undefined {
  const named = goesTo === 'group' || goesTo === 'adhoc-group' ? names.group : names.other;
  if (named === undefined || peers.speaksFor(peer, named)) return undefined;
  return goesTo === 'private-calls' && peers.forPrivateCall(named) === peer ? undefined : named;
}

/** From a controlling server, for the user in `mcptt-request-uri`. */
export async function messageFromServer(parts: MessageParts, inbound: Inbound): Promise<void> {
  const { services } = parts;
  const { peer } = inbound.party;
  const [message, procedure] = read(services, inbound, 'received');
  if (!procedure) return parts.locations.receive(message, undefined);
  if (procedure.fromServer) return procedure.fromServer(parts, message);
  const user = message.info.requestUri;
  if (user === undefined) throw new MalformedInput('the MESSAGE names no user in mcptt-request-uri');
  const names = procedure.names(message);
  inbound.activity.describe({ user, other: names.other, group: names.group });
  // A response is checked against its request instead.
  const unserved = isResponse(procedure) ? undefined : unservedBy(services, peer, procedure, names);
  if (unserved !== undefined) {
    const facts = { user, userPeer: services.peers.participatingFor(user)?.name };
    throw refusalTo(
      { inbound, facts },
      Refusal.notAllowed('local policy', `${peer.name} does not serve ${unserved}`),
    );
  }
  const recipients = recipientsOf(parts, user);

  const addressed = { message, procedure, names, user, userPeer: recipients.userPeer, peer: peer.name };
  await cross(parts, addressed, (crossing, allowed) => {
    const asserted = allowed.anonymous ? services.config.identity : assertedBy(services, inbound.message);
    const group = isResponse(procedure) ? undefined : crossing.names.group;
    return sendToUser(crossing, recipients, { user, group }, { ...allowed, asserted });
  });
}
