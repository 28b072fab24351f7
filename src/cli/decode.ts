import { Option, type Command } from 'commander';
import type { DecodeOptions } from '../floor-relay/explain.js';
import { UsageError } from '../runtime/errors.js';

async function readInput(words: readonly string[]): Promise<string> {
  if (words.length > 0 && words[0] !== '-') return words.join(' ');
  if (process.stdin.isTTY)
    throw new UsageError('expected a packet in hex, as an argument or on standard input');
  const { text } = await import('node:stream/consumers');
  return text(process.stdin);
}

export function registerDecode(program: Command): void {
  program
    .command('decode')
    .description('print a floor control packet given in hex, and its translation between two dialects')
    .argument('[hex...]', 'the UDP payload; spaces, colons and 0x are ignored (default: standard input)')
    .option('--from <dialect>', "the sender's dialect", 'standard')
    .option('--to <dialect>', 'show the packet as a peer of this dialect would get it')
    .option('--dialects <path>', 'a dialect file of your own, or a folder of them')
    .addOption(
      new Option('--call <type>', 'what signalling says the call is')
        .choices(['normal', 'emergency', 'imminent-peril', 'broadcast'])
        .default('normal'),
    )
    .option('--no-queueing', 'the receiver did not negotiate mc_queueing')
    .option('--json', 'print JSON')
    .action(async (words: string[], options: DecodeOptions & { dialects?: string; json?: boolean }) => {
      const { loadDialects } = await import('../dialect/load.js');
      const { explainPacket, formatExplanation, readHex } = await import('../floor-relay/explain.js');
      const explanation = explainPacket(
        readHex(await readInput(words)),
        await loadDialects(options.dialects),
        options,
      );
      process.stdout.write(
        `${options.json ? JSON.stringify(explanation, null, 2) : formatExplanation(explanation)}\n`,
      );
      if (explanation.messages.length === 0) process.exitCode = 1;
    });
}
