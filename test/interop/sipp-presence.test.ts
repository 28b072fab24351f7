/** SIPp as the example configuration's peers, for everything that is not a call. */
import t from 'tap';
import { serveExample } from '../support/gateway-process.js';
import { startRig } from '../support/rig.js';
import { freePlace, runSipp, startSipp } from '../support/sipp.js';
import { until } from '../support/until.js';

const IMS = { host: '127.0.0.2', port: 15062 };
const COUNTY = { host: '127.0.0.3', port: 15070 };
const ACCESS = { host: '127.0.0.1', port: 15060 };
const BOUNDARY = { host: '127.0.0.1', port: 15061 };
const [ALICE, BOB] = ['alice', 'bob'].map((name) => `sip:${name}@metro.example.org`);

const gateway = await serveExample(t);
const fromClient = async (scenario: string) => ({
  scenario,
  local: await freePlace(IMS.host),
  remote: ACCESS,
});

t.test('a client affiliates while a dispatcher watches', async (t) => {
  const server = await startSipp(t, { scenario: 'affiliation-server', local: COUNTY, calls: 2 });
  const dispatcher = await startSipp(t, await fromClient('watching-dispatcher'));
  await until(() => dispatcher.messages().includes('NOTIFY sip:'), 'the first NOTIFY');
  await runSipp(t, await fromClient('affiliating-client'));
  await Promise.all([server.passed(), dispatcher.passed()]);
  t.match(await (await fetch(`${gateway.http}/api/affiliations`)).text(), /mutual-aid.*"affiliated"/);
});

t.test('a remotely initiated group call is asked for and answered', async (t) => {
  const county = await startSipp(t, { scenario: 'message-receiver', local: COUNTY, calls: 2 });
  const clients = await startSipp(t, { scenario: 'message-receiver', local: IMS, calls: 2 });
  const passOn = async (keys: Record<string, string>) =>
    runSipp(t, {
      scenario: 'remote-call-server',
      local: await freePlace(COUNTY.host),
      remote: BOUNDARY,
      keys,
    });

  await runSipp(t, await fromClient('remote-call-requester'));
  const request = '<request-type>remotely-initiated-group-call-request</request-type>';
  await passOn({ caller: ALICE, callee: BOB, extension: request });
  await runSipp(t, await fromClient('remote-call-responder'));
  const response = '<response-type>remotely-initiated-group-call-response</response-type>';
  await passOn({ caller: BOB, callee: ALICE, extension: response });

  t.match(
    await county.passed(),
    /calling-user-id.*alice@.*call-request.*calling-user-id.*bob@.*call-response/s,
  );
  t.match(
    await clients.passed(),
    /MESSAGE sip:\+15550102@.*call-request.*MESSAGE sip:\+15550101@.*call-response/s,
  );
});

t.test("SIPp's own digest answer registers it", async (t) => {
  const rig = await startRig(t, { authentication: 'digest' });
  await runSipp(t, {
    scenario: 'digest-client',
    local: await freePlace('127.0.0.1'),
    remote: rig.core.gateway,
  });
});
