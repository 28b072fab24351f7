import { HEADER_OCTETS, RTCP_APP } from './decode.js';
import {
  FIELDS,
  FIRST_LONG_ID,
  LEGACY_IDS,
  padded,
  writeWords,
  type ValueCodec,
  type WireFormat,
} from './fields.js';
import {
  ACK_BIT,
  FLOOR_SUBTYPES,
  SESSION_SUBTYPES,
  isFloorType,
  type Field,
  type Message,
} from './message.js';

function frame(id: number, value: Buffer): Buffer {
  const lengthOctets = id >= FIRST_LONG_ID ? 2 : 1;
  if (value.length >= 256 ** lengthOctets) {
    throw new RangeError(`field ${id} cannot hold ${value.length} octets`);
  }
  const bytes = Buffer.allocUnsafe(padded(1 + lengthOctets + value.length)).fill(0);
  bytes[0] = id;
  bytes.writeUIntBE(value.length, 1, lengthOctets);
  bytes.set(value, 1 + lengthOctets);
  return bytes;
}

function writeField(field: Field, format: WireFormat): Buffer {
  switch (field.name) {
    case 'malformed':
      return Buffer.alloc(0);
    case 'unknown':
      return frame(field.id, Buffer.from(field.value, 'hex'));
    default:
  }
  const { id } = FIELDS[field.name];
  if (field.name === 'ssrc' && format.bareSsrc) return writeWords([field.value]);
  if (field.name === 'ssrcList' && (format.ssrcList ?? 'one-spare') !== 'one-spare') {
    const value = Buffer.concat([Buffer.of(field.value.length, 0, 0), writeWords(field.value)]);
    return format.ssrcList === 'two-spares' ? frame(id, value) : Buffer.concat([Buffer.of(id), value]);
  }
  const codec: ValueCodec<typeof field.value> = FIELDS[field.name];
  return frame(format.legacyIds ? (LEGACY_IDS[id] ?? id) : id, codec.write(field.value));
}

/**
 * One RTCP APP packet with no RTCP padding, and zeros in every spare octet. `format` applies to MCPT alone. Throws
 * `RangeError` for a value that its field cannot hold, which a decoded message never has.
 */
export function encodeMessage(message: Message, format: WireFormat = {}): Buffer {
  const { type } = message;
  const floor = isFloorType(type);
  const header = Buffer.allocUnsafe(HEADER_OCTETS);
  const packet = Buffer.concat([
    header,
    ...message.fields.map((field) => writeField(field, floor ? format : {})),
  ]);
  const subtype = floor ? FLOOR_SUBTYPES[type] : SESSION_SUBTYPES[type];
  packet[0] = 0x80 | subtype | (message.ackRequired ? ACK_BIT : 0);
  packet[1] = RTCP_APP;
  packet.writeUInt16BE(packet.length / 4 - 1, 2);
  packet.writeUInt32BE(message.ssrc, 4);
  packet.write(floor ? 'MCPT' : 'MCPC', 8, 'latin1');
  return packet;
}
