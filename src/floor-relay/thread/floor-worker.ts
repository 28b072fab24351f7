import type { FloorCommand, SpeechNews, SpeechRequest } from '../plane/commands.js';
import { FloorPlane } from '../floor/floor-plane.js';
import { servePlane } from './worker-side.js';

await servePlane<FloorCommand, SpeechNews, SpeechRequest>(
  { warns: true },
  ({ report, tellOther, ...surroundings }) =>
    FloorPlane.start({ ...surroundings, askSpeech: tellOther }, report),
);
