/** The relay's own thread. It runs the same relay as signalling's thread would, and does what the commands say. */
import { parentPort, workerData } from 'node:worker_threads';
import { systemClock } from '../../runtime/clock.js';
import { UsageError, describeError } from '../../runtime/errors.js';
import type { Dialect } from '../../dialect/dialect.js';
import type { GatewayEvent } from '../../telemetry/events.js';
import type { Bridge, Connector, MediaLeg, MediaRelay } from '../relay.js';
import { startRelay } from '../udp-relay.js';
import { Outbox, SHARED, type Command, type Report, type Start } from './mail.js';

/** Events that signalling's thread has yet to read. Past this a flood of floor messages is relayed unreported. */
const MOST_UNREAD = 50_000;

const { config, shared } = workerData as Start;
const outbox = new Outbox<Report>((reports) => parentPort?.postMessage(reports));
const dialects = new Map<number, Dialect>();
const legs = new Map<number, MediaLeg>();
const bridges = new Map<number, Bridge>();
let reportsSent = 0;
let unreported = 0;

function report(item: Report): void {
  reportsSent++;
  outbox.push(item);
}

function emit(event: GatewayEvent): void {
  if (reportsSent - (shared[SHARED.reportsRead] ?? 0) >= MOST_UNREAD) {
    unreported++;
    return;
  }
  if (unreported > 0) {
    const message = `${unreported} media events were not recorded, because they came too fast`;
    report(['event', { type: 'notice', level: 'warn', message }]);
    unreported = 0;
  }
  report(
    event.type === 'floor'
      ? ['floor', { ...event, bytes: event.bytes.toString('latin1') }]
      : ['event', event],
  );
}

function known<T>(items: ReadonlyMap<number, T>, id: number): T {
  const item = items.get(id);
  if (item === undefined) throw new TypeError(`the relay was never told of number ${id}`);
  return item;
}

function run(relay: MediaRelay, command: Command): void {
  const connector = (leg: number): Connector => relay.connector(known(legs, leg));
  switch (command[0]) {
    case 'dialect':
      dialects.set(command[1], command[2]);
      break;
    case 'open': {
      const [, id, dialect, options] = command;
      relay.openLeg({ ...options, dialect: known(dialects, dialect) }).then(
        (leg) => {
          legs.set(id, leg);
          report(['opened', id, leg.local]);
        },
        (error: unknown) => report(['not-opened', id, describeError(error)]),
      );
      break;
    }
    case 'set-remote':
      known(legs, command[1]).setRemote(command[2], command[3]);
      break;
    case 'set-keys':
      // A Buffer arrives as a plain Uint8Array.
      known(legs, command[1]).setKeys(
        command[2].map(({ id, masterKey, masterSalt }) => ({
          id,
          masterKey: Buffer.from(masterKey),
          masterSalt: Buffer.from(masterSalt),
        })),
      );
      break;
    case 'close-leg':
      known(legs, command[1]).close();
      legs.delete(command[1]);
      break;
    case 'connect': {
      const [, leg, id, details] = command;
      const pckIMessage = details.pckIMessage && Buffer.from(details.pckIMessage);
      connector(leg).connect({ ...details, pckIMessage }, (result) => report(['connected', leg, id, result]));
      break;
    }
    case 'disconnect':
      connector(command[1]).disconnect(command[2]);
      break;
    case 'stop':
      connector(command[1]).stop();
      break;
    case 'bridge': {
      const [, id, client, server, options] = command;
      bridges.set(id, relay.bridge(known(legs, client), known(legs, server), options));
      break;
    }
    case 'release':
      known(bridges, command[1]).release();
      break;
    case 'set-call-type':
      known(bridges, command[1]).setCallType(command[2]);
      break;
    case 'set-rights':
      known(bridges, command[1]).setRights(command[2]);
      break;
    case 'grant':
      known(bridges, command[1]).grantImplicitly(command[2]);
      break;
    case 'close-bridge':
      known(bridges, command[1]).close();
      bridges.delete(command[1]);
      break;
    case 'close':
      void relay.close();
      outbox.flush();
      parentPort?.close();
      break;
  }
}

const totals = {
  get speechPackets(): number {
    return shared[SHARED.speechPackets] ?? 0;
  },
  set speechPackets(count) {
    shared[SHARED.speechPackets] = count;
  },
  get floorMessages(): number {
    return shared[SHARED.floorMessages] ?? 0;
  },
  set floorMessages(count) {
    shared[SHARED.floorMessages] = count;
  },
};

try {
  const relay = await startRelay({ config, clock: systemClock, emit, totals });
  const fault = (error: unknown): void =>
    emit({ type: 'notice', level: 'error', message: 'the media relay failed', error });
  // A fault in one call must not end the others.
  process.on('uncaughtException', fault);
  parentPort?.on('message', (commands: Command[]) => {
    for (const command of commands) {
      try {
        run(relay, command);
      } catch (error) {
        fault(error);
      }
    }
  });
  report(['started', relay.stats().portsTotal]);
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  report(['not-started', error.message]);
}
