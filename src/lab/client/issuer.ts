import { generateKeyPairSync } from 'node:crypto';
import { SignJWT, type JWTPayload } from 'jose';
import { systemClock, type Clock } from '../../runtime/clock.js';
import { randomHex } from '../../runtime/random.js';

const LIFETIME_SECONDS = 3600;

/** Stands in for an identity management server: it signs access tokens (TS 33.180 B.2.2) with a key of its own. */
export class Issuer {
  readonly name = 'https://idms.metro.example.org';
  readonly #keys = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  readonly #keyId = randomHex(4);
  readonly #clock: Clock;

  constructor(clock: Clock = systemClock) {
    this.#clock = clock;
  }

  /** The JSON Web Key Set that verifies its tokens. */
  get keySet(): string {
    const key = {
      ...this.#keys.publicKey.export({ format: 'jwk' }),
      kid: this.#keyId,
      alg: 'ES256',
      use: 'sig',
    };
    return JSON.stringify({ keys: [key] });
  }

  /** `claims` are laid over the usual ones; `undefined` removes one. */
  token(user: string, claims: JWTPayload = {}): Promise<string> {
    const now = Math.floor(this.#clock.now() / 1000);
    const usual = { mcptt_id: user, scope: '3gpp:mc:ptt_service', client_id: 'lab', iss: this.name };
    return new SignJWT({ ...usual, iat: now, exp: now + LIFETIME_SECONDS, ...claims })
      .setProtectedHeader({ alg: 'ES256', kid: this.#keyId })
      .sign(this.#keys.privateKey);
  }
}
