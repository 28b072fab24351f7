import { hash } from 'node:crypto';
import t from 'tap';
import { DigestAuthenticator } from '../../../src/proxy/identity/digest.js';
import { SipHeaders } from '../../../src/sip/headers.js';
import { NO_BODY } from '../../../src/sip/message.js';
import { Claims } from '../../../src/store/claims.js';
import { answerDigest } from '../../support/digest.js';
import { FakeClock } from '../../support/fake-clock.js';

const ACCOUNT = { usernames: ['alice'], password: 'sésame' };
const LOGIN = { username: 'alice', password: 'sésame', method: 'REGISTER', uri: 'sip:metro.example.org' };

function setUp({ realm = 'metro', algorithms = ['MD5', 'SHA-256'] } = {}) {
  const clock = new FakeClock();
  const claims = new Claims(clock);
  const store = { secret: Buffer.alloc(32, 1), claim: async (key, ms) => claims.claim(key, ms) };
  const check = (authorization?: string, { account = ACCOUNT, method = 'REGISTER' } = {}) =>
    // A new one each time, as on another node.
    new DigestAuthenticator({ config: { algorithms, 'nonce-lifetime': 300_000 }, realm, clock, store }).check(
      { kind: 'request', method, uri: LOGIN.uri, headers: SipHeaders.of({ authorization }), body: NO_BODY },
      account ?? undefined,
    );
  return { clock, check };
}

const STALE = { outcome: 'challenged', challenges: [/stale=true/] };

t.test('the answers of RFC 7616 3.9.1 prove the password', async (t) => {
  const { check } = setUp({ realm: 'http-auth@example.org' });
  const account = { usernames: ['Mufasa'], password: 'Circle of Life' };
  for (const [algorithm, response] of [
    ['MD5', '8ca523f5e9506fed4657c9700eebdbec'],
    ['SHA-256', '753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1'],
  ]) {
    const header =
      `Digest username="Mufasa", realm="http-auth@example.org", uri="/dir/index.html", algorithm=${algorithm}, ` +
      'nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", nc=00000001, ' +
      `cnonce="f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", qop=auth, response="${response}"`;
    t.match(await check(header, { account, method: 'GET' }), STALE, 'only the nonce is not ours');
    t.match(await check(header, { account, method: 'PUT' }), { outcome: 'refused' });
  }
});

t.test('an answer is good once for each count, until its nonce expires', async (t) => {
  const { check, clock } = setUp();
  const { challenges } = await check();
  t.match(challenges, [/algorithm=MD5, qop="auth"$/, /algorithm=SHA-256/]);
  const answer = (nc: number) => check(answerDigest(challenges[nc % 2], { ...LOGIN, nc }));
  for (const nc of [1, 3, 2, 0]) t.same(await answer(nc), { outcome: 'authenticated' });
  for (const nc of [1, 0]) t.match(await answer(nc), { ...STALE, cause: /already been used/ });
  clock.advance(300_000);
  t.match(await answer(4), { ...STALE, cause: /expired/ });
});

t.test('a wrong password, a wrong name and an unknown user are refused alike', async (t) => {
  const { check } = setUp();
  const [challenge] = (await check()).challenges;
  const refusal = { outcome: 'refused', cause: 'the user name or the password is wrong' };
  t.same(await check(answerDigest(challenge, { ...LOGIN, password: 'x' })), refusal);
  t.same(await check(answerDigest(challenge, { ...LOGIN, username: 'bob' })), refusal);
  t.same(await check(answerDigest(challenge, LOGIN), { account: null }), refusal);
  t.match(await check(answerDigest(challenge.replace(/nonce="./, 'nonce="1'), LOGIN)), STALE);
});

t.test('a stored hash serves as the password, and only its algorithm is offered', async (t) => {
  const { check } = setUp();
  const account = { usernames: ['alice'], ha1: { 'SHA-256': hash('sha256', 'alice:metro:sésame') } };
  const { challenges } = await check(undefined, { account });
  t.match(challenges, { length: 1, 0: /SHA-256/ });
  t.same(await check(answerDigest(challenges[0], LOGIN), { account }), { outcome: 'authenticated' });
});

t.test('an algorithm that is not offered is not accepted', async (t) => {
  const { check } = setUp({ algorithms: ['SHA-256'] });
  const [challenge] = (await check()).challenges;
  const result = await check(answerDigest(challenge.replace('SHA-256', 'MD5'), LOGIN));
  t.match(result, { outcome: 'challenged', cause: /algorithm/ });
});

t.test('credentials that are empty, foreign or malformed', async (t) => {
  const { check } = setUp();
  for (const header of [
    'Digest realm="metro", nonce="", response=""',
    'Digest realm="x", response="1"',
    'Basic x',
  ]) {
    t.match(await check(header), { outcome: 'challenged', cause: /no credentials/ });
  }
  for (const tail of ['', ', response="2"', ', qop=auth-int, nc=1', ', nothing']) {
    await t.rejects(check(`Digest realm="metro", response="1"${tail}`), { name: 'MalformedInput' });
  }
});
