/** Who may use the API: the holder of the token, or with none set, anyone on this host. Never another site's page. */
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { BlockList, isIP } from 'node:net';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export interface Denial {
  readonly status: 401 | 403;
  readonly message: string;
}

export function isLoopback(address: string): boolean {
  const family = isIP(address);
  return family !== 0 && LOOPBACK.check(address, family === 4 ? 'ipv4' : 'ipv6');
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

export function checkAccess(headers: IncomingHttpHeaders, token: string | undefined): Denial | undefined {
  if (isFromAnotherOrigin(headers))
    return { status: 403, message: 'a page from another origin cannot use this API' };
  if (token !== undefined) {
    if (timingSafeEqual(digest(presentedToken(headers)), digest(token))) return undefined;
    return {
      status: 401,
      message: 'expected the header Authorization: Bearer, with the value of http.token',
    };
  }
  // A site that points its own name at 127.0.0.1 is its own origin, but its requests still carry that name.
  const name = parseUrl(`http://${headers.host ?? ''}`)?.hostname.replace(/^\[|\]$/g, '') ?? '';
  if (name === 'localhost' || isLoopback(name)) return undefined;
  return { status: 403, message: 'without http.token, the Host must be localhost or a loopback address' };
}
