/** The media relay with both planes on the caller's thread, and on its clock. */
import { RelayController } from './control/relay-controller.js';
import { FloorPlane } from './floor/floor-plane.js';
import { SharedCounter } from './plane/shared-counter.js';
import type { MediaRelay, RelayOptions } from './relay.js';
import { DgramSockets } from './sockets/dgram-sockets.js';
import { SpeechPlane } from './speech/speech-plane.js';

/** Throws `UsageError` if a media address is not this host's, or the SRTCP index file cannot be read. */
export function startInlineRelay(options: RelayOptions): Promise<MediaRelay> {
  const { config, clock, emit } = options;
  return RelayController.start(options, async (network, report) => {
    const shared = { clock, emit, network, report, sockets: new DgramSockets() };
    const [speechPackets, floorMessages] = [new SharedCounter(), new SharedCounter()];
    const speech: SpeechPlane = new SpeechPlane({
      ...shared,
      media: config.media,
      relayed: speechPackets,
      tellFloor: (news) => floor.hear(news),
    });
    const floor = await FloorPlane.start(config, {
      ...shared,
      relayed: floorMessages,
      askSpeech: (_thread, request) => speech.hear(request),
    });
    return {
      threaded: false,
      speechThreads: 1,
      toSpeech: (_thread, command) => speech.run(command),
      toFloor: (command) => floor.run(command),
      flush: () => undefined,
      relayed: () => ({ speechPackets: speechPackets.value, floorMessages: floorMessages.value }),
      lost: new Promise(() => undefined),
      ended: Promise.resolve(),
    };
  });
}
