import { Command } from 'commander';
import { UsageError } from '../runtime/errors.js';
import { registerServe } from './serve.js';

const program = new Command('mcptt-gateway')
  .description("An MCPTT participating function between any vendor's clients and any controlling server")
  .showHelpAfterError();

registerServe(program);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  process.stderr.write(`${error.message}\n`);
  process.exitCode = 1;
}
