/** The gateway's API. Paths are relative, so that the console also works under a proxy's prefix. */
const TOKEN = 'mcptt-gateway-token';
const RECONNECT_MS = 2000;

export class NeedsToken extends Error {}

export function setToken(token) {
  sessionStorage.setItem(TOKEN, token);
}

export async function request(path, { method = 'GET', body } = {}) {
  const token = sessionStorage.getItem(TOKEN);
  const headers = {
    ...(token && { authorization: `Bearer ${token}` }),
    ...(body && { 'content-type': 'application/json' }),
  };
  const response = await fetch(`api/${path}`, { method, headers, body: body && JSON.stringify(body) }).catch(
    () => {
      throw new Error('The gateway does not answer.');
    },
  );
  if (response.status === 401) throw new NeedsToken(token ? 'The gateway refused that token.' : '');
  if (response.ok) return response;
  const { message = response.statusText } = await response.json().catch(() => ({}));
  throw new Error(message);
}

export async function get(path, query = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== ''));
  return (await request(`${path}?${search}`)).json();
}

export async function post(path, body) {
  return (await request(path, { method: 'POST', body })).json();
}

/** Calls `onChange` whenever the gateway has done something, and `onLost` when the stream breaks. */
export function watch(onChange, onLost) {
  const token = sessionStorage.getItem(TOKEN);
  // A browser cannot set a WebSocket's headers, and a token in the URL would reach logs.
  const encoded = token && btoa(token).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
  const url = new URL('api/changes', location.href).href.replace(/^http/, 'ws');
  const socket = new WebSocket(url, ['mcptt-gateway', ...(encoded ? [`bearer.${encoded}`] : [])]);
  socket.addEventListener('open', onChange);
  socket.addEventListener('message', onChange);
  socket.addEventListener('close', () => {
    onLost();
    setTimeout(() => watch(onChange, onLost), RECONNECT_MS);
  });
}
