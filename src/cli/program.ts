import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { UsageError } from '../runtime/errors.js';
import { registerDecode } from './decode.js';
import { registerAnalyze } from './analyze.js';
import { registerAudit } from './audit.js';
import { registerCheck } from './check.js';
import { registerDoctor } from './doctor.js';
import { registerInit } from './init.js';
import { registerDemo } from './demo.js';
import { registerLab } from './lab.js';
import { registerPolicy } from './policy.js';
import { registerServe } from './serve.js';
import { registerStore } from './store.js';

const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
const { version } = JSON.parse(manifest) as { version: string };

export function createProgram(): Command {
  const program = new Command('mcptt-gateway')
    .description("An MCPTT participating function between any vendor's clients and any controlling server")
    .version(version)
    .showHelpAfterError();

  registerInit(program);
  registerCheck(program);
  registerDoctor(program);
  registerServe(program);
  registerPolicy(program);
  registerStore(program);
  registerAudit(program);
  registerDecode(program);
  registerLab(program);
  registerDemo(program);
  registerAnalyze(program);
  return program;
}

/** A mistake of the operator's is printed without a stack trace, and gives exit code 1. */
export async function runProgram(program: Command, args: readonly string[]): Promise<void> {
  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    process.stderr.write(`${error.message}\n`);
    process.exitCode = 1;
  }
}
