/** What src/sip/engine.ts promises, as cases that every engine must pass. */
import { dialogs } from './dialogs.js';
import { requests } from './requests.js';
import { sessionTimers } from './session-timers.js';
import { setup } from './setup.js';
import type { Cases } from './stand.js';
import { subscriptions } from './subscriptions.js';

export const CONTRACT: Cases = { ...requests, ...setup, ...dialogs, ...sessionTimers, ...subscriptions };
