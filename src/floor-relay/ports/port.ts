import type { Socket } from 'node:dgram';
import type { IceCredentials } from '../../mcptt/media-description.js';
import { formatHostPort, type Endpoint } from '../../runtime/address.js';
import { answerCheck } from './ice-lite.js';
import { Latch, type LatchRules } from './latch.js';
import type { Network } from './network.js';

/** Packets that the kernel has not yet taken. Past this, delay is worse than loss. */
const LONGEST_SEND_QUEUE = 256;

export interface PortOwner extends LatchRules {
  drop(reason: string, detail?: () => string): void;
}

/** One socket of a leg, and the party's endpoint that it is tied to. */
export class Port {
  readonly latch: Latch;
  readonly #socket: Socket;
  readonly #owner: PortOwner;
  readonly #network: Network;

  constructor(socket: Socket, owner: PortOwner, network: Network) {
    this.latch = new Latch(owner);
    this.#socket = socket;
    this.#owner = owner;
    this.#network = network;
  }

  /** Counts the packet as dropped if its source is not the party. */
  admits(source: Endpoint): boolean {
    const admitted = this.latch.admits(source);
    if (admitted && this.#canAnswer(source)) return true;
    this.#owner.drop(
      admitted ? 'loop' : 'unexpected-source',
      () => `from ${formatHostPort(source.address, source.port)}`,
    );
    return false;
  }

  /** Gives where the packet went, or `undefined` if it was dropped. */
  send(bytes: Buffer): Endpoint | undefined {
    const { destination } = this.latch;
    let reason;
    if (destination === undefined) reason = 'no-destination';
    else if (this.#network.isOwn(destination)) reason = 'loop';
    else if (this.#sendTo(bytes, destination)) return destination;
    this.#owner.drop(reason ?? 'send-queue-full');
    return undefined;
  }

  /** A check that has the password is answered wherever it comes from. An error goes only to the party. */
  answerStun(bytes: Buffer, source: Endpoint, credentials: IceCredentials): void {
    const outcome = answerCheck(bytes, source, credentials);
    if (outcome.kind === 'keep-alive') return;
    if (outcome.kind === 'verified' && this.#canAnswer(source)) {
      this.latch.verify(source, outcome.nomination);
      this.#sendTo(outcome.response, source);
      return;
    }
    if (outcome.response && this.latch.admits(source) && this.#canAnswer(source))
      this.#sendTo(outcome.response, source);
    this.#owner.drop('stun-refused');
  }

  close(): void {
    this.#socket.close();
  }

  /** node:dgram throws when asked to send to port 0, which a raw sender can put in a packet. */
  #canAnswer(source: Endpoint): boolean {
    return source.port !== 0 && !this.#network.isOwn(source);
  }

  #sendTo(bytes: Buffer, { address, port }: Endpoint): boolean {
    if (this.#socket.getSendQueueCount() >= LONGEST_SEND_QUEUE) return false;
    this.#socket.send(bytes, port, address);
    return true;
  }
}
