/** Token keys from an identity server on loopback, through a whole gateway. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import t, { type Test } from 'tap';
import { authorisationSection } from '../../../src/config/sections/authorisation.js';
import { makeCertificates } from '../../support/certificates.js';
import { FakeClock } from '../../support/fake-clock.js';
import { startRig } from '../../support/rig.js';
import { makeIssuer } from '../../support/tokens.js';

const [first, second] = await Promise.all([makeIssuer('ES256', 'one'), makeIssuer('ES256', 'two')]);
const UNKNOWN_TYPE = { kty: 'AKP', alg: 'ML-DSA-44', pub: 'AAAA' };

async function identityServer(t: Test, tls?) {
  const idms = {
    keys: [UNKNOWN_TYPE, first.key] as unknown[],
    status: 200,
    fetches: 0,
    url: '',
    keysUrl: '',
  };
  const answer = (request, response) => {
    const wantsKeys = request.url === '/keys';
    if (wantsKeys) idms.fetches += 1;
    const document = wantsKeys ? { keys: idms.keys } : { issuer: idms.url, jwks_uri: idms.keysUrl };
    response.writeHead(idms.status).end(JSON.stringify(document));
  };
  const server = tls ? createSecureServer(tls, answer) : createServer(answer);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close());
  idms.url = `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`;
  idms.keysUrl = `${idms.url}/keys`;
  return idms;
}

async function gatewayWith(t: Test, authorisation) {
  const clock = new FakeClock();
  const config = { authorisation: { keys: undefined, ...authorisation } };
  const rig = await startRig(t, { clock, config });
  const statusWith = async (issuer, claims = {}) =>
    (await rig.erin.authorise({ token: await issuer.token(rig.erin.id, claims) })).status;
  const notice = (pattern) => rig.event('notice', ({ message }) => pattern.test(message));
  return { rig, clock, statusWith, notice };
}

t.test('keys are cached, a new one is fetched when first seen, and a withdrawn one lapses', async (t) => {
  const idms = await identityServer(t);
  const { clock, statusWith, notice } = await gatewayWith(t, { keys: idms.keysUrl });
  await notice(/keys: 1; key 1 is not an RSA, EC or OKP public key, and is ignored/);
  t.same([await statusWith(first), await statusWith(first), idms.fetches], [200, 200, 1]);
  t.same([await statusWith(second), await statusWith(second), idms.fetches], [403, 403, 2], 'no flood');

  idms.keys = [first.key, second.key];
  clock.advance(5000);
  t.same([await statusWith(second), idms.fetches], [200, 3]);
  idms.keys = [second.key];
  clock.advance(300_000);
  await notice(/keys: 1$/);
  t.equal(await statusWith(first), 403);
});

t.test('the last good keys outlast an outage, and a restart during it', async (t) => {
  const idms = await identityServer(t);
  const { rig, clock, statusWith, notice } = await gatewayWith(t, { keys: idms.keysUrl });
  t.equal(await statusWith(first), 200);
  idms.status = 500;
  clock.advance(300_000);
  await notice(/it answered 500; the last good ones stay in force/);
  t.equal(await statusWith(first), 200);
  Object.assign(idms, { status: 200, keys: [] });
  await rig.restart();
  await notice(/at least one key; the last good ones stay in force/);
  t.equal(await statusWith(first), 200);
});

t.test('with no keys yet, a token gets 503 and not a refusal', async (t) => {
  const idms = Object.assign(await identityServer(t), { status: 302 });
  const { clock, statusWith } = await gatewayWith(t, { keys: idms.keysUrl });
  t.equal(await statusWith(first), 503);
  idms.status = 200;
  clock.advance(5000);
  t.equal(await statusWith(first), 200);
});

t.test('a discovery document over TLS names the keys and the issuer', async (t) => {
  const { ca, loopback } = await makeCertificates(t);
  const idms = await identityServer(t, loopback.pem);
  const discovery = `${idms.url}/.well-known/openid-configuration`;
  const { statusWith } = await gatewayWith(t, { discovery, ca: ca.files.certificate });
  t.equal(await statusWith(first), 200, 'a token with no iss and no aud');
  t.equal(await statusWith(first, { iss: idms.url }), 200);
  t.equal(await statusWith(first, { iss: 'another' }), 403);

  await (await gatewayWith(t, { discovery })).notice(/no token keys .*certificate/);
  idms.keysUrl = idms.keysUrl.replace('https', 'http');
  await (
    await gatewayWith(t, { discovery, ca: ca.files.certificate })
  ).notice(/jwks_uri is not an https URL/);
});

t.test('keys never come over plain HTTP from another machine', async (t) => {
  for (const settings of [
    { keys: 'http://idms.example.org/keys' },
    { keys: 'http://127.0.0.1.example.org/keys' },
    { keys: 'ftp://127.0.0.1/keys' },
    { discovery: 'idms.json' },
    { keys: 'keys.json', discovery: 'https://idms.example.org/' },
  ]) {
    t.notOk(authorisationSection.safeParse(settings).success, JSON.stringify(settings));
  }
});
