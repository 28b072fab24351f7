import { once } from 'node:events';
import { copyFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { httpSection } from '../../src/config/sections/http.js';
import { makeCertificates } from '../support/certificates.js';
import { startProvider } from '../support/openid-provider.js';
import { startRig } from '../support/rig.js';
import { ask, connect, serverAlone } from './support.js';

/** Follows redirects with cookies as a browser would, and fills in the provider's form. */
function browserOf(login) {
  const jar = new Map();
  const headers = () => ({ cookie: [...jar].map((pair) => pair.join('=')).join('; ') });
  const visit = async (url, { stopAt = /#/, ...request } = {}) => {
    const response = await fetch(url, { redirect: 'manual', headers: headers(), ...request });
    await response.arrayBuffer();
    for (const cookie of response.headers.getSetCookie()) jar.set(...cookie.split(';')[0].split('='));
    if (response.status === 200) return visit(url, { stopAt, method: 'POST', body: `login=${login}` });
    const next = new URL(response.headers.get('location') ?? `#status-${response.status}`, url);
    return stopAt.test(next.href) ? next : visit(next, { stopAt });
  };
  return { visit, headers };
}

async function setUp(t, { section, provider: options, admitted = true } = {}) {
  const provider = await startProvider(t);
  const server = await serverAlone(t, { token: 'old', oidc: { ...provider.section, ...section } });
  const admit = () => provider.admit(server.admin.url, options);
  if (admitted) admit();
  const events = [];
  server.bus.subscribe((event) => events.push(event));
  const start = `${server.admin.url}auth/sign-in?returnTo=calls/7`;
  const signIn = async (login) => {
    const browser = browserOf(login);
    const { hash } = await browser.visit(start);
    const api = (line, more) => ask(server.port, line, { headers: { ...browser.headers(), ...more } });
    return { hash, api, headers: browser.headers() };
  };
  const logged = () => events.filter(({ type }) => type === 'notice').at(-1).message;
  return { ...server, admit, start, signIn, events, logged };
}

t.test('people get the highest role that their groups give, and act under their own name', async (t) => {
  const { signIn, events, port, logged } = await setUp(t);
  for (const [name, role] of Object.entries({
    admin: 'administrator',
    duty: 'operator',
    watcher: 'viewer',
  })) {
    const { hash, api } = await signIn(name);
    t.same([hash, (await api('/api/me')).json], ['#calls/7', { name, role, via: 'oidc' }]);
  }
  const { api } = await signIn('watcher');
  t.equal((await api('POST /api/drain')).status, 403);
  t.has(events.at(-2), { action: 'drain', author: 'watcher', subject: 'id-watcher', outcome: 'forbidden' });
  t.equal((await api('/api/status', { 'sec-fetch-site': 'same-site' })).status, 403);
  t.equal((await api('/api/status', { authorization: 'Bearer wrong' })).status, 401);

  const visitor = await signIn('visitor');
  t.same([visitor.hash, (await visitor.api('/api/me')).status], ['#sign-in?failed=no-role', 401]);
  t.match(logged(), 'the claim groups of visitor holds ["canteen"]');
  t.equal((await signIn('nobody')).hash, '#sign-in?failed=refused');
  t.match(logged(), 'access_denied');
  t.has((await ask(port, '/api/me', { headers: { authorization: 'Bearer old' } })).json, {
    role: 'administrator',
  });
});

t.test('a nested claim in the ID token, for a public client', async (t) => {
  const { signIn } = await setUp(t, {
    section: { 'roles-claim': 'realm_access.roles', 'client-secret': undefined },
    provider: { conformIdTokenClaims: false, client: { token_endpoint_auth_method: 'none' } },
  });
  t.equal((await (await signIn('nested')).api('/api/me')).json.role, 'operator');
});

t.test('signing out, and the end of the lifetime, each end the cookie and its streams', async (t) => {
  const { signIn, port, clock } = await setUp(t, { section: { lifetime: '1h' } });
  for (const end of [(api) => api('POST /auth/sign-out'), () => clock.advance(3_600_000)]) {
    const { api, headers } = await signIn('duty');
    const closed = once((await connect(port, '/api/events', { headers })).socket, 'close');
    await end(api);
    t.same([(await closed)[0], (await api('/api/me')).status], [1008, 401]);
  }
});

t.test("the provider's answer works once, and only in the browser that asked", async (t) => {
  const { start } = await setUp(t);
  const [own, other] = [browserOf('admin'), browserOf('watcher')];
  const stopAt = /\/auth\/callback\?/;
  const answer = await own.visit(start, { stopAt });
  const headers = own.headers();
  t.equal((await other.visit(answer)).hash, '#sign-in?failed=expired');
  await other.visit(start, { stopAt });
  t.equal((await other.visit(answer)).hash, '#sign-in?failed=expired');
  t.equal((await own.visit(answer)).hash, '#calls/7');
  t.equal((await other.visit(answer, { headers })).hash, '#sign-in?failed=refused');
});

t.test(
  'a provider that is down stops only sign-ins, until it is back; a wrong secret is logged',
  async (t) => {
    const { signIn, admit, logged, events, clock } = await setUp(t, {
      admitted: false,
      section: { 'client-secret': 'wrong' },
    });
    t.equal((await signIn('admin')).hash, '#sign-in?failed=unreachable');
    for (let tries = 0; tries < 12; tries++) await signIn('admin');
    t.equal(events.length, 10, 'a flood of failures does not fill the log');
    clock.advance(60_000);
    admit();
    t.equal((await signIn('admin')).hash, '#sign-in?failed=refused');
    t.match(logged(), 'invalid_client');
  },
);

t.test('a sign-in may not cross a network in clear', async (t) => {
  const oidc = { issuer: 'https://localhost', 'client-id': 'g', roles: { viewer: 'staff' } };
  const faults = (http) => httpSection.safeParse(http).error?.issues.map(({ path }) => path.join('.'));
  t.same(faults({ listen: '0.0.0.0:1', oidc }), ['oidc']);
  t.same(faults({ oidc: { ...oidc, issuer: 'http://login.invalid' } }), ['oidc.issuer']);
  t.same(faults({ listen: '0.0.0.0:1', oidc: { ...oidc, 'console-url': 'https://localhost/g' } }), undefined);
});

t.test('HTTPS: a reload takes a renewed certificate, and keeps the old one over a faulty one', async (t) => {
  const { ca, loopback, rogue } = await makeCertificates(t);
  const { gateway } = await startRig(t, { config: { http: { tls: loopback.files } } });
  const trusting = ({ pem }) => ask(gateway.httpAddress.port, '/api/status', { ca: pem.cert });
  t.match(gateway.consoleUrl, /^https:/);
  t.equal((await trusting(ca)).status, 200);
  await t.rejects(ask(gateway.httpAddress.port, '/healthz'));

  writeFileSync(loopback.files.key, 'half written');
  t.match((await gateway.reload()).faults, [/http: tls\.key: .* holds no PEM PRIVATE KEY/]);
  t.equal((await trusting(ca)).status, 200);
  for (const file of ['certificate', 'key']) copyFileSync(rogue.files[file], loopback.files[file]);
  t.same((await gateway.reload()).faults, []);
  t.equal((await trusting(rogue)).status, 200);
});
