/** The relay as signalling holds it. Each call becomes commands to the two planes, wherever they run. */
import { resolve } from 'node:path';
import { PORTS_FOR_A_LEG } from '../../config/media-ports.js';
import type { TimersConfig } from '../../config/sections/timers.js';
import type { Dialect } from '../../dialect/dialect.js';
import type { LocalMedia } from '../../mcptt/media-description.js';
import { randomUint32 } from '../../runtime/random.js';
import type { Emit } from '../../telemetry/events.js';
import { KernelForwarding } from '../kernel/kernel-forwarding.js';
import type { Outcome } from '../plane/commands.js';
import { checkAddresses } from '../ports/check-addresses.js';
import { newIceCredentials } from '../ports/ice-lite.js';
import { Network, type MediaAddress } from '../ports/network.js';
import { PortRecord } from '../ports/port-record.js';
import {
  PortsExhausted,
  type Bridge,
  type BridgeOptions,
  type Connector,
  type FloorKey,
  type LegOptions,
  type MediaLeg,
  type MediaRelay,
  type RelayOptions,
  type RelayStats,
  type SavedLeg,
} from '../relay.js';
import { BridgeController, type BridgeOwner } from './bridge-controller.js';
import { LastEvents } from './last-events.js';
import { LegController, controllerOf, type LegOwner } from './leg-controller.js';
import type { Planes } from './planes.js';
import { PortBinder, type BoundBlock } from './port-binder.js';
import { SparePorts } from './spare-ports.js';

export interface RunningPlanes extends Planes, Pick<MediaRelay, 'lost'> {
  /** Whether binding ports means waiting for another thread. */
  readonly threaded: boolean;
  relayed(): Pick<RelayStats, 'speechPackets' | 'floorMessages'>;
  /** Settles once the planes have ended, after their `close`. */
  readonly ended: Promise<unknown>;
}

export type StartPlanes = (network: Network, hear: (outcome: Outcome) => void) => Promise<RunningPlanes>;

interface Parts {
  readonly network: Network;
  readonly planes: RunningPlanes;
  readonly binder: PortBinder;
  readonly kernel: KernelForwarding | undefined;
}

export class RelayController implements MediaRelay, LegOwner, BridgeOwner {
  readonly planes: RunningPlanes;
  readonly kernel: KernelForwarding | undefined;
  readonly lost: Promise<void>;
  readonly emitInOrder: Emit;
  readonly #options: RelayOptions;
  readonly #network: Network;
  readonly #binder: PortBinder;
  readonly #portsTotal: number;
  readonly #lastEvents: LastEvents;
  readonly #spares = new Map<readonly MediaAddress[], SparePorts>();
  readonly #dialects = new Map<Dialect, number>();
  readonly #legs = new Map<number, LegController>();
  #opening = 0;
  #bridges = 0;
  #lastBridge = 0;
  #closed: Promise<void> | undefined;

  private constructor(options: RelayOptions, { network, planes, binder, kernel }: Parts) {
    this.kernel = kernel;
    this.planes = planes;
    this.#options = options;
    this.#network = network;
    this.#binder = binder;
    // An address that no interface takes its media from has no ports to count.
    const names = Object.keys(options.config.interfaces);
    const used = (names.length > 0 ? names : ['']).flatMap((name) => network.addressesOf(name));
    this.#portsTotal = binder.sum(used, 'total');
    this.#lastEvents = new LastEvents(options.emit, options.clock);
    this.emitInOrder = this.#lastEvents.emit;
    this.lost = planes.lost.then(() => void this.close());
  }

  /** Throws `UsageError` if a media address is not this host's, the SRTCP index file cannot be read, or the kernel cannot forward. */
  static async start(options: RelayOptions, startPlanes: StartPlanes): Promise<MediaRelay> {
    const { config, clock, emit } = options;
    const network = new Network(config);
    await checkAddresses(network, config.media, emit);
    const record = new PortRecord(resolve(config.directory, config.state.directory), clock);
    const lastQueues = await record.read();
    const kernel = config.media.kernel ? await KernelForwarding.start(options, network) : undefined;
    const planes = await startPlanes(network, (outcome) => relay.#hear(outcome)).catch(
      async (error: unknown) => {
        await kernel?.close();
        throw error;
      },
    );
    const binder = new PortBinder({ range: config.media.ports, network, planes, record, lastQueues });
    const relay: RelayController = new RelayController(options, { network, planes, binder, kernel });
    return relay;
  }

