import type { Command } from 'commander';

export function registerDoctor(program: Command): void {
  program
    .command('doctor')
    .description(
      'try what files cannot show: the configured peers, certificates, the store, ports and the file limit',
    )
    .requiredOption('-c, --config <file>', 'the configuration file')
    .option('--json', 'print JSON')
    .action(async (options: { config: string; json?: boolean }) =>
      (await import('./doctor/doctor.js')).doctor(options),
    );
}
