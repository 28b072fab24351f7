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

export const authorisationSection = z.strictObject({
  keys: z.string().optional().describe('JSON Web Key Set file that access tokens are verified against'),
  issuer: oneOrMore(z.string()).optional().describe("A token's iss must be one of these"),
  audience: oneOrMore(z.string()).optional().describe("A token's aud must hold one of these"),
  scope: oneOrMore(z.string())
    .prefault(['3gpp:mc:ptt_service', '3gpp:mcptt:ptt_server'])
    .describe("A token's scope must hold one of these"),
  'clock-tolerance': duration.prefault('30s').describe("Leeway on a token's exp and nbf"),
  digest: digestSection.optional().describe('Needed by peers with authentication: digest'),
});

export type DigestConfig = z.output<typeof digestSection>;
export type AuthorisationConfig = z.output<typeof authorisationSection>;
