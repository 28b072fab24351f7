import { createHash } from 'node:crypto';
import { randomHex } from '../../runtime/random.js';

export interface DigestLogin {
  /** Default: the user part of the public identity. */
  readonly username?: string;
  readonly password: string;
  /** Default: that of the first challenge. */
  readonly algorithm?: 'MD5' | 'SHA-256';
}

function parameter(challenge: string, name: string): string | undefined {
  const [, quoted, bare] = new RegExp(`[ ,]${name}=(?:"([^"]*)"|([^ ,]+))`, 'i').exec(challenge) ?? [];
  return quoted ?? bare;
}

/** The credentials that answer one of `challenges`, with `qop=auth` (RFC 7616 3.4, RFC 8760). */
export function answerChallenge(
  challenges: readonly string[],
  login: DigestLogin & { readonly username: string },
  request: { readonly method: string; readonly uri: string },
): string | undefined {
  const algorithmOf = (challenge: string): string => parameter(challenge, 'algorithm') ?? 'MD5';
  const challenge = challenges.find(
    (offered) => !login.algorithm || algorithmOf(offered) === login.algorithm,
  );
  if (challenge === undefined) return undefined;
  const algorithm = algorithmOf(challenge);
  const hash = (...parts: string[]): string =>
    createHash(algorithm === 'MD5' ? 'md5' : 'sha256')
      .update(parts.join(':'))
      .digest('hex');
  const [realm = '', nonce = '', opaque] = ['realm', 'nonce', 'opaque'].map((name) =>
    parameter(challenge, name),
  );
  const cnonce = randomHex(8);
  const secret = hash(login.username, realm, login.password);
  const response = hash(secret, nonce, '00000001', cnonce, 'auth', hash(request.method, request.uri));
  const quoted = Object.entries({
    username: login.username,
    realm,
    nonce,
    uri: request.uri,
    response,
    cnonce,
    opaque,
  })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}="${value ?? ''}"`);
  return `Digest ${quoted.join(', ')}, algorithm=${algorithm}, qop=auth, nc=00000001`;
}
