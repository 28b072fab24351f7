/** Runs a plane on the present thread, joined to signalling and to the other plane. */
import { parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { systemClock } from '../../runtime/clock.js';
import { UsageError } from '../../runtime/errors.js';
import type { Outcome } from '../plane/commands.js';
import type { PlaneContext } from '../plane/context.js';
import { SharedCounter } from '../plane/shared-counter.js';
import { Network } from '../ports/network.js';
import type { RelayOptions } from '../relay.js';
import { Outbox, type Report, type Start } from './messages.js';
import { Reporter } from './reporter.js';

interface Plane<Command, Heard> {
  run(command: Command): void;
  hear(word: Heard): void;
}

interface Surroundings<Told> extends RelayOptions, Pick<PlaneContext, 'network' | 'relayed'> {
  readonly report: (outcome: Outcome) => void;
  readonly tellOther: (word: Told) => void;
}

/** Both planes open the network, so only one `warns` of what it lacks. */
export async function servePlane<Command extends readonly [string, ...unknown[]], Heard, Told>(
  { warns }: { readonly warns: boolean },
  start: (surroundings: Surroundings<Told>) => Plane<Command, Heard> | Promise<Plane<Command, Heard>>,
): Promise<void> {
  const signalling = parentPort;
  if (signalling === null) throw new TypeError('a plane is served on a worker thread');
  const { config, boundPorts, otherPlane, relayed, reportsRead } = workerData as Start;
  const reports = new Outbox<Report>((items) => signalling.postMessage(items));
  const words = new Outbox<Told>((items) => otherPlane.postMessage(items));
  const { report, emit } = new Reporter(reports.push, new SharedCounter(reportsRead));
  const fault = (error: unknown): void =>
    emit({ type: 'notice', level: 'error', message: 'the media relay failed', error });
  // A fault in one call must not end the others.
  const each = <T>(items: readonly T[], work: (item: T) => void): void => {
    for (const item of items) {
      try {
        work(item);
      } catch (error) {
        fault(error);
      }
    }
  };

  try {
    const network = await Network.open(config, warns ? emit : () => undefined, boundPorts);
    const plane = await start({
      config,
      clock: systemClock,
      emit,
      network,
      relayed: new SharedCounter(relayed),
      report,
      tellOther: words.push,
    });
    const obey = (commands: Command[]): void =>
      each(commands, (command) => {
        plane.run(command);
        if (command[0] !== 'close') return;
        reports.flush();
        signalling.close();
        otherPlane.close();
      });
    process.on('uncaughtException', fault);
    signalling.on('message', obey);
    otherPlane.on('message', (heard: Heard[]) => {
      // What the other plane says may follow from a command that is still waiting here.
      for (let waiting; (waiting = receiveMessageOnPort(signalling));) obey(waiting.message as Command[]);
      each(heard, (word) => plane.hear(word));
    });
    report(['started', network.portsTotal]);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    report(['not-started', error.message]);
  }
}
