import { randomBytes } from 'node:crypto';
import { randomUint32 } from '../../runtime/random.js';

const RTP_HEADER_OCTETS = 12;
/** One frame of AMR-WB at 12.65 kbit/s: 20 ms at 16 kHz. */
const FRAME_OCTETS = 33;
const FRAME_SAMPLES = 320;

/** Makes RTP packets (RFC 3550 5.1). Their payload is noise, so that no two are alike. */
export class Voice {
  #sequence = randomUint32() & 0xffff;
  #timestamp = randomUint32();

  constructor(public ssrc: number) {}

  packets(count: number, payloadType: number): Buffer[] {
    return Array.from({ length: count }, (_, index) => {
      const packet = randomBytes(RTP_HEADER_OCTETS + FRAME_OCTETS);
      this.#sequence = (this.#sequence + 1) & 0xffff;
      this.#timestamp = (this.#timestamp + FRAME_SAMPLES) >>> 0;
      packet.writeUInt8(0x80, 0);
      packet.writeUInt8(payloadType | (index === 0 ? 0x80 : 0), 1);
      packet.writeUInt16BE(this.#sequence, 2);
      packet.writeUInt32BE(this.#timestamp, 4);
      packet.writeUInt32BE(this.ssrc, 8);
      return packet;
    });
  }
}
