/** A case fails, at the right step and row, when the gateway or a peer is wrong. */
import t from 'tap';
import type { Config } from '../../src/config/schema.js';
import { junitReport } from '../../src/lab/conformance/report.js';
import { casesNamed, runCase } from '../../src/lab/conformance/run.js';
import type { Stage, StageOptions } from '../../src/lab/conformance/stage.js';
import { Run, type CaseResult } from '../../src/lab/conformance/verdicts.js';
import { Log } from '../../src/lab/peer/log.js';
import { parseXml } from '../../src/mcptt/xml/parse.js';
import { caseOptions } from '../support/rig.js';

interface Sabotage extends Omit<StageOptions, 'startGateway'> {
  gateway?(config: Config): void;
  peers?(stage: Stage): void;
}

function runBroken(id: string, { gateway, peers, ...options }: Sabotage) {
  return runCase(casesNamed([id])[0], { ...options, ...caseOptions(gateway) }, peers);
}

/** `step: row` for each wrong row, and `step` for each step that stopped. */
function failures({ steps }: CaseResult) {
  return steps.flatMap(({ id, verdict, detail, rows }) => [
    ...rows.filter((row) => row.verdict === 'fail').map(({ row }) => `${id}: ${row}`),
    ...(verdict === 'fail' && detail !== undefined ? [id] : []),
  ]);
}

t.test('a gateway whose Contact has a port', async (t) => {
  const result = await runBroken('5.3.3', { gateway: (config) => delete config.interfaces.access.contact });
  t.notOk(result.passed);
  t.same(failures(result), ['10: Contact port']);
});

t.test('a gateway that changes the Floor Indicator', async (t) => {
  const result = await runBroken('7.1', { gateway: (config) => (config.peers.county.dialect = 'strict') });
  t.same(failures(result), ['15: Floor Indicator']);
});

t.test('a gateway that sends identities in clear where they should be encrypted', async (t) => {
  const result = await runBroken('6.1.2.10', {
    protect: 'client',
    gateway: (config) => (config.peers['metro-ims'].protection.confidentiality = false),
    // These clients would otherwise refuse what they are sent, and the case would stop before the tables.
    peers: ({ a, b }) => {
      for (const client of [a, b]) Object.assign(client.keys?.inbound ?? {}, { requireEncryption: false });
    },
  });
  t.same(failures(result), [
    '1: imminentperil-ind is',
    '1: mcptt-request-uri is',
    '1: mcptt-calling-user-id is',
    '1: mcptt-calling-group-id is',
    'hops: XML with an identity in clear',
  ]);
});

t.test('a server that does not queue, and answers without P-Answer-State', async (t) => {
  const result = await runBroken('7.1', {
    peers: ({ bed: { server } }) => {
      server.behaviour.queueing = false;
      server.on('INVITE', (invite) => invite.proceed({ headers: { 'P-Answer-State': null } }));
    },
  });
  t.same(failures(result).slice(0, 3), ['6: P-Answer-State', '6: P-Answer-State', '11: Floor Indicator']);
  t.equal(result.steps.find(({ id }) => id === '24')?.verdict, 'pass', 'wrong rows do not stop the case');
});

t.test('a server that refuses the call stops the case', async (t) => {
  const result = await runBroken('6.1.1.5', {
    peers: ({ bed }) =>
      bed.server.on('INVITE', (invite) => invite.respond(403, { warning: '115 group is disabled' })),
  });
  t.same(failures(result), ['2: Status-Code', '2']);
  const verdicts = result.steps.map(({ verdict }) => verdict).join(' ');
  t.equal(verdicts, 'pass pass fail not-run not-run not-run pass pass');
});

t.test('a message that never comes fails its step, and the report stays XML', async (t) => {
  const run = new Run([
    ['1', 'first'],
    ['2', 'second'],
  ]);
  const log = new Log<Buffer>('the server', 1);
  log.add(Buffer.from('<&"\0\x1b'));
  const keepAlive = setInterval(() => undefined, 1000);
  await run.attempt(() => run.step('1', () => log.next(() => false, 'BYE')));
  clearInterval(keepAlive);
  const result = run.result('x', 'a case');
  t.match(result, {
    passed: false,
    steps: [{ detail: /^the server: no BYE within/ }, { verdict: 'not-run' }],
  });
  const xml = junitReport([result]);
  t.doesNotThrow(() => parseXml(Buffer.from(xml), 8));
  t.match(xml, 'tests="2" failures="1" skipped="1"');
});
