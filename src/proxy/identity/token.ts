/** The access token of TS 33.180 B.2.2: a JWT signed by the identity management server. */
import { createPublicKey, type JsonWebKey } from 'node:crypto';
import { resolve } from 'node:path';
import { createLocalJWKSet, errors, jwtVerify, type JWK, type JWTPayload, type JWTVerifyOptions } from 'jose';
import { faultInFile } from '../../config/faults.js';
import type { AuthorisationConfig } from '../../config/sections/authorisation.js';
import { readTextFile } from '../../config/text-file.js';
import { FreshFile, type FileContext } from './fresh-file.js';

/** Public-key algorithms only: with `none` or an HMAC, anyone who knows the public key could sign. */
const ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => ['256', '384', '512'].map((bits) => family + bits)),
  'EdDSA',
  'Ed25519',
];

type KeySet = ReturnType<typeof createLocalJWKSet>;

/** The message says why, and holds nothing of the token. */
export class TokenRefused extends Error {
  override readonly name = 'TokenRefused';
}

function keyFault(key: unknown): string | undefined {
  if (typeof key !== 'object' || key === null) return 'is not a JSON Web Key';
  if ('d' in key || 'k' in key) return 'is a private or shared key; list only public keys';
  try {
    const bits = createPublicKey({ key: key as JsonWebKey, format: 'jwk' }).asymmetricKeyDetails
      ?.modulusLength;
    return bits !== undefined && bits < 2048 ? `has ${bits} bits; an RSA key needs 2048` : undefined;
  } catch {
    return 'is not an RSA, EC or OKP public key';
  }
}

async function readKeySet(path: string): Promise<KeySet> {
  const text = await readTextFile(path);
  let keys: unknown;
  try {
    ({ keys } = JSON.parse(text) as { keys?: unknown });
  } catch {
    throw faultInFile(path, 'expected a JSON Web Key Set, found text that is not a JSON object');
  }
  if (!Array.isArray(keys) || keys.length === 0) {
    throw faultInFile(path, 'expected a JSON Web Key Set: {"keys": [...]}, with at least one key');
  }
  for (const [index, key] of keys.entries()) {
    const fault = keyFault(key);
    if (fault !== undefined) throw faultInFile(path, `key ${index + 1} ${fault}`);
  }
  return createLocalJWKSet({ keys: keys as JWK[] });
}

/** A token with no `kid` may match several keys, as it does while one is being replaced. */
async function verifyWithAny(token: string, keys: KeySet, options: JWTVerifyOptions): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, keys, options)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error) {
      try {
        return (await jwtVerify(token, key, options)).payload;
      } catch (failure) {
        if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

function explain(error: unknown): string {
  if (error instanceof errors.JWTExpired) return 'has expired';
  if (error instanceof errors.JWTClaimValidationFailed) {
    return `has ${error.reason === 'missing' ? 'no' : 'an unacceptable'} ${error.claim} claim`;
  }
  if (error instanceof errors.JOSEAlgNotAllowed) return 'is not signed with a public-key algorithm';
  if (error instanceof errors.JWKSNoMatchingKey) return 'names no key of authorisation.keys';
  if (error instanceof errors.JWSSignatureVerificationFailed) return 'has a wrong signature';
  return 'is not a signed JWT';
}

export class TokenVerifier {
  readonly #config: AuthorisationConfig;
  readonly #keys: FreshFile<KeySet> | undefined;
  readonly #context: FileContext;

  private constructor(
    config: AuthorisationConfig,
    keys: FreshFile<KeySet> | undefined,
    context: FileContext,
  ) {
    this.#config = config;
    this.#keys = keys;
    this.#context = context;
  }

  static async open(
    config: AuthorisationConfig,
    directory: string,
    context: FileContext,
  ): Promise<TokenVerifier> {
    const keys =
      config.keys === undefined
        ? undefined
        : await FreshFile.open(resolve(directory, config.keys), readKeySet, context);
    return new TokenVerifier(config, keys, context);
  }

  /** Without a key set no token can be verified. */
  get configured(): boolean {
    return this.#keys !== undefined;
  }

  /** Gives the token's `mcptt_id` as it is written, or throws `TokenRefused`. */
  async verify(token: string): Promise<string> {
    if (this.#keys === undefined) {
      throw new TokenRefused('the access token cannot be verified: authorisation.keys is not set');
    }
    const { issuer, audience, scope } = this.#config;
    const claims = await verifyWithAny(token.trim(), await this.#keys.current(), {
      algorithms: ALGORITHMS,
      issuer,
      audience,
      requiredClaims: ['exp'],
      clockTolerance: this.#config['clock-tolerance'] / 1000,
      currentDate: new Date(this.#context.clock.now()),
    }).catch((error: unknown) => {
      throw new TokenRefused(`the access token ${explain(error)}`);
    });

    const granted = [claims.scope]
      .flat()
      .flatMap((item) => (typeof item === 'string' ? item.split(' ') : []));
    if (!scope.some((wanted) => granted.includes(wanted))) {
      throw new TokenRefused(`the access token lacks the scope ${scope.join(' or ')}`);
    }
    if (typeof claims.mcptt_id !== 'string') throw new TokenRefused('the access token has no mcptt_id claim');
    return claims.mcptt_id;
  }
}
