/** The media ports of one address, handed out three neighbours at a time. */
import { createSocket, type Socket, type SocketOptions } from 'node:dgram';
import { setImmediate } from 'node:timers/promises';
import { PORTS_FOR_A_LEG } from '../../config/media-ports.js';
import type { MediaConfig } from '../../config/sections/media.js';
import { describeError } from '../../runtime/errors.js';
import { PortsExhausted } from '../relay.js';

/** With nothing else free, one request tries again this many of the places that another program held. */
const BUSY_RETRIES = 16;

export interface LegPorts {
  /** RTCP has the next. */
  readonly speechPort: number;
  readonly floorPort: number;
  readonly floorSocket: Socket;
}

/** Binds that port and the next, or neither. */
type BindSpeech = (port: number) => Promise<void>;

/** Every address here is a literal. The default lookup would cost each packet a turn of the event loop. */
const literal: SocketOptions['lookup'] = (address, _options, callback) => callback(null, address, 0);

/** Once a socket is bound, an error concerns one datagram, which UDP may lose anyway. */
const ignore = (): void => undefined;

export function bindSocket(address: string, port: number): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const ipv6 = address.includes(':');
    const socket = createSocket({ type: ipv6 ? 'udp6' : 'udp4', ipv6Only: ipv6, lookup: literal });
    const fail = (error: Error): void => {
      socket.close();
      reject(error);
    };
    socket.on('error', fail).bind({ address, port, exclusive: true }, () => {
      resolve(socket.off('error', fail).on('error', ignore));
    });
  });
}

/** First in, first out, in constant time. */
class Ring {
  readonly #items: Uint16Array;
  #head = 0;
  size = 0;

  constructor(capacity: number) {
    this.#items = new Uint16Array(capacity);
  }

  push(item: number): void {
    this.#items[(this.#head + this.size++) % this.#items.length] = item;
  }

  shift(): number | undefined {
    if (this.size === 0) return undefined;
    const item = this.#items[this.#head];
    this.#head = (this.#head + 1) % this.#items.length;
    this.size--;
    return item;
  }
}

export class PortPool {
  readonly address: string;
  readonly total: number;
  /** Each holds the lowest of three ports. Freed ones go to the back, so an ended call's stray packets find nobody. */
  readonly #free: Ring;
  readonly #busy: Ring;
  /** 1 for each port that a leg holds. */
  readonly #bound: Uint8Array;

  constructor(address: string, { first, last }: MediaConfig['ports'], bound: Uint8Array) {
    const places = Math.floor((last - first + 1) / PORTS_FOR_A_LEG);
    this.address = address;
    this.#bound = bound;
    this.total = places * PORTS_FOR_A_LEG;
    this.#free = new Ring(places);
    this.#busy = new Ring(places);
    for (let place = 0; place < places; place++) this.#free.push(first + place * PORTS_FOR_A_LEG);
  }

  holds(port: number): boolean {
    return this.#bound[port] === 1;
  }

  /** All three ports or none. Rejects with `PortsExhausted`. */
  async take(bindSpeech: BindSpeech): Promise<LegPorts> {
    let retries = Math.min(BUSY_RETRIES, this.#busy.size);
    for (;;) {
      const lowest = this.#free.shift() ?? (retries-- > 0 ? this.#busy.shift() : undefined);
      if (lowest === undefined) throw new PortsExhausted(`no media ports are free on ${this.address}`);
      try {
        return await this.#bind(lowest, bindSpeech);
      } catch (error) {
        const { code } = error as NodeJS.ErrnoException;
        if (code !== 'EADDRINUSE' && code !== 'EACCES') {
          this.#free.push(lowest);
          const hint = code === 'EMFILE' || code === 'ENFILE' ? '; raise the limit on open files' : '';
          throw new PortsExhausted(`a media port cannot be opened: ${describeError(error)}${hint}`, {
            cause: error,
          });
        }
        this.#busy.push(lowest);
        // A long run of busy ports must not stall the calls in progress.
        await setImmediate();
      }
    }
  }

  /** Call it once, when the sockets are closed. */
  give({ speechPort, floorPort }: LegPorts): void {
    const lowest = Math.min(speechPort, floorPort);
    this.#bound.fill(0, lowest, lowest + PORTS_FOR_A_LEG);
    this.#free.push(lowest);
  }

  /** Speech takes the even port and RTCP the next (RFC 3550 11), so floor control is first or last by turns. */
  async #bind(lowest: number, bindSpeech: BindSpeech): Promise<LegPorts> {
    const speechPort = lowest + (lowest % 2);
    const floorPort = speechPort === lowest ? lowest + 2 : lowest;
    const floorSocket = await bindSocket(this.address, floorPort);
    try {
      await bindSpeech(speechPort);
    } catch (error) {
      floorSocket.close();
      throw error;
    }
    this.#bound.fill(1, lowest, lowest + PORTS_FOR_A_LEG);
    return { speechPort, floorPort, floorSocket };
  }
}
