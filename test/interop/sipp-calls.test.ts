import { execFileSync, spawn } from 'node:child_process';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { own, serveExample, tempFolder } from '../support/gateway-process.js';
import { startSipp } from '../support/sipp.js';
import { udpSocket } from '../support/udp.js';
import { until } from '../support/until.js';

const IMS = { host: '127.0.0.2', port: 15062 };
const COUNTY = { host: '127.0.0.3', port: 15070 };
const ACCESS = { host: '127.0.0.1', port: 15060 };
const BOUNDARY = { host: '127.0.0.1', port: 15061 };

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const isMcpc = (bytes) => bytes.toString('latin1', 8, 12) === 'MCPC';

async function mediaOf(t, host) {
  const [speech, floor] = [await udpSocket(t, host), await udpSocket(t, host)];
  return { speech, floor, keys: { speech_port: String(speech.port), floor_port: String(floor.port) } };
}

/** Records what the gateway sends to these ports, until `count` packets have come. */
async function capture(t, ports, count) {
  const file = join(tempFolder(t), 'floor.pcapng');
  const filter = `udp and src host 127.0.0.1 and (${ports.map((port) => `dst port ${port}`).join(' or ')})`;
  const child = spawn('tshark', ['-n', '-i', 'lo', '-f', filter, '-c', String(count), '-w', file]);
  let said = '';
  child.stderr.on('data', (text) => (said += text));
  const closed = own(t, child, 'SIGTERM');
  await until(() => said.includes('Capture started'), 'tshark to start', 120_000);
  return async (fields) => {
    await closed;
    const decodeAs = ports.flatMap((port) => ['-d', `udp.port==${port},rtcp`]);
    const args = ['-n', '-r', file, ...decodeAs, '-T', 'fields', ...fields.flatMap((field) => ['-e', field])];
    const text = execFileSync('tshark', args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] });
    return text
      .replace(/\n$/, '')
      .split('\n')
      .map((line) => line.split('\t'));
  };
}

const gateway = await serveExample(t);
const idle = () =>
  until(async () => {
    const lists = ['calls', 'sessions'].map(async (name) =>
      (await fetch(`${gateway.http}/api/${name}`)).json(),
    );
    return (await Promise.all(lists)).every(({ total }) => total === 0);
  }, 'no call or session to be left');

for (const transport of ['u1', 't1']) {
  t.test(`a group call over a pre-established session, with the client on ${transport}`, async (t) => {
    const [alice, county] = [await mediaOf(t, IMS.host), await mediaOf(t, COUNTY.host)];
    const decoded = await capture(t, [alice.floor.port, county.floor.port], 5);
    const server = await startSipp(t, { scenario: 'controlling-server', local: COUNTY, keys: county.keys });
    const client = await startSipp(t, {
      scenario: 'session-client',
      local: IMS,
      remote: ACCESS,
      keys: alice.keys,
      args: ['-t', transport, '-cid_str', `alice-${transport}`],
    });

    const connect = await alice.floor.next(isMcpc);
    const identity = connect.bytes.toString('utf8', 15, 14 + connect.bytes[13]);
    alice.floor.send(hex('82cc0003 80ff0001 4d435043 06020000'), connect.port);
    // Floor Request, priority 5, normal call.
    alice.floor.send(hex('80cc0004 80ff0001 4d435054 00020500 0d028000'), connect.port);
    const request = await county.floor.next();
    // Floor Granted with the field ids of Release 13.0: 60 seconds, priority 5.
    county.floor.send(hex('81cc0004 80ff8000 4d435054 6702003c 66020500'), request.port);
    await alice.floor.next((bytes) => !isMcpc(bytes));
    alice.floor.send(hex('84cc0003 80ff0001 4d435054 0d028400'), connect.port);
    await county.floor.next();
    county.floor.send(hex('85cc0004 80ff8000 4d435054 08020002 0d028400'), request.port);
    await alice.floor.next((bytes) => bytes[0] === 0x85);

    const cue = [
      `MESSAGE sip:sipp@${IMS.host} SIP/2.0`,
      `Via: SIP/2.0/UDP ${IMS.host}:${alice.speech.port};branch=z9hG4bK-cue`,
      `From: <sip:test@${IMS.host}>;tag=cue`,
      `To: <sip:sipp@${IMS.host}>`,
      `Call-ID: alice-${transport}`,
      'CSeq: 1 MESSAGE',
      `Subject: ${identity}`,
      'Content-Length: 0\r\n\r\n',
    ].join('\r\n');
    if (transport === 'u1') alice.speech.send(cue, IMS.port, IMS.host);
    else {
      const socket = createConnection(IMS.port, IMS.host).on('error', () => {});
      t.teardown(() => void socket.destroy());
      socket.write(cue);
    }
    await client.passed();
    await server.passed();

    const mcptt = ['priority', 'duration', 'msg_seq_num', 'floor_ind'].map(
      (name) => `rtcp.app_data.mcptt.${name}`,
    );
    t.same(await decoded(['ip.dst', 'rtcp.app.name', 'rtcp.app.subtype', ...mcptt, '_ws.malformed']), [
      [IMS.host, 'MCPC', '16', '', '', '', '', ''],
      [COUNTY.host, 'MCPT', '0', '5', '', '', '32768', ''],
      [IMS.host, 'MCPT', '1', '5', '60', '', '', ''],
      [COUNTY.host, 'MCPT', '4', '', '', '', '33792', ''],
      [IMS.host, 'MCPT', '5', '', '', '2', '33792', ''],
    ]);
    await idle();
  });
}

t.test('a terminating call with a reliable 183 and PRACK', async (t) => {
  const [bob, county] = [await mediaOf(t, IMS.host), await mediaOf(t, COUNTY.host)];
  const client = await startSipp(t, { scenario: 'invited-client', local: IMS, keys: bob.keys });
  const server = await startSipp(t, {
    scenario: 'inviting-server',
    local: COUNTY,
    remote: BOUNDARY,
    keys: county.keys,
  });
  await server.passed();
  await client.passed();
  await idle();
});
