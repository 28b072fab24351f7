import type { SpeechCommand, SpeechNews, SpeechRequest } from '../plane/commands.js';
import { SpeechPlane } from '../speech/speech-plane.js';
import { servePlane } from './worker-side.js';

await servePlane<SpeechCommand, SpeechRequest, SpeechNews>(
  { warns: false },
  ({ config, clock, emit, network, relayed, tellOther }) =>
    new SpeechPlane({ media: config.media, clock, emit, network, relayed }, tellOther),
);
