import type { Socket } from 'node:net';
import { formatHop, type Endpoint, type Hop } from '../../../runtime/address.js';
import { systemClock, type Timer } from '../../../runtime/clock.js';
import { LimitExceeded } from '../../../runtime/errors.js';
import { NO_BODY } from '../../message.js';
import {
  failLater,
  type InboundFlow,
  type OutboundMessage,
  type Sender,
  type TransportContext,
} from './flow.js';

/** How messages are framed on an established connection: as a byte stream, or as WebSocket messages. */
export interface Carrier {
  /** Bytes written but not yet taken by the kernel. */
  readonly backlog: number;
  /** What has come of an unfinished message, where that can be known. */
  readonly unfinished: Buffer;
  write(bytes: Buffer): void;
  /** False if the last ping needed an answer and got none. */
  ping(): boolean;
  /** Says goodbye after what has been written. */
  end(): void;
}

export interface ConnectionOptions {
  readonly context: TransportContext;
  readonly hop: Hop;
  readonly sentBy: string;
  /** `refused`: accepted only to tell its first request why it is not welcome. */
  readonly origin: 'dialled' | 'accepted' | 'refused';
  readonly overLimit?: LimitExceeded | undefined;
  /** Tears the socket down, at whatever stage it is. */
  readonly abort: () => void;
  readonly onClosed: (connection: Connection) => void;
}

/** A peer that has left this much unread has stopped reading. */
const WRITE_QUEUE_BYTES = 4 * 1024 * 1024;
/** How long a closing socket has to deliver its last bytes. Real time, since it is the kernel that we wait for. */
const FLUSH_MS = 1000;
const NOWHERE: Endpoint = { address: '', port: 0 };

/** One connection of any kind, from before its handshake until its socket has gone. */
export class Connection implements InboundFlow {
  local = NOWHERE;
  remote = NOWHERE;
  readonly #options: ConnectionOptions;
  readonly #senders = new Set<Sender>();
  #state: 'open' | 'closing' | 'closed' = 'open';
  #carrier: Carrier | undefined;
  #waiting: OutboundMessage[] = [];
  #waitingBytes = 0;
  #deadline: Timer | undefined;
  #keepAlive: Timer | undefined;
  #lastHeard = 0;

  constructor(options: ConnectionOptions) {
    this.#options = options;
    const { limits, t1 } = options.context;
    this.#expectWithin(options.overLimit ? Math.min(2 * t1, limits['half-sent']) : limits['half-sent']);
  }

  get hop(): Hop {
    return this.#options.hop;
  }

  get sentBy(): string {
    return this.#options.sentBy;
  }

  get origin(): ConnectionOptions['origin'] {
    return this.#options.origin;
  }

  get overLimit(): LimitExceeded | undefined {
    return this.#options.overLimit;
  }

  get open(): boolean {
    return this.#state === 'open';
  }

  get canReopen(): boolean {
    return this.origin === 'dialled';
  }

