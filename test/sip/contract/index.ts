/** What src/sip/engine.ts promises, as cases that every engine must pass. */
import { behindCore } from './behind-core.js';
import { dialogs } from './dialogs.js';
import { earlyOffers } from './early-offers.js';
import { requests } from './requests.js';
import { saving } from './saving.js';
import { sessionTimers } from './session-timers.js';
import { setup } from './setup.js';
import type { Cases } from './stand.js';
import { subscriptions } from './subscriptions.js';

export const CONTRACT: Cases = {
  ...requests,
  ...setup,
  ...earlyOffers,
  ...saving,
  ...behindCore,
  ...dialogs,
  ...sessionTimers,
  ...subscriptions,
};
