/** The rows for MCData in SIP MESSAGE: short data and status, file links, and the dispositions of both (TS 24.282). */
import { PAYLOAD_TYPE, SIGNALLING_TYPE, type DataMessageName } from '../../mcptt/data/binary.js';
import { dataInfoPart, type DataInfo } from '../../mcptt/data/info.js';
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import { listOf } from '../../mcptt/resource-list.js';
import { NO_LIMITS, stricter } from '../../policy/limits.js';
import type { Limits } from '../../policy/question.js';
import { MalformedInput } from '../../runtime/errors.js';
import { SipHeaders } from '../../sip/headers.js';
import type { Ask } from '../judge.js';
import { questionOf, refusalOf } from '../messages/judgement.js';
import { groupIn, otherUser } from '../messages/names.js';
import type { Allowed, Crossing, Message, Names, Procedure } from '../messages/procedure.js';
import { Refusal } from '../refusal.js';
import { binaryPartsOf, breachOf, fileLinksIn, partToSend, sendersIn, type BinaryPart } from './content.js';

interface Kind {
  readonly row: Pick<Procedure, 'service' | 'action'>;
  /** The end of its `request-type`. */
  readonly suffix: string;
  readonly request: DataMessageName;
  readonly dispositions: readonly DataMessageName[];
}

const KINDS: readonly Kind[] = [
  // 9.2.2, and 14 for a status
  {
    row: { service: 'mcdata.sds', action: 'short-data' },
    suffix: 'sds',
    request: 'SDS signalling',
    dispositions: ['SDS notification'],
  },
  // 10.2.4
  {
    row: { service: 'mcdata.fd', action: 'file-link' },
    suffix: 'fd',
    request: 'FD signalling',
    dispositions: ['FD notification', 'FD network notification'],
  },
];

function isDisposition({ dispositions }: Kind, { bodies }: Message): boolean {
  const [first] = binaryPartsOf(bodies).filter(({ part }) => part.type === SIGNALLING_TYPE);
  return first !== undefined && dispositions.includes(first.name);
}

function requestNames(message: Message, toGroup: boolean): Names {
  const isSent = message.direction === 'sent';
  if (!toGroup) return otherUser(message);
  const group = groupIn(message);
  if (group !== undefined) return { group, other: isSent ? undefined : otherUser(message).other };
  throw Refusal.warning(145, `the request has no mcdata-${isSent ? 'request-uri' : 'calling-group-id'}`);
}

/** 12.2. A controlling function may gather several into one, and then names each user in their own part. */
function dispositionNames(message: Message): Names {
  const { callingUserId, callingGroupId: group } = message.info;
  if (message.direction === 'sent') return { group, ...otherUser(message) };
  const [other, ...rest] =
    callingUserId === undefined ? sendersIn(binaryPartsOf(message.bodies)) : [callingUserId];
  return { group, other, further: rest.map((each) => ({ other: each })) };
}

/** Throws unless the parts are those that a MESSAGE of this kind has, from the sender who is judged. */
function checkParts(crossing: Crossing, kind: Kind, parts: readonly BinaryPart[]): void {
  const { direction, facts, info } = crossing;
  const found = parts.map(({ name, part }) =>
    (name === 'data payload') === (part.type === PAYLOAD_TYPE) ? name : `${name} in the wrong part`,
  );
  const wanted = kind.suffix === 'sds' ? [kind.request, 'data payload'] : [kind.request];
  const fits = isDisposition(kind, crossing)
    ? found.every((name) => kind.dispositions.some((each) => each === name))
    : found.length === wanted.length && wanted.every((name) => found.includes(name));
  if (!fits)
    throw new MalformedInput(
      `a MESSAGE for ${crossing.procedure.name} cannot hold: ${found.join(', ') || 'no binary part'}`,
    );

  const sender = direction === 'sent' ? facts.user : info.callingUserId;
  const impostor = sendersIn(parts).find((named) => named !== (sender ?? named));
  if (impostor !== undefined)
    throw refusalOf(crossing, `the signalling part names ${impostor} as its sender, not ${sender}`);
}

/** An urgency is a right of its own. Without it the MESSAGE still crosses, as an ordinary one. */
function urgencyOf(
  { parts, inbound, data, names }: Crossing,
  question: Ask,
): Pick<DataInfo, 'emergency' | 'imminentPeril'> {
  const allows = (action: 'emergency' | 'imminent-peril'): true | undefined => {
    const callType = {
      session: names.group === undefined ? 'private' : 'prearranged',
      urgency: action,
      broadcast: false,
    } as const;
    return parts.services.judge.ask({ ...question, action, callType }, inbound.activity).allowed || undefined;
  };
  return {
    emergency: data?.emergency ? allows('emergency') : undefined,
    imminentPeril: data?.imminentPeril ? allows('imminent-peril') : undefined,
  };
}

