/** A simulated make of equipment for each dialect that the gateway ships. */
import {
  FIELDS,
  FLOOR_SUBTYPES,
  INDICATOR,
  isFloorType,
  type Field,
  type FloorType,
  type Message,
} from '../../floor-relay/codec/index.js';
import { toFields, type FloorFields } from '../peer/floor-record.js';
import type { Vendor } from '../peer/vendor.js';
import * as limits from './floor-limits.js';
import { mcopSipFaults, writeMcopInfo, writeMcopSdp } from './mcop-sip.js';

type Habit = (fields: readonly Field[], type: FloorType) => readonly Field[];

function speaks(...habits: Habit[]): (message: Message) => Message {
  return (message) => {
    const { type } = message;
    if (!isFloorType(type)) return message;
    return { ...message, fields: habits.reduce((fields, habit) => habit(fields, type), message.fields) };
  };
}

function keeps(isKept: (id: number, type: FloorType) => boolean): Habit {
  return (fields, type) =>
    fields.filter((field) => isKept('id' in field ? field.id : FIELDS[field.name].id, type));
}

function changesIndicator(change: (bits: number) => number | undefined): Habit {
  return (fields) =>
    fields.flatMap((field) =>
      field.name === 'floorIndicator' ? toFields({ floorIndicator: change(field.value) }) : field,
    );
}

/** Optional fields that Release 15 added. */
const RELEASE_15_FIELDS: FloorFields = {
  functionalAlias: 'sip:incident-lead@example.org',
  location: { type: 0 },
};

const addsRelease15Fields: Habit = (fields, type) =>
  type === 'FloorRequest' || type === 'FloorTaken' ? [...fields, ...toFields(RELEASE_15_FIELDS)] : fields;

/** The procedures of Release 13 ask for the Floor Indicator only in special calls. */
const indicatesSpecialCalls = changesIndicator((bits) =>
  (bits & INDICATOR.normal) === 0 ? bits : undefined,
);

export const VENDORS = {
  standard: {
    name: 'standard',
    writeFloor: speaks(addsRelease15Fields),
    floorFaults: limits.enforce(limits.currentIds),
  },
  rel15: {
    name: 'rel15',
    lacks: ['floor-ssrc'],
    writeFloor: speaks(addsRelease15Fields, indicatesSpecialCalls),
    floorFaults: limits.enforce(limits.currentIds, limits.release(15)),
  },
  rel13: {
    name: 'rel13',
    lacks: ['floor-ssrc'],
    writeFloor: speaks(indicatesSpecialCalls),
    floorFaults: limits.enforce(limits.currentIds, limits.release(13)),
  },
  // It has no ID for the SSRC (14), and is the hard case of a peer that never sends the Floor Indicator (13).
  'legacy-ids': {
    name: 'legacy-ids',
    lacks: ['floor-ssrc'],
    wireFormat: { legacyIds: true },
    writeFloor: speaks(keeps((id) => id < 13)),
    floorFaults: limits.enforce(limits.oldIds, limits.release(13)),
  },
  strict: {
    name: 'strict',
    floorFaults: limits.enforce(limits.currentIds, limits.strict),
  },
  mcop: {
    name: 'mcop',
    lacks: ['queueing', 'floor-ssrc'],
    echoesAckBit: true,
    writeFloor: speaks(
      keeps((id, type) => limits.MCOP_FIELDS[FLOOR_SUBTYPES[type]]?.includes(id) ?? id <= 14),
      changesIndicator((bits) => bits | INDICATOR.normal),
    ),
    writeInfo: writeMcopInfo,
    writeSdp: writeMcopSdp,
    floorFaults: limits.enforce(limits.mcop),
    sipFaults: mcopSipFaults,
  },
} as const satisfies Record<string, Vendor>;
