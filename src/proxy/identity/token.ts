/** The access token of TS 33.180 B.2.2: a JWT signed by the identity management server. */
import { resolve } from 'node:path';
import { errors, jwtVerify, type JWTPayload, type JWTVerifyOptions } from 'jose';
import { faultInFile } from '../../config/faults.js';
import { isUrl, type AuthorisationConfig } from '../../config/sections/authorisation.js';
import { readBytes, readTextFile } from '../../config/text-file.js';
import { MalformedInput } from '../../runtime/errors.js';
import type { TokenKeys } from '../../store/records.js';
import type { Collection } from '../../store/store.js';
import { Refusal } from '../refusal.js';
import { FetchedKeys } from './fetched-keys.js';
import { FreshFile, type FileContext } from './fresh-file.js';
import { parseKeySet, secretIn, type KeySet } from './key-set.js';

/** Public-key algorithms only: with `none` or an HMAC, anyone who knows the public key could sign. */
const ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => ['256', '384', '512'].map((bits) => family + bits)),
  'EdDSA',
  'Ed25519',
];

type KeySource = FreshFile<KeySet> | FetchedKeys;

/** The message says why, and holds nothing of the token. */
export class TokenRefused extends Error {
  override readonly name = 'TokenRefused';
}

async function readKeyFile(path: string, { emit }: FileContext): Promise<KeySet> {
  let keys: KeySet;
  try {
    keys = parseKeySet(await readTextFile(path));
  } catch (error) {
    throw error instanceof MalformedInput ? faultInFile(path, error.message) : error;
  }
  const secret = secretIn(keys);
  if (secret !== undefined) throw faultInFile(path, secret);
  for (const fault of keys.ignored) {
    emit({ type: 'notice', level: 'warn', message: `${path}: ${fault}, and is ignored` });
  }
  return keys;
}

async function openKeys(
  config: AuthorisationConfig,
  directory: string,
  context: FileContext,
): Promise<KeySource | undefined> {
  const place = config.discovery ?? config.keys;
  if (place === undefined) return undefined;
  if (!isUrl(place))
    return FreshFile.open(resolve(directory, place), (path) => readKeyFile(path, context), context);
  const ca = config.ca === undefined ? undefined : await readBytes(resolve(directory, config.ca));
  const discovers = config.discovery !== undefined;
  return new FetchedKeys({ url: place, discovers, ca, refreshMs: config['keys-refresh'] }, context);
}

/** A token with no `kid` may match several keys, as it does while one is being replaced. */
async function verifyWithAny(token: string, keys: KeySet, options: JWTVerifyOptions): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, keys.find, options)).payload;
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
  if (error instanceof errors.JWKSNoMatchingKey) return "names no key of the identity server's key set";
  if (error instanceof errors.JWSSignatureVerificationFailed) return 'has a wrong signature';
  return 'is not a signed JWT';
}

const fitsNoKey = (error: unknown): boolean =>
  error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWSSignatureVerificationFailed;

/** TS 33.180 B.2.2 asks for neither `iss` nor `aud`, so a token may rightly lack them. */
function checkClaim(
  claims: JWTPayload,
  name: 'iss' | 'aud',
  wanted: readonly string[] | undefined,
  mayLack: boolean,
): void {
  const value = claims[name];
  if (wanted === undefined || (value === undefined && mayLack)) return;
  if (value === undefined) {
    throw new TokenRefused(
      `the access token has no ${name} claim, and authorisation.missing-claims is refuse`,
    );
  }
  const held: unknown[] = name === 'aud' ? [value].flat() : [value];
  if (!wanted.some((one) => held.includes(one))) {
    throw new TokenRefused(`the access token has an unacceptable ${name} claim`);
  }
}

export class TokenVerifier {
  readonly #config: AuthorisationConfig;
  readonly #source: KeySource | undefined;
  readonly #context: FileContext;

  private constructor(config: AuthorisationConfig, source: KeySource | undefined, context: FileContext) {
    this.#config = config;
    this.#source = source;
    this.#context = context;
  }

  /** Reads the files that it needs. It asks nothing of a server before `start`. */
  static async open(
    config: AuthorisationConfig,
    directory: string,
    context: FileContext,
  ): Promise<TokenVerifier> {
    return new TokenVerifier(config, await openKeys(config, directory, context), context);
  }

  /** Without a key set no token can be verified. */
  get configured(): boolean {
    return this.#source !== undefined;
  }

  /** Keys from a server are kept in `saved`, for a start during its outage. */
  start(saved: Collection<TokenKeys>): void {
    if (this.#source instanceof FetchedKeys) this.#source.start(saved);
  }

  close(): void {
    if (this.#source instanceof FetchedKeys) this.#source.close();
  }

  /** Gives the token's `mcptt_id` as it is written. Throws `TokenRefused`, or a 503 while there are no keys yet. */
  async verify(token: string): Promise<string> {
    const source = this.#source;
    if (source === undefined) {
      throw new TokenRefused('the access token cannot be verified: authorisation.keys is not set');
    }
    const keys = await source.current();
    if (keys === undefined) throw Refusal.unavailable('the identity server has not yet given its token keys');
    const claims = await this.#claimsOf(token, keys)
      .catch(async (error: unknown) => {
        const renewed = fitsNoKey(error) && source instanceof FetchedKeys ? await source.renewed() : keys;
        if (renewed === undefined || renewed === keys) throw error;
        return this.#claimsOf(token, renewed);
      })
      .catch((error: unknown) => {
        throw error instanceof TokenRefused ? error : new TokenRefused(`the access token ${explain(error)}`);
      });

    const { scope } = this.#config;
    const granted = [claims.scope]
      .flat()
      .flatMap((item) => (typeof item === 'string' ? item.split(' ') : []));
    if (!scope.some((wanted) => granted.includes(wanted))) {
      throw new TokenRefused(`the access token lacks the scope ${scope.join(' or ')}`);
    }
    if (typeof claims.mcptt_id !== 'string') throw new TokenRefused('the access token has no mcptt_id claim');
    return claims.mcptt_id;
  }

  async #claimsOf(token: string, keys: KeySet): Promise<JWTPayload> {
    const config = this.#config;
    const claims = await verifyWithAny(token.trim(), keys, {
      algorithms: ALGORITHMS,
      requiredClaims: ['exp'],
      clockTolerance: config['clock-tolerance'] / 1000,
      currentDate: new Date(this.#context.clock.now()),
    });
    const mayLack = config['missing-claims'] === 'accept';
    if (config.issuer) checkClaim(claims, 'iss', config.issuer, mayLack);
    else if (keys.issuer !== undefined) checkClaim(claims, 'iss', [keys.issuer], true);
    checkClaim(claims, 'aud', config.audience, mayLack);
    return claims;
  }
}
