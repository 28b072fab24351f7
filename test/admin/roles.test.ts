import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Fastify from 'fastify';
import t from 'tap';
import { guardRoutes } from '../../src/admin/guard.js';
import { httpSection, ROLES } from '../../src/config/sections/http.js';
import { tempFolder } from '../support/gateway-process.js';
import { GROUPS, startRig } from '../support/rig.js';
import { ask, connect, serverAlone } from './support.js';

const tokens = Object.fromEntries(ROLES.map((role) => [`our-${role}`, { role, token: `secret-${role}` }]));
const as = (role) => ({ headers: { authorization: `Bearer secret-${role}` } });

t.test('each route refuses every role below its own, and the riskiest need the highest', async (t) => {
  const { port } = await serverAlone(t, { tokens });
  const { paths } = (await ask(port, '/api/openapi.json', as('viewer'))).json;
  const needs = {};
  for (const [path, methods] of Object.entries(paths)) {
    for (const [method, { security }] of Object.entries(methods)) {
      const needed = (needs[`${method} ${path}`] = security[0]?.token[0]);
      for (const role of needed ? ROLES.slice(0, ROLES.indexOf(needed)) : []) {
        const answer = await ask(port, `${method} ${path.replace(/[{}]/g, '')}`, as(role));
        t.match(answer, { status: 403, json: { message: `needs the role ${needed}` } }, `${role}: ${path}`);
      }
    }
  }
  t.has(needs, {
    'get /metrics': 'metrics',
    'get /api/activities': 'viewer',
    'post /api/explain': 'viewer',
    'delete /api/calls/{id}': 'operator',
    'post /api/reload': 'operator',
    'post /api/drain': 'operator',
    'get /api/keys': 'administrator',
    'post /api/keys': 'administrator',
    'delete /api/keys/{id}': 'administrator',
  });
  for (const role of ROLES) t.equal((await ask(port, '/metrics', as(role))).status, 200);
  t.equal((await ask(port, '/metrics')).status, 401);
  t.equal((await ask(port, 'HEAD /api/keys', as('operator'))).status, 403);
  t.equal((await connect(port, '/api/events', as('metrics'))).status, 403);
  t.equal((await connect(port, '/api/events', as('viewer'))).status, 101);
});

t.test('a route that names no role, or no change, cannot be added', async (t) => {
  const api = Fastify();
  guardRoutes(api, () => t.fail('nobody asks'), t.fail);
  t.throws(() => api.get('/new', () => 1), /GET \/new must name its role/);
  t.throws(() => api.post('/new', { config: { role: 'operator' } }, () => 1), /must name what it changes/);
});

t.test('two names cannot share a token', async (t) => {
  const { error } = httpSection.safeParse({ token: 'secret-viewer', tokens });
  t.match(error.issues, [{ path: ['tokens', 'our-viewer', 'token'] }]);
});

t.test('the audit log has each change, done or not, under its author', async (t) => {
  const file = join(tempFolder(t), 'audit.jsonl');
  const rig = await startRig(t, { config: { http: { token: 'secret-old', tokens }, audit: { file } } });
  const { port } = rig.gateway.httpAddress;
  await rig.alice.call(GROUPS.mutualAid);
  const [{ activity }] = (await ask(port, '/api/calls', as('viewer'))).json.items;
  const body = { id: '30000001', key: '0f'.repeat(16), rand: 'ab'.repeat(16), peer: 'county', send: false };
  await ask(port, `DELETE /api/calls/${activity}`);
  await ask(port, `DELETE /api/calls/${activity}`, as('viewer'));
  await ask(port, `DELETE /api/calls/${activity}`, as('operator'));
  await ask(port, 'POST /api/keys', { ...as('old'), body });
  await ask(port, 'DELETE /api/keys/none', as('administrator'));
  await rig.gateway.close();

  const text = readFileSync(file, 'utf8');
  const records = text.trim().split('\n').map(JSON.parse);
  t.has(
    records.filter(({ type }) => type === 'admin'),
    [
      { action: 'end-call', target: activity, author: 'our-viewer', role: 'viewer', outcome: 'forbidden' },
      { action: 'end-call', author: 'our-operator', via: 'token', address: '127.0.0.1', outcome: 'done' },
      { action: 'add-key', target: '30000001', author: 'http.token', outcome: 'done' },
      { action: 'remove-key', target: 'none', author: 'our-administrator', outcome: 'failed' },
    ],
  );
  t.notMatch(text, /secret-|0f0f0f/);
});
