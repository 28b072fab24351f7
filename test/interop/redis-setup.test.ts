/** The ways in which a real Redis can be set up, rightly and wrongly. */
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createTlsServer } from 'node:tls';
import t, { type Test } from 'tap';
import { stateSection } from '../../src/config/sections/state.js';
import { systemClock } from '../../src/runtime/clock.js';
import { describeError } from '../../src/runtime/errors.js';
import { openStore } from '../../src/store/open.js';
import { addGroup, affiliatedTo, ALICE } from '../store/contract.js';
import { makeCertificates } from '../support/certificates.js';
import { freePort } from '../support/free-port.js';
import { RedisServer } from '../support/redis.js';
import { until } from '../support/until.js';

function setUp(t: Test) {
  const [servers, stores, notices] = [[], [], []];
  t.teardown(async () => {
    for (const part of [...stores, ...servers]) await part.close();
  });
  const server = () => servers[servers.push(new RedisServer()) - 1] as RedisServer;
  const open = async (redis: object) => {
    const state = stateSection.parse({ redis: { heartbeat: '100ms', timeout: '3s', ...redis } });
    const emit = ({ message }) => notices.push(message);
    const config = { directory: '.', state };
    return stores[stores.push(await openStore({ config, addresses: ['a'], clock: systemClock, emit })) - 1];
  };
  const refuses = (redis: object, message: RegExp) => t.rejects(open(redis), { name: 'UsageError', message });
  return { server, open, refuses, notices };
}

const cli = ({ port }: RedisServer, ...words: string[]) =>
  execFileSync('redis-cli', ['-p', String(port), ...words], { encoding: 'utf8' }).trim();

for (const [name, options, message] of [
  ['a password', ['--requirepass', 'right'], /NOAUTH.*wants a password/],
  ['a replica', ['--replicaof', '127.0.0.1', '1'], /READONLY.*It is a replica/],
  [
    'a cluster',
    ['--cluster-enabled', 'yes', '--cluster-port', String(await freePort())],
    /Cluster is not supported/,
  ],
  ['no memory', ['--maxmemory', '1'], /OOM.*Raise its maxmemory/],
  ['too few replicas', ['--min-replicas-to-write', '1'], /NOREPLICAS.*min-replicas-to-write/],
  ['too few clients', ['--maxclients', '1'], /Raise its maxclients/],
  ['a renamed command', ['--rename-command', 'EVAL', 'other'], /refuses EVAL: .*disabled or renamed/],
] as const) {
  t.test(`a Redis with ${name} is refused, and the message names it`, async (t) => {
    const { server, refuses } = setUp(t);
    await refuses({ url: (await server().start(...options)).url }, message);
  });
}

t.test('wrong users, databases and keys are named, without the password', async (t) => {
  const { server, open, refuses, notices } = setUp(t);
  const redis = await server().start('--maxmemory', '100mb', '--maxmemory-policy', 'allkeys-lru');
  const as = (...rules: string[]) => {
    cli(redis, 'acl', 'setuser', 'gateway', 'reset', 'on', '>sesame', ...rules);
    return { url: `redis://gateway:sesame@127.0.0.1:${redis.port}` };
  };
  await refuses(as('~*', '&*', '+@all', '-eval'), /^cannot use Redis at 127[^@]*refuses EVAL: NOPERM.*ACL/);
  await refuses(as('~*', '&*', '+@all', '-hscan', '-hdel'), /refuses HSCAN, HDEL: NOPERM/);
  await refuses(as('~*', '&*', '+@all', '-subscribe'), /NOPERM.*subscribe/);
  await refuses(as('~*', '+@all'), /refuses PUBLISH: NOPERM.*channels/);
  await refuses(as('~other:*', '&*', '+@all'), /NOPERM.*keys/);
  await refuses({ url: as().url.replace('sesame', 'wrong') }, /^cannot use Redis at 127[^@]*WRONGPASS/);
  await refuses({ url: `${redis.url}/99` }, /no such database/);
  cli(redis, 'mset', 'taken:users', 'x', 'newer:format', '2');
  await refuses({ url: redis.url, prefix: 'taken' }, /WRONGTYPE.*state\.redis\.prefix/);
  await refuses({ url: redis.url, prefix: 'newer' }, /newer gateway/);
  t.match(notices, [/maxmemory-policy is allkeys-lru/]);

  // The rule that the manual gives.
  const commands = 'get set del hget hset hdel hgetall hkeys hscan eval time publish subscribe select';
  const store = await open(as('~mcptt:*', '&mcptt:*', ...commands.split(' ').map((name) => `+${name}`)));
  store.live.collection('calls', 1).put('1', () => 'x');
  t.equal(await store.live.flush(), true);
  t.same(await store.users.update(ALICE, addGroup('fire')), affiliatedTo('fire'));
});

