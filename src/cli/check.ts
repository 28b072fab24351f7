import type { Command } from 'commander';

async function check(file: string): Promise<void> {
  const [{ loadConfig }, { checkConfig }] = await Promise.all([
    import('../config/load.js'),
    import('./config-files.js'),
  ]);
  const revision = await checkConfig(await loadConfig(file));
  process.stdout.write(`${file} is valid, with its dialects, keys and policy (revision ${revision}).\n`);
}

export function registerCheck(program: Command): void {
  program
    .command('check')
    .description('read a configuration and the files that it names, without opening any port')
    .requiredOption('-c, --config <file>', 'the configuration file')
    .action(({ config }: { config: string }) => check(config));
}
