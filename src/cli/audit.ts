import type { Command } from 'commander';
import type { VerifyFlags } from './audit-actions.js';

export function registerAudit(program: Command): void {
  program
    .command('audit')
    .description('work with the audit log')
    .command('verify')
    .description("check the audit log's chain of hashes, so that an edit or a gap shows")
    .argument('[files...]', 'audit logs, in any order; the rotated files beside each are included')
    .option('-c, --config <file>', "check this configuration's audit log")
    .option(
      '--includes <hashes...>',
      'hashes that an earlier check printed, which must still be in the chain',
    )
    .action(async (files: string[], flags: VerifyFlags) =>
      (await import('./audit-actions.js')).verifyAudit(files, flags),
    );
}
