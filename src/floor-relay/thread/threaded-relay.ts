/** The media relay with threads for each plane: signalling holds up no packet, and speech no floor message. */
import { availableParallelism } from 'node:os';
import { MessageChannel } from 'node:worker_threads';
import { systemClock } from '../../runtime/clock.js';
import { RelayController, type RunningPlanes } from '../control/relay-controller.js';
import type { FloorCommand, Outcome, SpeechCommand } from '../plane/commands.js';
import type { Network } from '../ports/network.js';
import type { MediaRelay, RelayOptions } from '../relay.js';
import { closeDoorbell, openDoorbell } from '../sockets/doorbell.js';
import { Outbox } from './messages.js';
import { PlaneThread } from './plane-thread.js';

type Options = Omit<RelayOptions, 'clock'>;

/** By default, signalling and floor control have a core each, and speech has the rest up to this. */
const MOST_DEFAULT_SPEECH_THREADS = 4;

/**
 * One for each speech thread. Only Linux's own sockets can move between threads, so node:dgram has a single thread,
 * with no doorbell. It also serves link-local addresses, whose scope the other sockets do not carry.
 */
function openDoorbells({ config, emit }: Options, network: Network): (number | undefined)[] {
  const asked = config.media['speech-threads'];
  const linkLocal = network.addresses.some(({ address, advertise }) =>
    /%|\bfe80:/.test(`${address} ${advertise}`),
  );
  const first = config.media['portable-sockets'] || linkLocal ? undefined : openDoorbell();
  if (first === undefined) {
    const message = 'media.speech-threads: speech uses node:dgram here, which has one thread';
    if (asked !== undefined && asked > 1) emit({ type: 'notice', level: 'warn', message });
    return [undefined];
  }
  const count = asked ?? Math.min(MOST_DEFAULT_SPEECH_THREADS, Math.max(1, availableParallelism() - 2));
  return [first, ...Array.from({ length: count - 1 }, openDoorbell)];
}

async function startThreads(
  options: Options,
  network: Network,
  hear: (outcome: Outcome) => void,
): Promise<RunningPlanes> {
  const { media, interfaces, timers, state, directory } = options.config;
  const start = { config: { media, interfaces, timers, state, directory }, boundPorts: network.boundPorts };
  const channels = openDoorbells(options, network).map((doorbell) => ({
    doorbell,
    channel: new MessageChannel(),
  }));
  const others = channels.map(({ doorbell, channel }) => ({ port: channel.port1, doorbell }));
  const floor = new PlaneThread<FloorCommand>('floor', { ...start, others }, options.emit, hear);
  const speech = channels.map(({ doorbell, channel }) => {
    const own = { ...start, others: [{ port: channel.port2 }], doorbell };
    return new PlaneThread<SpeechCommand>('speech', own, options.emit, hear);
  });
  const threads = [...speech, floor];
  const ended = Promise.all(threads.map((thread) => thread.ended)).then(() => {
    for (const { doorbell } of channels) closeDoorbell(doorbell);
  });
  await Promise.all(threads.map((thread) => thread.started)).catch(async (error: unknown) => {
    for (const thread of threads) thread.post([['close']]);
    await ended;
    throw error;
  });

  const forSpeech = speech.map((thread) => new Outbox<SpeechCommand>((commands) => thread.post(commands)));
  const flushSpeech = (): void => forSpeech.forEach((outbox) => outbox.flush());
  // The speech plane must have its commands before anything that the floor plane asks of it as a result.
  const forFloor = new Outbox<FloorCommand>((commands) => {
    flushSpeech();
    floor.post(commands);
  });
  return {
    threaded: true,
    speechThreads: speech.length,
    toSpeech: (thread, command, canWait) => forSpeech[thread]?.push(command, canWait),
    toFloor: forFloor.push,
    flush() {
      flushSpeech();
      forFloor.flush();
    },
    relayed: () => ({
      speechPackets: speech.reduce((sum, thread) => sum + thread.relayed.value, 0),
      floorMessages: floor.relayed.value,
    }),
    lost: Promise.race(threads.map((thread) => thread.lost)),
    ended,
  };
}

/** Throws as `startInlineRelay` does. The threads keep the system's time. */
export function startThreadedRelay(options: Options): Promise<MediaRelay> {
  return RelayController.start({ ...options, clock: systemClock }, (network, hear) =>
    startThreads(options, network, hear),
  );
}
