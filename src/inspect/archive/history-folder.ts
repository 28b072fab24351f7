/** The folder that holds the history: who has it, and what becomes of a database that cannot be used. */
import { mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { describeError } from '../../runtime/errors.js';
import { HistoryDatabase, type Bounds } from './database.js';

const FILE = 'history.sqlite';
const DAMAGE = /malformed|not a database|corrupt/i;

export class HistoryFolder {
  readonly #folder: string;
  readonly #bounds: Bounds;
  /** SQLite's lock does not end with its process here, and Node has no file locks. An empty LevelDB lends its own. */
  #lock: ClassicLevel | undefined;
  #database: HistoryDatabase | undefined;

  constructor(folder: string, bounds: Bounds) {
    this.#folder = folder;
    this.#bounds = bounds;
  }

  /** Opens the database if need be, so that a fault such as a full disk is over as soon as its cause is. */
  async use<T>(work: (database: HistoryDatabase) => T): Promise<T> {
    const path = join(this.#folder, FILE);
    await this.#takeLock();
    try {
      return work((this.#database ??= new HistoryDatabase(path, this.#bounds)));
    } catch (error) {
      this.#closeDatabase();
      if (!DAMAGE.test(describeError(error))) throw error;
      renameSync(path, `${path}.damaged`);
      rmSync(`${path}-wal`, { force: true });
      throw new Error(`it was damaged, and has been set aside as ${FILE}.damaged: ${describeError(error)}`);
    }
  }

  async close(): Promise<void> {
    this.#closeDatabase();
    await this.#lock?.close();
  }

  #closeDatabase(): void {
    const database = this.#database;
    this.#database = undefined;
    database?.close();
  }

  async #takeLock(): Promise<void> {
    if (this.#lock) return;
    mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    const lock = new ClassicLevel(join(this.#folder, 'lock'));
    await lock.open().catch((error: unknown) => {
      const { cause } = error as { cause?: { code?: string } };
      throw cause?.code === 'LEVEL_LOCKED' ? new Error('another gateway has it open') : (cause ?? error);
    });
    this.#lock = lock;
  }
}
