import { z } from 'zod';
import { duration } from '../values.js';

const count = (fallback: number, meaning: string): z.ZodDefault<z.ZodInt> =>
  z.int().min(1).default(fallback).describe(meaning);

export const limitsSection = z.strictObject({
  'message-bytes': count(65_535, 'Size of a SIP message'),
  headers: count(200, 'Header lines in a SIP message or a body part'),
  'body-parts': count(16, 'Parts in a multipart body, nested ones included'),
  'xml-depth': count(32, 'Nesting of XML elements'),
  'list-entries': count(1000, 'Entries in a resource list, or groups in an affiliation document'),
  connections: count(20_000, 'Connections to one interface'),
  'half-sent': duration
    .prefault('10s')
    .describe('How long a connection may take over a handshake or one message'),
  'sessions-per-user': count(256, 'Pre-established sessions of one user'),
  'calls-per-user': count(256, 'Calls of one user at once'),
  'clients-per-user': count(16, 'Authorised clients of one user'),
  'subscriptions-per-user': count(256, 'Subscriptions that one user holds'),
  'affiliations-per-user': count(200, "N2, where the user's entry in the policy gives none"),
  calls: count(20_000, 'Calls at once'),
  'requests-per-second': count(5000, 'Requests outside a dialog from one source address'),
  'event-loop-lag': duration
    .prefault('500ms')
    .describe('The delay at which the gateway counts as overloaded'),
  'emergency-reserve': z
    .number()
    .min(0)
    .max(50)
    .default(5)
    .describe('The percentage of calls and of media ports that only urgent calls may take'),
});

export type LimitsConfig = z.output<typeof limitsSection>;

export const DEFAULT_LIMITS: LimitsConfig = limitsSection.parse({});
