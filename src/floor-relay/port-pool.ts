/** The media ports of one address, handed out three neighbours at a time. */
import { createSocket, type Socket, type SocketOptions } from 'node:dgram';
import { setImmediate } from 'node:timers/promises';
import { PORTS_FOR_A_LEG, type MediaConfig } from '../config/sections/media.js';
import { describeError } from '../runtime/errors.js';
import { PortsExhausted } from './relay.js';

/** With nothing else free, one request tries again this many of the places that another program held. */
const BUSY_RETRIES = 16;

export interface BoundPort {
  readonly socket: Socket;
  readonly port: number;
}

export interface LegPorts {
  readonly speech: BoundPort;
  readonly control: BoundPort;
  readonly floor: BoundPort;
}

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
  readonly #bound = new Uint8Array(65536);
  #inUse = 0;

  constructor(address: string, { first, last }: MediaConfig['ports']) {
    const places = Math.floor((last - first + 1) / PORTS_FOR_A_LEG);
    this.address = address;
    this.total = places * PORTS_FOR_A_LEG;
    this.#free = new Ring(places);
    this.#busy = new Ring(places);
    for (let place = 0; place < places; place++) this.#free.push(first + place * PORTS_FOR_A_LEG);
  }

  get inUse(): number {
    return this.#inUse;
  }

  holds(port: number): boolean {
    return this.#bound[port] === 1;
  }

  /** All three ports or none. Rejects with `PortsExhausted`. */
  async take(): Promise<LegPorts> {
    let retries = Math.min(BUSY_RETRIES, this.#busy.size);
    for (;;) {
      const lowest = this.#free.shift() ?? (retries-- > 0 ? this.#busy.shift() : undefined);
      if (lowest === undefined) throw new PortsExhausted(`no media ports are free on ${this.address}`);
      try {
        return await this.#bind(lowest);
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

  /** Closes the sockets. Call it once. */
  give({ speech, control, floor }: LegPorts): void {
    const lowest = Math.min(speech.port, floor.port);
    for (const { socket } of [speech, control, floor]) socket.close();
    this.#bound.fill(0, lowest, lowest + PORTS_FOR_A_LEG);
    this.#inUse -= PORTS_FOR_A_LEG;
    this.#free.push(lowest);
  }

  /** Speech takes the even port and RTCP the next (RFC 3550 11), so floor control is first or last by turns. */
  async #bind(lowest: number): Promise<LegPorts> {
    const speechPort = lowest + (lowest % 2);
    const opened: Socket[] = [];
    const open = async (port: number): Promise<BoundPort> => {
      const socket = await bindSocket(this.address, port);
      opened.push(socket);
      return { socket, port };
    };
    try {
      const speech = await open(speechPort);
      const control = await open(speechPort + 1);
      const floor = await open(speechPort === lowest ? lowest + 2 : lowest);
      this.#bound.fill(1, lowest, lowest + PORTS_FOR_A_LEG);
      this.#inUse += PORTS_FOR_A_LEG;
      return { speech, control, floor };
    } catch (error) {
      for (const socket of opened) socket.close();
      throw error;
    }
  }
}
