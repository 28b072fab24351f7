import type { Command } from 'commander';

async function check({ config: file, strict }: { config: string; strict?: boolean }): Promise<void> {
  const [{ loadConfig }, { checkConfig }, { warningsFor }] = await Promise.all([
    import('../config/load.js'),
    import('./config-files.js'),
    import('./check/warnings.js'),
  ]);
  const config = await loadConfig(file);
  const revision = await checkConfig(config);
  const warnings = await warningsFor(config);
  for (const warning of warnings) process.stderr.write(`warning: ${warning}\n`);
  const but =
    warnings.length > 0 ? `, but has ${warnings.length} warning${warnings.length > 1 ? 's' : ''}` : '';
  process.stdout.write(
    `${file} is valid, with its dialects, keys and policy (revision ${revision})${but}.\n`,
  );
  if (strict && warnings.length > 0) process.exitCode = 1;
}

export function registerCheck(program: Command): void {
  program
    .command('check')
    .description('read a configuration and the files that it names, without opening any port')
    .requiredOption('-c, --config <file>', 'the configuration file')
    .option('--strict', 'exit with 1 on a warning too')
    .action(check);
}
