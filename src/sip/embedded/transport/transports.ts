import { isIP, type Socket } from 'node:net';
import { formatHop, formatHostPort, type Endpoint, type Hop } from '../../../runtime/address.js';
import { describeError, LimitExceeded, UsageError } from '../../../runtime/errors.js';
import { ConnectionListener } from './connection-listener.js';
import { Connection } from './connection.js';
import { loadCredentials, type Credentials } from '../../../config/tls-credentials.js';
import { dial } from './dial.js';
import { deadFlow, type Flow, type TransportContext } from './flow.js';
import { familyOf } from './local-address.js';
import { UdpFlow, UdpSocket } from './udp-socket.js';

type Listener = UdpSocket | ConnectionListener;

/** Connections kept only to be told why they are refused. Any more are shut without a word. */
const MOST_REFUSED = 64;

/** Every socket of one interface. */
export class Transports {
  readonly #context: TransportContext;
  readonly #listeners: Listener[] = [];
  readonly #connections = new Set<Connection>();
  readonly #byHop = new Map<string, Connection>();
  readonly #counts = { accepted: 0, dialled: 0, refused: 0 };
  #credentials: Credentials | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(context: TransportContext) {
    this.#context = context;
  }

  get addresses(): Hop[] {
    return this.#listeners.map((listener) => listener.hop);
  }

  get connections(): number {
    return this.#connections.size;
  }

  /** Binds every address or none. */
  async listen(directory: string): Promise<void> {
    const { listen = [], tls } = this.#context.config;
    this.#credentials = tls && (await loadCredentials(tls, directory));
    for (const hop of listen) {
      const listener =
        hop.transport === 'udp'
          ? new UdpSocket(this.#context, hop)
          : new ConnectionListener(this.#context, hop, this.#credentials, (...args) => this.#admit(...args));
      this.#listeners.push(listener);
      try {
        await listener.listen();
      } catch (error) {
        await this.close();
        throw new UsageError(`cannot listen on ${formatHop(hop)}: ${describeError(error)}`);
      }
    }
  }

  /** For the connections made from now on. */
  useCredentials(credentials: Credentials | undefined): void {
    this.#credentials = credentials;
    for (const listener of this.#listeners) {
      if (credentials && listener instanceof ConnectionListener) listener.useCredentials(credentials);
    }
  }

  /** The address at which `peer` reaches us. */
  localHop(peer: Hop): Hop | undefined {
    const listener = this.#listenerFor(peer);
    return listener && { ...listener.hop, host: listener.addressFor(peer.host) };
  }

  /** Reuses a connection to or from `hop` if there is one. A datagram leaves from `socket`, if we listen there. */
  flowTo(hop: Hop, socket?: Endpoint): Flow {
    const existing = hop.transport === 'udp' ? undefined : this.#byHop.get(formatHop(hop));
    if (existing?.open === true) return existing;
    const listener = (socket && this.#udpSocketAt(socket)) ?? this.#listenerFor(hop);
    if (hop.transport === 'udp' && listener instanceof UdpSocket) return new UdpFlow(listener, hop);
    if (hop.transport === 'udp' || listener === undefined) {
      return deadFlow(hop, `this interface listens on no address from which to reach ${formatHop(hop)}`);
    }
    // Counted apart from accepted connections, so that a crowd of clients cannot cut us off from a server.
    const allowed = this.#context.limits.connections;
    if (this.#counts.dialled >= allowed)
      return deadFlow(hop, new LimitExceeded('connections', allowed).message);
    try {
      return this.#register(dial(this.#optionsFor(listener, hop), listener.hop.host, this.#credentials));
    } catch (error) {
      return deadFlow(hop, describeError(error));
    }
  }

  /** `flow`, or a new connection in its place if it has closed and was ours to open. */
  revive(flow: Flow): Flow {
    return flow.open || !flow.canReopen ? flow : this.flowTo(flow.hop);
  }

  async close(): Promise<void> {
    const closing = this.#listeners.splice(0).map((listener) => listener.close());
    if (this.#connections.size > 0) closing.push(new Promise((resolve) => (this.#onEmpty = resolve)));
    for (const connection of this.#connections) connection.close();
    await Promise.all(closing);
  }

  #udpSocketAt({ address, port }: Endpoint): Listener | undefined {
    return this.#listeners.find(
      ({ hop }) => hop.transport === 'udp' && hop.host === address && hop.port === port,
    );
  }

  /** A name is looked up in the family of the listener chosen here, since Via and Contact cannot wait for DNS. */
  #listenerFor(peer: Hop): Listener | undefined {
    const family = isIP(peer.host);
    let other: Listener | undefined;
    for (const listener of this.#listeners) {
      const { transport, host } = listener.hop;
      if (family !== 0 && familyOf(host) !== family) continue;
      if (transport === peer.transport) return listener;
      other ??= listener;
    }
    return other;
  }

  #optionsFor(listener: Listener, hop: Hop): Parameters<typeof dial>[0] {
    const sentBy = formatHostPort(listener.addressFor(hop.host), listener.hop.port);
    return { context: this.#context, hop, sentBy, onClosed: (connection) => this.#forget(connection) };
  }

  #admit(listener: ConnectionListener, socket: Socket, hop: Hop): Connection | undefined {
    const allowed = this.#context.limits.connections;
    const isPeer = this.#context.isPeer(hop.host);
    const overLimit =
      isPeer && this.#counts.accepted >= allowed ? new LimitExceeded('connections', allowed) : undefined;
    const origin = isPeer && overLimit === undefined ? 'accepted' : 'refused';
    if (origin === 'refused' && this.#counts.refused >= MOST_REFUSED) {
      const detail = `${formatHop(hop)}: ${overLimit?.message ?? 'not the address of a peer'}`;
      this.#context.onDrop(overLimit ? 'limit' : 'unknown-source', detail);
      return undefined;
    }
    // Never from inside a TLS callback: destroying the socket beneath one frees memory that OpenSSL is still using.
    const abort = (): void => void setImmediate(() => socket.destroy());
    return this.#register(new Connection({ ...this.#optionsFor(listener, hop), origin, overLimit, abort }));
  }

  #register(connection: Connection): Connection {
    this.#connections.add(connection);
    this.#counts[connection.origin]++;
    if (connection.origin !== 'refused') this.#byHop.set(formatHop(connection.hop), connection);
    return connection;
  }

  #forget(connection: Connection): void {
    this.#connections.delete(connection);
    this.#counts[connection.origin]--;
    const key = formatHop(connection.hop);
    if (this.#byHop.get(key) === connection) this.#byHop.delete(key);
    if (this.#connections.size === 0) this.#onEmpty?.();
  }
}
