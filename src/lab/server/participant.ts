import type { FloorType } from '../../floor-relay/codec/index.js';
import { randomUint32 } from '../../runtime/random.js';
import type { FloorFields } from '../peer/floor-record.js';
import { Voice } from '../peer/speech.js';
import type { FloorArbiter, Output, Seat } from './arbiter.js';

/** A call, as much as a participant needs of it. */
interface SharedCall {
  readonly participants: Set<Participant>;
  arbitrate(input: (floor: FloorArbiter<Participant>) => Output<Participant>[]): void;
  distribute(from: Participant, packet: Buffer): void;
  remove(participant: Participant): void;
}

/** Someone in a call that the lab's server controls. */
export interface Participant extends Seat {
  deliver(type: FloorType, fields: FloorFields): void;
  deliverSpeech(packet: Buffer): void;
  /** The call is being released. */
  dismiss(): void;
}

const HIGHEST_PRIORITY = 255;
const AMR_WB = 99;

/** A participant on the server's own side of the boundary. It needs no sockets. */
export class FarParticipant implements Participant {
  readonly queueing = true;
  readonly maxPriority = HIGHEST_PRIORITY;
  readonly ssrc = randomUint32();
  /** The types of the floor messages that it was sent. */
  readonly told: FloorType[] = [];
  readonly heard: Buffer[] = [];
  readonly #call: SharedCall;
  readonly #voice = new Voice(this.ssrc);

  constructor(
    call: SharedCall,
    readonly user: string,
    readonly receiveOnly: boolean,
  ) {
    this.#call = call;
  }

  requestFloor(options: { readonly priority?: number; readonly urgent?: boolean } = {}): void {
    this.#call.arbitrate((floor) => floor.request(this, options));
  }

  releaseFloor(): void {
    this.#call.arbitrate((floor) => floor.release(this));
  }

  /** The others hear it only while it has the floor. Gives the packets. */
  speak(count = 1): Buffer[] {
    const packets = this.#voice.packets(count, AMR_WB);
    for (const packet of packets) this.#call.distribute(this, packet);
    return packets;
  }

  leave(): void {
    this.#call.remove(this);
  }

  deliver(type: FloorType): void {
    this.told.push(type);
    if (type === 'FloorRevoke') queueMicrotask(() => this.releaseFloor());
  }

  deliverSpeech(packet: Buffer): void {
    this.heard.push(packet);
  }

  dismiss(): void {
    this.leave();
  }
}
