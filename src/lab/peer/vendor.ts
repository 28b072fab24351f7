import type { Message, WireFormat } from '../../floor-relay/codec/index.js';
import type { SipRecord } from './sip-record.js';

/** What a receiver remembers between the floor messages of one call. */
export interface FloorMemory {
  sequence?: number;
}

/** How one make of equipment behaves: what it sends, and what it cannot take. The default is the specification. */
export interface Vendor {
  /** The gateway's dialect for it. */
  readonly name: string;
  readonly wireFormat?: WireFormat;
  /** Whether it lacks `mc_queueing`, or `mc_floor_ssrc`. */
  readonly lacks?: readonly ('queueing' | 'floor-ssrc')[];
  /** Whether its Floor Ack repeats the ack bit in Message Type. */
  readonly echoesAckBit?: boolean;
  /** Its own spelling of a floor message. */
  writeFloor?(message: Message): Message;
  /** Its own spelling of an mcptt-info body in clear, and of SDP. */
  writeInfo?(xml: string): string;
  writeSdp?(sdp: string): string;
  /** Why it would discard this datagram, in clear. */
  floorFaults?(datagram: Buffer, memory: FloorMemory): string[];
  /** Why it could not read this SIP message. */
  sipFaults?(record: SipRecord): string[];
}

export const STANDARD_VENDOR: Vendor = { name: 'standard' };
