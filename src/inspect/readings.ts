/** A trace's packets, decoded, with what ties one to another. */
import { decodeDatagram, type DecodedMessage } from '../floor-relay/codec/index.js';
import { methodOf, readSip, statusOf, type SipContent } from './sip-reading.js';
import { bytesOf, packetsOf, type Packet, type Trace } from './trace.js';

interface Common extends Omit<Packet, 'plane'> {
  /** Names it within its trace, and stays the same as the trace grows. */
  readonly key: string;
  /** A retransmission. */
  readonly repeat: boolean;
}

export interface SipReading extends Common, SipContent {
  readonly plane: 'sip';
  /** The request that this response answers. */
  readonly request?: SipReading;
}

export interface FloorContent {
  readonly message?: DecodedMessage;
  readonly fault?: string;
  /** It can be read only if an SSRC is taken to stand without an ID and a length. */
  readonly bareSsrc?: boolean;
}

/** A datagram gives one for each message in it. */
export interface FloorReading extends Common, FloorContent {
  readonly plane: 'floor';
}

export type Reading = SipReading | FloorReading;

const FLOOR_FAULTS = {
  length: 'its length does not match the datagram',
  version: 'its version is not 2',
  padding: 'its padding count is impossible',
  'not-app': 'it is not an APP packet',
  'unknown-name': 'its name is neither MCPT nor MCPC',
  'unknown-subtype': 'its subtype is unassigned, or cannot ask for an acknowledgement',
  'field-overrun': 'a field runs past its end',
  'missing-mandatory': 'it lacks its mandatory field',
};

export function readFloor(bytes: Buffer): FloorContent[] {
  const decoded = decodeDatagram(bytes);
  if ('error' in decoded) return [{ fault: FLOOR_FAULTS[decoded.error] }];
  if (decoded.ignored.includes('field-overrun')) {
    const again = decodeDatagram(bytes, { bareSsrc: true });
    if (!('error' in again) && again.ignored.length === 0) {
      return again.messages.map((message) => ({ message, bareSsrc: true }));
    }
  }
  // Reports and other applications' packets may share the datagram (TS 24.380 8.1.1).
  const faults = decoded.ignored.filter(
    (reason) => decoded.messages.length === 0 || (reason !== 'not-app' && reason !== 'unknown-name'),
  );
  return [
    ...decoded.messages.map((message) => ({ message })),
    ...faults.map((reason) => ({ fault: FLOOR_FAULTS[reason] })),
  ];
}

/** Whether it travels from the controlling server's end toward the user's. */
export function isDownlink({ side, direction }: Pick<Packet, 'side' | 'direction'>): boolean {
  return (side === 'server') === (direction === 'in');
}

export function readTrace(trace: Pick<Trace, 'entries'>): Reading[] {
  const readings: Reading[] = [];
  const requests = new Map<string, SipReading>();
  const seen = new Set<string>();
  const lastFloor = new Map<string, Packet>();
  const atOnce = new Map<number, number>();
  const nextKey = (at: number): string => {
    const micros = Math.round(at * 1000);
    const count = atOnce.get(micros) ?? 0;
    atOnce.set(micros, count + 1);
    return `${micros}-${count}`;
  };

  for (const packet of packetsOf(trace)) {
    const { side, direction, data } = packet;
    if (packet.plane === 'floor') {
      const last = lastFloor.get(side);
      const repeat = last?.direction === direction && last.data === data;
      lastFloor.set(side, packet);
      for (const content of readFloor(bytesOf(packet))) {
        readings.push({ key: nextKey(packet.at), ...packet, ...content, plane: 'floor', repeat });
      }
      continue;
    }
    const content = readSip(bytesOf(packet));
    const { envelope, message } = content;
    const transaction = `${side} ${envelope?.callId} ${envelope?.fromTag} ${envelope?.sequence} ${envelope?.method}`;
    const identity = envelope
      ? `${transaction} ${direction} ${statusOf(content)} ${envelope.toTag} ${message?.headers.get('rseq')}`
      : data;
    const request = message?.kind === 'response' ? requests.get(transaction) : undefined;
    const repeat = seen.has(identity);
    const reading: SipReading = {
      key: nextKey(packet.at),
      ...packet,
      ...content,
      plane: 'sip',
      repeat,
      request,
    };
    seen.add(identity);
    if (methodOf(content) !== undefined && !requests.has(transaction)) requests.set(transaction, reading);
    readings.push(reading);
  }
  return readings;
}
