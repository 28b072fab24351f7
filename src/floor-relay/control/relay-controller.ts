/** The relay as signalling holds it. Each call becomes commands to the two planes, wherever they run. */
import { PORTS_FOR_A_LEG } from '../../config/media-ports.js';
import type { Dialect } from '../../dialect/dialect.js';
import type { Outcome } from '../plane/commands.js';
import type { SharedCounter } from '../plane/shared-counter.js';
import { BridgeController, LegController, type Link, type Planes } from './leg-controller.js';
import {
  PortsExhausted,
  type Bridge,
  type BridgeOptions,
  type Connector,
  type LegOptions,
  type MediaLeg,
  type MediaRelay,
  type Resolvers,
  type RelayStats,
} from '../relay.js';

export interface RunningPlanes extends Planes, Pick<MediaRelay, 'lost'> {
  readonly portsTotal: number;
  readonly speechPackets: SharedCounter;
  readonly floorMessages: SharedCounter;
  /** Settles once both planes have ended, after their `close`. */
  readonly ended: Promise<unknown>;
}

function own(leg: MediaLeg): LegController {
  if (!(leg instanceof LegController)) throw new TypeError('expected a leg that this relay opened');
  return leg;
}

export class RelayController implements MediaRelay {
  readonly lost: Promise<void>;
  readonly #planes: RunningPlanes;
  readonly #link: Link;
  readonly #dialects = new Map<Dialect, number>();
  readonly #opening = new Map<number, Resolvers<MediaLeg>>();
  #closed = false;

  constructor(planes: RunningPlanes) {
    this.#planes = planes;
    this.#link = { planes, legs: new Map(), bridges: 0, serial: 0 };
    this.lost = planes.lost.then(() => void this.close());
  }

  openLeg({ dialect, ...options }: LegOptions): Promise<MediaLeg> {
    if (this.#closed) return Promise.reject(new PortsExhausted('the media relay has closed'));
    let dialectId = this.#dialects.get(dialect);
    if (dialectId === undefined) {
      this.#dialects.set(dialect, (dialectId = this.#dialects.size));
      this.#planes.toFloor(['dialect', dialectId, dialect]);
    }
    const id = ++this.#link.serial;
    const opened = new Promise<MediaLeg>((resolve, reject) => this.#opening.set(id, { resolve, reject }));
    this.#planes.toFloor(['open', id, dialectId, options]);
    return opened;
  }

  bridge(client: MediaLeg, server: MediaLeg, options: BridgeOptions): Bridge {
    return new BridgeController(this.#link, own(client), own(server), options);
  }

  connector(client: MediaLeg): Connector {
    return own(client);
  }

  stats(): RelayStats {
    const { legs, bridges } = this.#link;
    const { portsTotal, speechPackets, floorMessages } = this.#planes;
    return {
      legs: legs.size,
      bridges,
      portsInUse: (legs.size + this.#opening.size) * PORTS_FOR_A_LEG,
      portsTotal,
      speechPackets: speechPackets.value,
      floorMessages: floorMessages.value,
    };
  }

  async close(): Promise<void> {
    if (!this.#closed) {
      this.#closed = true;
      for (const leg of this.#link.legs.values()) leg.close();
      for (const opening of this.#opening.values())
        opening.reject(new PortsExhausted('the media relay has closed'));
      this.#opening.clear();
      this.#planes.toSpeech(['close']);
      this.#planes.toFloor(['close']);
    }
    await this.#planes.ended;
  }

  hear(outcome: Outcome): void {
    switch (outcome[0]) {
      case 'opened':
        this.#opened(outcome[1])?.resolve(new LegController(this.#link, outcome[1], outcome[2]));
        break;
      case 'not-opened':
        this.#opened(outcome[1])?.reject(new PortsExhausted(outcome[2]));
        break;
      case 'connected':
        this.#link.legs.get(outcome[1])?.onResult(outcome[2], outcome[3]);
        break;
    }
  }

  #opened(leg: number): Resolvers<MediaLeg> | undefined {
    const opening = this.#opening.get(leg);
    this.#opening.delete(leg);
    return opening;
  }
}
