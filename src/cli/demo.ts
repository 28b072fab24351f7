import { setTimeout as pause } from 'node:timers/promises';
import { InvalidArgumentError, type Command } from 'commander';
import { formatHostPort } from '../runtime/address.js';
import { systemClock } from '../runtime/clock.js';
import { interrupted } from './lab.js';
import { positionOption, type Position } from './position.js';

function say(text: string): void {
  process.stdout.write(`${text}\n`);
}

function readPort(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65535) throw new InvalidArgumentError('expected 0 to 65535');
  return Number(text);
}

async function demo({
  once = false,
  port,
  position,
}: {
  readonly position?: Position;
  readonly once?: boolean;
  readonly port: number;
}): Promise<void> {
  const [{ startGateway }, { Testbed }, script, { History }, { textLadder }, { viewOf }, { httpSection }] =
    await Promise.all([
      import('./gateway.js'),
      import('../lab/testbed.js'),
      import('../lab/demo.js'),
      import('../inspect/history.js'),
      import('../inspect/text-ladder.js'),
      import('../inspect/view.js'),
      import('../config/sections/http.js'),
    ]);
  const history = new History(httpSection.parse({}).history, systemClock);
  const stopped = interrupted();
  const isBoundary = position === 'boundary';
  const start = isBoundary ? (await import('../lab/two-in-a-row.js')).twoInARow(startGateway) : startGateway;
  const bed = await new Testbed(start, { ...script.demoOptions(port), sinks: [history.sink] }).start();
  const play = async (): Promise<void> => {
    await script.firstCall(bed, pause);
    const way = isBoundary ? "from an agency's server to a partner's" : 'over a pre-established session';
    say(`A group call ${way}, through a real gateway on loopback:\n`);
    for (const trace of [...history.traces('session'), ...history.traces('call')])
      say(textLadder(viewOf(trace)));
    for (const scene of script.SCENES) {
      say(`Adding ${scene.title}`);
      await scene.play(bed, pause);
    }
    if (once) return;
    const { address, port: bound } = bed.gateway.httpAddress;
    say(`\nThe console is on http://${formatHostPort(address, bound)}/ until Ctrl-C.`);
    await stopped;
  };
  try {
    await Promise.race([play(), stopped]);
  } finally {
    await bed.close();
  }
}

export function registerDemo(program: Command): void {
  program
    .command('demo')
    .description('make calls through a real gateway on loopback, print a ladder, and leave the console up')
    .option('--once', 'exit after the calls')
    .option('--port <port>', "the console's port; 0 takes any that is free", readPort, 0)
    .addOption(positionOption())
    .action(demo);
}
