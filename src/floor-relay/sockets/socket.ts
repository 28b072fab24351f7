/** What a plane needs of UDP. node:dgram gives it everywhere, and Linux's own calls give it for less CPU. */
import type { Endpoint } from '../../runtime/address.js';

/** `bytes` may be overwritten by the next packet, so copy what is kept. */
export type PacketHandler = (bytes: Buffer, source: Endpoint) => void;

/** Why a packet was not sent. */
export type SendFault = 'send-queue-full' | 'send-failed';

export interface MediaSocket {
  /** Present if another thread can take the socket over. */
  readonly descriptor?: number;
  onPacket: PacketHandler;
  send(bytes: Buffer, to: Endpoint): SendFault | undefined;
  /** Calls back once the packets that have already reached the socket have been handled. */
  catchUp(done: () => void): void;
  close(): void;
}

export interface Sockets {
  /** Rejects with an error whose `code` is the system's. */
  bind(at: Endpoint, dscp: number): Promise<MediaSocket>;
  /** Takes over a socket that another thread bound. */
  adopt?(descriptor: number): MediaSocket;
}