/** Asks each question, holds the parts to the limits of its answer, and gives the strictest of those limits. */
function limitsOver(crossing: Crossing, questions: readonly Ask[], binary: readonly BinaryPart[]): Limits {
  const { judge, policy } = crossing.parts.services;
  const { activity } = crossing.inbound;
  return questions.reduce((all, question) => {
    // Rules about a group would never see one that is named where a user belongs.
    if (question.other !== undefined && policy.current.isGroup(question.other))
      throw refusalOf(crossing, `${question.other} is a group, not a user`);
    const ruling = judge.ask(question, activity);
    if (!ruling.allowed) throw refusalOf(crossing, ruling.why);
    // A sender is hidden only from the user.
    const limits = {
      ...ruling.limits,
      hideTalker: ruling.limits.hideTalker && crossing.direction === 'received',
    };
    const breach = breachOf(binary, limits);
    if (!breach) return stricter(all, limits);
    if (!judge.breaksLimit(question, ruling, breach.limit, activity)) return all;
    throw refusalOf(crossing, `${breach.why}, against the limit ${breach.limit}`);
  }, NO_LIMITS);
}

function judgeData(crossing: Crossing, kind: Kind): Allowed {
  const { parts, procedure, direction, facts, names, bodies, data = {} } = crossing;
  if (facts.userPeer === undefined)
    throw Refusal.notAllowed(
      'an unsupported kind of MESSAGE',
      'MCData is carried only between two servers, and this user is a client of the gateway',
    );
  if (data.toAlias || data.alert)
    throw Refusal.notAllowed(
      'an unsupported kind of MESSAGE',
      `MCData ${data.alert ? 'alerts are' : 'to a functional alias is'} not carried`,
    );
  const binary = binaryPartsOf(bodies);
  checkParts(crossing, kind, binary);

  // A disposition is judged as the message that it reports on was. MCPTT's affiliations say nothing of MCData's.
  const isSent = direction === 'sent';
  const question: Ask = {
    ...questionOf(crossing),
    direction: isSent === isDisposition(kind, crossing) ? 'received' : 'sent',
    affiliated: undefined,
  };
  const questions = [question, ...(names.further ?? []).map((named) => ({ ...question, ...named }))];
  if (question.action !== 'file-link' && fileLinksIn(binary).length > 0)
    questions.push({ ...question, action: 'file-link' });
  const limits = limitsOver(crossing, questions, binary);

  const isToGroup = procedure.type !== undefined && names.group !== undefined;
  const parties = isSent
    ? { callingUserId: facts.user, [isToGroup ? 'requestUri' : 'callingGroupId']: names.group }
    : {
        requestUri: facts.user,
        callingUserId: limits.hideTalker ? undefined : data.callingUserId,
        callingGroupId: names.group,
      };
  const info = dataInfoPart({
    ...parties,
    ...urgencyOf(crossing, question),
    requestType: procedure.type,
    clientId: limits.hideTalker ? undefined : data.clientId,
    controllerPsi: data.controllerPsi && parts.services.config.identity,
  });
  // Of other parts only the key for the payload crosses. Anything else would get round the limits.
  const keys = bodies.others.filter(({ type }) => type === MEDIA_TYPES.mikey).slice(0, 1);
  const others = [
    info,
    ...binary.map((part) => partToSend(part, limits)),
    ...keys.map((key) => ({ ...key, headers: new SipHeaders() })),
  ];
  const listed = isSent ? names.other : bodies.list && facts.user;
  return {
    limits,
    anonymous: limits.hideTalker,
    bodies: { list: listed === undefined ? undefined : listOf(listed), others },
  };
}

export const DATA_PROCEDURES: readonly Procedure[] = KINDS.flatMap((kind) =>
  [true, false].flatMap((toGroup): Procedure[] => {
    const type = `${toGroup ? 'group' : 'one-to-one'}-${kind.suffix}`;
    const row = {
      ...kind.row,
      goesTo: toGroup ? 'group' : 'private-calls',
      warning: 100,
      judge: (crossing: Crossing) => judgeData(crossing, kind),
    } as const;
    return [
      {
        ...row,
        name: `${type}-disposition`,
        recognises: (message) =>
          isDisposition(kind, message) && (message.info.callingGroupId !== undefined) === toGroup,
        names: dispositionNames,
      },
      {
        ...row,
        name: type,
        type,
        recognises: (message) => message.data?.requestType === type && !isDisposition(kind, message),
        names: (message) => requestNames(message, toGroup),
      },
    ];
  }),
);
