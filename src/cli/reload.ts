/** Reads a running gateway's files again. Each is checked whole before anything of it takes effect. */
import { keysNeedingRestart, withReloadable } from '../config/changes.js';
import { configFault, loadAgain, sameSource, valuesAsRead } from '../config/load.js';
import type { Config, ConfigValues } from '../config/schema.js';
import type { MediaRelay } from '../floor-relay/relay.js';
import type { Keyring } from '../mcptt/keys/keyring.js';
import type { LivePolicy } from '../policy/source.js';
import type { ParticipatingFunction } from '../proxy/participating-function.js';
import { describeError, UsageError } from '../runtime/errors.js';
import type { SipEngine } from '../sip/engine.js';
import type { Emit } from '../telemetry/events.js';
import { dialectsOf } from './config-files.js';

export interface ReloadResult {
  /** That of the policy now in force. */
  readonly revision: string;
  /** What is wrong with the files that were refused. */
  readonly faults: readonly string[];
  /** The keys of the configuration that have taken effect. */
  readonly changed: readonly string[];
  /** The keys that differ from those that the gateway started with, and take effect only at a restart. */
  readonly restart: readonly string[];
}

export interface ReloadParts {
  /** The one object that every part reads. */
  readonly config: Config;
  readonly emit: Emit;
  readonly engines: ReadonlyMap<string, SipEngine>;
  readonly relay: MediaRelay;
  readonly keyring: Keyring;
  readonly policy: LivePolicy;
  readonly proxy: ParticipatingFunction;
  readonly reloadConsoleCertificate: () => Promise<void>;
}

/** Parts hold on to a section, so it is changed in place. */
function overwrite<T extends object>(section: T, values: T): void {
  for (const key of Object.keys(section)) if (!(key in values)) Reflect.deleteProperty(section, key);
  Object.assign(section, values);
}

export class Reloader {
  readonly #parts: ReloadParts;
  readonly #atStart: ConfigValues;
  #lastTaken: ConfigValues;
  #running: Promise<unknown> = Promise.resolve();

  constructor(parts: ReloadParts) {
    this.#parts = parts;
    this.#atStart = this.#lastTaken = valuesAsRead(parts.config);
  }

  /** Never rejects. Reloads run one after another. */
  reload(): Promise<ReloadResult> {
    const result = this.#running.then(() => this.#reloadNow());
    this.#running = result;
    return result;
  }

  async #reloadNow(): Promise<ReloadResult> {
    const { emit, keyring, policy, reloadConsoleCertificate } = this.#parts;
    const faults: string[] = [];
    const attempt = async <T>(kept: string, readAgain: () => Promise<T>): Promise<T | undefined> => {
      try {
        return await readAgain();
      } catch (error) {
        const message = `${kept} in force: ${describeError(error)}`;
        emit({
          type: 'notice',
          ...(error instanceof UsageError ? { level: 'warn' } : { level: 'error', error }),
          message,
        });
        faults.push(...describeError(error).split('\n'));
        return undefined;
      }
    };
    // The configuration comes first, since the policy and the keys may name a peer that is new in it.
    const changed = (await attempt('the old configuration stays', () => this.#reloadConfig())) ?? [];
    const { revision, faults: policyFaults } = await policy.reload();
    await attempt('the old keys stay', () => keyring.reload());
    await attempt("the console's old certificate stays", reloadConsoleCertificate);

    const restart = keysNeedingRestart(this.#atStart, this.#lastTaken);
    if (changed.length > 0)
      emit({ type: 'notice', level: 'info', message: `reloaded ${changed.join(', ')}` });
    if (restart.length > 0) {
      emit({
        type: 'notice',
        level: 'warn',
        message: `these keys take effect only at a restart: ${restart.join(', ')}`,
      });
    }
    return { revision, faults: [...policyFaults, ...faults], changed, restart };
  }

  /** Gives the keys that changed. */
  async #reloadConfig(): Promise<string[]> {
    const { config, engines, relay, keyring, proxy } = this.#parts;
    const read = await loadAgain(config);
    const { config: next, changed } = withReloadable(config, this.#lastTaken, valuesAsRead(read));
    sameSource(next, read);
    for (const [name, peer] of Object.entries(next.peers)) {
      if (engines.has(peer.interface)) continue;
      const why = `expected an interface that is running: ${peer.interface} is new, and that needs a restart`;
      throw configFault(next, ['peers', name, 'interface'], why);
    }

    const steps = [keyring.prepareReload(next), proxy.prepareReload(next, await dialectsOf(next))];
    for (const [name, section] of Object.entries(next.interfaces)) {
      const settings = {
        config: section,
        directory: next.directory,
        timers: next.timers,
        limits: next.limits,
      };
      const step = await engines
        .get(name)
        ?.prepareReload(settings)
        .catch((error: unknown) => {
          throw configFault(next, ['interfaces', name], describeError(error));
        });
      if (step) steps.unshift(step);
    }

    // Nothing below waits or fails, so no request sees half of the change.
    overwrite(config.limits, next.limits);
    overwrite(config.timers, next.timers);
    Object.assign(config, {
      peers: next.peers,
      dialects: next.dialects,
      keys: next.keys,
      interfaces: next.interfaces,
    });
    relay.setTimers(config.timers);
    for (const step of steps) step();
    this.#lastTaken = valuesAsRead(read);
    return changed;
  }
}
