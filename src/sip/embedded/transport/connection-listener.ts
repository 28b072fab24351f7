import { once } from 'node:events';
import { createServer as createHttpServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { createServer as createTcpServer, type AddressInfo, type Server, type Socket } from 'node:net';
import {
  createServer as createTlsServer,
  Server as TlsServer,
  type TlsOptions,
  type TLSSocket,
} from 'node:tls';
import { WebSocketServer } from 'ws';
import type { Hop } from '../../../runtime/address.js';
import type { Connection } from './connection.js';
import type { Credentials } from '../../../config/tls-credentials.js';
import type { TransportContext } from './flow.js';
import { addressFinder } from './local-address.js';
import { carryStream } from './stream-carrier.js';
import { carryWebSocket, SUBPROTOCOL, webSocketOptions } from './websocket-carrier.js';

/** Gives the connection for a socket just accepted, or `undefined` if it must be shut at once. */
export type Admit = (listener: ConnectionListener, socket: Socket, hop: Hop) => Connection | undefined;

const NOT_SIP = `expected a WebSocket with the subprotocol ${SUBPROTOCOL}\n`;
/** Room for every client to come back at once after a restart. The kernel may grant less. */
const BACKLOG = 4096;

function remoteKey(socket: Socket): string {
  return `${socket.remoteAddress ?? ''} ${socket.remotePort ?? 0}`;
}

/** Accepts TCP, TLS, WS or WSS on one address, and takes each connection through its handshakes. */
export class ConnectionListener {
  readonly addressFor: (peer: string) => string;
  hop: Hop;
  readonly #context: TransportContext;
  readonly #server: Server;
  /** TLS hands back another socket object than the one accepted; the remote address is what they share. */
  readonly #accepted = new Map<string, Connection>();

  constructor(context: TransportContext, listen: Hop, credentials: Credentials | undefined, admit: Admit) {
    this.#context = context;
    this.hop = listen;
    this.addressFor = addressFinder(listen.host, context.config.advertise);
    this.#server = this.#createServer(credentials);
    this.#server.prependListener('connection', (socket: Socket) => this.#accept(socket, admit));
    if (listen.transport === 'tls' || listen.transport === 'wss') this.#checkCertificates();
    if (listen.transport === 'ws' || listen.transport === 'wss') this.#upgradeToWebSocket();
    else {
      this.#server.on(listen.transport === 'tls' ? 'secureConnection' : 'connection', (socket: Socket) => {
        const connection = this.#connectionOf(socket);
        if (connection) carryStream(connection, socket, context.limits['message-bytes']);
      });
    }
  }

  async listen(): Promise<void> {
    this.#server.listen({ host: this.hop.host, port: this.hop.port, ipv6Only: true, backlog: BACKLOG });
    await once(this.#server, 'listening');
    this.hop = { ...this.hop, port: (this.#server.address() as AddressInfo).port };
    this.#server.on('error', (error) => this.#context.onDrop('transport', error.message));
  }

  useCredentials({ options }: Credentials): void {
    if (!(this.#server instanceof TlsServer)) return;
    this.#server.setSecureContext(options);
    // Node reads this for each new connection, and has no method to change it.
    Object.assign(this.#server, { requestCert: this.#clientCertificates !== 'none' });
  }

  get #clientCertificates(): 'none' | 'optional' | 'required' {
    return this.#context.config.tls?.['client-certificates'] ?? 'none';
  }

  /** Settles once its connections have gone too. */
  close(): Promise<void> {
    return new Promise((resolve) => this.#server.close(() => resolve()));
  }

  #createServer(credentials: Credentials | undefined): Server {
    const tls: TlsOptions = {
      ...credentials?.options,
      requestCert: this.#clientCertificates !== 'none',
      // Judged in #checkCertificates, where the reason can be reported.
      rejectUnauthorized: false,
    };
    const notWebSocket = (_: IncomingMessage, response: ServerResponse): void => {
      response.writeHead(426, { Upgrade: 'websocket', Connection: 'close' }).end(NOT_SIP);
    };
    switch (this.hop.transport) {
      case 'tls':
        return createTlsServer(tls);
      case 'ws':
        return createHttpServer(notWebSocket);
      case 'wss':
        return createHttpsServer(tls, notWebSocket);
      default:
        return createTcpServer();
    }
  }

  #accept(socket: Socket, admit: Admit): void {
    const { remoteAddress: host, remotePort: port } = socket;
    const hop = host === undefined || port === undefined ? undefined : { ...this.hop, host, port };
    const connection = hop && admit(this, socket, hop);
    socket.on('error', (error) => connection?.destroy(error.message));
    if (connection === undefined) {
      // The server's own listener has yet to wrap it, and expects it to be alive.
      process.nextTick(() => socket.destroy());
      return;
    }
    const key = remoteKey(socket);
    this.#accepted.set(key, connection);
    socket.on('close', () => {
      if (this.#accepted.get(key) === connection) this.#accepted.delete(key);
      connection.destroy('the connection has closed');
    });
  }

  #connectionOf(socket: Socket): Connection | undefined {
    const connection = socket.destroyed ? undefined : this.#accepted.get(remoteKey(socket));
    if (connection?.open === true) return connection;
    socket.destroy();
    return undefined;
  }

  #checkCertificates(): void {
    this.#server.on('tlsClientError', (error: Error & { reason?: string; code?: string }) => {
      if (error.code === 'ECONNRESET') return;
      this.#context.onDrop('transport', `a TLS handshake failed: ${error.reason ?? error.message}`);
    });
    this.#server.prependListener('secureConnection', (socket: TLSSocket) => {
      const connection = this.#connectionOf(socket);
      socket.on('error', (error: Error) => connection?.destroy(error.message));
      const wanted = this.#clientCertificates;
      if (wanted === 'none') return;
      // `authorized` alone would not do: it is true for a resumed TLS 1.3 session that never had a certificate.
      const offered = socket.getPeerX509Certificate() !== undefined;
      if (offered ? socket.authorized : wanted === 'optional') return;
      const detail = offered ? `is not trusted: ${String(socket.authorizationError)}` : 'is required';
      connection?.fail('transport', `a client certificate ${detail}`);
    });
  }

  #upgradeToWebSocket(): void {
    const createUpgrader = (messageBytes: number): WebSocketServer =>
      new WebSocketServer({
        ...webSocketOptions(messageBytes),
        noServer: true,
        clientTracking: false,
        handleProtocols: () => SUBPROTOCOL,
        verifyClient: ({ req }, done) => {
          const offered = req.headers['sec-websocket-protocol']?.split(',') ?? [];
          if (offered.some((name) => name.trim() === SUBPROTOCOL)) done(true);
          else done(false, 400, NOT_SIP, { 'Content-Type': 'text/plain' });
        },
      });
    this.#server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
      const connection = this.#connectionOf(socket);
      if (connection === undefined) return;
      const messageBytes = this.#context.limits['message-bytes'];
      createUpgrader(messageBytes).handleUpgrade(request, socket, head, (webSocket) => {
        carryWebSocket(connection, webSocket, socket, messageBytes);
      });
    });
  }
}
