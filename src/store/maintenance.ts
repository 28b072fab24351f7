/** A store as the `store` commands see it: all of its records at once, without becoming one of its nodes. */
import type { DurableName } from './records.js';

export interface StoredRecord {
  readonly collection: DurableName;
  readonly key: string;
  readonly json: string;
}

export interface StoreContents {
  /** False if no gateway has written to it. */
  readonly exists: boolean;
  /** Those that could be read. Live records are not among them. */
  readonly records: readonly StoredRecord[];
  readonly faults: readonly string[];
}

/** Each method rejects with a `UsageError`. */
export interface Maintenance {
  /** Names the store for the operator. */
  readonly place: string;
  /** For a server: checks that it allows all that a gateway does. Gives a warning if it works but may lose data. */
  tryOut?(): Promise<string | undefined>;
  /** Changes nothing. */
  read(): Promise<StoreContents>;
  /** Leaves these records and no others. Gives the path at which the old ones are kept, if they are. */
  replace(records: readonly StoredRecord[]): Promise<string | undefined>;
  close(): void;
}

/** Turns each record that is not JSON into a fault. */
export function checkJson(contents: StoreContents): StoreContents {
  const faults = [...contents.faults];
  const records = contents.records.filter(({ collection, key, json }) => {
    try {
      JSON.parse(json);
      return true;
    } catch {
      faults.push(`the record ${collection}/${key} is not JSON`);
      return false;
    }
  });
  return { ...contents, records, faults };
}
