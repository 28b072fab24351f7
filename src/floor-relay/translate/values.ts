/** Values that mean the same but are written differently: acks, priorities and causes. */
import type { FloorDialect } from '../../dialect/floor.js';
import type { Side } from '../../mcptt/call.js';
import { fitText } from '../codec/text.js';
import { isBefore } from './rules.js';
import { byReceiver, editField, type Crossing, type Stage } from './stage.js';

/** The Source field's value for the floor participant, or for the controlling function. */
export function sourceOf(side: Side): number {
  return side === 'client' ? 0 : 2;
}

/** The pipeline answers any request for an ack that does not cross. */
export const clearUnansweredAck: Stage = (message, crossing, notes) => {
  if (!message.ackRequired || crossing.to.dialect.floor.acks.answers) return message;
  notes.changes.push({
    what: 'ack bit',
    from: 'set',
    to: 'clear',
    ...byReceiver(crossing, 'floor.acks.answers'),
  });
  return { ...message, ackRequired: false };
};

export const setMessageTypeBit: Stage = (message, crossing, notes) => {
  const ackBit = crossing.to.dialect.floor.acks['message-type-bit'] === 'set';
  return editField(
    message,
    'messageType',
    byReceiver(crossing, 'floor.acks.message-type-bit'),
    notes,
    (value) => (value.ackBit === ackBit ? value : { ...value, ackBit }),
  );
};

export function clampPriority(value: number, { priority: { min, max } }: FloorDialect): number {
  return Math.min(max, Math.max(min, value));
}

function fitPriority(value: number, { from, to }: Crossing): number {
  const source = from.dialect.floor.priority;
  const target = to.dialect.floor.priority;
  if ((source.fit === 'clamp' && target.fit === 'clamp') || source.min === source.max) {
    return clampPriority(value, to.dialect.floor);
  }
  const share = (clampPriority(value, from.dialect.floor) - source.min) / (source.max - source.min);
  return target.min + Math.round(share * (target.max - target.min));
}

export const fitPriorities: Stage = (message, crossing, notes) => {
  const { dialect } = crossing.from.dialect.floor.priority.fit === 'scale' ? crossing.from : crossing.to;
  const reason = { dialect: dialect.name, entry: 'floor.priority' };
  const fitted = editField(message, 'floorPriority', reason, notes, (value) => fitPriority(value, crossing));
  return editField(fitted, 'queueInfo', reason, notes, (value) => {
    const priority = fitPriority(value.priority, crossing);
    return priority === value.priority ? value : { ...value, priority };
  });
};

const REVOKED_BY_ANOTHER_CLIENT = 7;
export const OTHER_CAUSE = 255;

export const mapCauses: Stage = (message, crossing, notes) => {
  if (message.type !== 'FloorDeny' && message.type !== 'FloorRevoke') return message;
  const { floor } = crossing.to.dialect;
  const kind = message.type === 'FloorDeny' ? 'deny' : 'revoke';
  const causes = floor.causes[kind];
  const replace = (from: typeof message, entry: string, next: (cause: number) => number): typeof message =>
    editField(from, 'rejectCause', byReceiver(crossing, entry), notes, (value) =>
      next(value.cause) === value.cause ? value : { ...value, cause: next(value.cause) },
    );
  // A cause that the dialect names, on either side of its map, is one that its author has decided on.
  const tooNew = (cause: number): boolean =>
    kind === 'revoke' &&
    cause === REVOKED_BY_ANOTHER_CLIENT &&
    isBefore(floor, 19) &&
    !Object.entries(causes).flat().map(Number).includes(cause);
  const known = replace(message, 'floor.release', (cause) => (tooNew(cause) ? OTHER_CAUSE : cause));
  const mapped = replace(known, `floor.causes.${kind}`, (cause) => causes[cause] ?? cause);
  if (floor.causes.phrase === 'keep') return mapped;
  return editField(mapped, 'rejectCause', byReceiver(crossing, 'floor.causes.phrase'), notes, (value) =>
    value.phrase === '' ? value : { ...value, phrase: '' },
  );
};

/** A field holds 255 octets, and the cause takes two. */
const LONGEST_PHRASE = 253;

export const startDenyPhrase: Stage = (message, crossing, notes) => {
  const start = crossing.to.dialect.floor.causes['deny-phrase'];
  if (message.type !== 'FloorDeny' || start === undefined) return message;
  const reason = byReceiver(crossing, 'floor.causes.deny-phrase');
  return editField(message, 'rejectCause', reason, notes, (value) => {
    if (value.phrase.startsWith(start)) return value;
    const phrase = value.phrase === '' ? start : fitText(`${start}: ${value.phrase}`, LONGEST_PHRASE);
    return { ...value, phrase };
  });
};
