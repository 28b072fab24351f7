/** Chooses each leg's address and ports, and has the planes bind them. */
import { setImmediate } from 'node:timers/promises';
import { PORTS_FOR_A_LEG } from '../../config/media-ports.js';
import type { MediaConfig } from '../../config/sections/media.js';
import { known, type Outcome } from '../plane/commands.js';
import type { MediaAddress, Network } from '../ports/network.js';
import { PortPool, blockOf, portsOfBlock, type LegPorts } from '../ports/port-pool.js';
import type { PortQueues, PortRecord } from '../ports/port-record.js';
import { PortsExhausted } from '../relay.js';
import type { Planes } from './planes.js';

/** With nothing else free, one request tries again this many of the blocks that another program held. */
const BUSY_RETRIES = 16;

/** Three ports that the planes have bound. */
export interface BoundBlock extends LegPorts {
  /** The number that the planes know its leg by. */
  readonly leg: number;
  readonly own: MediaAddress;
  speechThread: number;
  /** Those of its speech sockets that another thread can take over: speech's, then RTCP's. */
  descriptors: readonly number[];
}

type BindOutcome = Extract<Outcome, readonly ['bound' | 'not-bound', ...unknown[]]>;

class PortBusy extends PortsExhausted {}

function refusalOf(reason: string, code: string | undefined): PortsExhausted {
  const hint = code === 'EMFILE' || code === 'ENFILE' ? '; raise the limit on open files' : '';
  const Refusal = code === 'EADDRINUSE' || code === 'EACCES' ? PortBusy : PortsExhausted;
  return new Refusal(`a media port cannot be opened: ${reason}${hint}`);
}

export interface PortBinderOptions {
  readonly range: MediaConfig['ports'];
  readonly network: Network;
  readonly planes: Planes;
  readonly record: PortRecord;
  /** What the record held at start. */
  readonly lastQueues: PortQueues;
}

export class PortBinder {
  readonly #options: PortBinderOptions;
  readonly #pools: ReadonlyMap<string, PortPool>;
  readonly #binding = new Map<number, (outcome: BindOutcome) => void>();
  #lastLeg = 0;
  #closed = false;

  constructor(options: PortBinderOptions) {
    const { range, network, lastQueues } = options;
    this.#options = options;
    this.#pools = new Map(
      network.addresses.map(({ address }) => [address, new PortPool(range, lastQueues[address])]),
    );
  }

  /** Counts ports, or blocks, over these addresses. */
  sum(addresses: readonly MediaAddress[], of: 'total' | 'freeBlocks' | 'busyBlocks'): number {
    const pools = new Set(addresses.map((own) => this.#poolOf(own)));
    return [...pools].reduce((sum, pool) => sum + pool[of], 0);
  }

  /** The next block of the address that has most free. Rejects with `PortsExhausted`. */
  async bindAny(addresses: readonly MediaAddress[]): Promise<BoundBlock> {
    let retries = Math.min(BUSY_RETRIES, this.sum(addresses, 'busyBlocks'));
    for (;;) {
      const room = (own: MediaAddress): number =>
        this.#poolOf(own).freeBlocks + Math.sign(this.#poolOf(own).busyBlocks) / 2;
      const own = addresses.reduce((best, other) => (room(other) > room(best) ? other : best));
      const pool = this.#poolOf(own);
      const block = pool.freeBlocks > 0 || retries-- > 0 ? pool.take() : undefined;
      if (block === undefined)
        throw new PortsExhausted(
          `no media ports are free on ${addresses.map((one) => one.address).join(', ')}`,
        );
      try {
        return await this.#bind(own, block);
      } catch (error) {
        if (!(error instanceof PortBusy)) throw error;
        // A long run of busy ports must not stall the calls in progress.
        await setImmediate();
      }
    }
  }

  /** Rejects with `PortsExhausted`. */
  async bindExactly(own: MediaAddress, ports: LegPorts): Promise<BoundBlock> {
    const block = blockOf(ports);
    if (!this.#poolOf(own).takeExactly(block))
      throw new PortsExhausted(`media port ${block} is in use, or is no longer a leg's place in media.ports`);
    return this.#bind(own, block);
  }

  /** Has the planes close the ports, and puts them at the back of the queue. Call it once. */
  release(bound: BoundBlock, state: 'free' | 'busy' = 'free'): void {
    const { planes } = this.#options;
    if (this.#closed) return;
    planes.toSpeech(bound.speechThread, ['close-leg', bound.leg]);
    planes.toFloor(['close-leg', bound.leg]);
    this.#mark(bound, 0);
    this.#poolOf(bound.own).give(blockOf(bound), state);
  }

  hear(outcome: BindOutcome): void {
    this.#binding.get(outcome[1])?.(outcome);
  }

  /** The planes close their own sockets as they end. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const [leg, settle] of this.#binding)
      settle(['not-bound', leg, 'the media relay has closed', undefined]);
    await this.#options.record.close();
  }

  #poolOf({ address }: MediaAddress): PortPool {
    return known(this.#pools, address);
  }

  #mark(bound: BoundBlock, held: 0 | 1): void {
    const block = blockOf(bound);
    known(this.#options.network.boundPorts, bound.own.address).fill(held, block, block + PORTS_FOR_A_LEG);
  }

  #bind(own: MediaAddress, block: number): Promise<BoundBlock> {
    if (this.#closed) return Promise.reject(new PortsExhausted('the media relay has closed'));
    const { planes, record } = this.#options;
    const leg = ++this.#lastLeg;
    const { speechPort, floorPort } = portsOfBlock(block);
    const speechThread = Math.floor(block / PORTS_FOR_A_LEG) % planes.speechThreads;
    const bound: BoundBlock = { leg, own, speechPort, floorPort, speechThread, descriptors: [] };
    record.update(() =>
      Object.fromEntries([...this.#pools].map(([address, pool]) => [address, pool.queue()])),
    );
    return new Promise((resolve, reject) => {
      let [planesToAnswer, refusal] = [2, undefined as PortsExhausted | undefined];
      this.#binding.set(leg, (outcome) => {
        if (outcome[0] === 'not-bound') refusal = refusalOf(outcome[2], outcome[3]);
        else if (outcome[2].length > 0) bound.descriptors = outcome[2];
        if (--planesToAnswer > 0 && !this.#closed) return;
        this.#binding.delete(leg);
        if (refusal) {
          this.release(bound, refusal instanceof PortBusy ? 'busy' : 'free');
          reject(refusal);
          return;
        }
        this.#mark(bound, 1);
        resolve(bound);
      });
      planes.toSpeech(speechThread, ['bind', leg, own.address, [speechPort, speechPort + 1]]);
      planes.toFloor(['bind', leg, own.address, [floorPort]]);
    });
  }
}
