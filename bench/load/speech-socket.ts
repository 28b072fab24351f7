/** Sends and counts speech in batches, with sendmmsg and recvmmsg. node:dgram could not load a relay in the kernel. */
import koffi from 'koffi';
import { loadLibc } from '../../src/floor-relay/sockets/libc.js';
import { writeSocketAddress } from '../../src/floor-relay/sockets/socket-address.js';
import { SPEECH_PORT } from './cast.js';

const BATCH = 256;
/** An RTP header and one 20 ms frame of AMR-WB at 23.85 kbit/s. */
const PACKET_OCTETS = 12 + 61;
/** The octets of an mmsghdr on 64-bit Linux, and of a slot: an iovec, a sockaddr_in, and room for a packet. */
const [HEADER, SLOT, ADDRESS_AT, PACKET_AT] = [64, 128, 16, 32];
const NONBLOCKING_DATAGRAMS = 2 | 0o4000;
const RECEIVE_BUFFER = [1, 8, Int32Array.of(4 << 20), 4] as const;

const libc = loadLibc();
const sendmmsg = libc.func('int sendmmsg(int, void *, unsigned int, int)');
const recvmmsg = libc.func('int recvmmsg(int, void *, unsigned int, int, void *)');

/** Message headers that point into their slots. */
function batchFor(host: string) {
  const [headers, slots] = [Buffer.alloc(BATCH * HEADER), Buffer.alloc(BATCH * SLOT, 0x5a)];
  const start = BigInt(koffi.address(slots));
  for (let n = 0; n < BATCH; n++) {
    const [header, slot] = [n * HEADER, n * SLOT];
    headers.writeBigUInt64LE(start + BigInt(slot + ADDRESS_AT), header);
    headers.writeUInt32LE(16, header + 8);
    headers.writeBigUInt64LE(start + BigInt(slot), header + 16);
    headers.writeUInt32LE(1, header + 24);
    slots.writeBigUInt64LE(start + BigInt(slot + PACKET_AT), slot);
    slots.writeBigUInt64LE(BigInt(PACKET_OCTETS), slot + 8);
    slots.set(writeSocketAddress({ address: host, port: 0 }), slot + ADDRESS_AT);
    slots.writeUInt16BE(0x8063, slot + PACKET_AT);
  }
  return { headers, slots };
}

export class SpeechSocket {
  spoken = 0;
  heard = 0;
  readonly #socket = libc.func('int socket(int, int, int)')(2, NONBLOCKING_DATAGRAMS, 0);
  readonly #in = batchFor('0.0.0.0');
  #out = batchFor('0.0.0.0');
  #queued = 0;

  constructor(host: string) {
    const address = writeSocketAddress({ address: host, port: SPEECH_PORT });
    libc.checked(libc.func('int bind(int, const void *, uint32_t)')(this.#socket, address, 16), 'bind');
    libc.func('int setsockopt(int, int, int, const void *, uint32_t)')(this.#socket, ...RECEIVE_BUFFER);
  }

  aimAt(host: string) {
    this.#out = batchFor(host);
  }

  /** Adds a packet to the batch. True if that filled the batch, which has then been sent. */
  say(port: number, ssrc: number, frame: number) {
    const [{ slots }, slot] = [this.#out, this.#queued++ * SLOT];
    slots.writeUInt16BE(port, slot + ADDRESS_AT + 2);
    slots.writeUInt16BE(frame & 0xffff, slot + PACKET_AT + 2);
    slots.writeUInt32BE(frame * 320, slot + PACKET_AT + 4);
    slots.writeUInt32BE(ssrc, slot + PACKET_AT + 8);
    if (this.#queued === BATCH) this.flush();
    return this.#queued === 0;
  }

  flush() {
    if (this.#queued > 0)
      this.spoken += libc.checked(sendmmsg(this.#socket, this.#out.headers, this.#queued, 0), 'send');
    this.#queued = 0;
  }

  /** Counts what has arrived. */
  listen() {
    for (let count = BATCH; count === BATCH; this.heard += Math.max(0, count))
      count = recvmmsg(this.#socket, this.#in.headers, BATCH, 0, null);
  }
}
