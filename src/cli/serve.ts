import type { Command } from 'commander';
import { Signals } from './signals.js';

export function registerServe(program: Command): void {
  program
    .command('serve')
    .description(
      'run the gateway; SIGHUP reloads, SIGTERM drains, SIGUSR2 stops and keeps the calls for the next start',
    )
    .requiredOption('-c, --config <file>', 'the configuration file')
    .option(
      '--standby',
      "wait until this host has the configuration's addresses, and wait again if it loses them",
    )
    .action(async ({ config, standby = false }: { config: string; standby?: boolean }) => {
      // Loading the rest takes a while, and a signal meanwhile must not kill the process.
      const signals = new Signals();
      await (await import('./serve-action.js')).serve(config, standby, signals);
    });
}
