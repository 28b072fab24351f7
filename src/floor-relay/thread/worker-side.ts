/** Runs a plane on the present thread, joined to signalling and to the other plane. */
import { parentPort, receiveMessageOnPort, workerData, type MessagePort } from 'node:worker_threads';
import { systemClock } from '../../runtime/clock.js';
import { UsageError } from '../../runtime/errors.js';
import type { PlaneContext } from '../plane/context.js';
import { SharedCounter } from '../plane/shared-counter.js';
import { Network } from '../ports/network.js';
import type { RelayOptions } from '../relay.js';
import { DgramSockets } from '../sockets/dgram-sockets.js';
import { ring } from '../sockets/doorbell.js';
import { EpollSockets } from '../sockets/epoll-sockets.js';
import { Outbox, type Report, type Start } from './messages.js';
import { Reporter } from './reporter.js';

interface Plane<Command, Heard> {
  run(command: Command): void;
  hear(word: Heard): void;
}

type StartPlane<Command, Heard, Told> = (
  config: RelayOptions['config'],
  context: PlaneContext,
  tellOther: (thread: number, word: Told) => void,
) => Plane<Command, Heard> | Promise<Plane<Command, Heard>>;

function readWaiting(port: MessagePort, read: (items: never) => void): void {
  for (let waiting; (waiting = receiveMessageOnPort(port));) read(waiting.message as never);
}

export async function servePlane<Command extends readonly [string, ...unknown[]], Heard, Told>(
  start: StartPlane<Command, Heard, Told>,
): Promise<void> {
  const signalling = parentPort;
  if (signalling === null) throw new TypeError('a plane is served on a worker thread');
  const { config, boundPorts, others, doorbell, relayed, reportsRead } = workerData as Start;
  const reports = new Outbox<Report>((items) => signalling.postMessage(items));
  const toOthers = others.map(
    (other) =>
      new Outbox<Told>((items) => {
        other.port.postMessage(items);
        ring(other.doorbell);
      }),
  );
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
    const epoll = doorbell === undefined ? undefined : new EpollSockets(doorbell);
    const context = {
      media: config.media,
      clock: systemClock,
      emit,
      report,
      network: new Network(config, boundPorts),
      sockets: epoll ?? new DgramSockets(),
      relayed: new SharedCounter(relayed),
    };
    const plane = await start(config, context, (thread, word) => toOthers[thread]?.push(word));
    const obey = (commands: Command[]): void =>
      each(commands, (command) => {
        plane.run(command);
        if (command[0] !== 'close') return;
        reports.flushAll();
        epoll?.stop();
        for (const port of [signalling, ...others.map((other) => other.port)]) port.close();
      });
    const hear = (heard: Heard[]): void => {
      // What the other plane says may follow from a command that is still waiting here.
      readWaiting(signalling, obey);
      each(heard, (word) => plane.hear(word));
    };
    process.on('uncaughtException', fault);
    signalling.on('message', obey);
    for (const { port } of others) port.on('message', hear);
    epoll?.start(() => {
      readWaiting(signalling, obey);
      for (const { port } of others) readWaiting(port, hear);
    });
    report(['started']);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    report(['not-started', error.message]);
  }
}
