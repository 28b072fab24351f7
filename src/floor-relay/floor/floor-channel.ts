/** One leg's floor control port: SRTCP, decoding, and an event for each datagram in either direction. */
import type { Endpoint } from '../../runtime/address.js';
import { describeError } from '../../runtime/errors.js';
import type { FloorOnWire } from '../../telemetry/events.js';
import { decodeDatagram, type DecodedMessage, type Message, type WireFormat } from '../codec/index.js';
import type { FloorContext } from '../plane/context.js';
import type { Leg } from '../plane/leg.js';
import type { Port } from '../ports/port.js';
import type { FloorKey, LegOptions, SavedSrtcp } from '../relay.js';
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

type Owner = Pick<Leg, 'id' | 'options' | 'admits' | 'drop' | 'endpointOf'> & Pick<LegOptions, 'dialect'>;

export class FloorChannel {
  readonly #port: Port;
  readonly #owner: Owner;
  readonly #context: FloorContext;
  readonly #local: Endpoint;
  readonly #format: WireFormat;
  #flow: ProtectedFlow | undefined;

  constructor(port: Port, owner: Owner, context: FloorContext) {
    this.#port = port;
    this.#local = owner.endpointOf(port);
    this.#owner = owner;
    this.#context = context;
    this.#format = wireFormatOf(owner.dialect.floor);
  }

  setKeys(keys: readonly FloorKey[], saved?: SavedSrtcp): void {
    if (keys.length > 0) this.#flow ??= new ProtectedFlow(this.#context.ledger);
    this.#flow?.setKeys(keys);
    if (saved) this.#flow?.restore(saved);
  }

  /** Gives what the datagram holds, or `undefined` if nothing in it is of use. */
  receive(datagram: Buffer, source: Endpoint, activityOf: (first: Message) => string): Received | undefined {
    if (!this.#owner.admits(this.#port, source)) return undefined;
    const read = this.#read(datagram);
    if (typeof read === 'string') {
      const detail = (): string => `${datagram.length} octets, starting ${datagram.toString('hex', 0, 12)}`;
      this.#owner.drop(read, { detail });
      return undefined;
    }
    this.#reportIndexes();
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
      this.#owner.drop('srtcp-no-index', { detail: () => describeError(error) });
      return false;
    }
    const fault = this.#port.send(datagram);
    const remote = this.#port.latch.destination;
    this.#reportIndexes();
    if (fault) this.#owner.drop(fault);
    if (fault || remote === undefined) return false;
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

  #reportIndexes(): void {
    if (this.#flow?.active) this.#context.report(['srtcp', this.#owner.id, this.#flow.save()], true);
  }

  #report(
    facts: Pick<FloorOnWire, 'activity' | 'direction' | 'remote' | 'translatedFrom'>,
    { bytes, messages }: Departure,
  ): number {
    const serial = ++this.#context.counters.serial;
    const { side, peer } = this.#owner.options;
    const types = messages.map(({ type }) => type);
    this.#context.emit({
      type: 'floor',
      side,
      peer,
      local: this.#local,
      bytes,
      messages: types,
      serial,
      at: this.#context.clock.now(),
      ...facts,
    });
    return serial;
  }
}
