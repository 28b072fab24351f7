/** Reads the MESSAGEs of a remotely initiated call (TS 24.379 10.1.5 and 11.1.7), and writes what is sent on. */
import type { McpttInfo, InfoValues } from '../../mcptt/info.js';
import type { ResourceList } from '../../mcptt/resource-list.js';
import { Refusal } from '../refusal.js';

export type RemoteKind = 'group' | 'private';

export interface RemoteForm {
  readonly isRequest: boolean;
  readonly kind: RemoteKind;
  /** The group or user that is to be called. */
  readonly target?: string;
}

const TYPE = /^remotely-initiated-(group|private)-call-(request|response)$/;

/** `group` is what the element that holds the group on this leg says. Gives `undefined` for any other kind of MESSAGE. */
export function readRemoteForm(info: McpttInfo, group: string | undefined): RemoteForm | undefined {
  const isRequest = info.requestType !== undefined;
  const [, named, direction] = TYPE.exec(info.requestType ?? info.responseType ?? '') ?? [];
  if (named === undefined || isRequest !== (direction === 'request')) return undefined;
  // The text of 10.1.5.2.1 gives a group request the private type, and clients have followed it.
  const isGroup = named === 'group' || (info.calledPartyId === undefined && group !== undefined);
  return isGroup
    ? { isRequest, kind: 'group', target: group }
    : { isRequest, kind: 'private', target: info.calledPartyId };
}

/** The one user that a client's request or response is for. */
export function listedUser(list: ResourceList | undefined): string {
  const [user, second] = new Set(list?.entries.map(({ uri }) => uri));
  if (user !== undefined && second === undefined) return user;
  throw Refusal.warning(145, 'the resource list must name exactly one user');
}

/**
 * `info` with its type in the standard spelling, only the identities in `parties`, and nothing that would make the
 * next hop take it for another kind of MESSAGE than the one that was judged.
 */
export function remoteInfo(
  info: McpttInfo,
  { isRequest, kind }: RemoteForm,
  parties: Pick<
    InfoValues,
    'requestUri' | 'callingUserId' | 'callingGroupId' | 'calledPartyId' | 'notifyRemoteUser'
  >,
): McpttInfo {
  const type = `remotely-initiated-${kind}-call-${isRequest ? 'request' : 'response'}`;
  return info
    .without('mcptt-access-token', 'req-type', 'resp-type', 'request-type', 'response-type')
    .without('mcptt-request-uri', 'mcptt-calling-user-id', 'mcptt-calling-group-id', 'mcptt-called-party-id')
    .without('associated-group-id', 'originated-by')
    .without('emergency-ind', 'alert-ind', 'imminentperil-ind', 'alert-ind-rcvd', 'emergency-ind-rcvd')
    .with({ ...parties, [isRequest ? 'requestType' : 'responseType']: type });
}
