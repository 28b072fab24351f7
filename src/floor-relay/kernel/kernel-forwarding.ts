/**
 * Has nftables forward established speech. It runs on signalling's thread, so that a limit, a hold or a call's end is
 * in force in the kernel before signalling acknowledges it.
 */
import type { Side } from '../../mcptt/call.js';
import { formatHostPort } from '../../runtime/address.js';
import type { Timer } from '../../runtime/clock.js';
import { UsageError, describeError } from '../../runtime/errors.js';
import type { Outcome, Send, SpeechCommand } from '../plane/commands.js';
import { familyOf, isUnspecified } from '../ports/addresses.js';
import type { Network } from '../ports/network.js';
import type { RelayOptions } from '../relay.js';
import { IS_KNOWN_LINUX } from '../sockets/libc.js';
import { KernelStream } from './kernel-stream.js';
import { deletionText, rulesetText, runNft, tableName } from './ruleset.js';
import { StreamTable, type Entry } from './stream-table.js';

/** The last process's entries that no restored call has claimed by then belong to calls that are over. */
const CLAIM_WITHIN_MS = 5000;
const REPAIR_EVERY_MS = 10_000;

/** One bridge's entries. */
export interface KernelBridge {
  readonly forwarding: boolean;
  /** Removes them, and voids the speech plane's offers that are on their way. */
  reset(): void;
  close(): void;
}

interface BridgeState {
  readonly id: number;
  readonly toSpeech: Send<SpeechCommand>;
  readonly streams: Map<Side, KernelStream>;
  resets: number;
}

export class KernelForwarding {
  readonly #options: RelayOptions;
  readonly #families: readonly (4 | 6)[];
  readonly #table: StreamTable;
  readonly #bridges = new Map<number, BridgeState>();
  /** The last process's entries, under each of the gateway's two ports in them. */
  readonly #inherited = new Map<string, Entry[]>();
  readonly #unclaimed = new Set<Entry>();
  #claimTimer: Timer | undefined;
  #repairing: Promise<void> | undefined;
  #nextRepair = -Infinity;

  private constructor(options: RelayOptions, families: readonly (4 | 6)[]) {
    this.#options = options;
    this.#families = families;
    this.#table = new StreamTable(tableName(options.config.media));
  }

  /** Throws `UsageError`, with the reason, if this host cannot forward. */
  static async start(options: RelayOptions, { addresses }: Network): Promise<KernelForwarding> {
    let kernel: KernelForwarding | undefined;
    try {
      if (!IS_KNOWN_LINUX) throw new Error('it needs Linux on x86-64 or ARM64');
      const unfit = addresses.find(({ address }) => isUnspecified(address) || address.includes('%'));
      if (unfit)
        throw new Error(`${unfit.key}.address must be one address with no scope, not ${unfit.address}`);
      kernel = new KernelForwarding(options, [...new Set(addresses.map(({ address }) => familyOf(address)))]);
      await kernel.#load();
      kernel.#inherit();
      return kernel;
    } catch (error) {
      if (kernel) kernel.#table.close();
      throw new UsageError(`media.kernel: speech cannot be forwarded in the kernel: ${describeError(error)}`);
    }
  }

  get hasInherited(): boolean {
    return this.#unclaimed.size > 0;
  }

  open(id: number, toSpeech: Send<SpeechCommand>): KernelBridge {
    const bridge: BridgeState = { id, toSpeech, streams: new Map(), resets: 0 };
    const removeAll = (): void => {
      for (const side of bridge.streams.keys()) this.#remove(bridge, side);
    };
    this.#bridges.set(id, bridge);
    return {
      get forwarding() {
        return bridge.streams.size > 0;
      },
      reset() {
        removeAll();
        toSpeech(['kernel-reset', id, ++bridge.resets]);
      },
      close: () => {
        removeAll();
        this.#bridges.delete(id);
      },
    };
  }

