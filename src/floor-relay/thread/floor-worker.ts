import { FloorPlane } from '../floor/floor-plane.js';
import type { FloorCommand, SpeechNews, SpeechRequest } from '../plane/commands.js';
import { servePlane } from './worker-side.js';

await servePlane<FloorCommand, SpeechNews, SpeechRequest>((config, context, askSpeech) =>
  FloorPlane.start(config, { ...context, askSpeech }),
);