  /** Every handshake is over. */
  establish(socket: Socket, carrier: Carrier): void {
    if (this.#state === 'closed') return;
    this.local = { address: socket.localAddress ?? '', port: socket.localPort ?? 0 };
    this.remote = {
      address: socket.remoteAddress ?? this.hop.host,
      port: socket.remotePort ?? this.hop.port,
    };
    this.#carrier = carrier;
    socket.setNoDelay(true);
    for (const outbound of this.#waiting.splice(0)) this.#write(carrier, outbound);
    if (!this.open) {
      carrier.end();
      return;
    }
    this.heard('complete');
    this.#pingAfter(this.#options.context.config['keep-alive']);
  }

  send(outbound: OutboundMessage, sender?: Sender): void {
    if (this.open && (this.#carrier?.backlog ?? this.#waitingBytes) > WRITE_QUEUE_BYTES) {
      this.fail('limit', `the peer has left ${WRITE_QUEUE_BYTES} bytes unread`);
    }
    if (!this.open) {
      failLater(sender, 'the connection has closed');
      return;
    }
    if (sender) this.#senders.add(sender);
    if (this.#carrier) this.#write(this.#carrier, outbound);
    else {
      this.#waiting.push(outbound);
      this.#waitingBytes += outbound.bytes.length;
    }
  }

  release(sender: Sender): void {
    this.#senders.delete(sender);
  }

  /** Bytes have come. `partial` starts the wait for the rest of a message, unless that has begun; `complete` ends it. */
  heard(progress: 'partial' | 'complete'): void {
    if (!this.open || this.origin === 'refused') return;
    const { clock, limits } = this.#options.context;
    this.#lastHeard = clock.elapsed();
    if (progress === 'complete') {
      this.#deadline?.cancel();
      this.#deadline = undefined;
    } else if (this.#deadline === undefined) this.#expectWithin(limits['half-sent']);
  }

  /** Each message has a turn of the event loop, so that promises that one settles are seen before the next. */
  deliver(bytes: Buffer): void {
    setImmediate(() => {
      if (this.#state === 'closing' || (this.origin === 'refused' && !this.open)) return;
      this.#options.context.onMessage(bytes, this);
      if (this.origin === 'refused') this.close();
    });
  }

  /** Nothing after `bytes` can be framed. The sender is told why, once the messages before it have had their turn. */
  refuse(bytes: Buffer, error: Error): void {
    setImmediate(() => {
      if (!this.open) return;
      this.#options.context.onUnreadable(bytes, this, error);
      this.close();
    });
  }

  /** Lets what has been sent leave. Safe to repeat. */
  close(): void {
    if (!this.open) return;
    this.#stop('closing', 'the connection has closed');
    if (this.#carrier === undefined && this.#waiting.length === 0) this.destroy('the connection has closed');
    else {
      this.#deadline = systemClock.after(FLUSH_MS, () => this.destroy('the connection has closed'));
      this.#carrier?.end();
    }
  }

  fail(reason: 'limit' | 'transport', detail: string): void {
    if (this.open) this.#options.context.onDrop(reason, `${formatHop(this.hop)}: ${detail}`);
    this.destroy(detail);
  }

  /** Safe to repeat. */
  destroy(detail: string): void {
    if (this.#state === 'closed') return;
    this.#stop('closed', detail);
    // Dialogs may hold this object for hours yet.
    this.#carrier = undefined;
    this.#waiting = [];
    this.#options.abort();
    this.#options.onClosed(this);
  }

  #stop(state: 'closing' | 'closed', detail: string): void {
    this.#state = state;
    this.#deadline?.cancel();
    this.#keepAlive?.cancel();
    // A response that has been read already still waits for its turn, and must come first.
    setImmediate(() => {
      for (const sender of this.#senders) sender.onSendFailure('transport', detail);
      this.#senders.clear();
    });
  }

  #write(carrier: Carrier, { bytes, callId, message }: OutboundMessage): void {
    carrier.write(bytes);
    const { local, remote } = this;
    const { transport } = this.hop;
    this.#options.context.onTraffic({ direction: 'out', transport, local, remote, callId, bytes, message });
  }

  #expectWithin(delayMs: number): void {
    const { clock, limits } = this.#options.context;
    this.#deadline = clock.after(delayMs, () => {
      const error = this.overLimit ?? new LimitExceeded('half-sent', limits['half-sent']);
      const unfinished = this.#carrier?.unfinished ?? NO_BODY;
      if (unfinished.length > 0) this.refuse(unfinished, error);
      else this.fail('limit', error.message);
    });
  }

  #pingAfter(delayMs: number): void {
    if (delayMs === 0) return;
    const { clock } = this.#options.context;
    this.#keepAlive = clock.after(delayMs, () => {
      const { config } = this.#options.context;
      const idleMs = clock.elapsed() - this.#lastHeard;
      if (config['keep-alive'] === 0) return;
      if (idleMs < config['keep-alive']) this.#pingAfter(config['keep-alive'] - idleMs);
      else if (this.#carrier?.ping() === true) this.#pingAfter(config['keep-alive']);
      else this.fail('transport', 'a keep-alive went unanswered');
    });
  }
}
