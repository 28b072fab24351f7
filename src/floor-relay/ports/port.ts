import type { IceCredentials } from '../../mcptt/media-description.js';
import type { Endpoint } from '../../runtime/address.js';
import type { MediaSocket, SendFault } from '../sockets/socket.js';
import { answerCheck } from './ice-lite.js';
import type { Latch } from './latch.js';
import type { Network } from './network.js';

/** One port of a leg, and the party's endpoint that it is tied to. */
export class Port {
  /** Undefined while the party has no use for the port. */
  socket: MediaSocket | undefined;
  readonly #network: Network;

  constructor(
    readonly number: number,
    readonly latch: Latch,
    network: Network,
  ) {
    this.#network = network;
  }

  /** Why a packet from there is not taken, if it is not. */
  refusalOf(source: Endpoint): 'unexpected-source' | 'loop' | undefined {
    if (!this.latch.admits(source)) return 'unexpected-source';
    return this.#canAnswer(source) ? undefined : 'loop';
  }

  /** Sends to the latch's destination. Gives the reason if it cannot. */
  send(bytes: Buffer): 'no-destination' | 'loop' | SendFault | undefined {
    const { destination } = this.latch;
    if (destination === undefined || this.socket === undefined) return 'no-destination';
    return this.#network.isOwn(destination) ? 'loop' : this.socket.send(bytes, destination);
  }

  /** A check that has the password is answered wherever it comes from, and an error only to the party. False if refused. */
  answerStun(bytes: Buffer, source: Endpoint, credentials: IceCredentials): boolean {
    const outcome = answerCheck(bytes, source, credentials);
    if (outcome.kind === 'keep-alive') return true;
    if (outcome.kind === 'verified' && this.#canAnswer(source)) {
      this.latch.verify(source, outcome.nomination);
      this.socket?.send(outcome.response, source);
      return true;
    }
    if (outcome.response && this.refusalOf(source) === undefined) this.socket?.send(outcome.response, source);
    return false;
  }

  close(): void {
    this.socket?.close();
    this.socket = undefined;
  }

  /** node:dgram throws when asked to send to port 0, which a raw sender can put in a packet. */
  #canAnswer(source: Endpoint): boolean {
    return source.port !== 0 && !this.#network.isOwn(source);
  }
}
