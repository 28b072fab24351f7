/** `mcptt-gateway lab` and `demo`. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t, { type Test } from 'tap';
import { readLabFile } from '../../src/lab/conformance/lab-file.js';
import { runCommand } from '../support/command.js';
import { SLOW } from '../support/exhaustive.js';
import { freePort } from '../support/free-port.js';
import { ROOT, runCli, spawnCli, tempFolder } from '../support/gateway-process.js';
import { udpSocket } from '../support/udp.js';
import { until } from '../support/until.js';

const EXAMPLE = join(ROOT, 'example/lab.yaml');
const START_MS = 120_000;

function exampleWith(t: Test, changes: Record<string, string | number>) {
  const file = join(tempFolder(t), 'lab.yaml');
  const change = (text: string, [from, to]: [string, string | number]) => text.replace(from, String(to));
  writeFileSync(file, Object.entries(changes).reduce(change, readFileSync(EXAMPLE, 'utf8')));
  return file;
}

t.test('lab runs the cases that are named, and writes JUnit', async (t) => {
  const junit = join(tempFolder(t), 'lab.xml');
  const { code, stdout } = await runCommand(['lab', '5.3.3', 'remote-group-call', '--junit', junit]);
  t.equal(code, 0);
  t.match(stdout, /^ {2}PASS +10 +The gateway sends 200 OK \(12 of 12 rows\)$/m);
  t.match(stdout, /^ {2}N\/A +12 +RRC connection release\n +the lab has no E-UTRA or EPC$/m);
  t.match(stdout, 'Cases: 2 of 2 passed');
  t.match(
    readFileSync(junit, 'utf8'),
    /<testsuites name="mcptt-gateway lab" tests="16" failures="0" skipped="2"/,
  );

  t.match(await runCommand(['lab', '7.2']), {
    code: 1,
    stderr: /^there is no case "7.2".*did you mean "7.1"/,
  });
});

t.test("a fault in the lab's file has its position", async (t) => {
  t.equal((await readLabFile(EXAMPLE, false)).server.address.port, 15170, 'the example loads');
  const faults: [Record<string, string>, RegExp][] = [
    [{ 'dialect:': 'dialetc:' }, /lab\.yaml:10:3: .*did you mean "dialect"/],
    [{ 'udp://127.0.0.1:15170': 'tls://127.0.0.1:15170' }, /lab\.yaml:8:12: .*expected udp:\/\/ or tcp:\/\//],
    [{ 'udp://127.0.0.1:15170': 'udp://localhost:15170' }, /lab\.yaml:8:12: .*expected sources as well/],
    [{ 'udp://127.0.0.1:15161': 'tcp://127.0.0.1:15161' }, /lab\.yaml:5:9: .*expected udp:\/\//],
    [{ '127.0.0.1:15161': '0.0.0.0:15161' }, /lab\.yaml:5:9: .*or advertise as well/],
    [{ 'sip:bob@': 'sip:alice@' }, /lab\.yaml:16:\d+: .*expected a different user/],
    [{ 'dialect: standard': 'dialect: rel14' }, /lab\.yaml:10:12: .*expected one of the dialects/],
  ];
  for (const [changes, message] of faults)
    await t.rejects(readLabFile(exampleWith(t, changes), false), message);
  await t.rejects(readLabFile(EXAMPLE, true), /lab\.yaml:\d+:\d+: .*expected spk/);
});

t.test('the cases run against a controlling server in another process', { skip: SLOW }, async (t) => {
  const usual = { 15161: await freePort(), 15170: await freePort(), '# spk:': 'spk:' };
  const env = { LAB_SPK: '000102030405060708090a0b0c0d0e0f' };
  const words = (file: string) => ['lab', '--protect', 'server', '--config', file];
  const file = exampleWith(t, usual);
  const server = spawnCli(t, [...words(file), '--serve'], { env });
  await until(() => server.stdout + server.stderr, 'the server to start', START_MS);
  t.match(server.stdout, `udp://127.0.0.1:${usual[15170]}`);

  const passing = await runCli(t, words(file), { env });
  t.match(passing, { code: 0, stdout: /Cases: 5 of 5 passed/ });
  t.match(passing.stdout, 'the lab cannot make your server end a chat call');

  const stranger = exampleWith(t, { ...usual, 'sip:alice@': 'sip:zoe@' });
  const failing = await runCli(t, [...words(stranger), '7.1'], { env });
  t.match(failing, {
    code: 1,
    stdout: /FAIL +preamble.*\n.*the server sent 403 PUBLISH .*"116 user is not part/,
  });

  server.child.kill('SIGINT');
  t.equal(await server.exited, 0);
});

t.test('a silent server is named as the cause', async (t) => {
  const silent = await udpSocket(t);
  const file = exampleWith(t, { 15161: 0, 15170: silent.port, 'version: 1': 'version: 1\npatience: 1s' });
  t.match(await runCommand(['lab', '--config', file, '7.1']), {
    code: 1,
    stdout: /the server has sent nothing at all/,
  });
});

t.test("a server's refusal is named as the cause, whatever else it sends", async (t) => {
  const server = await udpSocket(t);
  const file = exampleWith(t, { 15161: 0, 15170: server.port });
  const running = runCommand(['lab', '--config', file, '7.1']);
  const isPublish = ({ bytes }: { bytes: Buffer }) => String(bytes).startsWith('PUBLISH');
  const { bytes, port } = await until(() => server.inbox.find(isPublish), 'a PUBLISH', START_MS);
  const send = (...lines: string[]) =>
    server.send([...lines, 'Content-Length: 0', '', ''].join('\r\n'), port);
  send('SIP/2.0 403 Forbidden', ...(String(bytes).match(/^(Via|From|To|Call-ID|CSeq):.*/gm) ?? []));
  // The gateway answers this with a 481, which is no refusal of the server's.
  send(
    `NOTIFY sip:affiliation@127.0.0.1:${port} SIP/2.0`,
    `Via: SIP/2.0/UDP 127.0.0.1:${server.port};branch=z9hG4bKstale`,
    'From: <sip:controlling@county.example.org>;tag=1',
    'To: <sip:mcptt@metro.example.org>;tag=2',
    'Call-ID: of-an-earlier-run',
    'CSeq: 2 NOTIFY',
    'Max-Forwards: 70',
  );
  t.match(await running, { code: 1, stdout: /FAIL +preamble.*\n.*: the server sent 403 PUBLISH$/m });
});

t.test('demo prints a ladder, fills the console and stays up until Ctrl-C', async (t) => {
  const demo = spawnCli(t, ['demo']);
  const [, url] = await until(
    () => {
      if (demo.child.exitCode !== null) throw new Error(demo.stderr);
      return /console is on (\S+)/.exec(demo.stdout);
    },
    "the console's URL",
    START_MS,
  );
  t.match(demo.stdout, /REFER[^]*INVITE[^]*Connect[^]*Acknowledge[^]*Floor Granted[^]*200 OK \(BYE/);
  const metrics = await until(async () => {
    const text = await (await fetch(`${url}metrics`)).text();
    return text.includes('old-field-ids') && text;
  }, "a finding on the careless vendor's call");
  for (const sign of ['outcome="refused"', 'urgency="emergency"']) t.match(metrics, sign);
  demo.child.kill('SIGINT');
  t.equal(await demo.exited, 0);
});
