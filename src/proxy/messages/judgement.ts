/** How a row of the table is judged and written, unless it says otherwise. */
import type { OtherPart, OutgoingBodies } from '../../mcptt/bodies.js';
import { listOf } from '../../mcptt/resource-list.js';
import { stricter } from '../../policy/limits.js';
import { withhold } from '../../rewrite/withhold.js';
import { policyRefusal } from '../boundary/refusals.js';
import type { Ask, Ruling } from '../judge.js';
import { Refusal } from '../refusal.js';
import { actionOf, isResponse, type Allowed, type Crossing } from './procedure.js';

/** What would make the next hop take a MESSAGE for another kind than was judged, or find another target in it. */
const CLAIMS = [
  ...['mcptt-access-token', 'req-type', 'resp-type', 'request-type', 'response-type'],
  ...['mcptt-request-uri', 'mcptt-calling-user-id', 'mcptt-calling-group-id', 'mcptt-called-party-id'],
  ...['associated-group-id', 'originated-by'],
  ...['emergency-ind', 'alert-ind', 'imminentperil-ind', 'alert-ind-rcvd', 'emergency-ind-rcvd'],
  ...['adhoc-emergency-ind', 'adhoc-alert-ind', 'adhoc-alert-ind-rcvd', 'adhoc-emergency-ind-rcvd'],
];

/** `usual` is for a client. A server gets the warning of a gateway between two systems. */
export function refusalTo({ inbound, facts }: Pick<Crossing, 'inbound' | 'facts'>, usual: Refusal): Refusal {
  return policyRefusal(inbound.party.peer, facts.userPeer, usual);
}

export function refusalOf(crossing: Crossing, why: string): Refusal {
  return refusalTo(crossing, Refusal.warning(crossing.procedure.warning, why));
}

export function questionOf({ procedure, direction, facts }: Crossing): Ask {
  return { ...facts, action: actionOf(procedure, direction) };
}

/** The bodies with only the identities that were judged, where the next hop looks for them. */
export function usualBodies({ procedure, direction, facts, names, info, bodies }: Crossing): OutgoingBodies {
  const { user } = facts;
  const { other, group, callee } = names;
  const isDirect = procedure.goesTo === 'user';
  // Users forward calls only in their own name. A response repeats who did.
  const forwardedBy = isResponse(procedure) ? info.forwardedBy : info.forwardedBy && user;
  const parties =
    direction === 'sent'
      ? { requestUri: isDirect ? other : group, callingUserId: user, forwardedBy }
      : { requestUri: user, callingUserId: other, callingGroupId: group };
  const listed = direction === 'sent' ? other : bodies.list && user;
  const type = { [isResponse(procedure) ? 'responseType' : 'requestType']: procedure.type };
  const marked = (part: OtherPart): OtherPart =>
    procedure.carries?.includes(part.type) ? { ...part, judged: true } : part;
  return {
    info: info.without(...CLAIMS).with({ ...parties, calledPartyId: callee, ...type }),
    list: listed === undefined || isDirect ? undefined : listOf(listed),
    others: bodies.others.map(marked),
  };
}

/** Asks the row's action of each party that it names. A response crosses only while its request would still be allowed. */
export function judgeUsually(crossing: Crossing): Allowed & { readonly ruling: Ruling } {
  const { parts, procedure, names, inbound } = crossing;
  const { judge, policy, peers } = parts.services;
  const { other, callee, further = [] } = names;
  // Rules about a group would never see one that is named where a user belongs.
  const users = [other, callee, ...further.map((each) => each.other)];
  const misplaced = users.find((uri) => uri !== undefined && policy.current.isGroup(uri));
  if (misplaced !== undefined) throw refusalOf(crossing, `${misplaced} is a group, not a user`);

  const allow = (ask: Ask): Ruling => {
    const ruling = isResponse(procedure)
      ? judge.review(ask, inbound.activity)
      : judge.ask(ask, inbound.activity);
    if (ruling.allowed) return ruling;
    throw refusalOf(crossing, ruling.why);
  };
  const question = questionOf(crossing);
  const ruling = allow(question);
  let { limits } = ruling;
  for (const named of further) {
    const owner = named.group === undefined ? undefined : peers.controllingFor(named.group)?.name;
    const affiliated = named.group === undefined ? question.affiliated : undefined;
    limits = stricter(
      limits,
      allow({ ...question, ...named, peer: owner ?? question.peer, affiliated }).limits,
    );
  }
  const bodies = withhold(usualBodies(crossing), { stripLocation: limits.stripLocation });
  return { bodies, limits, ruling };
}
