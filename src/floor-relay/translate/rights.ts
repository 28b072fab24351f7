/** The limits that policy puts on the gateway's user. They hold whatever the dialects say. */
import { isAliasAmong } from '../../mcptt/aliases.js';
import { ANONYMOUS } from '../../mcptt/call.js';
import { INDICATOR, type Field, type MessageType } from '../codec/index.js';
import { forbiddenBits, withoutBits } from './indicator.js';
import { decline, denial, editField, noteDropped, removeFields, type Reason, type Stage } from './stage.js';

const RECEIVE_ONLY = 5;

function byPolicy(entry: string): Reason {
  return { dialect: 'policy', entry };
}

/** Requests that act on the floor, or on other users' claims to it. */
const FLOOR_CLAIMS: ReadonlySet<MessageType> = new Set([
  'FloorRequest',
  'FloorRevokeRequest',
  'QueuedFloorRequests',
] as const);

export const listenOnly: Stage = (message, { rights, toward }, notes) => {
  if (!rights.listenOnly) return message;
  const reason = byPolicy('listen-only');
  if (toward === 'client') {
    if (message.type === 'FloorGranted') return decline(message, RECEIVE_ONLY, reason, notes);
    return editField(message, 'permissionToRequest', reason, notes, () => 0);
  }
  if (!FLOOR_CLAIMS.has(message.type)) return message;
  if (message.type === 'FloorRequest') notes.replies.push(denial(RECEIVE_ONLY));
  noteDropped(message, reason, notes);
  return undefined;
};

export const limitUrgency: Stage = (message, { rights, toward }, notes) => {
  const forbidden = toward === 'server' ? forbiddenBits(rights) : 0;
  if (forbidden === 0) return message;
  const without = (from: typeof message, bit: number, entry: string): typeof message =>
    editField(from, 'floorIndicator', byPolicy(entry), notes, (value) => withoutBits(value, bit & forbidden));
  return without(
    without(message, INDICATOR.emergency, 'emergency'),
    INDICATOR.imminentPeril,
    'imminent-peril',
  );
};

/** The server shows the other members whatever alias a request for the floor gives. */
export const limitAlias: Stage = (message, { rights, toward }, notes) => {
  if (toward !== 'server') return message;
  const isOwn = (alias: string): boolean => isAliasAmong(rights.aliases, alias);
  return removeFields(message, notes, (field) => {
    const isFalse =
      field.name === 'functionalAlias'
        ? !isOwn(field.value)
        : field.name === 'functionalAliases' && !field.value.every(isOwn);
    return isFalse ? byPolicy('functional-alias') : undefined;
  });
};

/** In these, User ID names the user who receives the message. */
const ABOUT_RECEIVER: ReadonlySet<MessageType> = new Set([
  'FloorGranted',
  'FloorDeny',
  'FloorQueuePositionInfo',
] as const);

function isLocation(field: Field): boolean {
  return field.name === 'location' || field.name === 'locations';
}

function tellsOfTalker(field: Field, type: MessageType): boolean {
  switch (field.name) {
    case 'grantedPartyId':
      return field.value !== ANONYMOUS;
    case 'userId':
      return !ABOUT_RECEIVER.has(type);
    case 'grantedUsers':
    case 'functionalAlias':
    case 'functionalAliases':
    case 'queuedUserId':
    case 'queuedUsers':
    case 'revokeRequestUserId':
      return true;
    default:
      return isLocation(field);
  }
}

export const withhold: Stage = (message, { rights, toward }, notes) => {
  const hide = rights.hideTalker && toward === 'client';
  if (!hide && !rights.stripLocation) return message;
  const first = notes.changes.length;
  const left = removeFields(message, notes, (field) => {
    if (rights.stripLocation && isLocation(field)) return byPolicy('strip-location');
    return hide && tellsOfTalker(field, message.type) ? byPolicy('hide-talker') : undefined;
  });
  // Events go to logs and traces, which must not repeat what policy keeps back.
  notes.changes.push(...notes.changes.splice(first).map((change) => ({ ...change, from: 'withheld' })));
  return left;
};

export const capPriority: Stage = (message, { rights: { maxPriority }, toward }, notes) => {
  if (toward !== 'server' || maxPriority === undefined) return message;
  return editField(message, 'floorPriority', byPolicy('max-priority'), notes, (value) =>
    Math.min(value, maxPriority),
  );
};