t.test('a port with nothing, or something else, behind it is named', async (t) => {
  const { server, refuses } = setUp(t);
  await refuses({ url: `redis://localhost:${await freePort()}` }, /ECONNREFUSED.*Nothing listens there/);
  const web = createHttpServer().listen(0, '127.0.0.1');
  t.teardown(() => void web.close());
  await once(web, 'listening');
  await refuses({ url: `redis://127.0.0.1:${web.address().port}` }, /is not Redis/);
  await refuses({ url: (await server().startSentinel()).url }, /it is a Sentinel/);
  const hung = await server().start();
  hung.signal('SIGSTOP');
  await refuses({ url: hung.url, timeout: '300ms' }, /does not answer within state\.redis\.timeout/);

  const eachAddress = new AggregateError(['::1', '127.0.0.1'].map((host) => new Error(`refused at ${host}`)));
  t.equal(describeError(eachAddress), 'refused at ::1, refused at 127.0.0.1');
  for (const url of ['redis://host/zero', 'redis://:12/34@host', 'redis://:12#34@host', 'http://host']) {
    t.equal(stateSection.safeParse({ redis: { url } }).success, false, url);
  }
});

t.test('TLS: certificates are checked both ways, and each fault is named', async (t) => {
  const { server, open, refuses } = setUp(t);
  const { ca, loopback, misnamed, rogue } = await makeCertificates(t);
  const start = async ({ files }) => {
    const port = await freePort();
    const own = ['--tls-cert-file', files.certificate, '--tls-key-file', files.key];
    const redis = await server().start(
      '--tls-port',
      String(port),
      '--tls-ca-cert-file',
      ca.files.certificate,
      ...own,
    );
    return { url: `rediss://127.0.0.1:${port}`, plain: redis.url };
  };
  const { url, plain } = await start(loopback);
  const trust = { ca: ca.files.certificate };
  await refuses({ url }, /Set state\.redis\.ca/);
  await refuses({ url, ...trust }, /state\.redis\.certificate/);
  await refuses({ url, ...trust, ...rogue.files }, /state\.redis\.certificate/);
  await refuses({ url, ...trust, ...loopback.files, key: rogue.files.key }, /cannot be used together/);
  await refuses({ url, ca: loopback.files.key }, /state\.redis\.ca: .* holds no PEM CERTIFICATE/);
  await refuses({ url: url.replace('rediss', 'redis') }, /rediss:\/\//);
  await refuses({ url: plain.replace('redis', 'rediss'), timeout: '300ms' }, /speaks? TLS/);
  await refuses({ ...trust, url: (await start(misnamed)).url }, /certificate is for another name/);
  const store = await open({ url, ...trust, ...loopback.files });
  t.same(await store.users.update(ALICE, addGroup('fire')), affiliatedTo('fire'));

  const named = createTlsServer(loopback.pem, (socket) => socket.destroy()).listen(0, 'localhost');
  t.teardown(() => void named.close());
  await once(named, 'listening');
  const connected = once(named, 'secureConnection');
  await refuses({ ...trust, url: `rediss://localhost:${named.address().port}` }, /hung up/);
  t.equal((await connected)[0].servername, 'localhost', 'the name is sent (SNI)');
});

t.test('Sentinel: the store follows a failover and loses nothing', async (t) => {
  const { server, open, refuses, notices } = setUp(t);
  const primary = await server().start('--repl-diskless-sync-delay', '0');
  const replica = await server().start('--replicaof', '127.0.0.1', String(primary.port));
  await until(() => cli(replica, 'role').includes('connected'));
  const watcher = await server().startSentinel(
    `sentinel monitor main 127.0.0.1 ${primary.port} 1`,
    'sentinel down-after-milliseconds main 1000',
    'requirepass "s@me"',
  );
  const addresses = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${watcher.port}`];
  const through = (changes = {}) => ({
    url: 'redis://main/2',
    sentinel: { primary: 'main', addresses, password: 's@me', ...changes },
  });
  await refuses(through({ primary: 'other' }), /watches no primary named other/);
  await refuses(through({ password: undefined }), /no Sentinel says where it is.*wants a password/);
  await refuses(through({ addresses: `127.0.0.1:${primary.port}`, password: undefined }), /not a Sentinel/);

  const store = await open(through());
  await until(() =>
    cli(watcher, '--no-auth-warning', '-a', 's@me', 'sentinel', 'replicas', 'main').includes('ok'),
  );
  await store.users.update(ALICE, addGroup('fire'));
  store.live.collection('calls', 1).put('1', () => 'established');
  const back = new Promise((resolve) => store.onResync(resolve));
  await primary.kill();
  await back;
  t.same(await store.users.update(ALICE, addGroup('ems')), affiliatedTo('fire', 'ems'));
  t.match(notices.at(-1), `the Redis primary main at 127.0.0.1:${replica.port} is back`);
  await store.close();
  t.strictSame(
    (await open(through())).live.collection('calls', 1).inherited(),
    new Map([['1', 'established']]),
  );
});
