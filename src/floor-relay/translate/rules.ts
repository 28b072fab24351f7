/** A dialect's floor section in the codec's terms, worked out once for each dialect. */
import {
  FLOOR_FIELD_KEYS,
  INDICATOR_KEYS,
  type FillableKey,
  type FloorDialect,
  type FloorFieldKey,
  type FloorMessageKey,
} from '../../dialect/floor.js';
import {
  FIELDS,
  INDICATOR,
  LEGACY_IDS,
  type Field,
  type MessageType,
  type WireFormat,
} from '../codec/index.js';

/** The release that brought each message, where it is later than 13. */
const MESSAGE_RELEASES: Partial<Record<MessageType, number>> = {
  FloorReleaseMultiTalker: 15,
  UnicastMediaFlowControl: 17,
  QueuedFloorRequests: 17,
  FloorRevokeRequest: 19,
};

function fieldRelease(id: number): number {
  if (id <= FIELDS.ssrc.id) return 13;
  if (id <= FIELDS.locations.id) return 15;
  return id <= FIELDS.mediaFlowControl.id ? 17 : 19;
}

export interface MessageRules {
  /** Such as `floor.messages.floor-taken`. */
  readonly entry: string;
  /** The entry that keeps the whole message from the peer. */
  readonly refusedBy: string | undefined;
  /** By field ID, the entry that keeps the field from the peer. */
  readonly fieldRefusedBy: readonly (string | undefined)[];
  readonly require: readonly FillableKey[];
  readonly order: readonly number[];
}

export function idOfKey(key: FloorFieldKey | number): number {
  return typeof key === 'number' ? key : FLOOR_FIELD_KEYS.indexOf(key);
}

export function idOfField(field: Field): number {
  return field.name === 'unknown' || field.name === 'malformed' ? field.id : FIELDS[field.name].id;
}

export function isBefore(dialect: FloorDialect, release: number): boolean {
  return dialect.release !== undefined && dialect.release < release;
}

function compile(dialect: FloorDialect, type: MessageType): MessageRules {
  const key = type.replace(/(?<=.)(?=[A-Z])/g, '-').toLowerCase() as FloorMessageKey;
  const entry = `floor.messages.${key}`;
  const { drop = false, allow, require = [], order = [] } = dialect.messages[key] ?? {};
  const allowed = allow?.map(idOfKey);
  const dropped = dialect['drop-fields'].map(idOfKey);

  function refusalOf(id: number): string | undefined {
    if (dropped.includes(id)) return 'floor.drop-fields';
    if (id >= FLOOR_FIELD_KEYS.length) {
      // Such a peer would read the field's first word as an SSRC.
      if (dialect['ssrc-field'] === 'bare') return 'floor.ssrc-field';
      if (dialect['unknown-fields'] === 'drop' && !allowed?.includes(id)) return 'floor.unknown-fields';
    } else if (isBefore(dialect, fieldRelease(id))) {
      return 'floor.release';
    } else if (dialect['field-ids'] === 'legacy' && id >= LEGACY_IDS.length) {
      if (id !== FIELDS.ssrc.id || dialect['ssrc-field'] !== 'bare') return 'floor.field-ids';
    }
    return allowed === undefined || allowed.includes(id) ? undefined : `${entry}.allow`;
  }

  const tooNew = isBefore(dialect, MESSAGE_RELEASES[type] ?? 13) ? 'floor.release' : undefined;
  const fieldRefusedBy = Array.from({ length: 256 }, (_, id) => refusalOf(id));
  return {
    entry,
    refusedBy: drop ? `${entry}.drop` : tooNew,
    fieldRefusedBy,
    require: require.filter((field) => fieldRefusedBy[idOfKey(field)] === undefined),
    order: order.map(idOfKey),
  };
}

const compiled = new WeakMap<FloorDialect, Partial<Record<MessageType, MessageRules>>>();

export function rulesFor(dialect: FloorDialect, type: MessageType): MessageRules {
  let byType = compiled.get(dialect);
  if (byType === undefined) compiled.set(dialect, (byType = {}));
  return (byType[type] ??= compile(dialect, type));
}

/** The Floor Indicator bits that the peer can take, and the entry that says so. */
export function indicatorMask(dialect: FloorDialect): { mask: number; entry: string } {
  const { bits } = dialect.indicator;
  const known = isBefore(dialect, 15) ? 0xffff & ~INDICATOR.multiTalker : 0xffff;
  if (bits === undefined) return { mask: known, entry: 'floor.release' };
  const listed = bits.reduce((mask, bit) => mask | (0x8000 >> INDICATOR_KEYS.indexOf(bit)), 0);
  return { mask: known & listed, entry: 'floor.indicator.bits' };
}

export function wireFormatOf(dialect: FloorDialect): WireFormat {
  return {
    legacyIds: dialect['field-ids'] === 'legacy',
    bareSsrc: dialect['ssrc-field'] === 'bare',
    ssrcList: dialect['ssrc-list'],
  };
}
