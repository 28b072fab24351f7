/** Writes to the embedded store's folder through LevelDB, which is only ever opened on files that were found whole. */
import { closeSync, constants, openSync, writeSync } from 'node:fs';
import { mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { describeError, isDiskFull, UsageError } from '../../runtime/errors.js';
import { damageReport } from '../damage.js';
import { checkFormat } from '../format.js';
import { FORMAT_VERSION } from '../records.js';
import { inspectFolder, WRITES_FILE, WRITES_KEY, writesText } from './inspection.js';

export const FORMAT_KEY = 'format';

/** Opening is not tried with less room than this. */
const LEAST_ROOM = 64 * 1024;

/** `undefined` deletes. */
export type Changes = Iterable<readonly [key: string, value: string | undefined]>;

/** classic-level wraps the error that says what happened. */
export function causeOf(error: unknown): unknown {
  return error instanceof Error && error.cause instanceof Error ? error.cause : error;
}

function inUse(path: string): UsageError {
  return new UsageError(
    `the store in ${path} is in use by another gateway. Give each its own state.directory, or share state.redis`,
  );
}

function hasCode(error: unknown, code: string): boolean {
  const cause = causeOf(error);
  return cause instanceof Error && 'code' in cause && cause.code === code;
}

/** What to tell an operator of an error from the folder at `path`. */
export function explainFolderFault(error: unknown, path: string): UsageError {
  if (error instanceof UsageError) return error;
  if (hasCode(error, 'LEVEL_LOCKED')) return inUse(path);
  const why = describeError(causeOf(error));
  if (hasCode(error, 'LEVEL_CORRUPTION')) return damageReport(`the store in ${path}`, [why]);
  const advice = isDiskFull(why)
    ? 'Make room on its disk'
    : 'Set state.directory to a folder that can be written to';
  return new UsageError(`cannot keep the store in ${path}: ${why}. ${advice}`);
}

/** Whether another process has the store open. It takes that store's lock from an empty one, and so touches no data. */
export async function isLocked(path: string): Promise<boolean> {
  const empty = await mkdtemp(join(tmpdir(), 'mcptt-lock-'));
  try {
    await symlink(join(path, 'LOCK'), join(empty, 'LOCK'));
    const level = new ClassicLevel(empty);
    await level.open();
    await level.close();
    return false;
  } catch (error) {
    if (hasCode(error, 'LEVEL_LOCKED')) return true;
    throw error;
  } finally {
    await rm(empty, { recursive: true });
  }
}

export class StoreFolder {
  #open: { readonly level: ClassicLevel; readonly counter: number } | undefined;
  /** Writes attempted. One that failed may have reached the disk all the same. */
  #writes = 0;
  /** The count that the folder held when it was last read. */
  #writesRead = 0;
  #failed = false;

  constructor(readonly path: string) {}

  /** Gives every row. Throws a `UsageError` if the folder is damaged, or not this gateway's. */
  async read(): Promise<ReadonlyMap<string, string>> {
    const { rows, writes, faults } = await inspectFolder(this.path);
    const place = `the store in ${this.path}`;
    if (faults.length > 0) throw damageReport(place, faults);
    if (rows.size > 0) checkFormat(rows.get(FORMAT_KEY) ?? '', place);
    this.#writes = Math.max(this.#writes, writes);
    this.#writesRead = writes;
    return rows;
  }

  /** All or nothing, and flushed to the disk. One call at a time, after `read`. Opens LevelDB if need be. */
  async write(changes: Changes): Promise<void> {
    try {
      // LevelDB refuses every write after one has failed, until it is opened again.
      if (this.#failed) await this.#checkAgain();
      const { level, counter } = this.#open ?? (await this.#openLevel());
      const writes = ++this.#writes;
      const own: Changes = [
        [FORMAT_KEY, String(FORMAT_VERSION)],
        [WRITES_KEY, String(writes)],
      ];
      const operations = [...changes, ...own].map(([key, value]) =>
        value === undefined ? { type: 'del' as const, key } : { type: 'put' as const, key, value },
      );
      await level.batch(operations, { sync: true });
      writeSync(counter, writesText(writes), 0);
      this.#failed = false;
    } catch (error) {
      this.#failed = true;
      throw error;
    }
  }

  async close(): Promise<void> {
    const open = this.#open;
    this.#open = undefined;
    if (!open) return;
    closeSync(open.counter);
    await open.level.close();
  }

  /** The lock is kept, and the files are not read, until there is some hope of writing. */
  async #checkAgain(): Promise<void> {
    await mkdir(this.path, { recursive: true, mode: 0o700 });
    const trial = join(this.path, 'ROOM');
    await writeFile(trial, Buffer.alloc(LEAST_ROOM), { flush: true }).finally(() =>
      rm(trial, { force: true }),
    );
    await this.close();
    const attempted = this.#writes;
    await this.read();
    if (this.#writes === attempted) return;
    this.#writes = attempted;
    throw inUse(this.path);
  }

  async #openLevel(): Promise<{ level: ClassicLevel; counter: number }> {
    await mkdir(this.path, { recursive: true, mode: 0o700 });
    const level = new ClassicLevel(this.path);
    await level.open();
    try {
      // Another gateway may have had it between the reading and now.
      if (Number((await level.get(WRITES_KEY)) ?? 0) !== this.#writesRead) throw inUse(this.path);
      const counter = openSync(join(this.path, WRITES_FILE), constants.O_WRONLY | constants.O_CREAT, 0o600);
      return (this.#open = { level, counter });
    } catch (error) {
      await level.close();
      throw error;
    }
  }
}