  hear([, id, side, resets, route]: Extract<Outcome, readonly ['kernel-route', ...unknown[]]>): void {
    const bridge = this.#bridges.get(id);
    if (bridge?.resets !== resets) return;
    if (route === undefined) {
      this.#remove(bridge, side);
      return;
    }
    const onCount = (packets: number): void =>
      bridge.toSpeech(['kernel-count', id, side, packets, false], true);
    const onFault = (error: unknown): void => {
      this.#remove(bridge, side);
      this.#repair(error);
    };
    try {
      const replaced = this.#take(bridge, side);
      if (replaced > 0) onCount(replaced);
      bridge.streams.set(
        side,
        new KernelStream(this.#table, route, this.#options.clock, { onCount, onFault }),
      );
    } catch (error) {
      onFault(error);
    }
  }

  /** Removes the last process's entries that use this speech port. */
  dropInherited(address: string, port: number): void {
    if (!this.hasInherited) return;
    for (const entry of this.#inherited.get(formatHostPort(address, port)) ?? []) this.#drop(entry);
  }

  /** Entries that are still in use stay. If there are none, the table goes too. */
  async close(): Promise<void> {
    const streams = [...this.#bridges.values()].flatMap((bridge) => [...bridge.streams.values()]);
    for (const stream of streams) stream.leave();
    for (const bridge of this.#bridges.values()) bridge.streams.clear();
    const inUse = streams.length > 0 || this.hasInherited;
    this.#bridges.clear();
    this.#unclaimed.clear();
    this.#claimTimer?.cancel();
    this.#table.close();
    await this.#repairing;
    if (inUse) return;
    const { media } = this.#options.config;
    // An empty table that is left behind does no harm.
    await runNft(this.#families.map((family) => deletionText(media, family)).join('')).catch(() => undefined);
  }

  #load(): Promise<void> {
    return runNft(this.#families.map((family) => rulesetText(this.#options.config.media, family)).join(''));
  }

  #inherit(): void {
    for (const route of this.#families.flatMap((family) => this.#table.list(family))) {
      const entry = this.#table.entryFor(route);
      this.#unclaimed.add(entry);
      for (const { address, port } of [route.arrivesAt, route.leavesFrom]) {
        const key = formatHostPort(address, port);
        this.#inherited.set(key, [...(this.#inherited.get(key) ?? []), entry]);
      }
    }
    if (!this.hasInherited) return;
    this.#claimTimer = this.#options.clock.after(CLAIM_WITHIN_MS, () => {
      for (const entry of this.#unclaimed) this.#drop(entry);
      this.#inherited.clear();
    });
  }

  #drop(entry: Entry): void {
    if (this.#unclaimed.delete(entry)) this.#removing(() => this.#table.remove(entry));
  }

  /** Removes one side's entry, if it has one. Gives the packets not yet reported. */
  #take({ streams }: BridgeState, side: Side): number {
    const stream = streams.get(side);
    streams.delete(side);
    return stream ? this.#removing(() => stream.remove()) : 0;
  }

  #remove(bridge: BridgeState, side: Side): void {
    bridge.toSpeech(['kernel-count', bridge.id, side, this.#take(bridge, side), true]);
  }

  /** An entry that has expired, or gone with its table, needs no removing. */
  #removing(remove: () => number): number {
    try {
      return remove();
    } catch (error) {
      const message = `the kernel may go on forwarding a call's speech until its entry expires: ${describeError(error)}`;
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT')
        this.#options.emit({ type: 'notice', level: 'error', message });
      return 0;
    }
  }

  /** A firewall's reload may flush every table. Speech then crosses in the process until this one is back. */
  #repair(error: unknown): void {
    const { clock, emit } = this.#options;
    if (clock.elapsed() < this.#nextRepair) return;
    this.#nextRepair = clock.elapsed() + REPAIR_EVERY_MS;
    const warn = (message: string): void => emit({ type: 'notice', level: 'warn', message });
    warn(`the kernel has lost or refused a stream, so its table is loaded again: ${describeError(error)}`);
    this.#repairing = this.#load().catch((fault: unknown) =>
      warn(`speech is not forwarded in the kernel: ${describeError(fault)}`),
    );
  }
}
