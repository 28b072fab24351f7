import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { exportJWK, SignJWT, UnsecuredJWT } from 'jose';
import t, { type Test } from 'tap';
import { authorisationSection } from '../../../src/config/sections/authorisation.js';
import { TokenVerifier } from '../../../src/proxy/identity/token.js';
import { FakeClock } from '../../support/fake-clock.js';
import { makeIssuer } from '../../support/tokens.js';

const ALICE = 'sip:alice@metro.example.org';
const [rsa, ec, other] = await Promise.all([makeIssuer('RS256', 'one'), makeIssuer(), makeIssuer()]);
const keySet = (...issuers) => JSON.stringify({ keys: issuers.map(({ key }) => key) });

async function open(t: Test, keys: string, settings = {}) {
  const directory = t.testdir({ 'keys.json': keys });
  const clock = new FakeClock();
  const notices = [];
  const config = authorisationSection.parse({ keys: 'keys.json', ...settings });
  const verifier = await TokenVerifier.open(config, directory, {
    clock,
    emit: (event) => notices.push(event),
  });
  const replace = (text: string) => {
    writeFileSync(join(directory, 'keys.json'), text);
    clock.advance(1000);
  };
  return { verifier, replace, notices };
}

t.test('a good token gives its MCPTT ID', async (t) => {
  const { verifier } = await open(t, `\uFEFF${keySet(rsa, other, ec)}`);
  t.equal(await verifier.verify(await rsa.token(ALICE)), ALICE);
  t.equal(await verifier.verify(await ec.token(ALICE)), ALICE, 'with no kid, each key that fits is tried');
  t.equal(await verifier.verify(await ec.token(ALICE, { scope: ['3gpp:mcptt:ptt_server'] })), ALICE);
});

t.test('a bad token is refused, and the refusal says why', async (t) => {
  const { verifier } = await open(t, keySet(rsa, ec), { issuer: 'idms', audience: ['gateway'] });
  const now = Math.floor(Date.now() / 1000);
  const good = { iss: 'idms', aud: 'gateway', mcptt_id: ALICE, scope: '3gpp:mc:ptt_service', exp: now + 600 };
  const hmac = new SignJWT(good).setProtectedHeader({ alg: 'HS256', kid: 'one' });
  t.equal(await verifier.verify(await ec.token(ALICE, good)), ALICE);
  for (const [token, message] of [
    [ec.token(ALICE, { ...good, exp: now - 60 }), /has expired/],
    [ec.token(ALICE, { ...good, exp: undefined }), /no exp claim/],
    [ec.token(ALICE, { ...good, nbf: now + 600 }), /unacceptable nbf/],
    [ec.token(ALICE, { ...good, iss: 'else' }), /unacceptable iss/],
    [ec.token(ALICE, { ...good, aud: undefined }), /no aud claim/],
    [ec.token(ALICE, { ...good, scope: '3gpp:mc:ptt_service_x' }), /lacks the scope/],
    [ec.token(ALICE, { ...good, mcptt_id: [ALICE] }), /no mcptt_id/],
    [other.token(ALICE, good), /wrong signature/],
    [(await makeIssuer('ES256', 'two')).token(ALICE, good), /names no key/],
    [new UnsecuredJWT(good).encode(), /public-key algorithm/],
    [hmac.sign(Buffer.from(JSON.stringify(rsa.key))), /public-key algorithm/],
    ['a.b', /not a signed JWT/],
  ] as const) {
    await t.rejects(verifier.verify(await token), { name: 'TokenRefused', message }, String(message));
  }
});

t.test('the key set is read again when it changes, unless it is broken', async (t) => {
  const { verifier, replace, notices } = await open(t, keySet(rsa));
  replace(keySet(ec));
  t.equal(await verifier.verify(await ec.token(ALICE)), ALICE);
  await t.rejects(verifier.verify(await rsa.token(ALICE)), /names no key/);
  replace('{');
  t.equal(await verifier.verify(await ec.token(ALICE)), ALICE);
  t.match(notices.at(-1), { level: 'error', message: /keeping the last good/ });
});

t.test('a key set that cannot be used stops the start', async (t) => {
  for (const [text, message] of [
    ['null', /not a JSON object/],
    ['{"keys":[]}', /at least one key/],
    ['{"keys":[{"kty":"oct","k":"c2VjcmV0"}]}', /key 1 is a private or shared key/],
    [JSON.stringify({ keys: [ec.key, await exportJWK(ec.privateKey)] }), /key 2 is a private/],
    ['{"keys":[{"kty":"RSA"}]}', /key 1 is not an RSA, EC or OKP/],
  ] as const) {
    await t.rejects(open(t, text), { name: 'FileFaults', message });
  }
});

t.test('a key of an unknown type spoils no other (RFC 7517 5)', async (t) => {
  const { verifier, notices } = await open(t, JSON.stringify({ keys: [{ kty: 'AKP', pub: 'AA' }, ec.key] }));
  t.equal(await verifier.verify(await ec.token(ALICE)), ALICE);
  t.match(notices, [{ level: 'warn', message: /key 1 is not an RSA, EC or OKP public key, and is ignored/ }]);
});

t.test('with missing-claims: accept, iss and aud are checked only where a token has them', async (t) => {
  const settings = { issuer: 'idms', audience: 'gateway', 'missing-claims': 'accept' };
  const { verifier } = await open(t, keySet(ec), settings);
  t.equal(await verifier.verify(await ec.token(ALICE)), ALICE);
  await t.rejects(verifier.verify(await ec.token(ALICE, { iss: 'else' })), /unacceptable iss/);
  await t.rejects(verifier.verify(await ec.token(ALICE, { aud: ['else'] })), /unacceptable aud/);
});
