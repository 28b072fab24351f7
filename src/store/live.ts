/**
 * Records of what is going on now: sessions, calls and subscriptions. Unlike a `Collection`, each belongs to one node,
 * nobody waits for its write, and it is read only when another process takes over from that node.
 */

export interface LiveCollection<T> {
  /**
   * Notes that a record has changed. `snapshot` runs later, once for any number of changes, and gives plain JSON data,
   * or `undefined` to delete. Changes made in one turn of the event loop are stored together or not at all.
   */
  put(key: string, snapshot: () => T | undefined): void;
  delete(key: string): void;
  /** What the last process on these addresses left, given once. Each record stays stored until it is put or deleted. */
  inherited(): ReadonlyMap<string, T>;
  /** Gives the records of a dead node that nothing replaced, for this node to end. They are no longer stored. */
  onOrphans(listener: (records: ReadonlyMap<string, T>) => void): void;
  /** Another node took this one for dead and ended that record's dialogs, so its owner must end it too. */
  onEndedElsewhere(listener: (key: string) => void): void;
}

export interface Live {
  /** Raise `version` whenever `T` changes so that older records would be misread. Those are then dropped, with a warning. */
  collection<T>(kind: string, version: number): LiveCollection<T>;
  /** Settles if another process has taken over this node's addresses and records. Nothing is stored after that. */
  readonly replaced: Promise<void>;
  /** Writes what is waiting now. False if the store did not take it. */
  flush(): Promise<boolean>;
  /** Writes what is waiting and ignores every later change, so that the next process finds things as they are now. */
  freeze(): Promise<boolean>;
}
