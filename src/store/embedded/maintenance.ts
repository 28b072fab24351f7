import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { UsageError } from '../../runtime/errors.js';
import { checkFormat } from '../format.js';
import { splitPath } from '../live-records.js';
import { checkJson, type Maintenance, type StoredRecord } from '../maintenance.js';
import { isDurable } from '../records.js';
import { explainFolderFault, FORMAT_KEY, isLocked, StoreFolder } from './folder.js';
import { inspectFolder } from './inspection.js';

export function maintainFolder(path: string): Maintenance {
  const place = `the store in ${path}`;
  const explain = (error: unknown): never => {
    throw explainFolderFault(error, path);
  };

  const read: Maintenance['read'] = async () => {
    const { rows, faults } = await inspectFolder(path);
    const format = rows.get(FORMAT_KEY);
    if (format !== undefined || (rows.size > 0 && faults.length === 0)) checkFormat(format ?? '', place);
    const records = [...rows].flatMap(([name, json]): StoredRecord[] => {
      const [collection, key] = splitPath(name);
      return isDurable(collection) ? [{ collection, key, json }] : [];
    });
    return checkJson({ exists: rows.size > 0 || faults.length > 0, records, faults });
  };

  /** The new store is complete before it takes the place of the old, which is kept. */
  const replace: Maintenance['replace'] = async (records) => {
    const exists = existsSync(path);
    if (exists && (await isLocked(path))) throw new UsageError(`${place} is in use. Stop its gateway first`);
    const fresh = new StoreFolder(`${path}.new`);
    await rm(fresh.path, { recursive: true, force: true });
    try {
      await fresh.write(records.map(({ collection, key, json }) => [`${collection}/${key}`, json]));
    } finally {
      await fresh.close();
    }
    const aside = `${path}.before-${new Date().toISOString().replace(/[-:.]/g, '')}`;
    if (exists) await rename(path, aside);
    await rename(fresh.path, path);
    return exists ? aside : undefined;
  };

  return {
    place,
    read: () => read().catch(explain),
    replace: (records) => replace(records).catch(explain),
    close: () => undefined,
  };
}
