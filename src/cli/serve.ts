import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import { formatHop } from '../runtime/address.js';

const LAST_WRITES_MS = 1000;

/**
 * Young collections are frequent here. Shared among helper threads they cost more in all, and on a busy
 * host each waits, with packets behind it, for a helper that has no core.
 */
const GARBAGE_COLLECTION = ['--no-parallel-scavenge', '--no-concurrent-array-buffer-sweeping'];

async function serve(file: string): Promise<void> {
  for (const flag of GARBAGE_COLLECTION) setFlagsFromString(flag);
  const [{ loadConfig }, { startGateway }] = await Promise.all([
    import('../config/load.js'),
    import('./gateway.js'),
  ]);
  const config = await loadConfig(file);
  const gateway = await startGateway(config);
  const say = (level: 'info' | 'error', message: string, error?: unknown): void =>
    gateway.bus.emit({ type: 'notice', level, message, error });

  // A fault in one call must not end the others.
  process.on('uncaughtException', (error) => say('error', 'an error was not handled', error));
  process.on('SIGHUP', () => void gateway.reload());
  const stopped = new Promise<void>((resolve) => {
    let draining = false;
    // Calls would go on with no speech. Ending them tells both sides, and the exit code has a supervisor start afresh.
    void gateway.failed.then(() => {
      process.exitCode = 1;
      resolve();
    });
    process.on('SIGINT', () => resolve());
    process.on('SIGTERM', () => {
      if (draining) resolve();
      draining = true;
      say('info', `draining ${gateway.stats().calls} calls; a second SIGTERM ends them now`);
      void gateway.drain().then(resolve);
    });
  });

  const places = Object.keys(config.interfaces).map(
    (name) => `${name} on ${gateway.addresses(name).map(formatHop).join(' ') || 'drachtio'}`,
  );
  say('info', `listening: ${places.join('; ')}; console on ${gateway.consoleUrl}`);
  await stopped;
  say('info', 'shutting down');
  await gateway.close();
  // A write to a reader that has stalled would keep the process alive.
  setTimeout(() => process.exit(), LAST_WRITES_MS).unref();
}

export function registerServe(program: Command): void {
  program
    .command('serve')
    .description('run the gateway; SIGHUP reloads the policy and keys, SIGTERM drains')
    .requiredOption('-c, --config <file>', 'the configuration file')
    .action(({ config }: { config: string }) => serve(config));
}
