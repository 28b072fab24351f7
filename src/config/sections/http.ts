import { z } from 'zod';
import { endpoint } from '../values.js';

const historySection = z.strictObject({
  calls: z
    .int()
    .min(1)
    .default(1000)
    .describe(
      'Finished calls that the console keeps. It keeps as many finished sessions and requests besides',
    ),
  live: z
    .int()
    .min(1)
    .default(20_000)
    .describe('Calls in progress that the console follows. It follows as many sessions and requests besides'),
  megabytes: z.number().positive().default(32).describe('Memory for the messages and events of all of them'),
});

export const httpSection = z.strictObject({
  listen: endpoint
    .prefault('127.0.0.1:18080')
    .describe('Where the probes, metrics, API and console are served'),
  token: z
    .string()
    .regex(/^[\x21-\x7e]+$/, 'expected a token of visible ASCII characters, with no spaces')
    .optional()
    .describe('Bearer token for the API. Needed unless listen is a loopback address'),
  history: historySection.prefault({}),
});

export type HttpConfig = z.output<typeof httpSection>;
export type HistoryConfig = z.output<typeof historySection>;
