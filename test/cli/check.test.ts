/** Slips that the gateway accepts, and that `check` and `policy test` warn of. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runCommand } from '../support/command.js';
import { ROOT, tempFolder } from '../support/gateway-process.js';

const [CONFIG, POLICY] = ['gateway.yaml', 'policy.yaml'].map((name) =>
  readFileSync(join(ROOT, 'example', name), 'utf8'),
);
const folder = tempFolder(t);

async function check(config = CONFIG, policy = POLICY, ...flags) {
  writeFileSync(join(folder, 'gateway.yaml'), config);
  writeFileSync(join(folder, 'policy.yaml'), policy);
  return runCommand(['check', '--config', join(folder, 'gateway.yaml'), ...flags]);
}

const secondServer = (serves, host = '127.0.0.4') =>
  CONFIG.replace(
    '\npolicy:',
    `\n  state: { role: controlling, interface: boundary, sources: ${host}, address: 'udp://${host}:15070', identity: 'sip:c@state.example.org', serves: '${serves}' }\npolicy:`,
  );

t.test('a sound configuration draws no warning', async (t) => {
  for (const config of [CONFIG, secondServer('sip:fire-*@county.example.org')])
    t.match(await check(config, POLICY, '--strict'), { code: 0, stderr: /^$/, stdout: /is valid/ });
});

t.test('each slip in the configuration is placed and named', async (t) => {
  const change = (from, to) => CONFIG.replaceAll(from, to);
  const cases = [
    [
      secondServer('sip:*@county.example.org'),
      /gateway.yaml:\d\d:\d+: peers.state.serves: county serves sip:\*@county.example.org too/,
    ],
    [secondServer('sip:*@COUNTY.example.org'), /peers.state.serves: county serves/],
    [
      secondServer('sip:*@state.example.org', '127.0.0.3'),
      /peers.state.sources: county has the source 127.0.0.3 too/,
    ],
    [
      change('udp://127.0.0.3', 'udp://127.0.0.9'),
      /peers.county.address: udp:\/\/127.0.0.9:15070 is outside this peer's sources/,
    ],
    [change('udp://127.0.0.3:15070', 'udp://127.0.0.1:15061'), /is the gateway's own address/],
    [change('[127.0.0.2]', '[0.0.0.0/0]'), /peers.metro-ims.sources: this takes in every address/],
    [change('udp://127.0.0.1:15061, ', ''), /needs UDP, but the interface boundary does not listen on it/],
    [
      change('127.0.0.3', '192.0.2.3'),
      /listens only on loopback[^]*county is on another host, and cannot send speech to 127.0.0.1/,
    ],
    [
      change(':15061', ':15060'),
      /interfaces.boundary.listen: port 15060 is taken by interfaces.access.listen/,
    ],
    [change('21000-28999', '15000-15999'), /port 15060 is inside media.ports/],
    [change('interface: boundary', 'interface: access'), /interfaces.boundary: no peer uses this interface/],
    [
      change('*@county', '*@country'),
      /policy.yaml:20:3: .*no controlling peer serves sip:mutual-aid@county.example.org/,
    ],
    [change('*@metro', '*@metor'), /policy.yaml:6:3: .*no peer serves sip:alice@metro.example.org/],
  ];
  for (const [config, stderr] of cases)
    t.match(await check(config), { code: 0, stderr, stdout: /but has \d warning/ });
  t.equal((await check(cases[0][0], POLICY, '--strict')).code, 1);
});

t.test('so is each slip in the policy', async (t) => {
  const cases = [
    ['{ tags: restricted }', '{ tags: restrcted }', /no group has the tag "restrcted"/],
    [
      '{ tags: restricted }',
      'sip:tactcal@county.example.org',
      /did you mean sip:tactical@county.example.org\?/,
    ],
    ['{ tags: mutual-aid }', 'sip:fire@state.example.org', /no controlling peer serves sip:fire@state/],
    [
      'roles: [dispatcher]',
      '$&\n    implicit-affiliations: sip:a@state.example.org',
      /no controlling peer serves sip:a@state/,
    ],
  ];
  for (const [from, to, stderr] of cases)
    t.match(await check(CONFIG, POLICY.replace(from, to)), { code: 0, stderr });
  mkdirSync(join(folder, 'policy'));
  writeFileSync(join(folder, 'policy/roster.yaml'), 'version: 1\n');
  t.match(await check(), { stderr: /roster.yaml:1:1: this file is not part of the policy/ });
  t.equal((await check(CONFIG, `include: policy\n${POLICY}`)).stderr, '');
});

t.test('a policy test that gets its deny by a slip draws a warning', async (t) => {
  const file = join(tempFolder(t), 'cases.yaml');
  const run = (change, ...flags) => {
    const asked = {
      name: 'x',
      user: 'sip:carol@metro.example.org',
      action: 'group-call',
      group: 'sip:mutual-aid@county.example.org',
    };
    writeFileSync(file, JSON.stringify({ version: 1, tests: [{ ...asked, expect: 'deny', ...change }] }));
    return runCommand(['policy', 'test', file, '--policy', 'example/policy.yaml', ...flags]);
  };
  const mistyped = { user: 'sip:alcie@metro.example.org' };
  t.match(await run(mistyped), {
    code: 0,
    stderr: /tests\[0\].user: .*did you mean sip:alice@metro.example.org/,
  });
  t.match(await run({ user: 'sip:zachary@metro.example.org' }), { stderr: /does not know sip:zachary/ });
  t.match(await run({ group: 'sip:mutualaid@county.example.org' }), {
    stderr: /did you mean sip:mutual-aid@/,
  });
  t.match(await run({ group: undefined }), { stderr: /never asked without a group/ });
  t.equal((await run(mistyped, '--strict')).code, 1);
  for (const sound of [{}, { ...mistyped, unlisted: true }])
    t.match(await run(sound, '--strict'), { code: 0, stderr: /^$/ });
  t.match(await runCommand(['policy', 'test', 'policies', '--strict']), { code: 0, stderr: /^$/ });
});
