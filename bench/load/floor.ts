/** A generator's floor control: clients that ask and release, and a server that grants. */
import type { RemoteInfo, Socket } from 'node:dgram';
import type { SrtcpSession } from '../../src/floor-relay/srtcp/session.js';
import { FLOOR_PORT, clientHost, serverHost } from './cast.js';
import * as canned from './messages.js';
import { expect } from './transactions.js';
import { bind } from './wire.js';

export class Floor {
  /** By the subject's floor control port. Each takes the session identity in Connect. */
  readonly connects = new Map<number, (identity: string) => void>();
  /** By the same port, for clients that are protected. */
  readonly clientKeys = new Map<number, SrtcpSession>();
  serverKey: SrtcpSession | undefined;
  /** A message's header SSRC numbers it, since no relay changes that. An answer has the next number. */
  readonly #answers = new Map<number, (at: number) => void>();
  readonly #heardByServer = new Map<number, { heardAt: number; answeredAt: number }>();
  #client!: Socket;
  #server!: Socket;
  #serial = 0;
  #index = 0;

  async listen(generator: number) {
    this.#client = await bind(clientHost(generator), FLOOR_PORT, (bytes, from) =>
      this.#onClient(bytes, from),
    );
    this.#server = await bind(serverHost(generator), FLOOR_PORT, (bytes, from) =>
      this.#onServer(bytes, from),
    );
  }

  /** Sends a Floor Request or Floor Release. Gives its time from socket to socket and that of its answer, in ms. */
  async exchange(message: Buffer, to: { address: string; port: number }) {
    const serial = (this.#serial += 2);
    const answered = expect(this.#answers, serial + 1, 'answer in floor control');
    const sentAt = performance.now();
    this.#send(this.#client, message, serial, to, this.clientKeys.get(to.port));
    const arrivedAt = await answered;
    const { heardAt = NaN, answeredAt = NaN } = this.#heardByServer.get(serial) ?? {};
    this.#heardByServer.delete(serial);
    return [heardAt - sentAt, arrivedAt - answeredAt];
  }

  #send(
    socket: Socket,
    message: Buffer,
    serial: number,
    to: { address: string; port: number },
    key?: SrtcpSession,
  ) {
    const bytes = Buffer.from(message);
    bytes.writeUInt32BE(serial, 4);
    socket.send(key ? key.protect(bytes, ++this.#index) : bytes, to.port, to.address);
  }

  #onServer(datagram: Buffer, from: RemoteInfo) {
    const heardAt = performance.now();
    const bytes = this.serverKey?.unprotect(datagram) ?? datagram;
    if (typeof bytes === 'string') return;
    const serial = bytes.readUInt32BE(4);
    const answer = bytes[0] === canned.FLOOR_REQUEST[0] ? canned.FLOOR_GRANTED : canned.FLOOR_IDLE;
    this.#heardByServer.set(serial, { heardAt, answeredAt: performance.now() });
    this.#send(this.#server, answer, serial + 1, from, this.serverKey);
  }

  #onClient(datagram: Buffer, from: RemoteInfo) {
    const key = this.clientKeys.get(from.port);
    const bytes = key?.unprotect(datagram) ?? datagram;
    if (typeof bytes === 'string') return;
    if (bytes.toString('latin1', 8, 12) === 'MCPT') {
      this.#answers.get(bytes.readUInt32BE(4))?.(performance.now());
      return;
    }
    this.#send(this.#client, canned.ACKNOWLEDGE, 1, from, key);
    // The first field is the session identity: its id, its length, the session type, then the URI.
    if (bytes[0] === canned.CONNECT)
      this.connects.get(from.port)?.(bytes.toString('latin1', 15, 14 + bytes[13]));
  }
}
