/** One party's ports on one plane. It answers ICE checks, and keeps packets until the party's SDP is known. */
import type { Socket } from 'node:dgram';
import type { IceCredentials } from '../../mcptt/media-description.js';
import { formatHostPort, type Endpoint } from '../../runtime/address.js';
import { canonicalAddress, isUnspecified } from '../ports/addresses.js';
import { Backlog } from './backlog.js';
import type { PlaneContext } from './context.js';
import { DropCounter, type Plane } from './drops.js';
import { whyUnreachable, type Home } from '../ports/network.js';
import { Port, type PortOwner } from '../ports/port.js';
import type { LegOptions } from '../relay.js';
import { isStun } from '../ports/stun.js';

/** A leg's bridge, as the leg sees it. */
export interface CallListener {
  readonly activity: string;
  /** The leg has been told where its party is. */
  onRemote(): void;
}

interface EarlyPacket {
  readonly port: Port;
  readonly bytes: Buffer;
  readonly source: Endpoint;
}

type Options = Pick<LegOptions, 'activity' | 'interface' | 'signallingAddress'>;

export abstract class Leg<Call extends CallListener> implements PortOwner {
  readonly latching: boolean;
  call: Call | undefined;
  closed = false;
  /** False until the party's SDP is known. */
  located = false;

  protected readonly home: Home;
  readonly #plane: Plane;
  readonly #context: PlaneContext;
  readonly #activity: string;
  readonly #signallingAddress: string | undefined;
  #ice: IceCredentials;
  #early: Backlog<EarlyPacket> | undefined;
  #drops: DropCounter | undefined;

  constructor(plane: Plane, options: Options, ice: IceCredentials, context: PlaneContext) {
    this.latching = context.media.latching;
    this.home = context.network.homeOf(options.interface);
    this.#plane = plane;
    this.#context = context;
    this.#activity = options.activity;
    this.#signallingAddress = options.signallingAddress && canonicalAddress(options.signallingAddress);
    this.#ice = ice;
  }

  get activity(): string {
    return this.call?.activity ?? this.#activity;
  }

  /** Its bridge calls this once both legs know of it. */
  beginCall(): void {
    for (const { latch } of this.ports()) latch.reopenBehindNat();
    if (this.located) this.#replay();
  }

  endCall(): void {
    this.call = undefined;
    this.#drops?.flush();
  }

  isExpected(address: string): boolean {
    return address === this.#signallingAddress || this.#context.network.mayLatchFrom(address);
  }

  now(): number {
    return this.#context.clock.now();
  }

  drop(reason: string, detail?: () => string): void {
    this.#drops ??= new DropCounter(this.#plane, this.#context.clock, this.#context.emit);
    this.#drops.count(reason, this.activity, detail);
  }

  /** Call it once, after its bridge has closed. */
  close(): void {
    this.closed = true;
    this.#early = undefined;
    this.#drops?.flush();
    for (const port of this.ports()) port.close();
  }

  protected abstract ports(): readonly Port[];

  /** A packet that is no ICE check, once the party's SDP is known. */
  protected abstract onPacket(port: Port, bytes: Buffer, source: Endpoint): void;

  protected listen(socket: Socket): Port {
    const { network } = this.#context;
    const port = new Port(socket, this, network);
    network.mark(this.home, socket, this.#plane);
    socket.on('message', (bytes, source) => {
      if (isStun(bytes)) port.answerStun(bytes, source, this.#ice);
      else if (this.located && !this.#early) this.onPacket(port, bytes, source);
      else this.#keep({ port, bytes, source });
    });
    return port;
  }

  /** Takes the endpoints in the party's latest SDP, in the order of `ports`. `renewed` restarts ICE. */
  protected locate(endpoints: readonly (Endpoint | undefined)[], renewed: IceCredentials | undefined): void {
    this.#ice = renewed ?? this.#ice;
    for (const [index, port] of this.ports().entries()) {
      if (renewed) port.latch.restartIce();
      this.#signal(port, endpoints[index], index === 0);
    }
    this.located = true;
    this.call?.onRemote();
    // Without a bridge yet, signalling has the rest of its turn to make one.
    if (this.call) this.#replay();
    else if (this.#early) setImmediate(() => this.#replay());
  }

  #signal(port: Port, written: Endpoint | undefined, warns: boolean): void {
    if (written === undefined || written.port === 0) {
      port.latch.signal(undefined, false);
      return;
    }
    const endpoint = { address: canonicalAddress(written.address), port: written.port };
    const fault = whyUnreachable(endpoint, this.home, this.#signallingAddress);
    port.latch.signal(endpoint, fault === undefined);
    if (fault === undefined || isUnspecified(endpoint.address) || !warns) return;
    const message = `media is not sent to ${formatHostPort(endpoint.address, endpoint.port)}: ${fault}`;
    this.#context.emit({ type: 'notice', level: 'warn', message, activity: this.activity });
  }

  #keep(packet: EarlyPacket): void {
    this.#early ??= new Backlog(this.#context.media.hold[this.#plane], () => this.drop('hold-overflow'));
    this.#early.push(packet);
  }

  #replay(): void {
    const early = this.#early?.drain() ?? [];
    this.#early = undefined;
    for (const { port, bytes, source } of early) if (!this.closed) this.onPacket(port, bytes, source);
  }
}
