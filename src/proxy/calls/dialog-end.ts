import type { DialogEnd } from '../../sip/engine.js';
import type { Ending } from '../activity.js';
import type { Party } from '../party.js';

const CAUSES: Readonly<Record<DialogEnd['cause'], string>> = {
  bye: 'sent BYE',
  'no-ack': 'never acknowledged our 200',
  'session-expired': 'let the session timer run out',
  gone: 'no longer answers in the dialog',
  'engine-lost': 'was cut off: its drachtio server went away',
};

export function endingOfDialog({ cause }: DialogEnd, party: Party): Ending {
  return { outcome: cause === 'bye' ? 'completed' : 'failed', cause: `the ${party.side} ${CAUSES[cause]}` };
}
