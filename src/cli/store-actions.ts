import { loadConfig } from '../config/load.js';
import { UsageError } from '../runtime/errors.js';
import { readBackup, writeBackup } from '../store/backup-file.js';
import { damageReport } from '../store/damage.js';
import type { Maintenance, StoredRecord } from '../store/maintenance.js';
import { openForMaintenance } from '../store/open.js';
import { DURABLE_COLLECTIONS } from '../store/records.js';

function say(line: string): void {
  process.stdout.write(`${line}\n`);
}

function tally(records: readonly StoredRecord[]): string {
  const count = (name: string): number => records.filter(({ collection }) => collection === name).length;
  return `${records.length} records (${DURABLE_COLLECTIONS.map((name) => `${name} ${count(name)}`).join(', ')})`;
}

async function withStore(file: string, work: (store: Maintenance) => Promise<void>): Promise<void> {
  const store = await openForMaintenance(await loadConfig(file));
  try {
    await work(store);
  } finally {
    store.close();
  }
}

export function checkStore({ config }: { config: string }): Promise<void> {
  return withStore(config, async (store) => {
    const warning = await store.tryOut?.();
    if (warning !== undefined) say(`warning: ${warning}`);
    const { exists, records, faults } = await store.read();
    if (faults.length > 0) throw damageReport(store.place, faults);
    say(exists ? `${store.place} is whole: ${tally(records)}` : `${store.place} has not been written to yet`);
  });
}

export function backUpStore(
  path: string,
  { config, salvage }: { config: string; salvage?: boolean },
): Promise<void> {
  return withStore(config, async (store) => {
    const { exists, records, faults } = await store.read();
    // A wrong path or prefix must not put an empty backup in the place of a good one.
    if (!exists)
      throw new UsageError(`${store.place} has not been written to yet, so there is nothing to back up`);
    if (faults.length > 0 && !salvage) throw damageReport(store.place, faults);
    await writeBackup(path, records);
    for (const fault of faults) say(`not salvaged: ${fault}`);
    say(`wrote ${tally(records)} to ${path}`);
    if (faults.length > 0)
      say('Changes may be missing from it, so a user who logged off may be bound again.');
  });
}

export async function restoreStore(
  path: string,
  { config, replace }: { config: string; replace?: boolean },
): Promise<void> {
  const records = await readBackup(path);
  await withStore(config, async (store) => {
    if (!replace) {
      const found = await store.read();
      const obstacle = found.faults.length > 0 ? 'is damaged' : `already holds ${tally(found.records)}`;
      if (found.faults.length > 0 || found.records.length > 0) {
        throw new UsageError(`${store.place} ${obstacle}. Give --replace to put the backup in its place`);
      }
    }
    const aside = await store.replace(records);
    say(`restored ${tally(records)} to ${store.place}`);
    if (aside !== undefined) say(`What was there before is kept in ${aside}`);
  });
}
