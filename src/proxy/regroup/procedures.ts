/** Regroup with a preconfigured group (TS 24.379 16): the rows for the table of MESSAGE procedures. */
import { readRegroup, REGROUP_TYPE, type Regroup } from '../../mcptt/regroup.js';
import { MalformedInput } from '../../runtime/errors.js';
import { isSuccess } from '../../sip/message.js';
import { judgeUsually, refusalOf } from '../messages/judgement.js';
import type { Allowed, Crossing, Message, Names, Procedure } from '../messages/procedure.js';
import { attempt } from '../records/attempt.js';
import { announceRegroup } from './announce.js';
import { forgetRegroup, noteRegroup } from './regroups.js';

function regroupIn({ bodies, limits }: Message): Regroup {
  const regroup = readRegroup(bodies.others, limits);
  if (regroup === undefined) throw new MalformedInput(`the MESSAGE has no ${REGROUP_TYPE} part`);
  return regroup;
}

/** The regroup's ID chooses the server. Each group and user that it joins is judged too. */
function names(message: Message): Names {
  const { id, preconfigured, groups, users } = regroupIn(message);
  const named = preconfigured === undefined ? groups : [preconfigured, ...groups];
  return { group: id, further: [...named.map((group) => ({ group })), ...users.map((other) => ({ other }))] };
}

function judge(crossing: Crossing): Allowed {
  const { parts, facts } = crossing;
  const { services, store } = parts;
  const regroup = regroupIn(crossing);
  // Rules about a user would never see one that is named where a group belongs.
  const misplaced = regroup.groups.find((group) => services.policy.current.user(group) !== undefined);
  if (misplaced !== undefined) throw refusalOf(crossing, `${misplaced} is a user, not a group`);
  const { bodies, limits } = judgeUsually(crossing);
  return {
    limits,
    bodies: { ...bodies, info: bodies.info?.with({ requestUri: undefined }) },
    settle: (delivery) => {
      if (!delivery || !isSuccess(delivery.response) || facts.peer === undefined) return undefined;
      const write =
        regroup.action === 'create'
          ? noteRegroup(store, regroup, facts.peer, crossing.limits['list-entries'])
          : forgetRegroup(store, regroup);
      void attempt(write, services.emit);
      return undefined;
    },
  };
}

function row(name: string, action: Regroup['action'], warning: Procedure['warning']): Procedure {
  const procedure: Procedure = {
    name,
    recognises: ({ info, bodies, limits }) =>
      (info.requestType ?? info.responseType) === undefined &&
      readRegroup(bodies.others, limits)?.action === action,
    names,
    goesTo: 'group',
    action: 'regroup',
    warning,
    carries: [REGROUP_TYPE],
    judge,
    fromServer: (parts, message) => announceRegroup(parts, message, procedure, regroupIn(message)),
  };
  return procedure;
}

export const REGROUP_PROCEDURES = [
  row('regroup-creation', 'create', 160),
  row('regroup-removal', 'remove', 161),
];
