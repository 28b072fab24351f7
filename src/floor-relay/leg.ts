/** One party's three ports. It decides what a packet is and whether it is the party's, then hands it on. */
import type { IceCredentials, LocalMedia, RemoteMedia } from '../mcptt/media-description.js';
import { formatHostPort, type Endpoint } from '../runtime/address.js';
import { randomUint32 } from '../runtime/random.js';
import { canonicalAddress, isUnspecified, sameEndpoint } from './addresses.js';
import { Backlog } from './backlog.js';
import { fieldValue, type Message } from './codec/index.js';
import { contain, type RelayContext } from './context.js';
import { DropCounter, type Plane } from './drops.js';
import { FloorChannel, type Received } from './floor-channel.js';
import { iceFingerprint, newIceCredentials } from './ice-lite.js';
import { whyUnreachable, type Home } from './network.js';
import type { LegPorts } from './port-pool.js';
import { Port, type PortOwner } from './port.js';
import type { FloorKey, LegOptions, MediaLeg } from './relay.js';
import { isStun } from './stun.js';

/** A leg's bridge, as the leg sees it. */
export interface CallListener {
  readonly activity: string;
  /** `control` marks RTCP. */
  onSpeech(from: Leg, bytes: Buffer, control: boolean): void;
  onFloor(from: Leg, received: Received): void;
  /** The leg has been told where its party is. */
  onRemote(): void;
  close(): void;
}

/** A leg's connector, as the leg sees it. */
export interface SessionListener {
  /** That of the Connect or Disconnect which awaits its answer. */
  readonly activity: string | undefined;
  onAcknowledge(reasonCode: number): void;
  stop(): void;
}

interface EarlyPacket {
  readonly port: Port;
  readonly bytes: Buffer;
  readonly source: Endpoint;
}

const RTP_HEADER_OCTETS = 12;
const RTCP_HEADER_OCTETS = 8;

export class Leg implements MediaLeg, PortOwner {
  readonly options: LegOptions;
  readonly floor: FloorChannel;
  readonly latching: boolean;
  local: LocalMedia;
  call: CallListener | undefined;
  session: SessionListener | undefined;
  closed = false;
  /** False until the first `setRemote`. */
  located = false;
  queueing = false;
  /** The party's `mc_floor_ssrc`. */
  wantedSsrc: number | undefined;
  /** The header SSRC of the party's last floor message. */
  partySsrc: number | undefined;

  readonly #context: RelayContext;
  readonly #home: Home;
  readonly #ports: LegPorts;
  readonly #onClose: (leg: Leg) => void;
  readonly #signallingAddress: string | undefined;
  readonly #speechPort: Port;
  readonly #controlPort: Port;
  readonly #floorPort: Port;
  #multiplexed = false;
  #remoteIce: string | undefined;
  #early: Record<Plane, Backlog<EarlyPacket>> | undefined;
  #drops: DropCounter | undefined;

