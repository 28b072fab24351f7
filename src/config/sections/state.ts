import { z } from 'zod';
import { duration, hostPort, oneOrMore, parsed } from '../values.js';

const positiveDuration = duration.refine((ms) => ms > 0, { error: 'expected a duration above zero' });

const sentinelSection = z.strictObject({
  primary: z.string().min(1).describe('The name by which the Sentinels know the primary'),
  addresses: oneOrMore(hostPort).describe('Where the Sentinels listen. Default port: 26379'),
  user: z.string().optional().describe('For the Sentinels themselves'),
  password: z.string().optional().describe('For the Sentinels themselves'),
});

/** A password with a bare / or # in it ends the URL's host early, and shows up here. */
function endsInDatabase(url: string): boolean {
  if (!URL.canParse(url)) return true;
  const { pathname, hash } = new URL(url);
  return /^\/?\d*$/.test(pathname) && hash === '';
}

const redisKeys = z.strictObject({
  // The value is never quoted in a fault, since it may hold a password.
  url: z
    .string()
    .refine((text) => /^rediss?:\/\/./.test(text) && URL.canParse(text), {
      error:
        'expected redis://host:port or rediss://host:port, with any @ / # or ? in a password percent-encoded',
    })
    .refine(endsInDatabase, {
      error: 'expected only a database number after the host, and any / or # in a password percent-encoded',
    })
    .describe('redis:// or rediss://, with an optional user, password and database number'),
  ca: z.string().optional().describe("PEM file of the authorities that the server's certificate chains to"),
  certificate: z.string().optional().describe('PEM file of the certificate that the gateway shows to Redis'),
  key: z.string().optional().describe('PEM file holding its private key'),
  sentinel: sentinelSection
    .optional()
    .describe(
      "Find the primary through Redis Sentinel. The URL's host is then only the name in its certificate",
    ),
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

const redisSection = redisKeys.refine(
  ({ certificate, key }) => (certificate === undefined) === (key === undefined),
  {
    error: 'expected certificate and key together',
  },
);

export const stateSection = z.strictObject({
  directory: z.string().default('state').describe('Folder for the embedded store and the audit log'),
  redis: redisSection.optional().describe('Share state with other nodes through Redis'),
  'reconcile-every': positiveDuration
    .prefault('1h')
    .describe('The longest time between checks that a controlling server still knows an affiliation'),
});

export type RedisConfig = z.output<typeof redisSection>;
export type SentinelConfig = z.output<typeof sentinelSection>;
export type StateConfig = z.output<typeof stateSection>;
