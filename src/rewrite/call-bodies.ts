/** The bodies of a call's messages as they cross. Identities are written from what was judged, never copied. */
import type { Bodies, OutgoingBodies } from '../mcptt/bodies.js';
import type { CallType } from '../mcptt/call.js';
import { McpttInfo } from '../mcptt/info.js';
import { listOf, type ResourceList } from '../mcptt/resource-list.js';
import { withhold } from './withhold.js';

export interface Crossing {
  readonly user: string;
  readonly other?: string;
  readonly group?: string;
  readonly callType: CallType;
  readonly stripLocation: boolean;
  readonly hideTalker: boolean;
  /** The user's side is a participating server, not a client. */
  readonly behindServer?: boolean;
  /** Whether the user may appear under this functional alias. Default: under none. */
  readonly mayShow?: (alias: string) => boolean;
  /** Those whom a first-to-answer or an ad hoc call lists. */
  readonly invitees?: readonly string[];
}

/** Who sent a message, and what it is about, are not the client's to say. Its token is for the gateway alone. */
const NO_CLAIMS = {
  accessToken: undefined,
  requestUri: undefined,
  callingUserId: undefined,
  callingGroupId: undefined,
  calledPartyId: undefined,
} as const;

/** Each needs a right, and a response is not judged. */
const NO_INDICATORS = {
  emergency: undefined,
  imminentPeril: undefined,
  alert: undefined,
  adhocEmergency: undefined,
  adhocAlert: undefined,
  originatedBy: undefined,
  broadcast: undefined,
  associatedGroupId: undefined,
} as const;

function aliasShown({ info }: Bodies, { mayShow }: Crossing): string | undefined {
  const alias = info?.functionalAlias;
  return alias !== undefined && mayShow?.(alias) === true ? alias : undefined;
}

/** A client's request in a call (TS 24.379 6.3.2.1.3, 6.3.2.1.4). */
export function requestTowardServer(bodies: Bodies, call: Crossing): OutgoingBodies {
  const info = bodies.info?.with({
    sessionType: bodies.info.sessionType && call.callType.session,
    broadcast: bodies.info.broadcast && call.callType.broadcast,
    ...NO_CLAIMS,
    requestUri: call.group,
    callingUserId: call.user,
    functionalAlias: aliasShown(bodies, call),
  });
  // A list in an ad hoc call changes who is in it, and has been judged.
  const list = call.callType.session === 'adhoc' && bodies.list ? { list: bodies.list } : {};
  return withhold({ info, ...list, others: bodies.others }, { stripLocation: call.stripLocation });
}

/** The request that starts a call. A private call names its callee in a list (11.1.1.3.1.1). */
export function invitationTowardServer(bodies: Bodies, call: Crossing, list?: ResourceList): OutgoingBodies {
  const info = (bodies.info ?? McpttInfo.of({})).with({ sessionType: call.callType.session });
  const callees =
    call.invitees ?? (call.group === undefined && call.other !== undefined ? [call.other] : undefined);
  return {
    ...requestTowardServer({ ...bodies, info }, call),
    list: callees ? listOf(...callees) : list,
  };
}

/** A client's response. It names the user who answered (6.3.2.2.4.2). */
export function responseTowardServer(bodies: Bodies, call: Crossing): OutgoingBodies {
  const info = bodies.info?.with({
    ...NO_CLAIMS,
    ...NO_INDICATORS,
    calledPartyId: call.user,
    functionalAlias: aliasShown(bodies, call),
  });
  return withhold({ info, others: bodies.others }, { stripLocation: call.stripLocation });
}

/** Anything from the controlling server. Group key transport is for the participating function (6.3.2.2.3). */
export function towardClient(bodies: Bodies, call: Crossing): OutgoingBodies {
  const info = call.behindServer ? bodies.info : bodies.info?.without('MKFC-GKTPs');
  return withhold({ info, others: bodies.others }, call);
}
