/** The Floor Indicator (TS 24.380 8.2.3.15). A message without one belongs to a normal call (6.3.5.4.4). */
import { FIELDS, INDICATOR, fieldValue, type Message, type MessageType } from '../codec/index.js';
import type { FloorRights } from '../relay.js';
import { indicatorMask, rulesFor } from './rules.js';
import {
  URGENT_BITS,
  addField,
  byReceiver,
  editField,
  type Crossing,
  type Reason,
  type Stage,
} from './stage.js';

const SPECIAL_BITS = INDICATOR.broadcast | INDICATOR.system | URGENT_BITS;

const CARRIERS: ReadonlySet<MessageType> = new Set([
  'FloorRequest',
  'FloorGranted',
  'FloorTaken',
  'FloorDeny',
  'FloorRelease',
  'FloorIdle',
  'FloorRevoke',
  'FloorQueuePositionInfo',
  'FloorReleaseMultiTalker',
] as const);

export function forbiddenBits(rights: FloorRights): number {
  return (rights.emergency ? 0 : INDICATOR.emergency) | (rights.imminentPeril ? 0 : INDICATOR.imminentPeril);
}

/** Where clearing the bits leaves no call type, the call is marked normal. */
export function withoutBits(indicator: number, bits: number): number {
  const left = indicator & ~bits;
  const typeLost = (indicator & SPECIAL_BITS) !== 0 && (left & SPECIAL_BITS) === 0;
  return typeLost ? (left | INDICATOR.normal) & ~bits : left;
}

/** The indicator that signalling implies. Toward the server it claims nothing that the user has no right to. */
export function signalledIndicator({ callType, rights, toward, to }: Crossing): number {
  const urgency = { normal: 0, emergency: INDICATOR.emergency, 'imminent-peril': INDICATOR.imminentPeril };
  const signalled = urgency[callType.urgency] | (callType.broadcast ? INDICATOR.broadcast : 0);
  const type = toward === 'server' ? signalled & ~forbiddenBits(rights) : signalled;
  return (type || INDICATOR.normal) | (to.queueing ? INDICATOR.queueing : 0);
}

export function lacksIndicator(message: Pick<Message, 'type' | 'fields'>): boolean {
  return CARRIERS.has(message.type) && fieldValue(message, 'floorIndicator') === undefined;
}

function reasonToAdd(crossing: Crossing, special: boolean): Reason | undefined {
  const { add } = crossing.to.dialect.floor.indicator;
  if (add === 'always' || (special && add === 'special-calls'))
    return byReceiver(crossing, 'floor.indicator.add');
  const sender = crossing.from.dialect;
  return special && sender.floor.indicator.omitted
    ? { dialect: sender.name, entry: 'floor.indicator.omitted' }
    : undefined;
}

export const addIndicator: Stage = (message, crossing, notes) => {
  if (!lacksIndicator(message)) return message;
  if (rulesFor(crossing.to.dialect.floor, message.type).fieldRefusedBy[FIELDS.floorIndicator.id])
    return message;
  const value = signalledIndicator(crossing);
  const reason = reasonToAdd(crossing, (value & SPECIAL_BITS) !== 0);
  return reason ? addField(message, { name: 'floorIndicator', value }, reason, notes) : message;
};

export const maskIndicator: Stage = (message, crossing, notes) => {
  const { mask, entry } = indicatorMask(crossing.to.dialect.floor);
  if (mask === 0xffff) return message;
  return editField(message, 'floorIndicator', byReceiver(crossing, entry), notes, (value) =>
    withoutBits(value, ~mask),
  );
};

function withBit(value: number, bit: number, set: boolean, crossing: Crossing): number {
  return set ? value | (bit & indicatorMask(crossing.to.dialect.floor).mask) : value & ~bit;
}

export const setQueueingBit: Stage = (message, crossing, notes) => {
  const { queueing } = crossing.to.dialect.floor;
  if (queueing === 'keep') return message;
  return editField(message, 'floorIndicator', byReceiver(crossing, 'floor.queueing'), notes, (value) =>
    withBit(value, INDICATOR.queueing, queueing === 'negotiated' && crossing.to.queueing, crossing),
  );
};

export const setNormalBit: Stage = (message, crossing, notes) => {
  const rule = crossing.to.dialect.floor.indicator['normal-bit'];
  if (rule === 'keep') return message;
  return editField(
    message,
    'floorIndicator',
    byReceiver(crossing, 'floor.indicator.normal-bit'),
    notes,
    (value) => withBit(value, INDICATOR.normal, rule === 'always' || (value & SPECIAL_BITS) === 0, crossing),
  );
};
