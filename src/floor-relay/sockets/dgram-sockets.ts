/** Media sockets on node:dgram: floor control's everywhere, and speech's where Linux's own calls cannot be used. */
import { createSocket, type Socket, type SocketOptions } from 'node:dgram';
import type { Endpoint } from '../../runtime/address.js';
import { familyOf } from '../ports/addresses.js';
import { loadMarker, type Marker } from './dscp.js';
import type { MediaSocket, PacketHandler, SendFault, Sockets } from './socket.js';

/** Packets that the kernel has not yet taken. Past this, delay is worse than loss. */
const LONGEST_SEND_QUEUE = 256;

/** Every address here is a literal. The default lookup would cost each packet a turn of the event loop. */
const literal: SocketOptions['lookup'] = (address, _options, callback) => callback(null, address, 0);

/** Once a socket is bound, an error concerns one datagram, which UDP may lose anyway. */
const ignore = (): void => undefined;

let stateKey: symbol | undefined;

/** Node offers no public way to a UDP socket's descriptor. */
function descriptorOf(socket: Socket): number {
  stateKey ??= Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'state symbol');
  const state = stateKey && (Reflect.get(socket, stateKey) as { handle?: { fd?: number } } | undefined);
  const fd = state?.handle?.fd ?? -1;
  if (fd < 0) throw new Error("this version of Node does not show a socket's descriptor");
  return fd;
}

class DgramSocket implements MediaSocket {
  onPacket: PacketHandler = ignore;
  readonly #socket: Socket;

  constructor(socket: Socket) {
    this.#socket = socket.on('message', (bytes, source) => this.onPacket(bytes, source));
  }

  send(bytes: Buffer, { address, port }: Endpoint): SendFault | undefined {
    if (this.#socket.getSendQueueCount() >= LONGEST_SEND_QUEUE) return 'send-queue-full';
    this.#socket.send(bytes, port, address);
    return undefined;
  }

  /** The event loop reads every socket that has packets between these two. */
  catchUp(done: () => void): void {
    setImmediate(() => setImmediate(done));
  }

  close(): void {
    this.#socket.close();
  }
}

export class DgramSockets implements Sockets {
  /** Why packets go unmarked, if they do. A call without DSCP is better than none. */
  markingFault: unknown;
  #marker: Marker | undefined;

  bind({ address, port }: Endpoint, dscp: number): Promise<MediaSocket> {
    return new Promise((resolve, reject) => {
      const family = familyOf(address);
      const socket = createSocket({ type: `udp${family}`, ipv6Only: family === 6, lookup: literal });
      const fail = (error: Error): void => {
        socket.close();
        reject(error);
      };
      socket.on('error', fail).bind({ address, port, exclusive: true }, () => {
        if (dscp !== 0) this.#mark(socket, family, dscp);
        resolve(new DgramSocket(socket.off('error', fail).on('error', ignore)));
      });
    });
  }

  #mark(socket: Socket, family: 4 | 6, dscp: number): void {
    if (this.markingFault !== undefined && this.#marker === undefined) return;
    try {
      (this.#marker ??= loadMarker())(descriptorOf(socket), family, dscp);
    } catch (error) {
      this.markingFault = error;
    }
  }
}
