/** Who a request comes from: a token's holder, someone who signed in, or with neither set up, anyone on this host. */
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import type { HttpConfig, Role } from '../config/sections/http.js';
import { isLoopbackName } from '../runtime/loopback.js';
import { HttpError } from './parts.js';

export interface Caller {
  /** A token's name, or the name that the OpenID provider gave. */
  readonly name: string;
  readonly role: Role;
  /** `local`: the gateway asks for no credentials, and listens only on this host. */
  readonly via: 'token' | 'oidc' | 'local';
  /** The provider's lasting identifier for the person, whose name may change. */
  readonly subject?: string;
  /** Aborts when they sign out, or their sign-in expires. */
  readonly signedOut?: AbortSignal;
}

export function takesTokens({ token, tokens }: HttpConfig): boolean {
  return token !== undefined || Object.keys(tokens).length > 0;
}

export function asksForCredentials(config: HttpConfig): boolean {
  return takesTokens(config) || config.oidc !== undefined;
}

function parseUrl(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined;
}

function isFromAnotherOrigin({ origin, host, 'sec-fetch-site': site }: IncomingHttpHeaders): boolean {
  if (site !== undefined && site !== 'same-origin' && site !== 'none') return true;
  if (origin === undefined) return false;
  const page = parseUrl(origin);
  return page === undefined || page.host !== parseUrl(`${page.protocol}//${host}`)?.host;
}

/** A browser cannot set a WebSocket's headers, so there the token comes as a subprotocol. */
function presentedToken(headers: IncomingHttpHeaders): string {
  const [, bearer] = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '') ?? [];
  const [, encoded = ''] = /(?:^|[ ,])bearer\.([\w-]+)/.exec(headers['sec-websocket-protocol'] ?? '') ?? [];
  return bearer ?? Buffer.from(encoded, 'base64url').toString('latin1');
}

/** Digests are all of one length, so the comparison tells nothing of the token's either. */
function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

function holderOf(presented: string, { token, tokens }: HttpConfig): Caller | undefined {
  const known = Object.entries(tokens);
  if (token !== undefined) known.push(['http.token', { token, role: 'administrator' }]);
  const [match] = known.filter(([, entry]) => timingSafeEqual(digest(presented), digest(entry.token)));
  return match && { name: match[0], role: match[1].role, via: 'token' };
}

/** Throws an `HttpError` for a stranger, and for a page of another site whoever has it open. */
export function identify(
  headers: IncomingHttpHeaders,
  config: HttpConfig,
  signedIn: Caller | undefined,
): Caller {
  if (isFromAnotherOrigin(headers))
    throw new HttpError(403, 'a page from another origin cannot use this API');
  if (asksForCredentials(config)) {
    const token = presentedToken(headers);
    const caller = token === '' ? signedIn : holderOf(token, config);
    if (caller) return caller;
    const ways = [
      takesTokens(config) && 'the header Authorization: Bearer, with http.token or one of http.tokens',
      config.oidc && 'a sign-in through the console',
    ];
    throw new HttpError(401, `expected ${ways.filter(Boolean).join(', or ')}`);
  }
  // A site that points its own name at 127.0.0.1 is its own origin, but its requests still carry that name.
  if (isLoopbackName(parseUrl(`http://${headers.host ?? ''}`)?.hostname ?? ''))
    return { name: 'local', role: 'administrator', via: 'local' };
  throw new HttpError(403, 'without http.token, the Host must be localhost or a loopback address');
}
