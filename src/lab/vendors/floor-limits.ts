/** What each make of equipment discards, by the numbers on the wire. Nothing here comes from the gateway's dialects. */
import type { FloorMemory, Vendor } from '../peer/vendor.js';
import { SUBTYPE, readRawPacket, u16, type RawPacket } from './raw-floor.js';

/** Gives each fault of a packet, or `false` in its place. */
type Limit = (packet: RawPacket, memory: FloorMemory) => readonly (string | false)[];

export function enforce(...limits: Limit[]): NonNullable<Vendor['floorFaults']> {
  return (datagram, memory) => {
    const packet = readRawPacket(datagram);
    if (!packet) return ['a floor packet whose lengths do not add up'];
    const faults = limits.flatMap((limit) => limit(packet, memory)).filter((fault) => fault !== false);
    return faults.map((fault) => `${packet.name} subtype ${packet.subtype} ${fault}`);
  };
}

const forFloor =
  (limit: Limit): Limit =>
  (packet, memory) =>
    packet.name === 'MCPT' ? limit(packet, memory) : [];

function onlyIds(packet: RawPacket, isKnown: (id: number) => boolean): string[] {
  return packet.fields.filter(({ id }) => !isKnown(id)).map(({ id }) => `holds field ${id}`);
}

const isOldId = (id: number): boolean => id >= 102 && id <= 116 && id !== 107;

/** A current peer would pass over a field of V13.0.2, and so lose what the message says. */
export const currentIds = forFloor((packet) => onlyIds(packet, (id) => !isOldId(id)));

export const oldIds: Limit = (packet) => onlyIds(packet, packet.name === 'MCPT' ? isOldId : (id) => id <= 6);

/** Release 13 has fields to 14. Release 15 adds fields to 20, subtype 15 and bit I. Revoke cause 7 is of Release 19. */
export function release(number: 13 | 15): Limit {
  const laterSubtypes = number === 13 ? [7, 11, 14, 15] : [7, 11, 14];
  return forFloor((packet) => [
    ...onlyIds(packet, (id) => id <= (number === 13 ? 14 : 20) || isOldId(id)),
    laterSubtypes.includes(packet.subtype) && 'is of a later release',
    packet.subtype === SUBTYPE.revoke && (u16(packet, 2) ?? u16(packet, 104)) === 7 && 'has cause 7',
    number === 13 && ((u16(packet, 13) ?? u16(packet, 116) ?? 0) & 0x0080) !== 0 && 'has bit I',
  ]);
}

/** The fields that it insists on, and where each field's spare octets start. */
const STRICT_REQUIRED: Readonly<Record<number, readonly number[]>> = {
  [SUBTYPE.granted]: [0, 1, 14],
  [SUBTYPE.taken]: [8, 14],
};
const SPARE_FROM: Readonly<Record<number, number>> = { 0: 1, 12: 1, 14: 4 };

export const strict = forFloor((packet, memory) => {
  const sequence = u16(packet, 8);
  const age =
    sequence === undefined || memory.sequence === undefined
      ? undefined
      : (memory.sequence - sequence) & 0xffff;
  const isStale = age !== undefined && age < 0x8000;
  if (!isStale) memory.sequence = sequence ?? memory.sequence;
  return [
    packet.isPadded && 'has RTCP padding',
    packet.isShared && 'shares its datagram',
    isStale && 'has a stale sequence number',
    ...packet.fields.map(({ id, value, padding }) => {
      const spare = [...value.subarray(SPARE_FROM[id] ?? value.length), ...padding];
      return spare.some((octet) => octet !== 0) && `has a spare octet set in field ${id}`;
    }),
    ...(STRICT_REQUIRED[packet.subtype] ?? []).map(
      (wanted) => !packet.fields.some(({ id }) => id === wanted) && `lacks field ${wanted}`,
    ),
  ];
});

/** Track Info (11) is left out, since MCOP counts its length in a way of its own. */
export const MCOP_FIELDS: Readonly<Record<number, readonly number[]>> = {
  [SUBTYPE.granted]: [0, 1, 6, 7, 13, 14],
  [SUBTYPE.taken]: [4, 5, 6, 8, 13, 14],
  [SUBTYPE.deny]: [2, 6],
  [SUBTYPE.idle]: [8, 13],
  [SUBTYPE.revoke]: [2],
  [SUBTYPE.position]: [3, 6, 9],
  [SUBTYPE.ack]: [10, 12],
};

/** It reads a Deny again as Queue Position Info, in which these octets start a field. */
const REREAD_AS_FIELD = Buffer.from('\x03\x06\x09\x0bimpr');

function survivesDeny({ fields }: RawPacket): boolean {
  const phraseStart = fields.find(({ id }) => id === 2)?.value[2];
  return phraseStart !== undefined && !REREAD_AS_FIELD.includes(phraseStart);
}

export const mcop: Limit = (packet) => {
  if (packet.name !== 'MCPT') return ['is never handled'];
  const order = packet.fields.map(({ id }) => id);
  const permissionLeads = order.includes(5) && order.indexOf(5) < order.indexOf(14);
  return [
    ...onlyIds(packet, (id) => MCOP_FIELDS[packet.subtype]?.includes(id) ?? id <= 14),
    packet.subtype === SUBTYPE.taken &&
      order.includes(14) &&
      !permissionLeads &&
      'has no permission before its SSRC',
    packet.subtype === SUBTYPE.taken && !order.includes(4) && 'names no talker',
    packet.subtype === SUBTYPE.deny && !survivesDeny(packet) && 'can be read as Queue Position Info',
  ];
};
