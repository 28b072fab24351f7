/** tshark reads what the gateway exports, and `analyze` reads what tshark records. */
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createSocket } from 'node:dgram';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { promisify } from 'node:util';
import t from 'tap';
import { analyseCapture } from '../../src/inspect/capture/analyse.js';
import { viewOf } from '../../src/inspect/view.js';
import { captureFile, ip, LINKS, TUNNELS, udp } from '../inspect/capture-files.js';
import { expectedOnWire, FAILURE_SCENES, GOOD_SCENES } from '../inspect/failure-scenes.js';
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

t.test('tshark finds the same message in each tunnel that those tests build', async (t) => {
  const [packet] = ip(4, 17, udp(5070, 5060, invite()));
  const file = join(tempFolder(t), 'tunnels');
  writeFileSync(file, captureFile(Object.values(TUNNELS).map((wrap) => [0, wrap(packet)])));
  const nullEsp = ['-o', 'esp.enable_null_encryption_decode_heuristic:TRUE'];
  const methods = await tshark('-r', file, ...nullEsp, '-T', 'fields', '-e', 'sip.Method');
  t.equal(methods, 'INVITE\n'.repeat(Object.keys(TUNNELS).length));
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

/** Plays a scene in real time under tshark, and gives the last activity as `analyze` and as the console see it. */
async function recorded(t, play, options = {}) {
  const config = async (usual, rig) => {
    const changes = typeof options.config === 'function' ? await options.config(usual, rig) : options.config;
    return { ...changes, media: { ...changes?.media, address: MEDIA_ADDRESS } };
  };
  const rig = await startRig(t, { ...options, config, threads: true });
  const file = join(tempFolder(t), 'recorded');
  const stop = await record(t, rig, file, ['-i', 'lo']);
  await play(rig, pause);
  await pause(300);
  await stop();
  const views = (await analyseCapture([readFileSync(file)])).traces.map(viewOf);
  return { views, live: (await callViews(rig)).at(-1) };
}

for (const [name, scene] of Object.entries(FAILURE_SCENES).filter(([, each]) => expectedOnWire(each))) {
  t.test(`recorded by tshark: ${name}`, async (t) => {
    const { views, live } = await recorded(t, scene.play, scene.options);
    const [side, code, text] = expectedOnWire(scene);
    t.match(views.at(-1).problem, { side, code, text });
    if (live) t.same([views.at(-1).state, side, code], [live.state, live.problem?.side, live.problem?.code]);
  });
}

for (const [name, play] of Object.entries(GOOD_SCENES)) {
  t.test(`recorded by tshark, with no finding: ${name}`, async (t) => {
    const { views, live } = await recorded(t, play);
    t.same(
      [...views, live].flatMap(({ findings, problem = [] }) => [findings, problem].flat()),
      [],
    );
    const packets = ({ turns }) => turns.map(({ speech }) => [speech.packets, speech.lost]);
    t.same(packets(views.at(-1)), packets(live));
  });
}
