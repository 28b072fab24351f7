/** The media relay with a thread for each plane: signalling holds up no packet, and speech no floor message. */
import { MessageChannel } from 'node:worker_threads';
import type { FloorCommand, Outcome, SpeechCommand } from '../plane/commands.js';
import { RelayController } from '../control/relay-controller.js';
import { noBoundPorts } from '../ports/network.js';
import type { MediaRelay, RelayOptions } from '../relay.js';
import { Outbox } from './messages.js';
import { PlaneThread } from './plane-thread.js';

/** Throws as `startInlineRelay` does. The threads keep the system's time. */
export async function startThreadedRelay({ config, emit }: Omit<RelayOptions, 'clock'>): Promise<MediaRelay> {
  const { media, interfaces, timers, state, directory } = config;
  const start = { config: { media, interfaces, timers, state, directory }, boundPorts: noBoundPorts(config) };
  const { port1, port2 } = new MessageChannel();
  const hear = (outcome: Outcome): void => controller.hear(outcome);
  const floor = new PlaneThread<FloorCommand>('floor', { ...start, otherPlane: port1 }, emit, hear);
  const speech = new PlaneThread<SpeechCommand>('speech', { ...start, otherPlane: port2 }, emit, hear);
  const ended = Promise.all([floor.ended, speech.ended]);
  const [portsTotal] = await Promise.all([floor.started, speech.started]).catch(async (error: unknown) => {
    for (const thread of [speech, floor]) thread.post([['close']]);
    await ended;
    throw error;
  });

  const forSpeech = new Outbox<SpeechCommand>((commands) => speech.post(commands));
  // The speech plane must have its commands before anything that the floor plane asks of it as a result.
  const forFloor = new Outbox<FloorCommand>((commands) => {
    forSpeech.flush();
    floor.post(commands);
  });
  const controller = new RelayController({
    toSpeech: forSpeech.push,
    toFloor: forFloor.push,
    flush: forFloor.flush,
    portsTotal,
    speechPackets: speech.relayed,
    floorMessages: floor.relayed,
    lost: Promise.race([floor.lost, speech.lost]),
    ended,
  });
  return controller;
}
