/** Two nodes between the same two servers, sharing a real Redis. The servers are moved between them by hand. */
import { readFileSync } from 'node:fs';
import t from 'tap';
import { startGateway } from '../../src/cli/gateway.js';
import { loadConfig } from '../../src/config/load.js';
import {
  acceptCalls,
  BETWEEN_SERVERS,
  pidf,
  presenceHeaders,
  startPosition,
  subscribe,
  uri,
} from '../support/positions.js';
import { RedisServer } from '../support/redis.js';
import { GROUPS, userNamed } from '../support/rig.js';
import { until } from '../support/until.js';

const group = GROUPS.mutualAid;
const BOB = userNamed('bob').id;
const about = { params: uri('mcptt-request-uri', group), headers: presenceHeaders };
const CALL = { params: `<session-type>prearranged</session-type>${about.params}` };
const JOIN = { name: 'join', effect: 'allow', actions: 'affiliate' };
const MEMBERS = { name: 'members', effect: 'allow', actions: 'group-call', affiliated: true };

t.test('an affiliation, a rejoin and a withdrawal work whichever node a request reaches', async (t) => {
  const redis = await new RedisServer().start();
  t.teardown(() => redis.close());
  const position = await startPosition(t, BETWEEN_SERVERS, {
    policy: { rules: [JOIN, MEMBERS] },
    config: {
      state: { redis: { url: redis.url, timeout: '5s' } },
      interfaces: { cluster: { listen: ['tcp://127.0.0.1:0'] } },
    },
  });
  const { rig, county, fromUser, callFrom } = position;
  await rig.writeFile(
    'other.yaml',
    readFileSync(rig.configFile, 'utf8').replace(/^state:\n/m, '$&  directory: other\n'),
  );
  const other = await startGateway(await loadConfig(`${rig.directory}/other.yaml`), {});
  t.teardown(() => other.close());
  await until(() => other.stats().nodes === 2 && rig.gateway.stats().nodes === 2, 'the nodes to meet');
  acceptCalls(county);

  const tuple = `<tuple id="${BOB}"><status><m:affiliation client="urn:uuid:1"/></status></tuple>`;
  await fromUser('bob', { ...about, parts: pidf(group, tuple) }, 'PUBLISH');
  await (await subscribe(position, 'bob', about, BOB)).next();
  const first = await callFrom('bob', CALL);
  await county.received('ACK');
  first.bye();
  await county.received('BYE');

  rig.connect(other);
  t.equal((await callFrom('bob', CALL)).status, 200, 'the other node knows the affiliation');
  t.equal((await callFrom('bob', { ...CALL, uri: first.uriIn('Contact') })).status, 200);
  t.match(county.allReceived('INVITE').at(-1)?.uri, /^sip:callee@/, "a rejoin finds the server's session");
  t.same([rig.gateway.stats().calls, other.stats().calls], [1, 1]);

  await rig.gateway.close();
  await rig.writePolicy({ rules: [MEMBERS] });
  await other.reload();
  await until(() => county.affiliations.usersOf(group).length === 0, 'the surviving node to withdraw it');
  t.match(await callFrom('bob', CALL), { warning: 179 });
});
