/** tshark reads what the gateway exports, and `analyze` reads what tshark records. */
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createSocket } from 'node:dgram';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import t from 'tap';
import { captureFile, ip, LINKS, udp } from '../inspect/capture-files.js';
import { invite } from '../inspect/messages.js';
import { callViews, outline, SCENES, settled } from '../inspect/scenes.js';
import { runCli, tempFolder } from '../support/gateway-process.js';
import { startRig } from '../support/rig.js';
import { until } from '../support/until.js';

/** Other gateways on this host may use the same range of media ports, so this one has an address to itself. */
const MEDIA_ADDRESS = `127.77.${(process.pid >> 8) & 0xff}.${process.pid & 0xff}`;

const tshark = async (...args) => (await promisify(execFile)('tshark', ['-n', ...args])).stdout;

for (const transport of ['udp', 'tcp']) {
  t.test(`tshark dissects every message of an exported call, by ${transport}`, async (t) => {
    const rig = await startRig(t, { transport });
    await SCENES['a call over a pre-established session'](rig);
    await settled(rig);
    const [{ id, rungs }] = await callViews(rig);
    const file = join(tempFolder(t), 'call.pcapng');
    writeFileSync(
      file,
      Buffer.from(await (await fetch(rig.url(`/api/activities/${id}/capture`))).arrayBuffer()),
    );

    const fields = ['sip.CSeq.method', 'rtcp.app.name', 'rtcp.app_data.mcptt.duration'].flatMap((field) => [
      '-e',
      field,
    ]);
    const frames = (await tshark('-r', file, '-T', 'fields', ...fields))
      .split('\n')
      .slice(0, -1)
      .map((line) => line.split('\t'));
    t.same(
      frames.filter(([method, app]) => method === '' && app === ''),
      [],
    );
    t.same(
      new Set(frames.map(([method, app]) => method || app)),
      new Set(['INVITE', 'ACK', 'REFER', 'BYE', 'MCPC', 'MCPT']),
    );
    t.equal(
      frames.filter(([, app]) => app !== '').length,
      rungs.filter(({ plane }) => plane === 'floor').length,
    );
    t.ok(frames.some(([, , duration]) => Number(duration) > 0));
    const checks = ['ip', 'udp', 'tcp'].flatMap((layer) => ['-o', `${layer}.check_checksum:TRUE`]);
    t.equal(
      await tshark(
        '-r',
        file,
        ...checks,
        '-Y',
        '_ws.malformed || _ws.expert.severity == error || tcp.analysis.flags',
      ),
      '',
    );
  });
}

t.test("tshark agrees with the files that the capture reader's own tests are built from", async (t) => {
  const packets = [4, 6].flatMap((version) => ip(version, 17, udp(5070, 5060, invite()), { size: 400 }));
  const file = join(tempFolder(t), 'built');
  for (const [index, link] of Object.keys(LINKS).entries()) {
    const form = {
      link,
      format: index % 2 ? 'pcap' : 'pcapng',
      littleEndian: index < 3,
      nanoseconds: index % 3 > 0,
    };
    writeFileSync(
      file,
      captureFile(
        packets.map((packet) => [1_700_000_000_123, packet]),
        form,
      ),
    );
    const seen = await tshark(
      '-r',
      file,
      '-Y',
      'sip',
      '-T',
      'fields',
      '-e',
      'frame.time_epoch',
      '-e',
      'sip.Method',
    );
    t.equal(seen, '1700000000.123000000\tINVITE\n'.repeat(2), JSON.stringify(form));
  }
});

/** Records the rig's own ports. A marker to a socket of the test's shows when tshark is recording, and has caught up. */
async function record(t, rig, file, args) {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  t.teardown(() => void socket.close());
  await once(socket, 'listening');
  const marker = socket.address().port;
  const hops = [
    ...['access', 'boundary'].flatMap((name) => rig.gateway.addresses(name)),
    rig.core.address,
    rig.server.station.address,
  ];
  const ports = hops.map(({ transport, port }) => `${transport} port ${port}`);
  const filter = `(host 127.0.0.1 and (${ports.join(' or ')} or udp port ${marker})) or (udp and host ${MEDIA_ADDRESS})`;
  const child = spawn('tshark', [
    '-n',
    ...args,
    '-f',
    filter,
    '-w',
    file,
    '-P',
    '-l',
    '-T',
    'fields',
    '-e',
    'udp.dstport',
    '-e',
    'udp.length',
  ]);
  t.teardown(() => void child.kill('SIGINT'));
  let [seen, errors] = ['', ''];
  child.stdout.on('data', (text) => (seen += text));
  child.stderr.on('data', (text) => (errors += text));
  const mark = (length) =>
    until(
      async () => {
        if (child.exitCode !== null) throw new Error(`tshark could not record: ${errors}`);
        socket.send(Buffer.alloc(length), marker, '127.0.0.1');
        await once(socket, 'message');
        return seen.includes(`${marker}\t${length + 8}\n`);
      },
      'tshark to see a marker',
      120_000,
    );
  await mark(1);
  return async () => {
    await mark(2);
    child.kill('SIGINT');
    await once(child, 'close');
  };
}

const FORMS = [
  ['udp', ['-i', 'lo']],
  ['udp', ['-i', 'lo', '-F', 'pcap']],
  ['tcp', ['-i', 'lo']],
  ['tcp', ['-i', 'lo', '-F', 'pcap']],
];

for (const [index, [name, play]] of Object.entries(SCENES).entries()) {
  const [transport, args] = FORMS[index % FORMS.length];
  t.test(
    `${name}, by ${transport}, recorded with ${args.join(' ')}: the same ladders as the console's`,
    async (t) => {
      const rig = await startRig(t, { transport, config: { media: { address: MEDIA_ADDRESS } } });
      const file = join(tempFolder(t), 'recorded');
      const stop = await record(t, rig, file, args);
      await play(rig);
      await settled(rig);
      await stop();
      const { code, stdout } = await runCli(t, ['analyze', file, '--json']);
      const views = stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
      t.equal(code, 0);
      t.same(
        views.flatMap(({ findings }) => findings),
        [],
      );
      t.same(views.filter(({ kind }) => kind === 'call').map(outline), (await callViews(rig)).map(outline));
    },
  );
}