  async openLeg(options: LegOptions): Promise<MediaLeg> {
    const addresses = this.#network.addressesOf(options.interface);
    const ports = this.#spareOf(addresses) ?? (await this.#whileOpening(this.#binder.bindAny(addresses)));
    const { own, speechPort, floorPort } = ports;
    this.kernel?.dropInherited(own.address, speechPort);
    const [floorSsrc, ice] = [randomUint32() || 1, newIceCredentials()];
    return this.#open(ports, { address: own.advertise, speechPort, floorPort, floorSsrc, ice }, options);
  }

  async reopenLeg(saved: SavedLeg, options: LegOptions, keys: readonly FloorKey[] = []): Promise<MediaLeg> {
    const version: number = saved.version;
    if (version !== 1) throw new PortsExhausted(`the leg was saved in format ${version}, by a later release`);
    const { address, local } = saved;
    const own = this.#network
      .addressesOf(options.interface)
      .find((one) => one.address === address && one.advertise === local.address);
    if (own === undefined)
      throw new PortsExhausted(
        `${local.address} is no longer a media address of interface ${options.interface}`,
      );
    const leg = this.#open(await this.#whileOpening(this.#binder.bindExactly(own, local)), local, options);
    leg.restore(saved, keys);
    return leg;
  }

  bridge(client: MediaLeg, server: MediaLeg, options: BridgeOptions): Bridge {
    const legs = { client: controllerOf(client), server: controllerOf(server) };
    return new BridgeController(this, ++this.#lastBridge, legs, options);
  }

  connector(client: MediaLeg): Connector {
    return controllerOf(client);
  }

  setTimers(timers: TimersConfig): void {
    this.planes.toFloor(['set-timers', timers]);
  }

  stats(): RelayStats {
    return {
      legs: this.#legs.size,
      bridges: this.#bridges,
      portsInUse: (this.#legs.size + this.#opening) * PORTS_FOR_A_LEG,
      portsTotal: this.#portsTotal,
      ...this.planes.relayed(),
    };
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  onLegClosed(leg: LegController): void {
    this.#legs.delete(leg.id);
    this.#binder.release(leg.ports);
  }

  onBridgeOpened(id: number, activity: string): void {
    this.#bridges++;
    this.#lastEvents.bridgeOpened(id, activity);
  }

  onBridgeClosed(): void {
    this.#bridges--;
  }

  async #close(): Promise<void> {
    const { planes } = this;
    for (const spares of this.#spares.values()) spares.close();
    // The kernel's entries for calls that have not ended stay, for the next process to take over.
    const closing = [this.#binder.close(), this.kernel?.close()];
    for (const leg of this.#legs.values()) leg.close();
    for (let thread = 0; thread < planes.speechThreads; thread++) planes.toSpeech(thread, ['close']);
    planes.toFloor(['close']);
    await Promise.all([planes.ended, ...closing]);
    this.#lastEvents.close();
  }

  #hear(outcome: Outcome): void {
    switch (outcome[0]) {
      case 'bound':
      case 'not-bound':
        this.#binder.hear(outcome);
        break;
      case 'kernel-route':
        this.kernel?.hear(outcome);
        break;
      case 'bridge-closed':
        this.#lastEvents.planeClosed(outcome[1]);
        break;
      default:
        this.#legs.get(outcome[1])?.hear(outcome);
    }
  }

  #spareOf(addresses: readonly MediaAddress[]): BoundBlock | undefined {
    if (!this.planes.threaded || this.#closed) return undefined;
    const spares =
      this.#spares.get(addresses) ?? new SparePorts(this.#binder, addresses, this.#options.clock);
    this.#spares.set(addresses, spares);
    return spares.take();
  }

  /** Ports that are being bound count as in use. */
  async #whileOpening(binding: Promise<BoundBlock>): Promise<BoundBlock> {
    this.#opening++;
    try {
      return await binding;
    } finally {
      this.#opening--;
    }
  }

  #open(ports: BoundBlock, local: LocalMedia, options: LegOptions): LegController {
    if (this.#closed) throw new PortsExhausted('the media relay has closed');
    const { side, activity, peer, signallingAddress, behindNat } = options;
    const forPlanes = { side, activity, peer, signallingAddress, behindNat, advertise: local.address };
    const leg = new LegController(this, ports, local, forPlanes, this.#numberOf(options.dialect));
    this.#legs.set(leg.id, leg);
    return leg;
  }

  #numberOf(dialect: Dialect): number {
    let id = this.#dialects.get(dialect);
    if (id === undefined) {
      this.#dialects.set(dialect, (id = this.#dialects.size));
      this.planes.toFloor(['dialect', id, dialect]);
    }
    return id;
  }
}
