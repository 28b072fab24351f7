/** Which messages and fields reach the peer, and in what order. */
import type { FillableKey } from '../../dialect/floor.js';
import { ANONYMOUS } from '../../mcptt/call.js';
import { FIELDS, LEGACY_IDS, formatSsrc, type Field, type Message } from '../codec/index.js';
import { idOfField, idOfKey, rulesFor } from './rules.js';
import {
  addField,
  byReceiver,
  decline,
  noteDropped,
  removeFields,
  type Crossing,
  type Stage,
} from './stage.js';
import { OTHER_CAUSE, clampPriority, sourceOf } from './values.js';

const ANOTHER_HAS_THE_FLOOR = 1;
const UNDISCLOSED_POSITION = 255;

/**
 * A client without queueing ignores its place in the queue, times out, and is later granted a floor that its user no
 * longer wants. So it is denied, and its request is taken out of the queue.
 */
export const replaceQueuePosition: Stage = (message, crossing, notes) => {
  if (message.type !== 'FloorQueuePositionInfo' || crossing.toward !== 'client') return message;
  const { queueing } = crossing.to.dialect.floor;
  if (queueing === 'keep' || (queueing === 'negotiated' && crossing.to.queueing)) return message;
  return decline(message, ANOTHER_HAS_THE_FLOOR, byReceiver(crossing, 'floor.queueing'), notes);
};

export const dropRefusedMessage: Stage = (message, crossing, notes) => {
  const { refusedBy } = rulesFor(crossing.to.dialect.floor, message.type);
  if (refusedBy === undefined) return message;
  noteDropped(message, byReceiver(crossing, refusedBy), notes);
  return undefined;
};

/** A bare SSRC is told from a field only by its first octet being no field's ID. */
function isMistakable(field: Field, crossing: Crossing): boolean {
  if (field.name !== 'ssrc' || crossing.to.dialect.floor['ssrc-field'] !== 'bare') return false;
  const first = field.value >>> 24;
  return first <= FIELDS.revokeRequestUserId.id || LEGACY_IDS.includes(first);
}

export const dropRefusedFields: Stage = (message, crossing, notes) => {
  const { fieldRefusedBy } = rulesFor(crossing.to.dialect.floor, message.type);
  return removeFields(message, notes, (field) => {
    const entry = isMistakable(field, crossing) ? 'floor.ssrc-field' : fieldRefusedBy[idOfField(field)];
    return entry === undefined ? undefined : byReceiver(crossing, entry);
  });
};

function filler(key: FillableKey, message: Message, crossing: Crossing): Field {
  const { history, to, callType, rights } = crossing;
  const { defaults } = to.dialect.floor;
  const priority = clampPriority(history.requestedPriority ?? defaults['floor-priority'], to.dialect.floor);
  switch (key) {
    case 'floor-priority':
      return { name: 'floorPriority', value: priority };
    case 'duration':
      return { name: 'duration', value: defaults.duration };
    case 'reject-cause':
      return { name: 'rejectCause', value: { cause: OTHER_CAUSE, phrase: '' } };
    case 'queue-info':
      return { name: 'queueInfo', value: { position: UNDISCLOSED_POSITION, priority } };
    case 'granted-party-id':
      return { name: 'grantedPartyId', value: ANONYMOUS };
    case 'permission-to-request':
      return { name: 'permissionToRequest', value: callType.broadcast || rights.listenOnly ? 0 : 1 };
    case 'sequence-number':
      return { name: 'sequenceNumber', value: ((history.sequenceNumber ?? 0) + 1) & 0xffff };
    case 'source':
      return { name: 'source', value: sourceOf(crossing.toward === 'client' ? 'server' : 'client') };
    case 'ssrc':
      // Another talker's SSRC is not known until its speech comes, so the sender's stands in.
      return {
        name: 'ssrc',
        value: message.type === 'FloorGranted' ? (history.speechSsrc ?? to.ssrc) : crossing.from.ssrc,
      };
  }
}

export const fillRequiredFields: Stage = (message, crossing, notes) => {
  const { require, entry } = rulesFor(crossing.to.dialect.floor, message.type);
  return require.reduce((filled, key) => {
    if (filled.fields.some((field) => idOfField(field) === idOfKey(key))) return filled;
    const field = filler(key, message, crossing);
    return isMistakable(field, crossing)
      ? filled
      : addField(filled, field, byReceiver(crossing, `${entry}.require`), notes);
  }, message);
};

export const orderFields: Stage = (message, crossing, notes) => {
  const { order, entry } = rulesFor(crossing.to.dialect.floor, message.type);
  if (order.length === 0) return message;
  const rank = (field: Field): number => {
    const place = order.indexOf(idOfField(field));
    return place === -1 ? order.length : place;
  };
  const fields = message.fields.toSorted((a, b) => rank(a) - rank(b));
  if (fields.every((field, index) => field === message.fields[index])) return message;
  notes.changes.push({
    what: 'field order',
    from: message.fields.map(idOfField).join(', '),
    to: fields.map(idOfField).join(', '),
    ...byReceiver(crossing, `${entry}.order`),
  });
  return { ...message, fields };
};

/** With `mc_floor_ssrc` the receiver chooses the header SSRC (TS 24.380 4.3.3.1). Fields 14 and 16 name RTP streams. */
export const setHeaderSsrc: Stage = (message, crossing, notes) => {
  const { wantedSsrc, dialect } = crossing.to;
  const stable = dialect.floor['header-ssrc'] === 'stable' ? crossing.history.headerSsrc : undefined;
  const ssrc = wantedSsrc ?? stable ?? message.ssrc;
  if (ssrc === message.ssrc) return message;
  const reason = byReceiver(crossing, wantedSsrc === undefined ? 'floor.header-ssrc' : 'mc_floor_ssrc');
  notes.changes.push({
    what: 'header SSRC',
    from: formatSsrc(message.ssrc),
    to: formatSsrc(ssrc),
    ...reason,
  });
  return { ...message, ssrc };
};
