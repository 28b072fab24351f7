/** A client's subscription to affiliations, as it is stored. */
import { z } from 'zod';
import { TRANSPORTS } from '../../runtime/address.js';
import { savedDialogSchema } from '../../sip/saved-dialog.js';
import { SUBJECT_NAMES } from './subjects.js';

export const SAVED_WATCHER_VERSION = 1;

export const savedWatcherSchema = z.object({
  dialog: savedDialogSchema,
  peer: z.string(),
  party: z.object({
    user: z.string().optional(),
    userAgent: z.string().optional(),
    hop: z.object({ transport: z.enum(TRANSPORTS), host: z.string(), port: z.int() }).optional(),
    keyId: z.number().optional(),
    clientId: z.string().optional(),
  }),
  subscriber: z.object({ user: z.string(), publicIdentity: z.string(), userPeer: z.string().optional() }),
  target: z.string(),
  subject: z.enum(SUBJECT_NAMES).default('affiliations'),
  clients: z.array(z.string()).readonly(),
  /** The Event header of its NOTIFYs. */
  event: z.string(),
  since: z.number(),
  deadline: z.number(),
  /** A digest of the state that the subscriber is known to hold. */
  told: z.string().optional(),
});

export type SavedWatcher = z.output<typeof savedWatcherSchema>;
