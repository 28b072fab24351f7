import type { MessageType } from '../../floor-relay/codec/index.js';
import { randomUint32 } from '../../runtime/random.js';
import type { FloorFields, FloorRecord } from './floor-record.js';
import { deferred, type Log } from './log.js';
import type { Media, MediaListener, SendOptions } from './media.js';
import type { Party } from './party.js';
import type { SipRecord } from './sip-record.js';
import { Voice } from './speech.js';

export interface Ending {
  /** `local` if this endpoint ended it. The others are `disconnect`, `refused`, `cancelled` and a dialog's causes. */
  readonly cause: string;
  readonly bye?: SipRecord;
  readonly disconnect?: FloorRecord;
}

/** One endpoint's part in one call: what it hears, and what it can send by hand. */
export abstract class CallEnd implements MediaListener {
  /** The floor control of this call, both ways. */
  readonly floor: Log<FloorRecord>;
  /** The RTP packets received. */
  readonly speech: Log<Buffer>;
  readonly voice: Voice;
  readonly #party: Party;
  readonly #ended = deferred<Ending>();
  #ending: Ending | undefined;

  constructor(
    party: Party,
    readonly media: Media,
    ssrc = randomUint32(),
  ) {
    this.#party = party;
    this.floor = party.newLog('floor control');
    this.speech = party.newLog('speech');
    this.voice = new Voice(ssrc);
  }

  get isOver(): boolean {
    return this.#ending !== undefined;
  }

  /** Waits for the call to end. */
  ended(): Promise<Ending> {
    const ends = this.#party.newLog<Ending>('call');
    void this.#ended.promise.then((ending) => ends.add(ending));
    return ends.next(undefined, 'end');
  }

  /** The next floor message received of this type, or of any of these. */
  next(...types: MessageType[]): Promise<FloorRecord> {
    return this.floor.next(
      ({ direction, type }) => direction === 'in' && types.includes(type),
      types.join(' or '),
    );
  }

  /** The types of the floor messages received so far. */
  get floorReceived(): MessageType[] {
    return this.floor.items.filter(({ direction }) => direction === 'in').map(({ type }) => type);
  }

  send(type: MessageType, fields?: FloorFields, options?: SendOptions): void {
    this.media.send(type, fields, options);
  }

  /** Sends speech, whoever has the floor. Gives the packets. */
  speak(count = 1): Buffer[] {
    const packets = this.voice.packets(count, this.media.payloadType);
    for (const packet of packets) this.media.sendBytes('speech', packet);
    return packets;
  }

  /** The next speech packets to arrive. */
  async hear(count = 1): Promise<Buffer[]> {
    const packets: Buffer[] = [];
    while (packets.length < count)
      packets.push(await this.speech.next(undefined, `packet ${packets.length + 1}`));
    return packets;
  }

  onFloor(record: FloorRecord): void {
    this.floor.add(record);
    if (record.direction === 'in') this.react(record);
  }

  onSpeech(packet: Buffer): void {
    this.speech.add(packet);
  }

  /** Notes that the call is over, and sends nothing. Safe to repeat. */
  finish(ending: Ending): void {
    if (this.#ending) return;
    this.#ending = ending;
    this.onFinish();
    this.#ended.resolve(ending);
  }

  /** TS 24.380 8.2.13. `source` is 0 for a participant and 2 for the controlling function. */
  protected acknowledge({ message }: FloorRecord, source: number): void {
    if (!message.ackRequired || message.app !== 'MCPT') return;
    const ackBit = this.#party.vendor.echoesAckBit ?? false;
    this.send('FloorAck', { source, messageType: { type: message.subtype & 0x0f, ackBit } });
  }

  protected abstract react(record: FloorRecord): void;

  protected abstract onFinish(): void;
}
