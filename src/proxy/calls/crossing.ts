/** What of one side's message the other side of a call is shown. */
import { isAliasAmong } from '../../mcptt/aliases.js';
import type { Bodies, OutgoingBodies } from '../../mcptt/bodies.js';
import type { Side } from '../../mcptt/call.js';
import {
  requestTowardServer,
  responseTowardServer,
  towardClient,
  type Crossing,
} from '../../rewrite/call-bodies.js';
import type { Call } from './data/call.js';
import type { Destination, Invitation } from './data/requests.js';

export function crossingOf({
  subject: { user, other, group, userPeer, invitees },
  callType,
  rights,
}: Call): Crossing {
  const { stripLocation, hideTalker } = rights;
  const mayShow = (alias: string): boolean => isAliasAmong(rights.aliases, alias);
  return {
    user,
    other,
    group,
    callType,
    stripLocation,
    hideTalker,
    behindServer: userPeer !== undefined,
    invitees,
    mayShow,
  };
}

export function requestToward(side: Side, call: Call, bodies: Bodies): OutgoingBodies {
  return (side === 'server' ? requestTowardServer : towardClient)(bodies, crossingOf(call));
}

export function responseToward(side: Side, call: Call, bodies: Bodies): OutgoingBodies {
  return (side === 'server' ? responseTowardServer : towardClient)(bodies, crossingOf(call));
}

/** The server's INVITE as the called user gets it, without SDP. The urgency may have changed since it came. */
export function invitationBodies(call: Call, { bodies, callType }: Invitation): OutgoingBodies {
  const { session, urgency } = call.callType;
  const indicators =
    urgency === callType.urgency
      ? {}
      : {
          [session === 'adhoc' ? 'adhocEmergency' : 'emergency']: urgency === 'emergency',
          imminentPeril: urgency === 'imminent-peril',
        };
  return requestToward('client', call, {
    ...bodies,
    info: bodies.info?.with({ sessionType: session, ...indicators }),
  });
}

/** Whether this client answers without asking its user (TS 24.379 6.3.2.2.5.2). */
export function isAutomatic({ options }: Invitation, { answerMode }: Destination): boolean {
  if (options.privAnswerMode !== undefined) return options.privAnswerMode === 'Auto';
  return answerMode === 'automatic' && options.answerMode !== 'Manual';
}
