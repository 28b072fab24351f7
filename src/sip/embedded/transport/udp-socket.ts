import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIP } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { formatHop, formatHostPort, type Endpoint, type Hop } from '../../../runtime/address.js';
import { describeError } from '../../../runtime/errors.js';
import { HostCache } from '../../addresses/host-cache.js';
import {
  failLater,
  type InboundFlow,
  type OutboundMessage,
  type Sender,
  type TransportContext,
} from './flow.js';
import { addressFinder, familyOf } from './local-address.js';

/** About two seconds of signalling at 1,000 calls a second. The kernel may grant less. */
const BUFFER_BYTES = 8 * 1024 * 1024;
const LARGEST_DATAGRAM = 65_507;

export class UdpFlow implements InboundFlow {
  readonly open = true;
  readonly canReopen = true;

  constructor(
    readonly socket: UdpSocket,
    readonly hop: Hop,
  ) {}

  get sentBy(): string {
    return formatHostPort(this.socket.addressFor(this.hop.host), this.local.port);
  }

  get local(): Endpoint {
    return this.socket.local;
  }

  get remote(): Endpoint {
    return { address: this.hop.host, port: this.hop.port };
  }

  send(outbound: OutboundMessage, sender?: Sender): void {
    this.socket.send(outbound, this.hop, sender);
  }

  release(): void {
    // A datagram fails at once or not at all, so no sender is held.
  }

  /** From the same socket, which is the one that the peer's firewall knows. */
  towards(host: string, port: number): UdpFlow {
    if (host === this.hop.host && port === this.hop.port) return this;
    return new UdpFlow(this.socket, { transport: 'udp', host, port });
  }
}

export class UdpSocket {
  readonly addressFor: (peer: string) => string;
  local: Endpoint;
  readonly #context: TransportContext;
  readonly #socket: Socket;
  readonly #hosts: HostCache;
  #closed = false;

  constructor(context: TransportContext, listen: Hop) {
    const family = familyOf(listen.host);
    this.#context = context;
    this.#hosts = new HostCache(context.clock);
    this.local = { address: listen.host, port: listen.port };
    this.addressFor = addressFinder(listen.host, context.config.advertise);
    this.#socket = createSocket({
      type: family === 4 ? 'udp4' : 'udp6',
      ipv6Only: family === 6,
      // Every address here is a literal. The default would defer each datagram through dns.lookup.
      lookup: (address, _, done) => done(null, address, family),
    });
    this.#socket.on('message', (bytes, { address, port }) => {
      if (!this.#closed)
        context.onMessage(bytes, new UdpFlow(this, { transport: 'udp', host: address, port }));
    });
  }

  get hop(): Hop {
    return { transport: 'udp', host: this.local.address, port: this.local.port };
  }

  async listen(): Promise<void> {
    const listening = once(this.#socket, 'listening');
    this.#socket.bind(this.local.port, this.local.address);
    await listening;
    this.local = { address: this.local.address, port: this.#socket.address().port };
    this.#socket.on('error', (error) => this.#context.onDrop('transport', error.message));
    for (let size = BUFFER_BYTES; size > LARGEST_DATAGRAM; size /= 2) {
      try {
        this.#socket.setRecvBufferSize(size);
        this.#socket.setSendBufferSize(size);
        break;
      } catch {
        // Linux trims a size above its ceiling, but macOS refuses it.
      }
    }
  }

  send(outbound: OutboundMessage, hop: Hop, sender: Sender | undefined): void {
    if (outbound.bytes.length > LARGEST_DATAGRAM) {
      const detail = `${outbound.bytes.length} bytes do not fit in a datagram`;
      if (sender) queueMicrotask(() => sender.onSendFailure('unsendable', detail));
      else this.#fail(hop, undefined, detail);
    } else if (isIP(hop.host) !== 0) this.#transmit(outbound, hop.host, hop, sender);
    else {
      this.#hosts.resolve(hop.host, familyOf(this.local.address)).then(
        (address) => this.#transmit(outbound, address, hop, sender),
        (error: unknown) => this.#fail(hop, sender, describeError(error)),
      );
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await setImmediate();
    await new Promise<void>((resolve) => this.#socket.close(resolve));
  }

  #transmit(outbound: OutboundMessage, address: string, hop: Hop, sender: Sender | undefined): void {
    try {
      if (this.#socket.getSendQueueSize() > BUFFER_BYTES) throw new Error('the send queue is full');
      if (sender === undefined) this.#socket.send(outbound.bytes, hop.port, address);
      else {
        this.#socket.send(outbound.bytes, hop.port, address, (error: NodeJS.ErrnoException | null) => {
          if (error)
            sender.onSendFailure(error.code === 'EMSGSIZE' ? 'unsendable' : 'transport', error.message);
        });
      }
    } catch (error) {
      this.#fail(hop, sender, describeError(error));
      return;
    }
    const { bytes, callId, message } = outbound;
    const remote = { address, port: hop.port };
    this.#context.onTraffic({
      direction: 'out',
      transport: 'udp',
      local: this.local,
      remote,
      callId,
      bytes,
      message,
    });
  }

  #fail(hop: Hop, sender: Sender | undefined, detail: string): void {
    if (sender) failLater(sender, detail);
    else if (!this.#closed) this.#context.onDrop('transport', `to ${formatHop(hop)}: ${detail}`);
  }
}