  constructor(
    options: LegOptions,
    home: Home,
    ports: LegPorts,
    context: RelayContext,
    onClose: (leg: Leg) => void,
  ) {
    this.options = options;
    this.latching = context.media.latching;
    this.#context = context;
    this.#home = home;
    this.#ports = ports;
    this.#onClose = onClose;
    this.#signallingAddress = options.signallingAddress && canonicalAddress(options.signallingAddress);
    this.local = {
      address: home.advertise,
      speechPort: ports.speech.port,
      floorPort: ports.floor.port,
      floorSsrc: randomUint32() || 1,
      ice: newIceCredentials(),
    };
    this.#speechPort = new Port(ports.speech, 'speech', this, context.network);
    this.#controlPort = new Port(ports.control, 'speech', this, context.network);
    this.#floorPort = new Port(ports.floor, 'floor', this, context.network);
    const address = isUnspecified(home.pool.address) ? home.advertise : home.pool.address;
    this.floor = new FloorChannel(
      this.#floorPort,
      { address, port: ports.floor.port },
      this,
      options,
      context,
    );
    ports.speech.socket.on('message', (bytes, source) => this.#onSpeech(this.#speechPort, bytes, source));
    ports.control.socket.on('message', (bytes, source) => this.#onSpeech(this.#controlPort, bytes, source));
    ports.floor.socket.on('message', (bytes, source) => this.#onFloor(bytes, source));
  }

  get activity(): string {
    return this.call?.activity ?? this.options.activity;
  }

  setRemote(remote: RemoteMedia, renewed?: IceCredentials): void {
    if (this.closed) return;
    const ice = iceFingerprint(remote);
    if (this.#remoteIce !== undefined && ice !== this.#remoteIce) {
      this.local = { ...this.local, ice: renewed ?? newIceCredentials() };
      for (const { latch } of this.#allPorts()) latch.restartIce();
    }
    this.#remoteIce = ice;
    this.queueing = remote.floorParameters?.queueing ?? false;
    this.wantedSsrc = remote.floorParameters?.floorSsrc;
    this.#multiplexed = remote.speech !== undefined && sameEndpoint(remote.speech, remote.speechControl);
    this.#signal(this.#speechPort, remote.speech);
    this.#signal(this.#controlPort, this.#multiplexed ? undefined : remote.speechControl);
    this.#signal(this.#floorPort, remote.floor);
    this.located = true;
    this.call?.onRemote();
    // Without a bridge yet, the caller has the rest of its turn to make one.
    if (this.call) this.#replay();
    else if (this.#early) setImmediate(() => this.#replay());
  }

  setKeys(keys: readonly FloorKey[]): void {
    this.floor.setKeys(keys);
  }

  /** Its bridge calls this once both legs know of it. */
  beginCall(): void {
    for (const { latch } of this.#allPorts()) latch.reopenBehindNat();
    if (this.located) this.#replay();
  }

  /** False if the packet was dropped. */
  sendSpeech(bytes: Buffer, control: boolean): boolean {
    return (control && !this.#multiplexed ? this.#controlPort : this.#speechPort).send(bytes) !== undefined;
  }

  isExpected(address: string): boolean {
    return address === this.#signallingAddress || this.#context.network.mayLatchFrom(address);
  }

  now(): number {
    return this.#context.clock.now();
  }

  drop(plane: Plane, reason: string, detail?: () => string): void {
    this.#drops ??= new DropCounter(this.#context.clock, this.#context.emit);
    this.#drops.count(plane, reason, this.activity, detail);
  }

  flushDrops(): void {
    this.#drops?.flush();
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.call?.close();
    this.session?.stop();
    this.#early = undefined;
    this.flushDrops();
    this.#home.pool.give(this.#ports);
    this.#onClose(this);
  }

  #allPorts(): Port[] {
    return [this.#speechPort, this.#controlPort, this.#floorPort];
  }

  #signal(port: Port, written: Endpoint | undefined): void {
    if (written === undefined || written.port === 0) {
      port.latch.signal(undefined, false);
      return;
    }
    const endpoint = { address: canonicalAddress(written.address), port: written.port };
    const fault = whyUnreachable(endpoint, this.#home, this.#signallingAddress);
    port.latch.signal(endpoint, fault === undefined);
    if (fault === undefined || isUnspecified(endpoint.address) || port === this.#controlPort) return;
    const message = `media is not sent to ${formatHostPort(endpoint.address, endpoint.port)}: ${fault}`;
    this.#context.emit({ type: 'notice', level: 'warn', message, activity: this.activity });
  }

  #onSpeech(port: Port, bytes: Buffer, source: Endpoint): void {
    const rtpVersion2 = (bytes[0] ?? 0) >> 6 === 2;
    if (!rtpVersion2 && isStun(bytes)) {
      port.answerStun(bytes, source, this.local.ice);
      return;
    }
    if (!this.located || this.#early) {
      this.#keep('speech', { port, bytes, source });
      return;
    }
    if (!port.admits(source)) return;
    // RTCP's packet types are those that RTP must not use with its marker bit set (RFC 5761 4).
    const control = (bytes[1] ?? 0) >> 5 === 6;
    const valid = control
      ? bytes.length >= RTCP_HEADER_OCTETS
      : bytes.length >= RTP_HEADER_OCTETS && port === this.#speechPort;
    if (!rtpVersion2 || !valid) {
      this.drop('speech', 'not-rtp');
      return;
    }
    port.latch.confirm(source);
    if (this.call) this.call.onSpeech(this, bytes, control);
    else this.drop('speech', 'no-call');
  }

  #onFloor(bytes: Buffer, source: Endpoint): void {
    if (isStun(bytes)) {
      this.#floorPort.answerStun(bytes, source, this.local.ice);
      return;
    }
    if (!this.located || this.#early) {
      this.#keep('floor', { port: this.#floorPort, bytes, source });
      return;
    }
    contain(this.#context, this.activity, () => {
      const activityOf = ({ type }: Message): string =>
        (type === 'Acknowledge' ? this.session?.activity : undefined) ?? this.activity;
      const received = this.floor.receive(bytes, source, activityOf);
      if (received) this.#dispatch(received);
    });
  }

  /** MCPC stays on its own leg. */
  #dispatch(received: Received): void {
    this.partySsrc = received.messages.at(-1)?.ssrc;
    const messages = received.messages.filter(({ app }) => app === 'MCPT');
    for (const message of received.messages) {
      if (message.app === 'MCPT' || this.closed) continue;
      const reasonCode = message.type === 'Acknowledge' ? fieldValue(message, 'reasonCode') : undefined;
      if (reasonCode !== undefined && this.session?.activity !== undefined)
        this.session.onAcknowledge(reasonCode);
      else this.drop('floor', 'unexpected-mcpc');
    }
    if (messages.length === 0 || this.closed) return;
    if (this.call === undefined) {
      this.drop('floor', 'no-call');
      return;
    }
    this.call.onFloor(this, {
      ...received,
      messages,
      whole: received.whole && messages.length === received.messages.length,
    });
  }

  #keep(plane: Plane, packet: EarlyPacket): void {
    const backlog = (of: Plane): Backlog<EarlyPacket> =>
      new Backlog(this.#context.media.hold[of], () => this.drop(of, 'hold-overflow'));
    this.#early ??= { floor: backlog('floor'), speech: backlog('speech') };
    this.#early[plane].push(packet);
  }

  #replay(): void {
    const early = this.#early;
    this.#early = undefined;
    for (const { bytes, source } of early?.floor.drain() ?? [])
      if (!this.closed) this.#onFloor(bytes, source);
    for (const { port, bytes, source } of early?.speech.drain() ?? [])
      if (!this.closed) this.#onSpeech(port, bytes, source);
  }
}
