/** The media relay on a thread of its own, where neither signalling nor its garbage collection holds up a packet. */
import { Worker } from 'node:worker_threads';
import { PORTS_FOR_A_LEG } from '../../config/sections/media.js';
import type { Dialect } from '../../dialect/dialect.js';
import { UsageError } from '../../runtime/errors.js';
import type { Emit } from '../../telemetry/events.js';
import {
  PortsExhausted,
  type Bridge,
  type BridgeOptions,
  type Connector,
  type LegOptions,
  type MediaLeg,
  type MediaRelay,
  type RelayStats,
} from '../relay.js';
import type { RelayOptions } from '../udp-relay.js';
import { Outbox, SHARED, type Command, type Report, type Start } from './mail.js';
import { BridgeProxy, LegProxy, type Link } from './proxies.js';

/** Nearly all that the relay allocates is dead at once. A small space for it stays in the cache and is quick to clear. */
const YOUNG_GENERATION_MB = 6;

interface Promised<T> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

function own(leg: MediaLeg): LegProxy {
  if (!(leg instanceof LegProxy)) throw new TypeError('expected a leg that this relay opened');
  return leg;
}

export class ThreadedRelay implements MediaRelay {
  /** Settles if the thread ends unasked, as on running out of memory. No leg outlives it. */
  readonly lost: Promise<void>;
  readonly #emit: Emit;
  readonly #link: Link;
  readonly #shared = new Float64Array(new SharedArrayBuffer(SHARED.length * Float64Array.BYTES_PER_ELEMENT));
  readonly #dialects = new Map<Dialect, number>();
  readonly #opening = new Map<number, Promised<MediaLeg>>();
  readonly #starting: Promised<ThreadedRelay>;
  readonly #exited: Promise<void>;
  #portsTotal = 0;
  #closed = false;

  /** Rejects as `startRelay` does. The thread keeps the system's time. */
  static start(options: Pick<RelayOptions, 'config' | 'emit'>): Promise<ThreadedRelay> {
    return new Promise((resolve, reject) => new ThreadedRelay(options, { resolve, reject }));
  }

  private constructor(
    { config, emit }: Pick<RelayOptions, 'config' | 'emit'>,
    starting: Promised<ThreadedRelay>,
  ) {
    const { media, interfaces, timers, state, directory } = config;
    const workerData: Start = {
      config: { media, interfaces, timers, state, directory },
      shared: this.#shared,
    };
    const worker = new Worker(new URL(import.meta.resolve('./worker.js')), {
      workerData,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
    const outbox = new Outbox<Command>((commands) => worker.postMessage(commands));
    this.#emit = emit;
    this.#starting = starting;
    this.#link = { outbox, legs: new Map(), bridges: 0, serial: 0 };
    this.#exited = new Promise((resolve) => worker.once('exit', () => resolve()));
    let error: unknown;
    worker.on('error', (cause) => (error = cause));
    this.lost = new Promise((resolve) =>
      worker.once('exit', () => {
        if (this.#closed) return;
        starting.reject(error ?? new Error("the media relay's thread ended as it started"));
        emit({ type: 'notice', level: 'error', message: "the media relay's thread has ended", error });
        void this.close();
        resolve();
      }),
    );
    worker.on('message', (reports: Report[]) => {
      this.#shared[SHARED.reportsRead] = (this.#shared[SHARED.reportsRead] ?? 0) + reports.length;
      for (const report of reports) {
        try {
          this.#read(report);
        } catch (fault) {
          emit({ type: 'notice', level: 'error', message: 'floor control failed', error: fault });
        }
      }
    });
  }

  openLeg({ dialect, ...options }: LegOptions): Promise<MediaLeg> {
    if (this.#closed) return Promise.reject(new PortsExhausted('the media relay has closed'));
    const { outbox } = this.#link;
    let dialectId = this.#dialects.get(dialect);
    if (dialectId === undefined) {
      this.#dialects.set(dialect, (dialectId = this.#dialects.size));
      outbox.push(['dialect', dialectId, dialect]);
    }
    const id = ++this.#link.serial;
    outbox.push(['open', id, dialectId, options]);
    return new Promise((resolve, reject) => this.#opening.set(id, { resolve, reject }));
  }

  bridge(client: MediaLeg, server: MediaLeg, options: BridgeOptions): Bridge {
    return new BridgeProxy(this.#link, own(client), own(server), options);
  }

  connector(client: MediaLeg): Connector {
    return own(client);
  }

  stats(): RelayStats {
    const { legs, bridges } = this.#link;
    return {
      legs: legs.size,
      bridges,
      portsInUse: (legs.size + this.#opening.size) * PORTS_FOR_A_LEG,
      portsTotal: this.#portsTotal,
      speechPackets: this.#shared[SHARED.speechPackets] ?? 0,
      floorMessages: this.#shared[SHARED.floorMessages] ?? 0,
    };
  }

  close(): Promise<void> {
    if (this.#closed) return this.#exited;
    this.#closed = true;
    for (const leg of this.#link.legs.values()) leg.close();
    for (const opening of this.#opening.values())
      opening.reject(new PortsExhausted('the media relay has closed'));
    this.#opening.clear();
    this.#link.outbox.push(['close']);
    return this.#exited;
  }

  #read(report: Report): void {
    switch (report[0]) {
      case 'started':
        this.#portsTotal = report[1];
        this.#starting.resolve(this);
        break;
      case 'not-started':
        this.#starting.reject(new UsageError(report[1]));
        break;
      case 'opened':
        this.#opened(report[1])?.resolve(new LegProxy(this.#link, report[1], report[2]));
        break;
      case 'not-opened':
        this.#opened(report[1])?.reject(new PortsExhausted(report[2]));
        break;
      case 'connected':
        this.#link.legs.get(report[1])?.onResult(report[2], report[3]);
        break;
      case 'floor':
        this.#emit({ ...report[1], bytes: Buffer.from(report[1].bytes, 'latin1') });
        break;
      case 'event':
        this.#emit(report[1]);
        break;
    }
  }

  #opened(leg: number): Promised<MediaLeg> | undefined {
    const opening = this.#opening.get(leg);
    this.#opening.delete(leg);
    return opening;
  }
}
