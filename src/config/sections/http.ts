import { z } from 'zod';
import { endpoint } from '../values.js';

/** From least to most. Each may do all that those before it may. */
export const ROLES = ['metrics', 'viewer', 'operator', 'administrator'] as const;
export type Role = (typeof ROLES)[number];

const token = z
  .string()
  .regex(/^[\x21-\x7e]+$/, 'expected a token of visible ASCII characters, with no spaces');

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

export const httpSection = z
  .strictObject({
    listen: endpoint
      .prefault('127.0.0.1:18080')
      .describe('Where the probes, metrics, API and console are served'),
    token: token.optional().describe('Bearer token for the API, with the role administrator'),
    tokens: z
      .record(z.string().min(1), z.strictObject({ token, role: z.enum(ROLES) }))
      .default({})
      .describe('Further bearer tokens, each under the name that the audit log gives its holder'),
    history: historySection.prefault({}),
  })
  .superRefine((http, context) => {
    const seen = new Set([http.token]);
    for (const [name, entry] of Object.entries(http.tokens)) {
      const message = 'expected a token that no other name has, so that each change has one author';
      if (seen.has(entry.token))
        context.addIssue({ code: 'custom', path: ['tokens', name, 'token'], message });
      seen.add(entry.token);
    }
  });

export type HttpConfig = z.output<typeof httpSection>;
export type HistoryConfig = z.output<typeof historySection>;
