/** Requests to the gateway. Paths are relative, so that the console also works under a proxy's prefix. */
import { parseJson } from '../parts/text.js';
import type { Answers } from './types.js';

const TOKEN = 'mcptt-gateway-token';

export type Query = Readonly<Record<string, string | number | undefined>>;

export class NotSignedIn extends Error {}

/** The token is kept until the tab closes. */
export function keepToken(token: string | undefined): void {
  if (token === undefined) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
}

export function keptToken(): string | undefined {
  return sessionStorage.getItem(TOKEN) ?? undefined;
}

/** `path?query`, without the values that are empty. */
export function withQuery(path: string, query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== '');
  const search = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return search === '' ? path : `${path}?${search}`;
}

/** Rejects with the gateway's own words for what went wrong. */
export async function request(method: string, url: string, body?: object): Promise<Response> {
  const token = keptToken();
  const headers = {
    ...(token !== undefined && { authorization: `Bearer ${token}` }),
    ...(body && { 'content-type': 'application/json' }),
  };
  const response = await fetch(url, { method, headers, body: body && JSON.stringify(body) }).catch(() => {
    throw new Error('The gateway does not answer.');
  });
  if (response.ok) return response;
  if (response.status === 401) throw new NotSignedIn();
  const fault = (await response.json().catch(() => ({}))) as { message?: string; faults?: string[] };
  throw new Error(fault.message ?? fault.faults?.join('\n') ?? `The gateway answered ${response.status}.`);
}

/** A value in `query` fills the `:name` of its name in the path, if there is one. */
function urlOf(route: string, query: Query): string {
  const rest = { ...query };
  const path = route.replace(/:(\w+)/g, (_whole, name: string) => {
    rest[name] = undefined;
    return encodeURIComponent(query[name] ?? '');
  });
  return withQuery(path, rest);
}

export async function get<Route extends keyof Answers>(
  route: Route,
  query: Query = {},
): Promise<Answers[Route]> {
  return parseJson(await (await request('GET', urlOf(route, query))).text()) as Answers[Route];
}

export async function post<Route extends keyof Answers>(
  route: Route,
  body?: object,
): Promise<Answers[Route]> {
  return parseJson(await (await request('POST', route, body)).text()) as Answers[Route];
}

/** A plain link could not carry the token. */
export async function download(route: string, query: Query, name: string): Promise<void> {
  const response = await request('GET', urlOf(route, query));
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement('a'), { href, download: name }).click();
  URL.revokeObjectURL(href);
}
