/** Keeps the policy in force up to date with its files. */
import { setTimeout } from 'node:timers/promises';
import { faultInFile, FileFaults, formatFaults, printable } from '../config/faults.js';
import type { Clock, Timer } from '../runtime/clock.js';
import { describeError } from '../runtime/errors.js';
import type { Emit } from '../telemetry/events.js';
import { withCandidate, type Evaluator, type ExplainedPolicy } from './evaluator.js';
import { fingerprint } from './files.js';
import { loadPolicy } from './load.js';
import type { PolicySource } from './question.js';
import { watchWindows } from './window-watch.js';

export interface PolicyOptions {
  /** A file, or a folder of them. */
  readonly path: string;
  readonly candidatePath?: string;
  /** The names of the controlling and participating peers. A rule that names another draws a warning. */
  readonly peers?: () => readonly string[];
  readonly clock: Clock;
  readonly emit: Emit;
}

export interface ReloadResult {
  /** The revision now in force. */
  readonly revision: string;
  /** If there are any, the files were refused. Each starts `file:line:column`. */
  readonly faults: readonly string[];
}

export interface LivePolicy extends PolicySource {
  readonly current: ExplainedPolicy;
  /** Never rejects. */
  reload(): Promise<ReloadResult>;
  close(): void;
}

/**
 * Files are polled, because change notices are lost on network file systems and when a link above the file is swapped.
 * They change in real time, so this does not use the clock.
 */
const POLL_MS = 250;
const MOST_WARNINGS_LOGGED = 20;

/** Throws FileFaults if the policy, or the candidate, cannot be loaded. */
export async function openPolicy(options: PolicyOptions): Promise<LivePolicy> {
  const loader = new Loader(options);
  const enforced = await loader.load(options.path);
  const candidate =
    options.candidatePath === undefined ? undefined : await loader.load(options.candidatePath);
  return new WatchedPolicy(options, loader, enforced, candidate);
}

/** Loads policies, and remembers the state in which it found their files. */
class Loader {
  readonly stop = new AbortController();
  readonly loadedFrom = new Map<string, string>();
  readonly #options: PolicyOptions;

  constructor(options: PolicyOptions) {
    this.#options = options;
  }

  async load(path: string): Promise<Evaluator> {
    const { peers, emit } = this.#options;
    this.loadedFrom.set(path, await fingerprint(path));
    const { evaluator, warnings } = await loadPolicy(path, { peers: peers?.(), signal: this.stop.signal });
    for (const { rule, message } of warnings.slice(0, MOST_WARNINGS_LOGGED)) {
      emit({ type: 'notice', level: 'warn', message: printable(`${path}: rule "${rule}": ${message}`) });
    }
    return evaluator;
  }

  /** Gives the faults in place of the policy if it cannot be loaded. */
  async tryLoad(path: string): Promise<Evaluator | string[]> {
    try {
      return await this.load(path);
    } catch (error) {
      return formatFaults(
        (error instanceof FileFaults ? error : faultInFile(path, describeError(error))).faults,
      );
    }
  }
}

class WatchedPolicy implements LivePolicy {
  current: ExplainedPolicy;
  readonly #options: PolicyOptions;
  readonly #loader: Loader;
  readonly #listeners = new Set<() => void>();
  #enforced: Evaluator;
  #candidate: Evaluator | undefined;
  #windows: Timer;
  #running: Promise<unknown> = Promise.resolve();
  /** A reload that has not begun to read, and so serves everyone who asks meanwhile. */
  #queued: Promise<ReloadResult> | undefined;

  constructor(options: PolicyOptions, loader: Loader, enforced: Evaluator, candidate?: Evaluator) {
    this.#options = options;
    this.#loader = loader;
    this.#enforced = enforced;
    this.#candidate = candidate;
    this.current = this.#combined();
    this.#windows = this.#watchWindows();
    options.emit({ type: 'policy-loaded', revision: enforced.revision, faults: [] });
    void this.#watchFiles();
  }

  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  reload(): Promise<ReloadResult> {
    this.#queued ??= this.#running.then(() => {
      this.#queued = undefined;
      return this.#reloadNow();
    });
    this.#running = this.#queued;
    return this.#queued;
  }

  close(): void {
    this.#loader.stop.abort();
    this.#windows.cancel();
  }

  #isClosed(): boolean {
    return this.#loader.stop.signal.aborted;
  }

  #combined(): ExplainedPolicy {
    return this.#candidate ? withCandidate(this.#enforced, this.#candidate) : this.#enforced;
  }

  #watchWindows(): Timer {
    return watchWindows(this.#enforced.windows, this.#options.clock, () => this.#notify());
  }

  #notify(): void {
    for (const listener of [...this.#listeners]) {
      try {
        listener();
      } catch (error) {
        this.#options.emit({
          type: 'notice',
          level: 'error',
          message: 'a change of policy was not applied in full',
          error,
        });
      }
    }
  }

  async #reloadNow(): Promise<ReloadResult> {
    const loaded = await this.#loader.tryLoad(this.#options.path);
    const faults = Array.isArray(loaded) ? loaded : [];
    if (this.#isClosed()) return { revision: this.current.revision, faults };
    const changed = !Array.isArray(loaded) && loaded.revision !== this.#enforced.revision;
    if (changed) {
      this.#enforced = loaded;
      this.current = this.#combined();
      this.#windows.cancel();
      this.#windows = this.#watchWindows();
    }
    const result = { revision: this.current.revision, faults };
    this.#options.emit({ type: 'policy-loaded', ...result });
    if (changed) this.#notify();
    await this.#reloadCandidate();
    return result;
  }

  /** A candidate enforces nothing, so its faults never hold back the real policy. */
  async #reloadCandidate(): Promise<void> {
    const { candidatePath, emit } = this.#options;
    if (candidatePath === undefined) return;
    const loaded = await this.#loader.tryLoad(candidatePath);
    if (this.#isClosed()) return;
    if (Array.isArray(loaded)) {
      emit({
        type: 'notice',
        level: 'warn',
        message: `the candidate policy was refused, and the last one stays: ${loaded.join('; ')}`,
      });
    } else {
      this.#candidate = loaded;
      this.current = this.#combined();
    }
  }

  async #watchFiles(): Promise<void> {
    const { loadedFrom } = this.#loader;
    const seen = new Map(loadedFrom);
    while (!this.#isClosed()) {
      await setTimeout(POLL_MS, undefined, { ref: false });
      let [changed, settled] = [false, true];
      for (const path of seen.keys()) {
        const now = await fingerprint(path);
        changed ||= now !== loadedFrom.get(path);
        settled &&= now === seen.get(path);
        seen.set(path, now);
      }
      // The first half of a file can be a valid policy that lacks its denies, so a writer is given time to finish.
      if (changed && settled && !this.#isClosed()) await this.reload();
    }
  }
}
