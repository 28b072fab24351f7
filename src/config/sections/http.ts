import { z } from 'zod';
import { isLoopback, isLoopbackName } from '../../runtime/loopback.js';
import { duration, endpoint, oneOrMore, parsed } from '../values.js';

/** From least to most. Each may do all that those before it may. */
export const ROLES = ['metrics', 'viewer', 'operator', 'administrator'] as const;
export type Role = (typeof ROLES)[number];

const token = z
  .string()
  .regex(/^[\x21-\x7e]+$/, 'expected a token of visible ASCII characters, with no spaces');

const secureUrl = parsed('an https URL with no query, or an http one on this host', (text) => {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url === undefined || /[?#]/.test(text) || url.username !== '') return undefined;
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopbackName(url.hostname))
    ? text
    : undefined;
});

const oidcSection = z.strictObject({
  issuer: secureUrl.describe("The OpenID provider's issuer URL"),
  'client-id': z.string().min(1),
  'client-secret': z.string().min(1).optional().describe('Leave it out for a public client'),
  'client-authentication': z
    .enum(['basic', 'post'])
    .default('basic')
    .describe('How the secret is sent: as client_secret_basic or client_secret_post'),
  'console-url': secureUrl
    .optional()
    .describe('Where browsers reach the console, if through a proxy. Default: as the request says'),
  scopes: z
    .array(z.string().regex(/^\S+$/))
    .default(['profile', 'email'])
    .describe('Asked for besides openid'),
  'roles-claim': z
    .string()
    .min(1)
    .default('groups')
    .describe('The claim that roles are read from. Dots lead into objects'),
  roles: z
    .partialRecord(z.enum(ROLES), oneOrMore(z.string().min(1)))
    .refine((roles) => Object.keys(roles).length > 0, 'expected at least one role, or nobody can sign in')
    .describe('For each role, the values of that claim which give it'),
  lifetime: duration
    .prefault('12h')
    .refine((ms) => ms >= 60_000, 'expected 1m or more')
    .describe('How long a sign-in lasts'),
});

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
  days: z
    .number()
    .min(0)
    .default(30)
    .describe('How long calls are kept on disk, in the state folder. With 0 none are'),
  'disk-megabytes': z.number().min(1).default(2000).describe('The most that the history on disk may take'),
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
    tls: z
      .strictObject({
        certificate: z.string().min(1).describe('PEM file holding the certificate chain'),
        key: z.string().min(1).describe('PEM file holding its private key'),
      })
      .optional()
      .describe('Serve HTTPS in place of HTTP. A reload reads the files again'),
    oidc: oidcSection.optional().describe('Let people sign in through an OpenID Connect provider'),
    history: historySection.prefault({}),
  })
  .superRefine((http, context) => {
    const { oidc, tls, listen } = http;
    if (oidc && !tls && oidc['console-url'] === undefined && !isLoopback(listen.address)) {
      const message =
        'expected http.tls, or the console-url of a proxy that adds TLS, so that no sign-in crosses a network in clear';
      context.addIssue({ code: 'custom', path: ['oidc'], message });
    }
    const seen = new Set([http.token]);
    for (const [name, entry] of Object.entries(http.tokens)) {
      const message = 'expected a token that no other name has, so that each change has one author';
      if (seen.has(entry.token))
        context.addIssue({ code: 'custom', path: ['tokens', name, 'token'], message });
      seen.add(entry.token);
    }
  });

export type HttpConfig = z.output<typeof httpSection>;
export type OidcConfig = z.output<typeof oidcSection>;
export type HistoryConfig = z.output<typeof historySection>;
