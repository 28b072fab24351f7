/** Runs a command inside the test's own process, which takes milliseconds where a new process takes seconds. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { CommanderError } from 'commander';
import { createProgram, runProgram } from '../../src/cli/program.js';

const captured = new AsyncLocalStorage<{ stdout: string; stderr: string }>();

// tap writes to the same streams, so only what a command writes is taken.
for (const name of ['stdout', 'stderr'] as const) {
  const write = process[name].write.bind(process[name]);
  process[name].write = (text, ...rest) => {
    const output = captured.getStore();
    if (!output) return write(text, ...rest);
    output[name] += String(text);
    rest.find((each) => typeof each === 'function')?.();
    return true;
  };
}

/** For a command that ends by itself, one at a time. Signals, standard input, pipes and the environment need `runCli`. */
export async function runCommand(args: string[]) {
  const output = { stdout: '', stderr: '' };
  const before = process.exitCode;
  process.exitCode = 0;
  try {
    const throwInsteadOfExiting = (command) => command.exitOverride().commands.forEach(throwInsteadOfExiting);
    const program = createProgram();
    throwInsteadOfExiting(program);
    await captured.run(output, () => runProgram(program, args));
    return { code: process.exitCode, ...output };
  } catch (error) {
    if (error instanceof CommanderError) return { code: error.exitCode, ...output };
    throw error;
  } finally {
    process.exitCode = before;
  }
}
