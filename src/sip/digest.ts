/** The parts of digest authentication that both ends need, and our answer to a peer's 401 or 407 (RFC 3261 22, RFC 8760). */
import { createHash } from 'node:crypto';
import type { Hop } from '../runtime/address.js';
import { MalformedInput } from '../runtime/errors.js';
import { randomHex } from '../runtime/random.js';
import type { AnsweredChallenge, Draft, EngineContext } from './engine-support.js';
import type { DigestCredentials } from './engine.js';
import { splitUnquoted, type SipHeaders } from './headers.js';
import { NO_BODY, type SipResponse } from './message.js';
import { quote, unquote, type Parameters } from './parameters.js';

/** By RFC 8760's names, without `-sess`. */
const HASHES: ReadonlyMap<string, string> = new Map([
  ['MD5', 'md5'],
  ['SHA-256', 'sha256'],
  ['SHA-512-256', 'sha512-256'],
]);
const ANSWER_TO = {
  'WWW-Authenticate': 'Authorization',
  'Proxy-Authenticate': 'Proxy-Authorization',
} as const;
/** Enough for a proxy and a server that each challenge, and each find a nonce stale. */
const MOST_ROUNDS = 4;

/** Gives nothing for another scheme than Digest. Throws `MalformedInput`. */
export function readDigestParameters(header: string): Parameters | undefined {
  if (!/^Digest\s/i.test(header)) return undefined;
  const parameters = new Map<string, string>();
  for (const item of splitUnquoted(header.slice('Digest'.length), ',')) {
    const equals = item.indexOf('=');
    const name = item.slice(0, Math.max(0, equals)).trim().toLowerCase();
    if (name === '' || parameters.has(name)) {
      throw new MalformedInput('a digest parameter is repeated or has no value');
    }
    parameters.set(name, unquote(item.slice(equals + 1).trim()));
  }
  return parameters;
}

export interface ChallengedRequest {
  readonly method: string;
  readonly uri: string;
  readonly hop: Hop;
  readonly draft: Draft;
}

function readChallenge(
  header: AnsweredChallenge['header'],
  value: string,
  known: readonly DigestCredentials[],
): AnsweredChallenge | undefined {
  let parameters;
  try {
    parameters = readDigestParameters(value);
  } catch (error) {
    if (!(error instanceof MalformedInput)) throw error;
  }
  const realm = parameters?.get('realm');
  if (parameters?.has('nonce') !== true || realm === undefined) return undefined;
  const hash = HASHES.get((parameters.get('algorithm') ?? 'MD5').toUpperCase().replace(/-SESS$/, ''));
  const offered = parameters
    .get('qop')
    ?.toLowerCase()
    .split(/\s*,\s*/);
  const qop = ['auth', 'auth-int'].find((each) => offered?.includes(each));
  const credentials =
    known.find((each) => each.realm === realm) ?? known.find((each) => each.realm === undefined);
  if (!hash || !credentials || (offered && !qop)) return undefined;
  return { header, realm, parameters, hash, qop, credentials, uses: 0 };
}

/** RFC 7616 3.4. */
function proof(challenge: AnsweredChallenge, { method, uri, draft }: ChallengedRequest): string {
  const { realm, parameters, qop, credentials } = challenge;
  const hash = (data: string | Buffer): string => createHash(challenge.hash).update(data).digest('hex');
  const digest = (...parts: string[]): string => hash(parts.join(':'));
  const nonce = parameters.get('nonce') ?? '';
  const algorithm = parameters.get('algorithm');
  const opaque = parameters.get('opaque');
  const cnonce = randomHex(12);
  const nc = challenge.uses.toString(16).padStart(8, '0');

  const secret = digest(credentials.username, realm, credentials.password);
  const ha1 = /-sess$/i.test(algorithm ?? '') ? digest(secret, nonce, cnonce) : secret;
  const ha2 = qop === 'auth-int' ? digest(method, uri, hash(draft.body ?? NO_BODY)) : digest(method, uri);
  const response = qop ? digest(ha1, nonce, nc, cnonce, qop, ha2) : digest(ha1, nonce, ha2);
  const items = [
    `username=${quote(credentials.username)}, realm=${quote(realm)}, nonce=${quote(nonce)}`,
    `uri=${quote(uri)}, response="${response}"`,
    algorithm && `algorithm=${algorithm}`,
    qop && `qop=${qop}, nc=${nc}, cnonce="${cnonce}"`,
    opaque !== undefined && `opaque=${quote(opaque)}`,
  ];
  return `Digest ${items.filter(Boolean).join(', ')}`;
}

export function isChallenge({ status }: SipResponse): boolean {
  return status === 401 || status === 407;
}

/** The credentials in a request. The ACK for its 2xx repeats them (RFC 3261 13.2.2.4). */
export function credentialsIn({ headers, challenges }: Draft): SipHeaders | undefined {
  return challenges && headers.filter(({ key }) => key.endsWith('authorization'));
}

/**
 * The request to send again with credentials, if `response` is a challenge that we can answer. A second challenge
 * for one realm means that the password is wrong, unless it says that the nonce was stale.
 */
export function answerChallenge(
  { handlers }: Pick<EngineContext, 'handlers'>,
  request: ChallengedRequest,
  response: SipResponse,
): Draft | undefined {
  if (!isChallenge(response)) return undefined;
  const { draft } = request;
  const rounds = (draft.challenges?.rounds ?? 0) + 1;
  if (rounds > MOST_ROUNDS) return undefined;
  const known = handlers.credentialsFor?.(request.hop) ?? [];
  const answered = new Map(draft.challenges?.answered);
  const fresh = new Set<string>();
  for (const [name, header] of Object.entries(ANSWER_TO)) {
    // RFC 8760 2.4: for each realm, the topmost challenge that we support.
    for (const value of response.headers.all(name)) {
      const challenge = readChallenge(header, value, known);
      const key = `${header} ${challenge?.realm ?? ''}`;
      if (challenge === undefined || fresh.has(key)) continue;
      if (answered.has(key) && challenge.parameters.get('stale')?.toLowerCase() !== 'true') return undefined;
      answered.set(key, challenge);
      fresh.add(key);
    }
  }
  if (fresh.size === 0) return undefined;
  const headers = draft.headers.clone().delete('authorization').delete('proxy-authorization');
  for (const challenge of answered.values()) {
    challenge.uses++;
    headers.add(challenge.header, proof(challenge, request));
  }
  return { headers, body: draft.body, challenges: { rounds, answered } };
}
