/** Has the open page load its data again whenever the gateway has done something. */
import { refreshAll } from '../parts/use-loaded.js';
import { keptToken } from './client.js';

const RECONNECT_MS = 2000;
/** Some things change with time alone, such as an answer becoming overdue. */
const IDLE_REFRESH_MS = 5000;

/** Gives the function that stops it. */
export function followChanges(): () => void {
  let socket: WebSocket;
  let retry: number | undefined;
  const connect = (): void => {
    // A browser cannot set a WebSocket's headers, and a token in the URL would reach logs.
    const token = btoa(keptToken() ?? '')
      .replaceAll('+', '-')
      .replaceAll('/', '_')
      .replaceAll('=', '');
    const url = new URL('api/changes', location.href).href.replace(/^http/, 'ws');
    socket = new WebSocket(url, ['mcptt-gateway', ...(token ? [`bearer.${token}`] : [])]);
    socket.onopen = socket.onmessage = refreshAll;
    socket.onclose = () => {
      refreshAll();
      retry = window.setTimeout(connect, RECONNECT_MS);
    };
  };
  connect();
  const idle = window.setInterval(refreshAll, IDLE_REFRESH_MS);
  document.addEventListener('visibilitychange', refreshAll);
  return () => {
    socket.onclose = null;
    socket.close();
    clearTimeout(retry);
    clearInterval(idle);
    document.removeEventListener('visibilitychange', refreshAll);
  };
}
