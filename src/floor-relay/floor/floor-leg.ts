/** One party's floor control port. MCPC goes to its connector, and MCPT to its bridge. */
import type { IceCredentials, LocalMedia } from '../../mcptt/media-description.js';
import type { Endpoint } from '../../runtime/address.js';
import { randomUint32 } from '../../runtime/random.js';
import { isUnspecified } from '../ports/addresses.js';
import { fieldValue, type Message } from '../codec/index.js';
import type { FloorRemote } from '../plane/commands.js';
import { contain, type FloorContext } from '../plane/context.js';
import { FloorChannel, type Received } from './floor-channel.js';
import { Leg, type CallListener } from '../plane/leg.js';
import type { LegPorts } from '../ports/port-pool.js';
import type { Port } from '../ports/port.js';
import type { LegOptions } from '../relay.js';

export interface FloorListener extends CallListener {
  onFloor(from: FloorLeg, received: Received): void;
}

/** A leg's connector, as the leg sees it. */
export interface SessionListener {
  /** That of the Connect or Disconnect which awaits its answer. */
  readonly activity: string | undefined;
  onAcknowledge(reasonCode: number): void;
  stop(): void;
}

export class FloorLeg extends Leg<FloorListener> {
  readonly options: LegOptions;
  readonly channel: FloorChannel;
  /** The header SSRC that the gateway's SDP asks of the party. */
  readonly ownSsrc = randomUint32() || 1;
  session: SessionListener | undefined;
  queueing = false;
  /** The party's `mc_floor_ssrc`. */
  wantedSsrc: number | undefined;
  /** The header SSRC of the party's last floor message. */
  partySsrc: number | undefined;
  /** The SSRC of the party's last speech, and the bridge that carried it. */
  spoke: { readonly bridge: number; readonly ssrc: number } | undefined;

  readonly #context: FloorContext;
  readonly #ports: LegPorts;
  readonly #port: Port;

  constructor(options: LegOptions, ports: LegPorts, ice: IceCredentials, context: FloorContext) {
    super('floor', options, ice, context);
    this.options = options;
    this.#context = context;
    this.#ports = ports;
    this.#port = this.listen(ports.floorSocket);
    const { pool, advertise } = this.home;
    const local = { address: isUnspecified(pool.address) ? advertise : pool.address, port: ports.floorPort };
    this.channel = new FloorChannel(this.#port, local, this, options, context);
  }

  describe(): Omit<LocalMedia, 'ice'> {
    const { speechPort, floorPort } = this.#ports;
    return { address: this.home.advertise, speechPort, floorPort, floorSsrc: this.ownSsrc };
  }

  setRemote({ floor, floorParameters }: FloorRemote, renewed: IceCredentials | undefined): void {
    this.queueing = floorParameters?.queueing ?? false;
    this.wantedSsrc = floorParameters?.floorSsrc;
    this.locate([floor], renewed);
  }

  override close(): void {
    this.session?.stop();
    super.close();
    this.home.pool.give(this.#ports);
  }

  protected ports(): readonly Port[] {
    return [this.#port];
  }

  protected onPacket(_port: Port, bytes: Buffer, source: Endpoint): void {
    contain(this.#context, this.activity, () => {
      const activityOf = ({ type }: Message): string =>
        (type === 'Acknowledge' ? this.session?.activity : undefined) ?? this.activity;
      const received = this.channel.receive(bytes, source, activityOf);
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
      else this.drop('unexpected-mcpc');
    }
    if (messages.length === 0 || this.closed) return;
    if (this.call === undefined) {
      this.drop('no-call');
      return;
    }
    this.call.onFloor(this, {
      ...received,
      messages,
      whole: received.whole && messages.length === received.messages.length,
    });
  }
}
