import type { Endpoint } from '../../runtime/address.js';
import type { MediaSocket, Sockets } from '../sockets/socket.js';

/** Signalling may name a leg's ports in SDP a few milliseconds before the plane hears of its party. */
const MOST_KEPT = 16;
const LARGEST_KEPT = 8192;

/** A leg's sockets on one plane, from when they are bound until the leg is opened. */
export class BoundSockets {
  /** In the order of `ports`. */
  readonly sockets: MediaSocket[] = [];
  readonly #kept: { socket: MediaSocket; bytes: Buffer; source: Endpoint }[] = [];

  constructor(
    readonly leg: number,
    readonly address: string,
    readonly ports: readonly number[],
  ) {}

  /** Binds all the ports or none. */
  async bind(sockets: Sockets, dscp: number): Promise<void> {
    try {
      for (const port of this.ports) this.#add(await sockets.bind({ address: this.address, port }, dscp));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Takes over sockets that another thread bound. Ports past the last descriptor are left unbound. */
  adopt(sockets: Sockets, descriptors: readonly number[]): void {
    if (!sockets.adopt) throw new TypeError('these sockets cannot move between threads');
    for (const descriptor of descriptors) this.#add(sockets.adopt(descriptor));
  }

  /** Gives the packets that came meanwhile to the sockets' new handlers. */
  replay(): void {
    for (const { socket, bytes, source } of this.#kept.splice(0)) socket.onPacket(bytes, source);
  }

  close(): void {
    for (const socket of this.sockets) socket.close();
  }

  #add(socket: MediaSocket): void {
    this.sockets.push(socket);
    socket.onPacket = (bytes, source) => {
      if (this.#kept.length < MOST_KEPT && bytes.length <= LARGEST_KEPT)
        this.#kept.push({ socket, bytes: Buffer.from(bytes), source });
    };
  }
}
