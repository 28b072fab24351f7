/**
 * State that outlives a request. Each node holds all of it in memory, so a read never waits and, while the store is
 * away, gives the last known state. Only writes reach the disk or Redis.
 */
import type { Live } from './live.js';
import type { CollectionName, Records } from './records.js';

/** A write could not be made now. If it timed out it may still take effect, and is then announced like any other. */
export class StoreUnavailable extends Error {
  override readonly name = 'StoreUnavailable';
}

export type ChangeListener<T> = (key: string, value: T | undefined, previous: T | undefined) => void;

export interface Collection<T> {
  get(key: string): T | undefined;
  entries(): Iterable<readonly [string, T]>;
  /**
   * Replaces a record with what `change` makes of it, atomically across nodes, and gives the result once it is stored.
   * `change` may run more than once. It gives `undefined` to delete, gives its argument to write nothing, and may throw.
   */
  update(key: string, change: (current: T | undefined) => T | undefined): Promise<T | undefined>;
  /** Runs for a change made on any node, including what was missed while the store was away. Gives a remover. */
  onChange(listener: ChangeListener<T>): () => void;
}

export type Collections = { readonly [Name in CollectionName]: Collection<Records[Name]> };

/** What a node tells the others of itself, such as where it can be reached. */
export type NodeCard = Readonly<Record<string, string>>;

export interface Store extends Collections {
  readonly kind: 'embedded' | 'redis';
  /** Whether writes can be made now. */
  readonly available: boolean;
  /** Why they cannot, for the operator. */
  readonly trouble: string | undefined;
  /** Names this run of this process. */
  readonly node: string;
  /** The live nodes, this one included. While the store is away, those last known. */
  readonly nodes: ReadonlyMap<string, NodeCard>;
  /** Random, and the same on every live node. */
  readonly secret: Buffer;
  readonly live: Live;
  describeNode(card: NodeCard): void;
  /** Gives a second opinion on nodes that the store no longer hears. The calls of one that is alive are left to it. */
  vouchFor(isAlive: (node: string) => boolean): void;
  /** Runs when a node joins, leaves, dies or changes its card. Gives a remover. */
  onNodesChange(listener: () => void): () => void;
  /** Runs when the store is back and memory has caught up with it: the time to retry writes. Gives a remover. */
  onResync(listener: () => void): () => void;
  /**
   * True for the first claim of `key` within `lifetimeMs`, on any node. It never rejects: while the store is away,
   * only this node's claims count.
   */
  claim(key: string, lifetimeMs: number): Promise<boolean>;
  /** Waits for the writes under way. Safe to repeat. */
  close(): Promise<void>;
}
