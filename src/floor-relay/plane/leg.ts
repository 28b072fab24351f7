/** One party's ports on one plane. It answers ICE checks, and keeps packets until the party's SDP is known. */
import type { IceCredentials } from '../../mcptt/media-description.js';
import { formatHostPort, type Endpoint } from '../../runtime/address.js';
import type { Timer } from '../../runtime/clock.js';
import { describeError } from '../../runtime/errors.js';
import { canonicalAddress, isUnspecified } from '../ports/addresses.js';
import { Latch, type LatchRules } from '../ports/latch.js';
import { whyUnreachable } from '../ports/network.js';
import { Port } from '../ports/port.js';
import { isStun } from '../ports/stun.js';
import type { PortName } from '../relay.js';
import type { MediaSocket } from '../sockets/socket.js';
import { Backlog } from './backlog.js';
import type { BoundSockets } from './bound-sockets.js';
import { known, type PlaneLegOptions, type RemoteChanges } from './commands.js';
import type { PlaneContext } from './context.js';
import { DropCounter, type DropFacts, type Plane } from './drops.js';

const PORT_NAMES: Readonly<Record<Plane, readonly PortName[]>> = {
  floor: ['floor'],
  speech: ['speech', 'speechControl'],
};
/** A port that is wanted again may still be held for a moment, by the thread that the leg came from. */
const REBIND_ATTEMPTS = 3;
const REBIND_DELAY_MS = 50;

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
  readonly at: number;
}

export abstract class Leg<Call extends CallListener = CallListener> implements LatchRules {
  readonly id: number;
  readonly options: PlaneLegOptions;
  readonly latching: boolean;
  call: Call | undefined;
  closed = false;
  /** False until the party's SDP is known. */
  located = false;

  readonly #plane: Plane;
  readonly #context: PlaneContext;
  readonly #address: string;
  readonly #signallingAddress: string | undefined;
  readonly #ports = new Map<PortName, Port>();
  #ice: IceCredentials;
  #early: Backlog<EarlyPacket> | undefined;
  #drops: DropCounter | undefined;
  /** A leg has only one port that it can do without. This is set while that one is being bound again. */
  #rebinding: { retry?: Timer } | undefined;

  constructor(plane: Plane, bound: BoundSockets, options: PlaneLegOptions, context: PlaneContext) {
    this.id = bound.leg;
    this.options = options;
    this.latching = context.media.latching;
    this.#plane = plane;
    this.#context = context;
    this.#address = bound.address;
    this.#signallingAddress = options.signallingAddress && canonicalAddress(options.signallingAddress);
    this.#ice = options.ice;
    for (const [index, name] of PORT_NAMES[plane].entries()) {
      const latch = new Latch(this, () => this.onLatchChange(name));
      const port = new Port(bound.ports[index] ?? 0, latch, context.network);
      this.#ports.set(name, port);
      const socket = bound.sockets[index];
      if (socket) this.#listen(port, socket);
    }
  }

  get activity(): string {
    return this.call?.activity ?? this.options.activity;
  }

