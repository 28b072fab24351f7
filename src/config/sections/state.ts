import { z } from 'zod';
import { duration, parsed } from '../values.js';

const positiveDuration = duration.refine((ms) => ms > 0, { error: 'expected a duration above zero' });

const redisSection = z.strictObject({
  // The value is never quoted in a fault, since it may hold a password.
  url: z
    .string()
    .refine((text) => /^rediss?:\/\/./.test(text) && URL.canParse(text), {
      error: 'expected redis://host:port or rediss://host:port',
    })
    .describe('redis:// or rediss://, with an optional user, password and database number'),
  ca: z.string().optional().describe("PEM file of the authorities that the server's certificate chains to"),
  prefix: parsed('letters, digits, dots and hyphens', (text) => (/^[\w.-]+$/.test(text) ? text : undefined))
    .prefault('mcptt')
    .describe('Starts every key, so that several clusters can share one server'),
  timeout: positiveDuration
    .prefault('2s')
    .describe('How long a command may take before Redis counts as away'),
  heartbeat: positiveDuration
    .prefault('1s')
    .describe('Time between the signs of life of a node. One that misses four is dead'),
  'takeover-wait': positiveDuration
    .prefault('7s')
    .describe(
      "How long a dead node's calls wait for a new process on its addresses, before another node ends them",
    ),
});

export const stateSection = z.strictObject({
  directory: z.string().default('state').describe('Folder for the embedded store and the audit log'),
  redis: redisSection.optional().describe('Share state with other nodes through Redis'),
  'reconcile-every': positiveDuration
    .prefault('1h')
    .describe('The longest time between checks that a controlling server still knows an affiliation'),
});

export type RedisConfig = z.output<typeof redisSection>;
export type StateConfig = z.output<typeof stateSection>;
