/** A controlling server tells of a regroup in one MESSAGE for all the users behind the gateway (TS 24.379 16.2.2.4). */
import type { OutgoingBodies } from '../../mcptt/bodies.js';
import { REGROUP_TYPE, withOnlyUsers, type Regroup } from '../../mcptt/regroup.js';
import { assertedBy } from '../boundary/vouched-user.js';
import { answerSender, firstSuccess, sendToAll } from '../messages/delivery.js';
import { judgeUsually, refusalTo } from '../messages/judgement.js';
import type { MessageParts } from '../messages/parts.js';
import type { Message, Procedure } from '../messages/procedure.js';
import { recipientsOf, type Recipients } from '../messages/recipients.js';
import { Refusal } from '../refusal.js';
import { forgetRegroup, noteRegroup } from './regroups.js';

/** One MESSAGE to send on: to one user's clients, or to a participating server for all its users. */
interface Notice extends Recipients {
  readonly users: Set<string>;
  readonly bodies: OutgoingBodies;
}

/** A user who is refused or unknown is left out, and the rest are told. Throws the first `Refusal` if none is left. */
function noticesFor(parts: MessageParts, message: Message, procedure: Procedure, regroup: Regroup): Notice[] {
  const { id: group, preconfigured } = regroup;
  const other = message.info.callingUserId;
  const names = { group, other, further: preconfigured === undefined ? [] : [{ group: preconfigured }] };
  const notices = new Map<string, Notice>();
  let refusal: Refusal | undefined;
  for (const user of regroup.users) {
    try {
      const recipients = recipientsOf(parts, user);
      const { userPeer } = recipients;
      const facts = {
        user,
        other,
        group,
        userPeer,
        peer: message.inbound.party.peer.name,
        direction: 'received',
      } as const;
      const { bodies } = judgeUsually({ ...message, parts, procedure, names, facts });
      const notice = notices.get(userPeer ?? user) ?? { ...recipients, users: new Set(), bodies };
      notices.set(userPeer ?? user, notice);
      notice.users.add(user);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      refusal ??= error;
    }
  }
  if (notices.size > 0) return [...notices.values()];
  throw refusal ?? Refusal.notAllowed('a regroup that names no user to tell');
}

/** A client is not told who else was. A server is sent its own users, and only those whom the policy allows. */
function bodiesOf({ userPeer, users, bodies }: Notice, message: Message): OutgoingBodies {
  const isForServer = userPeer !== undefined;
  const info = bodies.info?.with({
    callingGroupId: undefined,
    ...(isForServer && { requestUri: undefined }),
  });
  // No other part crosses: it could hold what the policy keeps from one of these users.
  const others = message.bodies.others.filter(({ type }) => type === REGROUP_TYPE);
  return { info, others: others.map((part) => withOnlyUsers(part, isForServer ? users : new Set())) };
}

export async function announceRegroup(
  parts: MessageParts,
  message: Message,
  procedure: Procedure,
  regroup: Regroup,
): Promise<void> {
  const { services, store } = parts;
  const { inbound, limits, info } = message;
  const { peer } = inbound.party;
  inbound.activity.describe({ group: regroup.id, other: info.callingUserId });
  if (!services.peers.speaksFor(peer, regroup.id)) {
    const [user = ''] = regroup.users;
    const facts = { user, userPeer: services.peers.participatingFor(user)?.name };
    throw refusalTo(
      { inbound, facts },
      Refusal.notAllowed('local policy', `${peer.name} does not serve ${regroup.id}`),
    );
  }

  // It is noted first, whoever may hear of it: the users are judged by its constituents, and so are their calls.
  if (regroup.action === 'create') await noteRegroup(store, regroup, peer.name, limits['list-entries']);
  let notices: Notice[];
  try {
    notices = noticesFor(parts, message, procedure, regroup);
  } finally {
    if (regroup.action === 'remove') await forgetRegroup(store, regroup);
  }
  const asserted = assertedBy(services, inbound.message);
  const sent = notices.map((notice) =>
    sendToAll(services, inbound, notice.clients, { bodies: bodiesOf(notice, message), asserted }),
  );
  answerSender(services, inbound, await firstSuccess(sent));
}
