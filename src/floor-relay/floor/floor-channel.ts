/** One leg's floor control port: SRTCP, decoding, and an event for each datagram in either direction. */
import type { Endpoint } from '../../runtime/address.js';
import { describeError } from '../../runtime/errors.js';
import type { FloorOnWire } from '../../telemetry/events.js';
import { decodeDatagram, type DecodedMessage, type Message, type WireFormat } from '../codec/index.js';
import type { FloorContext } from '../plane/context.js';
import type { Port, PortOwner } from '../ports/port.js';
import type { FloorKey, LegOptions } from '../relay.js';
import { ProtectedFlow } from '../srtcp/protected-flow.js';
import { wireFormatOf } from '../translate/rules.js';
import type { Departure } from '../translate/translate.js';

/** Real messages are under 1 kB, and come one to a datagram. These bound the work that one datagram can cause. */
const LARGEST_DATAGRAM = 8192;
const MOST_MESSAGES = 32;
/** Each field that is changed or removed is an event of its own. */
const MOST_FIELDS = 128;

export function holdsTooMuch(messages: readonly DecodedMessage[]): boolean {
  const fields = messages.reduce((sum, message) => sum + message.fields.length, 0);
  return messages.length > MOST_MESSAGES || fields > MOST_FIELDS;
}

export interface Received {
  readonly bytes: Buffer;
  readonly messages: readonly DecodedMessage[];
  /** Whether the datagram holds nothing but these messages. */
  readonly whole: boolean;
  readonly serial: number;
}

export class FloorChannel {
  readonly #port: Port;
  readonly #owner: PortOwner;
  readonly #context: FloorContext;
  readonly #options: LegOptions;
  readonly #local: Endpoint;
  readonly #format: WireFormat;
  #flow: ProtectedFlow | undefined;

  constructor(port: Port, local: Endpoint, owner: PortOwner, options: LegOptions, context: FloorContext) {
    this.#port = port;
    this.#local = local;
    this.#owner = owner;
    this.#options = options;
    this.#context = context;
    this.#format = wireFormatOf(options.dialect.floor);
  }

  setKeys(keys: readonly FloorKey[]): void {
    if (keys.length > 0) this.#flow ??= new ProtectedFlow(this.#context.ledger);
    this.#flow?.setKeys(keys);
  }

  /** Gives what the datagram holds, or `undefined` if nothing in it is of use. */
  receive(datagram: Buffer, source: Endpoint, activityOf: (first: Message) => string): Received | undefined {
    if (!this.#port.admits(source)) return undefined;
    const read = this.#read(datagram);
    if (typeof read === 'string') {
      this.#owner.drop(read, () => `${datagram.length} octets, starting ${datagram.toString('hex', 0, 12)}`);
      return undefined;
    }
    const { bytes, messages, ignored } = read;
    for (const reason of new Set(ignored)) this.#owner.drop(reason);
    const [first] = messages;
    // A receiver report alone is how some clients hold a NAT open, so it latches too.
    if (first || ignored.every((reason) => reason === 'not-app')) this.#port.latch.confirm(source);
    if (first === undefined) return undefined;
    const remote = { address: source.address, port: source.port };
    const serial = this.#report(
      { activity: activityOf(first), direction: 'in', remote },
      { bytes, messages },
    );
    return { bytes, messages, whole: ignored.length === 0, serial };
  }

  /** False if the datagram was dropped. */
  send(departure: Departure, activity: string, translatedFrom?: number): boolean {
    let datagram = departure.bytes;
    try {
      if (this.#flow?.active) datagram = this.#flow.protect(datagram);
    } catch (error) {
      this.#owner.drop('srtcp-no-index', () => describeError(error));
      return false;
    }
    const remote = this.#port.send(datagram);
    if (remote === undefined) return false;
    const facts = { activity, direction: 'out', remote: { ...remote } } as const;
    this.#report(translatedFrom === undefined ? facts : { translatedFrom, ...facts }, departure);
    return true;
  }

  /** Gives the reason, where the whole datagram is refused. */
  #read(
    datagram: Buffer,
  ): { bytes: Buffer; messages: readonly DecodedMessage[]; ignored: readonly string[] } | string {
    if (datagram.length > LARGEST_DATAGRAM) return 'too-large';
    const bytes = this.#flow?.active ? this.#flow.unprotect(datagram) : datagram;
    if (typeof bytes === 'string') return `srtcp-${bytes}`;
    const decoded = decodeDatagram(bytes, this.#format);
    if ('error' in decoded) return decoded.error;
    return holdsTooMuch(decoded.messages) ? 'too-large' : { bytes, ...decoded };
  }

  #report(
    facts: Pick<FloorOnWire, 'activity' | 'direction' | 'remote' | 'translatedFrom'>,
    { bytes, messages }: Departure,
  ): number {
    const serial = ++this.#context.counters.serial;
    const { side, peer } = this.#options;
    const types = messages.map(({ type }) => type);
    this.#context.emit({
      type: 'floor',
      side,
      peer,
      local: this.#local,
      bytes,
      messages: types,
      serial,
      ...facts,
    });
    return serial;
  }
}
