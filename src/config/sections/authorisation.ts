import { z } from 'zod';
import { duration, oneOrMore } from '../values.js';

export const DIGEST_ALGORITHMS = ['SHA-256', 'MD5'] as const;
export type DigestAlgorithm = (typeof DIGEST_ALGORITHMS)[number];

const digestSection = z.strictObject({
  credentials: z.string().describe('YAML file of public user identities and their passwords or hashes'),
  realm: z
    .string()
    .regex(/^[ !#-[\]-~]+$/, { error: 'expected printable ASCII without quotes or backslashes' })
    .optional()
    .describe('Default: the host of identity'),
  algorithms: oneOrMore(z.enum(DIGEST_ALGORITHMS))
    .prefault(['MD5', 'SHA-256'])
    .describe('The challenges to send, in order. Many clients read only the first'),
  'nonce-lifetime': duration.prefault('5m').describe('How long a challenge may be answered'),
  'min-expires': duration.prefault('30s').describe('The shortest registration accepted'),
  'max-expires': duration.prefault('1h').describe('The longest registration granted'),
  'nat-expires': duration
    .prefault('60s')
    .describe('The longest registration granted over UDP from behind a NAT, which it keeps open'),
});

export const isUrl = (text: string): boolean => /^[a-z][a-z\d+.-]*:\/\//i.test(text);

/** Whoever could alter the keys on their way could sign any token, so plain HTTP is for this machine only. */
export function isTrustworthyUrl(text: string): boolean {
  if (!URL.canParse(text) || !/^https?:/.test(text)) return false;
  const { protocol, hostname, username, password } = new URL(text);
  const isLoopback = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
  return (protocol === 'https:' || isLoopback) && username + password === '';
}

const EXPECTED_URL = 'expected an https URL with no password, or an http URL of this machine';

export const authorisationSection = z
  .strictObject({
    keys: z
      .string()
      .refine((text) => !isUrl(text) || isTrustworthyUrl(text), EXPECTED_URL)
      .optional()
      .describe('The JSON Web Key Set that access tokens are verified against: a file, or a URL'),
    discovery: z
      .string()
      .refine(isTrustworthyUrl, EXPECTED_URL)
      .optional()
      .describe("In place of keys: the URL of the identity server's discovery document"),
    ca: z
      .string()
      .optional()
      .describe("PEM file of the authorities that may sign the identity server's certificate"),
    'keys-refresh': duration
      .refine((ms) => ms >= 1000, 'expected at least 1s')
      .prefault('5m')
      .describe('How often keys are fetched from a URL'),
    'missing-claims': z
      .enum(['refuse', 'accept'])
      .default('refuse')
      .describe('With accept, issuer and audience apply only to a token that has an iss or an aud'),
    issuer: oneOrMore(z.string()).optional().describe("A token's iss must be one of these"),
    audience: oneOrMore(z.string()).optional().describe("A token's aud must hold one of these"),
    scope: oneOrMore(z.string())
      .prefault(['3gpp:mc:ptt_service', '3gpp:mcptt:ptt_server'])
      .describe("A token's scope must hold one of these"),
    'clock-tolerance': duration.prefault('30s').describe("Leeway on a token's exp and nbf"),
    digest: digestSection.optional().describe('Needed by peers with authentication: digest'),
  })
  .refine(({ keys, discovery }) => keys === undefined || discovery === undefined, {
    path: ['discovery'],
    error: 'expected keys or discovery, not both',
  });

export type DigestConfig = z.output<typeof digestSection>;
export type AuthorisationConfig = z.output<typeof authorisationSection>;
