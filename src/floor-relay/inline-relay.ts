/** The media relay with both planes on the caller's thread, and on its clock. */
import { SharedCounter } from './plane/shared-counter.js';
import { FloorPlane } from './floor/floor-plane.js';
import { RelayController } from './control/relay-controller.js';
import { Network } from './ports/network.js';
import type { MediaRelay, RelayOptions } from './relay.js';
import { SpeechPlane } from './speech/speech-plane.js';

/** Throws `UsageError` if a media address is not this host's, or the SRTCP index file cannot be read. */
export async function startInlineRelay({ config, clock, emit }: RelayOptions): Promise<MediaRelay> {
  const network = await Network.open(config, emit);
  const [speechPackets, floorMessages] = [new SharedCounter(), new SharedCounter()];
  const speech: SpeechPlane = new SpeechPlane(
    { media: config.media, clock, emit, network, relayed: speechPackets },
    (news) => floor.hear(news),
  );
  const floor = await FloorPlane.start(
    { config, clock, emit, network, relayed: floorMessages, askSpeech: (request) => speech.hear(request) },
    (outcome) => controller.hear(outcome),
  );
  const controller: RelayController = new RelayController({
    toSpeech: (command) => speech.run(command),
    toFloor: (command) => floor.run(command),
    flush: () => undefined,
    portsTotal: network.portsTotal,
    speechPackets,
    floorMessages,
    lost: new Promise(() => undefined),
    ended: Promise.resolve(),
  });
  return controller;
}
