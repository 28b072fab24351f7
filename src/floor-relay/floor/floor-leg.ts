/** One party's floor control port. MCPC goes to its connector, and MCPT to its bridge. */
import type { Dialect } from '../../dialect/dialect.js';
import type { Endpoint } from '../../runtime/address.js';
import { fieldValue, type Message } from '../codec/index.js';
import type { BoundSockets } from '../plane/bound-sockets.js';
import type { FloorRemote, PlaneLegOptions, RemoteChanges } from '../plane/commands.js';
import { contain, type FloorContext } from '../plane/context.js';
import { Leg, type CallListener } from '../plane/leg.js';
import type { Port } from '../ports/port.js';
import { FloorChannel, type Received } from './floor-channel.js';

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
  readonly dialect: Dialect;
  readonly channel: FloorChannel;
  /** The header SSRC that the gateway's SDP asks of the party. */
  readonly ownSsrc: number;
  session: SessionListener | undefined;
  queueing = false;
  /** The party's `mc_floor_ssrc`. */
  wantedSsrc: number | undefined;
  /** The header SSRC of the party's last floor message. */
  partySsrc: number | undefined;
  /** The SSRC of the party's last speech, and the bridge that carried it. */
  spoke: { readonly bridge: number; readonly ssrc: number } | undefined;

  readonly #context: FloorContext;

  constructor(
    bound: BoundSockets,
    options: PlaneLegOptions & Pick<FloorLeg, 'dialect' | 'ownSsrc'>,
    context: FloorContext,
  ) {
    super('floor', bound, options, context);
    this.dialect = options.dialect;
    this.ownSsrc = options.ownSsrc;
    this.#context = context;
    this.channel = new FloorChannel(this.port('floor'), this, context);
  }

  setRemote({ floor, floorParameters }: FloorRemote, changes: RemoteChanges | undefined): void {
    this.queueing = floorParameters?.queueing ?? false;
    this.wantedSsrc = floorParameters?.floorSsrc;
    this.setInUse('floor', floor !== undefined);
    this.locate({ floor }, changes);
  }

  override close(): void {
    this.session?.stop();
    super.close();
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
