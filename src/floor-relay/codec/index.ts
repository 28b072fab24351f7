export { decodeDatagram, type DatagramError, type Decoded, type Ignored } from './decode.js';
export * from './describe.js';
export { encodeMessage } from './encode.js';
export { FIELDS, LEGACY_IDS, type WireFormat } from './fields.js';
export * from './message.js';
