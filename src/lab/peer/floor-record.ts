import {
  fieldValue,
  type DecodedMessage,
  type Field,
  type FieldName,
  type FieldValues,
  type MessageType,
} from '../../floor-relay/codec/index.js';
import type { Direction } from './sip-record.js';

/** Fields by name, in the order in which they are sent. */
export type FloorFields = { readonly [Name in FieldName]?: FieldValues[Name] | undefined };

export function toFields(fields: FloorFields): Field[] {
  return Object.entries<unknown>(fields).flatMap(([name, value]) =>
    value === undefined ? [] : [{ name, value } as Field],
  );
}

/** One floor control or MCPC message that a simulated endpoint sent or received. */
export class FloorRecord {
  constructor(
    readonly direction: Direction,
    readonly message: DecodedMessage,
    /** Its datagram in clear. */
    readonly bytes: Buffer,
    /** Its datagram as it crossed the wire. */
    readonly wire: Buffer,
  ) {}

  get type(): MessageType {
    return this.message.type;
  }

  field<Name extends FieldName>(name: Name): FieldValues[Name] | undefined {
    return fieldValue(this.message, name);
  }

  toString(): string {
    return `${this.direction === 'in' ? 'got' : 'sent'} ${this.type}`;
  }
}

/** A floor message on the server's leg for one user. */
export class UserFloor {
  constructor(
    readonly user: string,
    readonly record: FloorRecord,
  ) {}

  toString(): string {
    return `${String(this.record)} (${this.user})`;
  }
}