  /** Its bridge calls this once both legs know of it. */
  beginCall(): void {
    for (const { latch } of this.#ports.values()) latch.reopenBehindNat();
    if (this.located) this.#replay();
  }

  endCall(): void {
    this.call = undefined;
    this.#drops?.flush();
  }

  /**
   * A party that is not behind NAT sends from the port that it named. Another port of its address has another call's
   * media, such as one from before a restart. Without latching, a party is known to send from elsewhere.
   */
  mayComeFrom({ address, port }: Endpoint, signalled: Endpoint): boolean {
    const { behindNat = this.options.side === 'client' } = this.options;
    const portFits = behindNat || !this.latching || port === signalled.port;
    if (address === signalled.address) return portFits;
    return (portFits && address === this.#signallingAddress) || this.#context.network.mayLatchFrom(address);
  }

  elapsed(): number {
    return this.#context.clock.elapsed();
  }

  /** The gateway's end of a port, as events show it. */
  endpointOf({ number }: Port): Endpoint {
    return { address: isUnspecified(this.#address) ? this.options.advertise : this.#address, port: number };
  }

  /** Counts the packet as dropped if its source is not the party. */
  admits(port: Port, from: Endpoint, notSpeech?: boolean): boolean {
    const reason = port.refusalOf(from);
    if (reason === undefined) return true;
    const source = { address: from.address, port: from.port };
    const expected = port.latch.latched ?? port.latch.signalled;
    const detail = (): string => `from ${formatHostPort(source.address, source.port)}`;
    this.drop(reason, { detail, source, expected, notSpeech });
    return false;
  }

  drop(reason: string, facts?: DropFacts): void {
    this.#drops ??= new DropCounter(this.#plane, this.options.side, this.#context.clock, this.#context.emit);
    this.#drops.count(reason, this.activity, facts);
  }

  /** Call it once, after its bridge has closed. */
  close(): void {
    this.closed = true;
    this.#early = undefined;
    this.#drops?.flush();
    this.#stopRebinding();
    for (const port of this.#ports.values()) port.close();
  }

  /** A packet that is no ICE check, once the party's SDP is known. It arrived `at`, by `elapsed`. */
  protected abstract onPacket(port: Port, bytes: Buffer, source: Endpoint, at: number): void;

  protected port(name: PortName): Port {
    return known(this.#ports, name);
  }

  protected onLatchChange(name: PortName): void {
    this.#context.report(['latched', this.id, name, this.port(name).latch.save()]);
  }

  /** Closes a port that the party has no use for, and binds it again if a later SDP has. Its number stays the leg's. */
  protected setInUse(name: PortName, inUse: boolean): void {
    const port = this.port(name);
    if (!inUse) {
      this.#stopRebinding();
      port.close();
    } else if (port.socket === undefined && this.#rebinding === undefined) this.#rebind(port, 1);
  }

  /** Takes the endpoints in the party's latest SDP. */
  protected locate(
    endpoints: Partial<Record<PortName, Endpoint>>,
    { ice, latches, afterRestart = false }: RemoteChanges = {},
  ): void {
    this.#ice = ice ?? this.#ice;
    for (const [name, { latch }] of this.#ports) {
      if (ice) latch.restartIce();
      this.#signal(latch, endpoints[name], name !== 'speechControl');
      if (latches?.[name]) latch.restore(latches[name], afterRestart);
    }
    this.located = true;
    this.call?.onRemote();
    // Without a bridge yet, signalling has the rest of its turn to make one.
    if (this.call) this.#replay();
    else if (this.#early) setImmediate(() => this.#replay());
  }

  #listen(port: Port, socket: MediaSocket): void {
    port.socket = socket;
    socket.onPacket = (bytes, source) => {
      if (isStun(bytes)) {
        if (!port.answerStun(bytes, source, this.#ice)) this.drop('stun-refused', { notSpeech: true });
      } else if (this.located && !this.#early) this.onPacket(port, bytes, source, this.elapsed());
      else this.#keep({ port, bytes: Buffer.from(bytes), source, at: this.elapsed() });
    };
  }

  #rebind(port: Port, attempt: number): void {
    const { sockets, media, clock } = this.#context;
    const rebinding: { retry?: Timer } = (this.#rebinding = {});
    sockets.bind({ address: this.#address, port: port.number }, media.dscp[this.#plane]).then(
      (socket) => {
        if (this.#rebinding !== rebinding) {
          socket.close();
          return;
        }
        this.#rebinding = undefined;
        this.#listen(port, socket);
      },
      (error: unknown) => {
        if (this.#rebinding !== rebinding) return;
        if (attempt < REBIND_ATTEMPTS) {
          rebinding.retry = clock.after(REBIND_DELAY_MS, () => this.#rebind(port, attempt + 1));
          return;
        }
        this.#rebinding = undefined;
        this.#warn(`media port ${port.number} cannot be opened again: ${describeError(error)}`);
      },
    );
  }

  #stopRebinding(): void {
    this.#rebinding?.retry?.cancel();
    this.#rebinding = undefined;
  }

  #signal(latch: Latch, written: Endpoint | undefined, warns: boolean): void {
    if (written === undefined || written.port === 0) {
      latch.signal(undefined, false);
      return;
    }
    const endpoint = { address: canonicalAddress(written.address), port: written.port };
    const own = { address: this.#address, advertise: this.options.advertise };
    const fault = whyUnreachable(endpoint, own, this.#signallingAddress);
    latch.signal(endpoint, fault === undefined);
    if (fault === undefined || isUnspecified(endpoint.address) || !warns) return;
    this.#warn(`media is not sent to ${formatHostPort(endpoint.address, endpoint.port)}: ${fault}`);
  }

  #warn(message: string): void {
    this.#context.emit({ type: 'notice', level: 'warn', message, activity: this.activity });
  }

  #keep(packet: EarlyPacket): void {
    this.#early ??= new Backlog(this.#context.media.hold[this.#plane], () => this.drop('hold-overflow'));
    this.#early.push(packet);
  }

  #replay(): void {
    const early = this.#early?.drain() ?? [];
    this.#early = undefined;
    for (const { port, bytes, source, at } of early) if (!this.closed) this.onPacket(port, bytes, source, at);
  }
}
