import type { Command } from 'commander';
import type * as Actions from './store-actions.js';

const actions = (): Promise<typeof Actions> => import('./store-actions.js');

export function registerStore(program: Command): void {
  const store = program.command('store').description('check, back up and restore bindings and affiliations');
  const command = (name: string, description: string): Command =>
    store
      .command(name)
      .description(description)
      .requiredOption('-c, --config <file>', 'the configuration file');

  command('check', 'read the whole store and report any damage; safe while the gateway runs').action(
    async (options: { config: string }) => (await actions()).checkStore(options),
  );

  command('backup', 'copy the store to a file; safe while the gateway runs')
    .argument('<backup>', 'the file to write')
    .option('--salvage', 'from a damaged store, copy what can still be read')
    .action(async (path: string, options: { config: string; salvage?: boolean }) =>
      (await actions()).backUpStore(path, options),
    );

  command('restore', 'fill the store from a backup of either kind of store')
    .argument('<backup>', 'the file to read')
    .option('--replace', 'do so even if the store holds records or is damaged')
    .action(async (path: string, options: { config: string; replace?: boolean }) =>
      (await actions()).restoreStore(path, options),
    );
}
