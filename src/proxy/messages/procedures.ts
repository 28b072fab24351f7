/** Every kind of MESSAGE that crosses. One that no row recognises is refused. docs/reference/procedures.md lists them. */
import { AFFILIATION_COMMAND, groupsCommanded } from '../../mcptt/affiliation-command.js';
import { DATA_PROCEDURES } from '../data/procedures.js';
import { REGROUP_PROCEDURES } from '../regroup/procedures.js';
import { adhocAlertNames, isAdhocAlert, judgeAdhocAlert } from './adhoc-alert.js';
import { alertNames, isAlert, isReceipt, judgeAlert, judgeReceipt } from './alert.js';
import {
  addressedUser,
  otherUser,
  otherUserAndCallee,
  otherUserAndGroup,
  otherUserAndNewTarget,
} from './names.js';
import type { Message, Procedure } from './procedure.js';
import { isRemoteCall, judgeRemoteCall } from './remote-call.js';

const isUntyped = ({ info }: Message): boolean => (info.requestType ?? info.responseType) === undefined;

/** The rows for `<name>-request` and for the `<name>-response` that answers it. */
function exchange(row: Omit<Procedure, 'type'>): Procedure[] {
  const { name, action, exchange: kind = name } = row;
  // A response goes the other way, and is judged as its request was.
  const reversed = typeof action === 'string' ? action : { sent: action.received, received: action.sent };
  const half = (suffix: 'request' | 'response'): Procedure => ({
    ...row,
    name: `${name}-${suffix}`,
    type: `${name}-${suffix}`,
    exchange: kind,
    recognises:
      row.recognises &&
      ((message) =>
        message.info[`${suffix}Type`]?.endsWith(suffix) === true && row.recognises?.(message) === true),
  });
  return [half('request'), { ...half('response'), action: reversed, once: false, judge: undefined }];
}

export const PROCEDURES: readonly Procedure[] = [
  // TS 24.379 12.1A
  {
    name: 'adhoc-alert',
    recognises: (message) => isUntyped(message) && isAdhocAlert(message),
    names: adhocAlertNames,
    goesTo: 'adhoc-group',
    action: 'adhoc-alert',
    warning: 100,
    urgent: true,
    judge: judgeAdhocAlert,
  },
  // 12.1.2
  {
    name: 'emergency-alert-receipt',
    recognises: (message) => isUntyped(message) && isReceipt(message.info),
    names: ({ info }) => ({ group: info.callingGroupId }),
    goesTo: 'group',
    action: 'emergency-alert',
    warning: 100,
    urgent: true,
    judge: judgeReceipt,
  },
  {
    name: 'emergency-alert',
    recognises: (message) => isUntyped(message) && isAlert(message.info),
    names: alertNames,
    goesTo: 'group',
    action: { sent: 'emergency-alert', received: 'receive-alert' },
    warning: 100,
    urgent: true,
    judge: judgeAlert,
  },
  // 10.1.5.3
  ...exchange({
    name: 'remotely-initiated-group-call',
    recognises: (message) => isRemoteCall(message, 'group'),
    names: otherUserAndGroup,
    goesTo: 'group',
    action: { sent: 'remote-group-call', received: 'receive-remote-call' },
    warning: 157,
    exchange: 'group',
    once: true,
    judge: judgeRemoteCall,
  }),
  // 11.1.7.3
  ...exchange({
    name: 'remotely-initiated-private-call',
    recognises: (message) => isRemoteCall(message, 'private'),
    names: otherUserAndCallee,
    goesTo: 'private-calls',
    action: { sent: 'remote-private-call', received: 'receive-remote-call' },
    warning: 158,
    exchange: 'private',
    once: true,
    judge: judgeRemoteCall,
  }),
  // 11.1.5
  ...exchange({
    name: 'private-call-call-back',
    names: otherUser,
    goesTo: 'private-calls',
    action: 'call-back',
    warning: 151,
  }),
  ...exchange({
    name: 'private-call-call-back-cancel',
    names: otherUser,
    goesTo: 'private-calls',
    action: 'call-back',
    warning: 152,
  }),
  // 10.1.4
  ...exchange({
    name: 'group-selection-change',
    names: otherUserAndGroup,
    goesTo: 'group',
    action: 'change-selected-group',
    warning: 155,
  }),
  // 11.1.8
  ...exchange({
    name: 'transfer-private-call',
    names: otherUserAndNewTarget,
    goesTo: 'private-calls',
    action: 'transfer-call',
    warning: 170,
    once: true,
  }),
  // 11.1.9
  ...exchange({
    name: 'forward-private-call',
    names: otherUserAndNewTarget,
    goesTo: 'private-calls',
    action: 'forward-call',
    warning: 173,
    once: true,
  }),
  // 9.2.2.2.8
  {
    name: 'negotiated-affiliation',
    recognises: (message) => isUntyped(message) && hasPart(message, AFFILIATION_COMMAND),
    names: (message) => {
      const [group, ...rest] = groupsCommanded(message.bodies.others, message.limits);
      return { ...addressedUser(message), group, further: rest.map((each) => ({ group: each })) };
    },
    goesTo: 'user',
    action: 'negotiate-affiliation',
    warning: 100,
    carries: [AFFILIATION_COMMAND],
  },
  ...REGROUP_PROCEDURES,
  ...DATA_PROCEDURES,
];

function hasPart({ bodies }: Message, type: string): boolean {
  return bodies.others.some((part) => part.type === type);
}

export function procedureOf(message: Message): Procedure | undefined {
  const { requestType, responseType } = message.info;
  return PROCEDURES.filter(({ service }) => (service === undefined) === (message.data === undefined)).find(
    ({ type, recognises }) =>
      recognises?.(message) ?? type === (type?.endsWith('-response') ? responseType : requestType),
  );
}
