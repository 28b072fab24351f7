import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { WebSocket } from 'ws';
import { startAdmin } from '../../src/admin/server.js';
import { httpSection } from '../../src/config/sections/http.js';
import { stage } from '../inspect/messages.js';

/** Unlike fetch, this lets a test set Host and Sec-Fetch-Site. With `ca` it speaks HTTPS. */
export async function ask(port, line, { headers = {}, body, ca } = {}) {
  const [path, method = 'GET'] = line.split(' ').reverse();
  const type = body === undefined ? {} : { 'content-type': 'application/json' };
  const sent = (ca ? https : http).request({
    ca,
    host: '127.0.0.1',
    port,
    path,
    method,
    headers: { ...type, ...headers },
    agent: false,
  });
  const [response] = await once(sent.end(typeof body === 'object' ? JSON.stringify(body) : body), 'response');
  const text = Buffer.concat(await response.toArray()).toString();
  const json = text && response.headers['content-type']?.includes('json') ? JSON.parse(text) : undefined;
  return { status: response.statusCode, headers: response.headers, text, json };
}

/** Gives the open socket with the messages that it has had, or the status that refused it. */
export function connect(port, path, { protocols = [], headers } = {}) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, protocols, { headers });
  const messages = [];
  socket.on('message', (data) => messages.push(JSON.parse(data)));
  return new Promise((resolve) => {
    socket.on('open', () => resolve({ status: 101, socket, messages }));
    socket.on('error', (error) => resolve({ status: Number(/\d{3}/.exec(error.message)) }));
  });
}

/** The server alone, with no gateway behind it. */
export async function serverAlone(t, section = {}, parts = {}) {
  const staged = stage(section.history);
  const admin = await startAdmin({
    config: { http: httpSection.parse({ listen: '127.0.0.1:0', ...section }), directory: '.' },
    ...staged,
    readiness: () => ({ ready: false, reasons: ['draining'], degraded: [] }),
    metricsText: () => 'up 1\n',
    ...parts,
  });
  t.teardown(() => admin.close());
  return { ...staged, admin, port: admin.address.port };
}
