/** A JSON Web Key Set (RFC 7517 5): the public keys that access tokens are verified against. */
import { createPublicKey, type JsonWebKey } from 'node:crypto';
import { createLocalJWKSet, type JWK } from 'jose';
import { MalformedInput } from '../../runtime/errors.js';

export interface KeySet {
  readonly keys: readonly JWK[];
  /** Finds the key for a token. */
  readonly find: ReturnType<typeof createLocalJWKSet>;
  /** Why each key that was left out cannot be used. */
  readonly ignored: readonly string[];
  /** The issuer that the discovery document names. */
  readonly issuer?: string;
}

const SECRET = 'is a private or shared key; list only public keys';

function keyFault(key: unknown): string | undefined {
  if (typeof key !== 'object' || key === null) return 'is not a JSON Web Key';
  if ('d' in key || 'k' in key) return SECRET;
  try {
    const bits = createPublicKey({ key: key as JsonWebKey, format: 'jwk' }).asymmetricKeyDetails
      ?.modulusLength;
    return bits !== undefined && bits < 2048 ? `has ${bits} bits; an RSA key needs 2048` : undefined;
  } catch {
    return 'is not an RSA, EC or OKP public key';
  }
}

export function parseJsonObject(text: string, expected: string): Readonly<Record<string, unknown>> {
  try {
    const value: unknown = JSON.parse(text);
    if (typeof value === 'object' && value !== null) return value as Record<string, unknown>;
  } catch {
    // Refused below, as any other text is.
  }
  throw new MalformedInput(`expected ${expected}, found text that is not a JSON object`);
}

/** A key that cannot be used is left out, and spoils no other. Throws `MalformedInput` if none is left. */
export function keySetOf(listed: unknown): KeySet {
  if (!Array.isArray(listed) || listed.length === 0) {
    throw new MalformedInput('expected a JSON Web Key Set: {"keys": [...]}, with at least one key');
  }
  const faults = listed.map(keyFault);
  const keys = listed.filter((_key, index) => faults[index] === undefined) as JWK[];
  const ignored = faults.flatMap((fault, index) => (fault === undefined ? [] : `key ${index + 1} ${fault}`));
  if (keys.length === 0) throw new MalformedInput(ignored.slice(0, 5).join('; '));
  return { keys, find: createLocalJWKSet({ keys }), ignored };
}

export function parseKeySet(text: string): KeySet {
  return keySetOf(parseJsonObject(text, 'a JSON Web Key Set').keys);
}

/** Says which key of the set should never have been published, if one is secret. */
export function secretIn({ ignored }: KeySet): string | undefined {
  return ignored.find((fault) => fault.endsWith(SECRET));
}
