/** What the gateway needs of the host: open files, and a place for its state. */
import { constants, existsSync } from 'node:fs';
import { access, stat, statfs } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import type { Config } from '../../config/schema.js';
import { describeError } from '../../runtime/errors.js';
import { openForMaintenance } from '../../store/open.js';
import { result, type Result } from './result.js';

/** For the store, logs, listeners and Node.js itself. */
const FILES_BESIDES_SOCKETS = 200;
const LEAST_FREE_MB = 100;

/** Each media port in use, and each SIP connection, is an open file. */
export function fileLimit({ media, limits }: Config): Result {
  // Without this, the report looks up the name of every open socket's address.
  const report = Object.assign(process.report, { excludeNetwork: true }).getReport();
  const limit = (report as { userLimits?: { open_files?: { soft: number | string } } }).userLimits?.open_files
    ?.soft;
  const mediaPorts =
    (media.ports.last - media.ports.first + 1) * (1 + (media['more-addresses']?.length ?? 0));
  const needed = mediaPorts + limits.connections + FILES_BESIDES_SOCKETS;
  if (typeof limit !== 'number') return result('ok', 'file limit', 'none');
  const uses = `${mediaPorts} media ports and ${limits.connections} connections`;
  if (limit >= needed) return result('ok', 'file limit', `${limit}, which is enough for ${uses}`);
  const remedy = 'raise it with ulimit -n, or LimitNOFILE under systemd';
  return result('warn', 'file limit', `${limit}, but ${uses} need ${needed}; ${remedy}`);
}

async function stateFolder(path: string): Promise<Result> {
  // The gateway makes the folder, so what counts is the nearest one that is there.
  let existing = path;
  while (!existsSync(existing)) existing = dirname(existing);
  try {
    if (!(await stat(existing)).isDirectory())
      return result('fail', 'state folder', `${existing} is not a folder`);
    await access(existing, constants.W_OK | constants.X_OK);
    const { bavail, bsize } = await statfs(existing);
    const freeMb = Math.floor((bavail * bsize) / 1e6);
    return result(
      freeMb < LEAST_FREE_MB ? 'warn' : 'ok',
      'state folder',
      `${path} can be written, and has ${freeMb} MB free`,
    );
  } catch (error) {
    return result('fail', 'state folder', `${path} cannot be written by this user: ${describeError(error)}`);
  }
}

async function contents(config: Config): Promise<Result> {
  try {
    const opened = await openForMaintenance(config);
    try {
      const warning = await opened.tryOut?.();
      const { exists, records, faults } = await opened.read();
      if (faults.length > 0)
        return result('fail', 'store', `${opened.place} is damaged; mcptt-gateway store check says how`);
      if (warning !== undefined) return result('warn', 'store', warning);
      return result(
        'ok',
        'store',
        `${opened.place} ${exists ? `is whole, with ${records.length} records` : 'is new'}`,
      );
    } finally {
      opened.close();
    }
  } catch (error) {
    return result('fail', 'store', describeError(error));
  }
}

export async function store(config: Config): Promise<Result[]> {
  return [await stateFolder(resolve(config.directory, config.state.directory)), await contents(config)];
}
