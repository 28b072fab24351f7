import type { SpeechCommand, SpeechNews, SpeechRequest } from '../plane/commands.js';
import { SpeechPlane } from '../speech/speech-plane.js';
import { servePlane } from './worker-side.js';

await servePlane<SpeechCommand, SpeechRequest, SpeechNews>(
  (_config, context, tellOther) => new SpeechPlane({ ...context, tellFloor: (news) => tellOther(0, news) }),
);
