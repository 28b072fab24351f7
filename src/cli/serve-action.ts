import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { loadConfig } from '../config/load.js';
import type { Config } from '../config/schema.js';
import { formatHop } from '../runtime/address.js';
import { describeError, UsageError } from '../runtime/errors.js';
import { checkConfig } from './config-files.js';
import { startGateway, type Gateway } from './gateway.js';
import type { Signals } from './signals.js';
import { missingAddresses, waitUntil } from './standby.js';

const LAST_WRITES_MS = 1000;
const STANDBY_RETRY_MS = 500;

/**
 * Young collections are frequent here. Shared among helper threads they cost more in all, and on a busy
 * host each waits, with packets behind it, for a helper that has no core.
 */
const GARBAGE_COLLECTION = ['--no-parallel-scavenge', '--no-concurrent-array-buffer-sweeping'];

/** `displaced`: its addresses or its calls are now another process's. */
type Stop = 'end' | 'keep' | 'failed' | 'displaced';

/** Runs a gateway that has started, until it has closed. */
async function run(gateway: Gateway, config: Config, standby: boolean, signals: Signals): Promise<Stop> {
  const say = (level: 'info' | 'warn' | 'error', message: string, error?: unknown): void =>
    gateway.bus.emit({ type: 'notice', level, message, error });
  // A fault in one call must not end the others.
  const onUncaught = (error: unknown): void => say('error', 'an error was not handled', error);
  process.on('uncaughtException', onUncaught);

  const places = Object.keys(config.interfaces).map(
    (name) => `${name} on ${gateway.addresses(name).map(formatHop).join(' ') || 'drachtio'}`,
  );
  say('info', `listening: ${places.join('; ')}; console on ${gateway.consoleUrl}`);

  const stopped = new AbortController();
  const stop = await new Promise<Stop>((resolve) => {
    let draining = false;
    signals.onChange = () => {
      if (signals.takeReload()) void gateway.reload();
      if (signals.stop === 'end' || signals.stop === 'keep') resolve(signals.stop);
      if (signals.stop !== 'drain' || draining) return;
      draining = true;
      say('info', `draining ${gateway.stats().calls} calls; a second SIGTERM ends them now`);
      void gateway.drain().then(() => resolve('end'));
    };
    signals.onChange();
    // Calls would go on with no speech. Ending them tells both sides, and the exit code has a supervisor start afresh.
    void gateway.failed.then(() => resolve('failed'));
    void gateway.replaced.then(() => resolve('displaced'));
    const isGone = (): boolean => missingAddresses(config).length > 0;
    if (standby) void waitUntil(isGone, stopped.signal).then(() => resolve('displaced'));
  });
  stopped.abort();
  signals.onChange = () => undefined;

  if (stop === 'displaced') say('warn', "stopping: this node's addresses or calls have passed to another");
  else say('info', stop === 'keep' ? 'stopping, and keeping the calls for the next start' : 'shutting down');
  await gateway.close(stop === 'displaced' ? 'abandon' : stop === 'keep' ? 'keep' : 'end');
  process.off('uncaughtException', onUncaught);
  return stop;
}

/** Runs a gateway whenever this host has its addresses. The files are read afresh each time. */
async function standBy(file: string, signals: Signals): Promise<Stop> {
  let config = await loadConfig(file);
  await checkConfig(config);
  let lastSaid: string | undefined;
  // There is no log until there is a gateway.
  const say = (level: 'info' | 'warn', msg: string): void => {
    if (msg !== lastSaid)
      process.stdout.write(`${JSON.stringify({ level, time: new Date().toISOString(), msg })}\n`);
    lastSaid = msg;
  };
  const isStopped = (): boolean => signals.stop !== undefined;
  while (!isStopped()) {
    const missing = missingAddresses(config);
    if (missing.length > 0) say('info', `standing by until this host has ${missing.join(' and ')}`);
    await waitUntil(() => isStopped() || missingAddresses(config).length === 0);
    if (isStopped()) break;
    let gateway: Gateway;
    try {
      config = await loadConfig(file).catch((error: unknown) => {
        say('warn', `the old configuration stays in force: ${describeError(error)}`);
        return config;
      });
      gateway = await startGateway(config);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      say('warn', `cannot take over yet: ${error.message}`);
      await sleep(STANDBY_RETRY_MS);
      continue;
    }
    lastSaid = undefined;
    const stop = await run(gateway, config, true, signals);
    if (stop !== 'displaced') return stop;
  }
  return 'end';
}

export async function serve(file: string, standby: boolean, signals: Signals): Promise<void> {
  for (const flag of GARBAGE_COLLECTION) setFlagsFromString(flag);
  let stop: Stop;
  if (standby) stop = await standBy(file, signals);
  else {
    const config = await loadConfig(file);
    stop = await run(await startGateway(config), config, false, signals);
  }
  if (stop === 'failed' || stop === 'displaced') process.exitCode = 1;
  // A write to a reader that has stalled would keep the process alive.
  setTimeout(() => process.exit(), LAST_WRITES_MS).unref();
}
