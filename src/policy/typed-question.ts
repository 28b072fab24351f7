/** A question as people type it: in a policy test, on the command line or to the admin API. */
import { z } from 'zod';
import { SESSION_TYPES, type CallType } from '../mcptt/call.js';
import { oneOrMore } from '../config/values.js';
import { identity } from './identities.js';
import { ACTIONS, DIRECTIONS, type Action, type Question } from './question.js';
import { URGENCIES } from './schema.js';
import { instant } from './time-window.js';

export const questionSchema = z.strictObject({
  action: z.enum(ACTIONS),
  user: identity.describe('The MCPTT ID of the user whom the gateway serves'),
  other: identity.optional().describe('The MCPTT ID of the other party'),
  group: identity.optional().describe('The MCPTT group ID'),
  peer: z.string().optional().describe('The name of the controlling peer'),
  'user-peer': z.string().optional().describe('The name of the participating peer that serves the user'),
  direction: z
    .enum(DIRECTIONS)
    .optional()
    .describe('Default: received for a receive- action, otherwise sent'),
  alias: identity.optional().describe('The functional alias that the request is about'),
  'holds-alias': oneOrMore(identity).optional().describe('The functional aliases that the user holds'),
  call: z
    .strictObject({
      type: z.enum(SESSION_TYPES).optional().describe('Default: prearranged with a group, otherwise private'),
      urgency: z.enum(URGENCIES).optional().describe('Default: normal, unless the action is an urgent one'),
      broadcast: z.boolean().optional().describe('Default: false'),
    })
    .optional(),
  affiliated: z.boolean().optional().describe('Whether the user is affiliated to the group. Default: false'),
  at: instant.optional().describe('When it is asked, with an offset from UTC. Default: now'),
});

export type TypedQuestion = z.output<typeof questionSchema>;

/** The gateway never asks these without a call type. */
const CALL_ACTIONS: readonly Action[] = [
  'group-call',
  'see-participants',
  'private-call',
  'force-auto-answer',
  'receive-call',
  'emergency',
  'imminent-peril',
  'call-alias',
  'first-to-answer',
  'ambient-listening',
  'adhoc-call',
];

/** The actions that are asked of one type of call only. */
export const SESSIONS: Partial<Record<Action, CallType['session']>> = {
  'first-to-answer': 'first-to-answer',
  'ambient-listening': 'ambient-listening',
  'adhoc-call': 'adhoc',
};

/** With a group, the gateway asks all but these with `affiliated`. */
const AFFILIATION_ACTIONS: readonly Action[] = ['affiliate', 'query-affiliation', 'affiliate-other'];

export function toQuestion(typed: TypedQuestion, now: number): Question {
  const { action, user, other, group, peer, direction, alias, call, at = now } = typed;
  const hasAffiliation = group !== undefined && !AFFILIATION_ACTIONS.includes(action);
  const affiliated = typed.affiliated ?? (hasAffiliation ? false : undefined);
  const callType: CallType = {
    session: call?.type ?? SESSIONS[action] ?? (group === undefined ? 'private' : 'prearranged'),
    urgency: call?.urgency ?? (action === 'emergency' || action === 'imminent-peril' ? action : 'normal'),
    broadcast: call?.broadcast ?? false,
  };
  const isCall = call !== undefined || CALL_ACTIONS.includes(action);
  return {
    action,
    user,
    other,
    group,
    peer,
    userPeer: typed['user-peer'],
    direction,
    alias,
    heldAliases: typed['holds-alias'],
    callType: isCall ? callType : undefined,
    affiliated,
    at,
  };
}
